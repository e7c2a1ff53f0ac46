"""One run of our solver. Every time here leaves compilation out."""

import math
import runpy
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

import bpc
import gpu_pricing as gp
from bench import calls
from bench.cases import Case, Ours, Row
from bench.instances import pricing_instance_of, problem_of
from bench.judging import path_fault
from bench.suites import SUITES
from bpc.cli.pricing_instance import pricer_for
from gpu_pricing_jit.clock import working_time


def measure(case: Case, ours: Ours, time_limit: float) -> Row:
    kinds = {"solve": _solve, "model": _solve_model, "price": _price, "replay": _replay}
    return kinds[case.kind](case, ours, time_limit)


def _options(ours: Ours) -> dict[str, Any]:
    return {"backend": ours.backend, "threads": ours.threads, "preset": ours.preset, "lp": ours.lp}


def _solve_model(case: Case, ours: Ours, time_limit: float) -> Row:
    """A greatest objective is recorded with its sign turned, as the harness knows only costs."""
    example = runpy.run_path(str(Path(__file__).parents[1] / "examples" / f"{case.suite}.py"))
    model = example["model_of"](*example["read"](case.source))
    solution, sign = (
        bpc.solve(model, time_limit=time_limit, **_options(ours)),
        SUITES[case.suite].example_sign,
    )
    found = solution.objective is not None
    return {
        "status": solution.status,
        "proved": solution.status in ("optimal", "infeasible"),
        "seconds": solution.seconds,
        "cost": solution.objective and sign * solution.objective,
        "bound": solution.bound and sign * solution.bound,
        "gap": solution.gap,
        "checked": found,
        "fault": "; ".join(bpc.check(model, solution)[:3]) if found else "",
        **solution.statistics,
    }


def _solve(case: Case, ours: Ours, time_limit: float) -> Row:
    problem = problem_of(case)
    plan = bpc.solve(problem, time_limit=time_limit, **_options(ours))
    return {
        "status": plan.status,
        "proved": plan.status in ("optimal", "infeasible"),
        "seconds": plan.seconds,
        "cost": plan.cost,
        "bound": plan.lower_bound,
        "gap": plan.gap,
        "checked": plan.cost is not None,
        "fault": "" if plan.cost is None else "; ".join(bpc.check(problem, plan)[:3]),
        **plan.to_json().get("statistics", {}),
    }


def _price(case: Case, ours: Ours, time_limit: float) -> Row:
    instance = pricing_instance_of(case)
    began = working_time()
    pricer = pricer_for(instance, case.ng, backend=ours.backend, threads=ours.threads)
    try:
        result, row = _timed(pricer, ours, began, time_limit, -instance.weight, threshold=math.inf)
    except gp.UnboundedError:
        # An ng relaxation can be, where customers have no demand. It is a fault if a value is known.
        fault = "" if case.reference is None and case.ng else "a bounded problem was called unbounded"
        seconds = working_time() - began
        return {
            "status": "unbounded",
            "proved": False,
            "seconds": seconds,
            "cost": None,
            "bound": None,
            "fault": fault,
        }
    if result.paths:
        row["fault"] = path_fault(instance, case.ng, result.paths[0].vertices, row["cost"])
    return row


def _replay(case: Case, ours: Ours, time_limit: float) -> Row:
    assert isinstance(case.source, Path)
    call = calls.load(case.source)
    # A solve builds its pricer once, so the building is no part of a call.
    pricer = call.pricer(backend=ours.backend, threads=ours.threads)
    settings = {"threshold": call.threshold, "max_paths": call.max_paths}
    _, row = _timed(pricer, ours, working_time(), time_limit, call.duals, **settings)
    return {**row, "active_cuts": call.active_cuts}


def _timed(
    pricer: gp.Pricer, ours: Ours, began: float, time_limit: float, duals: Any, **settings: Any
) -> tuple[gp.Result, Row]:
    pricer._backends.cpu.vectors = ours.vectors
    marks = _mark_passes(pricer)
    result = pricer.price(duals, budget=gp.Budget(max(0.0, began + time_limit - working_time())), **settings)
    seconds, work = working_time() - began, result.statistics
    return result, {
        **{name: count for name, count in asdict(work).items() if name != "backend"},
        "status": result.status,
        "proved": result.exact,
        "seconds": seconds,
        "cost": float(result.paths.reduced_costs[0]) if result.paths else None,
        "bound": result.lower_bound if math.isfinite(result.lower_bound) else None,
        "checked": True,
        "largest_pass": int(np.diff([*marks, work.labels]).max(initial=0)),
        "labels_per_second": work.labels / seconds,
        "tests_per_second": work.dominance_tests / seconds,
    }


def _mark_passes(pricer: gp.Pricer) -> list[int]:
    """Will hold the count of labels at the start of each pass, since `gpu_threshold` is about passes."""
    backends: Any = pricer._backends
    begin, marks = backends.begin, []

    def marked(*arguments: Any) -> None:
        marks.append(backends._statistics.labels)
        begin(*arguments)

    backends.begin = marked
    return marks
