"""What a new user waits for: whole processes, one after another, from an empty cache."""

import compileall
import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from statistics import median
from typing import NamedTuple

import numpy as np

import bpc
from bench.cases import Row
from bench.speed_up import random_cvrp

ROOT = Path(__file__).parents[1]
_STOPS, _WARM_RUNS = 20, 5
_SOLVE = "import sys; from bpc.cli.main import main; sys.exit(main(['solve', '--quiet', sys.argv[1]]))"
_RESOURCE = """
from math import inf
from typing import NamedTuple
import numpy as np

class Range(NamedTuple):
    most: float
    energy: np.ndarray
    ordered = 1
    def start(self, state, vertex):
        state[0] = 0.0
        return 0.0
    def extend(self, old, new, arc, tail, head):
        new[0] = max(old[0] + self.energy[arc], {floor})
        return 0.0 if new[0] <= self.most else inf
"""
_PRICE = """
import gpu_pricing as gp, numpy as np
graph = gp.Graph.from_matrix(np.ones((6, 6)), sources=0, sinks=0)
pricer = gp.Pricer(graph, [gp.Capacity(4, 1), Range(3.0, np.ones(graph.arc_count)), gp.Elementary()])
assert pricer.price(np.arange(6.0)).lower_bound == -6
"""


class Step(NamedTuple):
    """`module`, if not empty, is written to ``rules.py`` first."""

    name: str
    arguments: tuple[str, ...]
    module: str = ""
    runs: int = 1


def _problems() -> dict[str, bpc.RoutingProblem]:
    plain, random = random_cvrp(_STOPS, 0), np.random.RandomState(0)
    opens = random.randint(80, 400, _STOPS).tolist()
    timed = [
        bpc.Stop(stop.id, stop.x, stop.y, delivery=stop.delivery, open=start, close=start + 120, service=10)
        for stop, start in zip(plain.stops, opens, strict=True)
    ]
    roads = plain.distance * random.uniform(1.0, 1.3, plain.distance.shape)
    fleet = [
        bpc.Vehicle("van", capacity=30, count=4, fixed_cost=20, max_distance=220),
        bpc.Vehicle("lorry", capacity=60, count=3, fixed_cost=50, cost_per_distance=1.3),
    ]
    matrix = bpc.Matrix([place.id for place in plain.places], roads)
    return {
        "capacity alone": plain,
        "windows and max_duration": bpc.RoutingProblem(
            plain.depots, timed, [bpc.Vehicle("van", capacity=40, max_duration=260)]
        ),
        "a mixed fleet on a matrix": bpc.RoutingProblem(plain.depots, plain.stops, fleet, matrix=matrix),
    }


def steps(folder: Path) -> Iterator[Step]:
    """In a user's order: each finds the cache as those before it left it."""
    demo = ("-c", _SOLVE, str(ROOT / "examples" / "omnichannel.json"))
    yield Step("the first solve of the demo", demo)
    yield Step("the demo with full caches", demo, runs=_WARM_RUNS)
    for number, (name, problem) in enumerate(_problems().items()):
        (file := folder / f"{number}.json").write_text(json.dumps(problem.to_json()))
        yield Step(f"next file: {name}", ("-c", _SOLVE, str(file)))
    in_module = ("-c", f"from rules import Range\n{_PRICE}")
    yield Step("a new resource in a module", in_module, _RESOURCE.format(floor=0.0))
    yield Step("that resource, edited", in_module, _RESOURCE.format(floor=0.25))
    yield Step("a resource in a script or notebook", ("-c", _RESOURCE.format(floor=0.5) + _PRICE))


def rows(release: Path | None) -> Iterator[Row]:
    """A row for each step. With a `release`, the two take each step in turn, each with a cache of its own."""
    checkouts = {"seconds": ROOT} | ({"release_seconds": release} if release else {})
    for checkout in checkouts.values():
        for package in ("bpc", "gpu_pricing", "gpu_pricing_jit", "master"):
            compileall.compile_dir(checkout / package, quiet=2)  # as installing does
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for step in steps(folder):
            row: Row = {"wait": step.name}
            if step.module:
                (folder / "rules.py").write_text(step.module)
            for column, checkout in checkouts.items():
                environment = {"PYTHONPATH": str(checkout), "NUMBA_CACHE_DIR": str(folder / column)}
                try:
                    row[column] = median(_timed(step, folder, environment) for _ in range(step.runs))
                except subprocess.CalledProcessError as error:
                    row["fault"] = f"{checkout}: {error.stderr.strip()[-200:]}"
            if release and "fault" not in row:
                row["times_shorter"] = row["release_seconds"] / row["seconds"]
            yield row


def _timed(step: Step, folder: Path, environment: dict[str, str]) -> float:
    began, command = time.perf_counter(), [sys.executable, "-B", *step.arguments]
    subprocess.run(
        command, cwd=folder, env=os.environ | environment, capture_output=True, text=True, check=True
    )
    return time.perf_counter() - began
