"""Jie et al.'s studies: one fleet against two and three, and the effect of stock levels and sharing."""

import math
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from bench.studies.solving import problems_in, solved
from bpc.problems.store_fulfilment import StoreFulfilmentProblem, Vehicle
from bpc.problems.store_fulfilment.generator import Recipe, generate

Row = dict[str, float | str]

# All the stock, as a multiple of all the orders.
_LEVELS = {"1.05": 1.05, "1.2": 1.2, "1.5": 1.5, "2": 2.0, "ample": math.inf}
# A fleet for orders alone need not call at every store. This vehicle takes the others, for nothing.
_SKIP = Vehicle("(store not needed)", capacity=0.0, cost_per_distance=0.0)


def _instances(data: Path | None) -> list[StoreFulfilmentProblem]:
    if data is None:
        return [generate(Recipe(stores=stores, seed=stores)) for stores in (3, 4, 5)]
    return problems_in(data, StoreFulfilmentProblem)


def _solved(parts: list[StoreFulfilmentProblem], time_limit: float) -> Row:
    plans = [solved(part, time_limit) for part in parts]
    statuses = {plan.status for plan in plans}
    row: Row = {"status": next(s for s in ("infeasible", "unknown", "feasible", "optimal") if s in statuses)}
    if statuses <= {"feasible", "optimal"}:
        row["cost"] = sum(plan.cost or 0.0 for plan in plans)
        row["lower_bound"] = sum(plan.lower_bound or 0.0 for plan in plans)
        row["vehicles"] = sum(route.vehicle != _SKIP.id for plan in plans for route in plan.routes)
    return row


def fleet_rows(data: Path | None, time_limit: float) -> Iterator[Row]:
    """With two fleets, orders have one of their own. With three, so have returns."""
    for problem in _instances(data):
        stocked = [replace(store, replenishment=0.0) for store in problem.stores]
        online = replace(problem, stores=stocked, returns=(), vehicles=(*problem.vehicles, _SKIP))
        offline = replace(problem, orders=())
        systems = (
            [problem],
            [online, offline],
            [online, replace(offline, returns=()), replace(offline, stores=())],
        )
        for parts in systems:
            yield {"instance": problem.name, "fleets": len(parts), **_solved(parts, time_limit)}


def stock_rows(data: Path | None, time_limit: float) -> Iterator[Row]:
    """The stock is spread evenly. Instances that differ in nothing but their stock are solved once."""
    distinct = {(problem.orders, problem.returns): problem for problem in _instances(data)}
    for problem in distinct.values():
        ordered = sum(order.quantity for order in problem.orders)
        for name, level in _LEVELS.items():
            stock = math.ceil(ordered * min(1.0, level / len(problem.stores)))
            stores = [replace(store, stock=stock) for store in problem.stores]
            for sharing in (False, True):
                outcome = _solved([replace(problem, stores=stores, stock_sharing=sharing)], time_limit)
                yield {
                    "instance": problem.name,
                    "stock": name,
                    "sharing": "yes" if sharing else "no",
                    **outcome,
                }
