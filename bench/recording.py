"""Listening in on a solve, to keep its hardest pricing calls."""

import copy
import math
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import Any
from unittest import mock

import bpc
import gpu_pricing as gp
from bench import calls
from bench.calls import RecordedCall
from bench.cases import Case
from bench.instances import problem_of
from bpc.problems import Problem


def hardest_calls(problem: Problem, count: int, **settings: Any) -> list[tuple[RecordedCall, gp.Result]]:
    """The `count` slowest calls of a solve that finished an exact pass, slowest first, with their answers."""
    kept: list[tuple[RecordedCall, gp.Result]] = []

    class Recorder(gp.Pricer):
        def __init__(self, graph: gp.Graph, resources: Iterable[Any] = (), **options: Any) -> None:
            shaping = {name: options[name] for name in ("decremental", "bidirectional") if name in options}
            self.state = RecordedCall(graph, list(resources), shaping)
            super().__init__(graph, self.state.resources, **options)

        def set_active_arcs(self, active: Any = None) -> None:
            super().set_active_arcs(active)
            self.state = self.state._replace(active=active)

        def set_cuts(self, cuts: Any) -> None:
            super().set_cuts(cuts)
            self.state = self.state._replace(cuts=cuts)

        def set_memory(self, memory: Any) -> None:
            super().set_memory(memory)
            self.state = self.state._replace(memory=memory)

        def set_resource(self, resource: Any) -> None:
            super().set_resource(resource)
            resources = [resource if type(old) is type(resource) else old for old in self.state.resources]
            self.state = self.state._replace(resources=resources)

        def price(
            self, duals: Any = 0.0, *, max_paths: int = 1, threshold: float = -1e-6, **rest: Any
        ) -> gp.Result:
            result = super().price(duals, max_paths=max_paths, threshold=threshold, **rest)
            slow = len(kept) < count or result.statistics.seconds > kept[-1][1].statistics.seconds
            if slow and result.lower_bound > -math.inf:
                duals = duals if isinstance(duals, gp.Duals) else gp.Duals(duals)
                call = self.state._replace(duals=duals, threshold=threshold, max_paths=max_paths)
                kept.append((copy.deepcopy(call, {id(call.graph): call.graph}), result))
                kept.sort(key=lambda entry: -entry[1].statistics.seconds)
                del kept[count:]
            return result

    with mock.patch.object(gp, "Pricer", Recorder):
        plan = bpc.solve(problem, **settings)
    if plan.message == "interrupted":
        raise KeyboardInterrupt
    return kept


def record(case: Case, folder: Path, count: int, **settings: Any) -> list[Path]:
    """Solve a case and save its hardest calls."""
    folder.mkdir(parents=True, exist_ok=True)
    stem = f"{case.suite}-{case.name}" + (f"-{case.customers}" if case.customers else "")
    paths = []
    for rank, (call, result) in enumerate(hardest_calls(problem_of(case), count, **settings), start=1):
        paths.append(folder / f"{stem}-call{rank}.npz")
        calls.save(call, paths[-1])
        work = result.statistics
        print(f"{paths[-1]}: {work.seconds:.3f} s, {work.labels:,} labels, {call.active_cuts} active cuts")
    if not paths:
        print(f"{case.name}: no call finished an exact pass; try a longer --time-limit", file=sys.stderr)
    return paths


def replay_cases(paths: Iterable[Path]) -> list[Case]:
    """A case for each file, and for each ``.npz`` file in a folder."""
    files = []
    for path in paths:
        if not path.exists():
            raise bpc.InputError(f"{path}: there is no such file or folder")
        files += sorted(path.glob("*.npz")) if path.is_dir() else [path]
    for file in files:
        calls.load(file)
    unique = len({file.stem for file in files}) == len(files)
    return [Case("replay", "replay", "calls", file.stem if unique else str(file), file) for file in files]
