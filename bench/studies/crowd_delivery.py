"""What optimising saves over a dispatcher's rule, after Zhen et al. (2022, section 4.3.3)."""

import math
import time
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import bpc
from bench.studies.solving import problems_in, solved
from bpc.core.options import Options
from bpc.problems.client import client_of
from bpc.problems.crowd_delivery import CrowdDeliveryProblem
from bpc.problems.crowd_delivery.arrays import NO_DEPOT, Arrays, Tour, arrays_of
from bpc.problems.crowd_delivery.generator import Recipe, generate

_RECIPES = (Recipe(10, 2, 2, 2), Recipe(24, 5, 3, 4), Recipe(60, 12, 4, 8))


def dispatch(problem: CrowdDeliveryProblem) -> bpc.Plan:
    """The cheaper plan of two: with carriers taken by capacity and then rate, or by rate and then capacity.

    Each in turn is filled by nearest insertion, first with customers and then with tasks. The paper leaves
    the rest open. Here a driver loads at the nearest depot that has work, and a task must pay for its detour.
    """
    arrays, client = arrays_of(problem), client_of(problem, Options())
    carriers = [carrier for carrier, count in enumerate(arrays.available.tolist()) for _ in range(count)]
    best = bpc.Plan("unknown", None, None)
    for order in (
        sorted(carriers, key=lambda carrier: (-arrays.capacity[carrier], arrays.rate[carrier])),
        sorted(carriers, key=lambda carrier: (arrays.rate[carrier], -arrays.capacity[carrier])),
    ):
        waiting = list(range(arrays.first_customer, arrays.first_dropoff))
        tours = [Tour(carrier, stops) for carrier in order if (stops := _fill(arrays, carrier, waiting))]
        routes = client.describe(tours)
        cost = math.fsum(route.cost or 0.0 for route in routes)
        if all(item >= arrays.first_pickup for item in waiting) and (best.cost is None or cost < best.cost):
            best = bpc.Plan("feasible", cost, None, routes, problem=problem)
    return best


def _fill(arrays: Arrays, carrier: int, waiting: list[int]) -> tuple[int, ...]:
    """One route's stops. Its items leave `waiting`."""
    start, home, room = int(arrays.start[carrier]), int(arrays.home[carrier]), arrays.capacity[carrier]
    customers = [item for item in waiting if item < arrays.first_pickup and arrays.demand[item] <= room]
    depots = [depot for depot in range(arrays.first_customer) if arrays.stocks[depot, customers].any()]
    depot = (
        min(depots, key=lambda depot: arrays.distance[start, depot], default=home)
        if home == NO_DEPOT
        else home
    )
    head, tail = ([start] if depot == home else [start, depot]), ([] if home == NO_DEPOT else [home])

    def length(stops: list[int]) -> float:
        places = head + stops + tail
        return float(arrays.distance[places[:-1], places[1:]].sum())

    stops: list[int] = []
    untried = [item for item in waiting if arrays.stocks[depot, item]]
    while untried := [item for item in untried if arrays.demand[item] <= room]:
        item = min(
            untried,
            key=lambda item: (item >= arrays.first_pickup, arrays.distance[head[-1:] + stops, item].min()),
        )
        untried.remove(item)
        is_task, dropoff = item >= arrays.first_pickup, item + arrays.first_dropoff - arrays.first_pickup
        options = [
            [*stops[:early], item, *stops[early:late], *[dropoff] * is_task, *stops[late:]]
            for early in range(len(stops) + 1)
            for late in range(early, len(stops) + 1 if is_task else early + 1)
        ]
        longer = min(options, key=length)
        if not is_task or arrays.rate[carrier] * (length(longer) - length(stops)) < arrays.revenue[item]:
            stops, room = longer, room - arrays.demand[item]
            waiting.remove(item)
    return (*head[1:], *stops) if stops else ()


def _problems(data: Path | None) -> Iterator[CrowdDeliveryProblem]:
    if data is None:
        yield from map(generate, _RECIPES)
        return
    yield from problems_in(data, CrowdDeliveryProblem)


def rows(data: Path | None, time_limit: float) -> Iterator[dict[str, float | str]]:
    """For each instance, a row for the rule, the fast preset and the full search. NaN stands for none."""
    for problem in _problems(data):
        began = time.perf_counter()
        plans = {"dispatch rule": replace(dispatch(problem), seconds=time.perf_counter() - began)}
        for preset in ("fast", "default"):
            plans[f"{preset} preset"] = solved(problem, time_limit, preset=preset)
        for variant, plan in plans.items():
            faults = [] if plan.cost is None else problem.check(plan)
            yield {
                "instance": problem.name,
                "variant": variant,
                "status": plan.status,
                "cost": math.nan if plan.cost is None else plan.cost,
                "lower_bound": math.nan if plan.lower_bound is None else plan.lower_bound,
                "seconds": plan.seconds,
                **({"fault": faults[0]} if faults else {}),
            }
