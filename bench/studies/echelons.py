"""One fleet against three that work apart (He, Liu, Xu and Liu, 2026, table 8).

The paper gives no model of the three echelons, so this is our reading. The second serves the customers on
closed routes from the stores. The first brings each store its own goods and its customers', and takes away
the store's own. The third fetches what the second brought back, at any time of day. Nothing is redistributed.
No echelon waits for another, which flatters the three.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from math import ceil, dist, inf, nan
from pathlib import Path

import bpc
from bench.studies.omnichannel import Rows, instances, outcome, with_vehicles
from bench.studies.solving import solved

_AMOUNTS = ("delivery", "pickup", "returns")
# An instance does not say which stops are stores, but the recipe gives them this much, and customers less.
_STORE_AMOUNT = 30


def rows(data: Path | None, time_limit: float) -> Rows:
    for problem in instances(data, 50, "*"):
        one = outcome(problem, solved(problem, time_limit))
        parts = [outcome(*echelon) for echelon in three_echelons(problem, time_limit)]
        statuses = {part["status"] for part in parts}
        three: dict[str, float | str] = {
            name: sum(float(part[name]) for part in parts) for name in ("cost", "seconds", "vehicles")
        }
        three["status"] = next(
            name for name in ("infeasible", "unknown", "feasible", "optimal") if name in statuses
        )
        three["fault"] = "".join(str(part["fault"]) for part in parts)
        saving = 100 * (1 - float(one["cost"]) / (float(three["cost"]) or nan))
        yield {"instance": problem.name, "variant": "one fleet", **one, "saving_percent": saving}
        yield {"instance": problem.name, "variant": "three echelons", **three}


def three_echelons(
    problem: bpc.RoutingProblem, time_limit: float
) -> list[tuple[bpc.RoutingProblem, bpc.Plan]]:
    """The problems of the first, second and third echelon, each with its plan."""
    apart = replace(problem, redistribution=False)
    stores = [
        stop for stop in problem.stops if max(stop.delivery, stop.pickup, stop.returns) >= _STORE_AMOUNT
    ]
    customers = {stop.id: stop for stop in problem.stops if stop not in stores}
    if not stores or not customers:
        raise bpc.InputError(
            f"{problem.name}: needs both stores, with {_STORE_AMOUNT} units or more, and customers"
        )
    second = _from_stores(apart, stores, list(customers.values()))
    plan = solved(second, time_limit)
    passing: dict[str, Counter[str]] = {store.id: Counter() for store in stores}
    for route in plan.routes:
        for visit in route.visits[1:-1]:
            passing[route.visits[0].id].update(
                {name: getattr(customers[visit.id], name) for name in _AMOUNTS}
            )
    supplied = [replace(store, delivery=store.delivery + passing[store.id]["delivery"]) for store in stores]
    emptied = [
        replace(store, delivery=0, pickup=goods["pickup"], returns=goods["returns"], open=0, close=inf)
        for store, goods in zip(stores, passing.values(), strict=True)
    ]
    first, third = (
        replace(apart, stops=[load for stop in stops for load in _loads(stop, problem.vehicles[0].capacity)])
        for stops in (supplied, emptied)
    )
    return [(first, solved(first, time_limit)), (second, plan), (third, solved(third, time_limit))]


def _from_stores(
    problem: bpc.RoutingProblem, stores: Sequence[bpc.Stop], customers: Sequence[bpc.Stop]
) -> bpc.RoutingProblem:
    """Windows, the day and the range are extended where no store is near enough to keep them."""
    ways = [min(dist(_position(stop), _position(store)) for store in stores) for stop in customers]
    trips = list(zip(customers, ways, strict=True))
    last_return = max(max(stop.open, way) + stop.service + way for stop, way in trips)
    day = max(problem.depots[0].close, ceil(last_return))
    moved = replace(
        problem,
        depots=[bpc.Depot(store.id, store.x, store.y, close=day) for store in stores],
        stops=[replace(stop, close=max(stop.close, ceil(way))) for stop, way in trips],
    )
    return with_vehicles(
        moved, ends="start", max_distance=max(problem.vehicles[0].max_distance, ceil(2 * max(ways)))
    )


def _position(stop: bpc.Stop) -> tuple[float, float]:
    assert stop.x is not None and stop.y is not None
    return stop.x, stop.y


def _loads(stop: bpc.Stop, capacity: float) -> list[bpc.Stop]:
    """As few equal visits as fit a vehicle; none if there is nothing to move."""
    count = ceil(max(stop.delivery, stop.pickup + stop.returns) / capacity)
    return [
        replace(stop, id=f"{stop.id}.{visit + 1}", **{name: getattr(stop, name) / count for name in _AMOUNTS})
        for visit in range(count)
    ]
