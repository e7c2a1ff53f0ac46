"""Global cheapest insertion (Algorithm 1 of He et al., 2026)."""

import math
from collections.abc import Callable

import numpy as np

from bpc.problems.routing.ruin_recreate.layout import NONE, Model, Solution, Workspace
from bpc.problems.routing.ruin_recreate.recreate import insert, offer_new_route, scan_route
from gpu_pricing_jit import kernel
from gpu_pricing_jit.arrays import Floats


@kernel("local search")
def insert_and_reprice(
    model: Model, solution: Solution, work: Workspace, stop: int, index: int, kind: int, costs: Floats
) -> None:
    """Insert a stop into a route, or a new one of type ``kind``; then price the absent stops in it."""
    position, route = work.position[0], solution.routes[index]
    position.cost = math.inf
    if kind == NONE:
        scan_route(model, solution, work, route, stop, 0.0)
    else:
        offer_new_route(model, position, kind, stop)
    insert(model, solution, work, stop)
    for other in range(len(costs)):
        position.cost = math.inf
        if solution.nodes[other].route == NONE:
            scan_route(model, solution, work, route, other, 0.0)
        costs[other] = position.cost


def fill_greedily(model: Model, solution: Solution, work: Workspace, interrupted: Callable[[], bool]) -> bool:
    """Fill an empty solution, always by the cheapest of all insertions. Say whether every stop was placed."""
    kinds, stops = model.access.shape
    # A row for a new route of each type, then one for each route; an insertion only changes its own row.
    costs = np.empty((kinds + len(solution.routes), stops))
    costs[:kinds] = model.access["solo_cost"]
    rows = kinds
    for _ in range(stops):
        costs[:kinds][solution.fleet >= model.vehicles["count"]] = np.inf
        row, stop = divmod(int(costs[:rows].argmin()), stops)
        if math.isinf(costs[row, stop]) or interrupted():
            return False
        kind = NONE
        if row < kinds:
            kind, row, rows = row, rows, rows + 1
        insert_and_reprice(model, solution, work, stop, row - kinds, kind, costs[row])
        costs[:rows, stop] = np.inf
    return True
