"""Express backhaul: how the cost falls as vehicles are allowed to wait longer."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import groupby
from math import nan
from pathlib import Path

import bpc
from bench.studies.solving import problems_in, solved
from bpc.problems.express_backhaul import ExpressBackhaulProblem
from bpc.problems.express_backhaul.generator import Recipe, generate

MAX_WAITS = (0, 10, 20, 40, 60, 90, 120, 180)


def rows(data: Path | None, time_limit: float) -> Iterator[dict[str, float | str]]:
    """One row for each instance and value of `max_wait`. The saving is against no waiting at all."""
    for problem in _instances(data):
        base, start = nan, None
        for max_wait in MAX_WAITS:
            # A plan stays feasible when the limit rises, so costs never rise, even under a time limit.
            plan = solved(replace(problem, max_wait=max_wait), time_limit, start=start)
            start = plan if plan.routes else None
            cost = nan if plan.cost is None else plan.cost
            base = cost if max_wait == 0 else base
            yield {
                "instance": problem.name,
                "max_wait": max_wait,
                "status": plan.status,
                "cost": cost,
                "saving_percent": 100 * (1 - cost / base) if base else nan,
                "trips": len(plan.routes),
                "round_trips": sum(_is_round_trip(problem, route) for route in plan.routes),
                "seconds": plan.seconds,
            }


def _instances(data: Path | None) -> Iterator[ExpressBackhaulProblem]:
    if data is None:
        yield from (generate(Recipe(seed=seed)) for seed in range(3))
        return
    yield from problems_in(data, ExpressBackhaulProblem)


def _is_round_trip(problem: ExpressBackhaulProblem, route: bpc.Route) -> bool:
    """A one-way trip has two parts: the gateway, and its tasks."""
    return len(list(groupby(visit.id == problem.gateway.id for visit in route.visits))) == 3
