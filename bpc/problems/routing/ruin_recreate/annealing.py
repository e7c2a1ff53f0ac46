"""The annealing loop, and the way solutions pass in and out of it."""

import math

from bpc.heuristics.chance import uniform
from bpc.problems.routing.ruin_recreate.layout import NONE, Model, Solution, Workspace
from bpc.problems.routing.ruin_recreate.recreate import recreate
from bpc.problems.routing.ruin_recreate.routes import link, open_route, refit, repair, set_depots, total_cost
from bpc.problems.routing.ruin_recreate.ruin import ruin
from gpu_pricing_jit import kernel
from gpu_pricing_jit.arrays import Integers

# A step is usually dropped once it is over budget. Some are finished all the same, because an insertion can
# save distance when the triangle inequality fails, and other depots or vehicles can save more at the end.
PATIENCE = 0.05


@kernel("local search")
def export(solution: Solution, code: Integers) -> None:
    """Encode a solution's routes, in the form that `build.decode` reads."""
    nodes, at = solution.nodes, 0
    for index in range(solution.totals[0].slots):
        route = solution.routes[index]
        if route.size > 0:
            code[at], code[at + 1] = route.vehicle, route.size
            code[at + 2], code[at + 3] = nodes[route.head].place, nodes[route.tail].place
            stop = route.head
            for count in range(route.size):
                stop = nodes[stop].next
                code[at + 4 + count] = stop
            at += 4 + route.size
    code[at] = NONE


@kernel("local search")
def load(model: Model, solution: Solution, work: Workspace, code: Integers) -> None:
    """Add encoded routes to an empty solution, repaired, as far as the fleet goes.

    The caller must then list the absent stops and clear the marks on touched routes.
    """
    nodes, at = solution.nodes, 0
    while code[at] != NONE:
        kind, size = code[at], code[at + 1]
        if solution.fleet[kind] < model.vehicles[kind].count:
            index = open_route(solution, work, kind)
            route = solution.routes[index]
            before, route.size = route.head, size
            for count in range(size):
                stop = code[at + 4 + count]
                nodes[stop].route = index
                link(model.distance, model.time, nodes, before, stop)
                before = stop
            link(model.distance, model.time, nodes, before, route.tail)
            set_depots(model.distance, model.time, nodes, route, code[at + 2], code[at + 3])
            solution.totals[0].absent = 0
            repair(model, solution, work.random, route)
        at += 4 + size


def copy_changes(source: Solution, target: Solution, work: Workspace) -> None:
    """Make two solutions that differ only in the touched routes and the absent stops equal."""
    control = work.control[0]
    for count in range(control.touched):
        index = work.touched[count]
        route = source.routes[index]
        route.touched = False
        target.routes[index] = route
        node = route.head
        for _ in range(route.size + 2):
            target.nodes[node] = source.nodes[node]
            node = source.nodes[node].next
    control.touched = 0
    for count in range(source.totals[0].absent):
        target.absent[count] = source.absent[count]
        target.nodes[source.absent[count]].route = NONE
    for kind in range(len(source.fleet)):
        target.fleet[kind] = source.fleet[kind]
    target.totals[0] = source.totals[0]


@kernel("local search", is_long=True)
def anneal(model: Model, trial: Solution, accepted: Solution, work: Workspace, steps: int) -> None:
    """Take ruin-and-recreate steps at the workspace's temperature. The solutions start and end equal.

    Unless the search is relaxed, a complete solution only gives way to another. Each absent stop's penalty
    grows until serving it, or leaving out others, is the better deal.
    """
    control, totals = work.control[0], trial.totals[0]
    for _ in range(steps):
        incomplete = totals.absent > 0
        threshold = total_cost(trial.routes, totals.slots) - control.temperature * math.log(
            uniform(work.random)
        )
        for count in range(totals.absent):
            work.penalties[trial.absent[count]] += control.penalty_step
            threshold += work.penalties[trial.absent[count]]
        budget = math.inf if uniform(work.random) < PATIENCE else threshold
        ruin(model, trial, work)
        accept, cost = recreate(model, trial, work, budget, incomplete or control.relaxed), math.inf
        if accept:
            for count in range(control.touched):
                route = trial.routes[work.touched[count]]
                if route.size > 0:
                    refit(model, trial, route, True, NONE)
            cost = total_cost(trial.routes, totals.slots)
            for count in range(totals.absent):
                cost += work.penalties[trial.absent[count]]
            accept = cost <= threshold or (incomplete and totals.absent == 0 and not control.relaxed)
        copy_changes(trial if accept else accepted, accepted if accept else trial, work)
        if accept and totals.absent == 0 and cost < control.best_cost:
            control.best_cost = cost
            export(trial, work.best)
