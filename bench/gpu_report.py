"""One report on a GPU: the versions, the parity tests, and the CPU against the GPU on generated instances."""

import subprocess
import sys
import time
import traceback
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from itertools import islice
from math import inf, isclose
from pathlib import Path
from typing import Any

import bpc
import gpu_pricing as gp
from bench import machine, tables
from bench.cases import Row
from bench.generated_calls import routing_call
from bench.instances import problem_of
from bench.suites import Selection, cases_of
from bpc.core.atomic import write_atomically
from gpu_pricing_jit.machine import available_cores

_ROOT = Path(__file__).parents[1]
_BACKENDS = ("cpu", "cuda", "auto")
_TEST_SECONDS = 1800
# Customers, the windows' width, cuts and the duals' size: from milliseconds to many seconds on a CPU.
_CALLS = (
    (25, 120, 10, 0.9),
    (100, 120, 50, 0.75),
    (100, 200, 100, 0.8),
    (100, 300, 100, 0.85),
    (100, 400, 150, 0.9),
    (200, 200, 200, 0.7),
)


def write(path: Path, time_limit: float, most_rows: int | None, tests: str | None) -> int:
    """The file is written anew after each step, so that a crash leaves what came before. Returns failures."""
    sections: dict[str, list[Row]] = {name: [] for name in ("Checks", "Pricing calls", "Solves")}
    facts = machine.describe() | {"commit": machine.commit(), "time limit": f"{time_limit:g} s"}
    failures: list[tuple[str, str]] = []

    def save(state: str) -> None:
        text = tables.document(f"GPU report: {state}", facts, sections)
        details = "".join(f"\n### {name}\n\n````\n{cause.strip()}\n````\n" for name, cause in failures)
        write_atomically(path, text + (f"\n## Failures\n{details}" if failures else ""))

    path.parent.mkdir(parents=True, exist_ok=True)
    for section, name, step in islice(_steps(time_limit, tests), most_rows):
        save(f"unfinished, at {name}")
        print(name, file=sys.stderr)
        try:
            row = step()
        except Exception:
            row = {"result": "FAILED", "fault": traceback.format_exc()}
        if fault := row.pop("fault", ""):
            failures.append((name, fault))
        sections[section].append({"step": name} | row)
        if fault and name == "device":
            break
    save(f"{len(failures)} failed" if failures else "all passed")
    return len(failures)


def _steps(time_limit: float, tests: str | None) -> Iterator[tuple[str, str, Callable[[], Row]]]:
    yield "Checks", "device", lambda: {"result": gp.describe_gpu()}
    yield "Checks", "parity tests", partial(_parity, tests)
    yield "Checks", "calibration", _calibration
    for call in _CALLS:
        name = "{} customers, windows of {}, {} cuts".format(*call)
        yield "Pricing calls", name, partial(_compare, partial(_price, call, time_limit))
    for suite in ("omnichannel", "solomon"):
        case = cases_of(suite, None, Selection(stops=(100,)))[0]
        yield (
            "Solves",
            f"{suite} {case.name}",
            partial(_compare, partial(_solve, problem_of(case), time_limit)),
        )


def _parity(tests: str | None) -> Row:
    command = [sys.executable, "-m", "pytest", "-q", "--tb=short", "-m", "gpu", "tests/gpu_pricing/cuda"]
    command += ["-k", tests] if tests else []
    done = subprocess.run(command, cwd=_ROOT, capture_output=True, text=True, timeout=_TEST_SECONDS)
    summary = (done.stdout.strip() or "no output").splitlines()[-1]
    passed = done.returncode == 0 and "passed" in summary and "skipped" not in summary
    return {"result": summary, "fault": "" if passed else (done.stdout + done.stderr)[-20_000:]}


def _calibration() -> Row:
    from gpu_pricing.engine.calibration import rates

    found = rates(0, available_cores())
    gain, wave = found.cpu / found.gpu, 1e6 * found.wave
    return {"result": f"{gain:.3g} times the CPU's speed on a large pass; {wave:,.0f} µs for a small wave"}


def _price(call: Any, time_limit: float, backend: str) -> tuple[float, float | None]:
    """The second of two calls, since the first compiles and finds its memory."""
    make, duals = routing_call(7, *call)
    pricer = make(backend=backend)
    pricer.price(duals, threshold=inf, budget=gp.Budget(seconds=time_limit / 3))
    began = time.perf_counter()
    result = pricer.price(duals, threshold=inf, budget=gp.Budget(seconds=time_limit))
    return time.perf_counter() - began, result.lower_bound if result.exact else None


def _solve(problem: Any, time_limit: float, backend: str) -> tuple[float, float | None]:
    plan = bpc.solve(problem, backend=backend, time_limit=time_limit, lp="highs")
    return plan.seconds, plan.cost if plan.status == "optimal" else None


def _compare(measure: Callable[[str], tuple[float, float | None]]) -> Row:
    with warnings.catch_warnings():
        warnings.simplefilter("error", gp.FallbackWarning)
        runs = {backend: measure(backend) for backend in _BACKENDS}
    optima = {backend: optimum for backend, (_, optimum) in runs.items() if optimum is not None}
    agree = all(isclose(each, min(optima.values()), rel_tol=2e-6, abs_tol=1e-6) for each in optima.values())
    row: Row = {
        f"{name}_seconds": seconds if name in optima else "unfinished" for name, (seconds, _) in runs.items()
    }
    if {"cpu", "cuda"} <= optima.keys():
        row["speed-up"] = runs["cpu"][0] / runs["cuda"][0]
    return row | {
        "optimum": min(optima.values(), default=None),
        "fault": "" if agree else f"optima differ: {optima}",
    }
