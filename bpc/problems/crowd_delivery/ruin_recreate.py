"""Compiled ruin and recreate under simulated annealing."""

from math import inf, log
from typing import NamedTuple

from bpc.heuristics.chance import uniform
from bpc.problems.crowd_delivery.arrays import Arrays
from bpc.problems.crowd_delivery.insertion import NOTHING, Routes, cheapest, insert, refresh
from gpu_pricing_jit import kernel
from gpu_pricing_jit.arrays import Flags, Integers, Integers2

_MOST_REMOVED = 14
_SKIP = 0.03


class Workspace(NamedTuple):
    current: Routes
    trial: Routes
    best: Routes
    neighbours: Integers2  # [items, some]: the items with a stop nearest to each item, itself first
    route_of: Integers  # [places]
    marked: Flags  # [places]
    waiting: Integers  # [items]
    used: Integers  # [carriers]
    missing_cost: float  # of a customer who is left out
    random: Integers


def _copy(source: Routes, target: Routes) -> None:
    for route in range(len(source.length)):
        for at in range(source.length[route]):
            target.stops[route, at] = source.stops[route, at]
        target.length[route], target.carrier[route] = source.length[route], source.carrier[route]
        target.depot[route], target.load[route] = source.depot[route], source.load[route]
        target.cost[route] = source.cost[route]


def _survey(arrays: Arrays, work: Workspace, routes: Routes) -> float:
    """Fill `route_of` and `used`, and return the cost with that of the missing customers."""
    work.route_of.fill(NOTHING)
    work.used.fill(0)
    cost, missing = 0.0, arrays.first_pickup - arrays.first_customer
    for route in range(len(routes.length)):
        if routes.length[route]:
            cost += routes.cost[route]
            work.used[routes.carrier[route]] += 1
        for at in range(routes.length[route]):
            work.route_of[routes.stops[route, at]] = route
            missing -= arrays.first_customer <= routes.stops[route, at] < arrays.first_pickup
    return cost + missing * work.missing_cost


def _remove_marked(arrays: Arrays, work: Workspace, route: int) -> None:
    """Take the marked items out, with their dropoffs, and with a depot that no customer needs any more."""
    routes, tasks = work.trial, arrays.first_dropoff - arrays.first_pickup
    stops, needs_depot, kept = routes.stops[route], False, 0
    for at in range(routes.length[route]):
        needs_depot |= arrays.first_customer <= stops[at] < arrays.first_pickup and not work.marked[stops[at]]
    for at in range(routes.length[route]):
        item = stops[at] - tasks if stops[at] >= arrays.first_dropoff else stops[at]
        if needs_depot if item < arrays.first_customer else not work.marked[item]:
            stops[kept] = stops[at]
            kept += 1
    routes.length[route] = kept
    refresh(arrays, routes, route)


def _ruin(arrays: Arrays, work: Workspace) -> None:
    """Mark items near a random one, singly or with much of their routes, and take them out of the trial."""
    routes, near = work.trial, work.neighbours[int(uniform(work.random) * len(work.neighbours))]
    _survey(arrays, work, routes)
    work.marked.fill(False)
    wanted, spread = 2 + int(uniform(work.random) * (_MOST_REMOVED - 1)), 1.5 * uniform(work.random) - 0.25
    for item in near:
        route = work.route_of[item]
        if wanted > 0 and not work.marked[item]:
            work.marked[item] = True
            if route != NOTHING:
                wanted -= 1
                for at in range(routes.length[route]):
                    stop = routes.stops[route, at]
                    is_item = arrays.first_customer <= stop < arrays.first_dropoff
                    if is_item and wanted > -_MOST_REMOVED and uniform(work.random) < spread:
                        wanted -= not work.marked[stop]
                        work.marked[stop] = True
                _remove_marked(arrays, work, route)


def _recreate(arrays: Arrays, work: Workspace, daring: float, skip: float) -> float:
    """Insert the missing customers and the marked tasks in random order, and return the trial's cost.

    Tasks often pay only together, so one may go in at a loss of up to `daring` times its revenue.
    """
    routes, waiting, count = work.trial, work.waiting, 0
    _survey(arrays, work, routes)
    for item in range(arrays.first_customer, arrays.first_dropoff):
        if work.route_of[item] == NOTHING and (item < arrays.first_pickup or work.marked[item]):
            at = int(uniform(work.random) * (count + 1))
            waiting[count] = waiting[at]
            waiting[at] = item
            count += 1
    for at in range(count):
        item = waiting[at]
        most = inf if item < arrays.first_pickup else daring * uniform(work.random) * arrays.revenue[item]
        move = cheapest(arrays, routes, work.used, item, most, skip, work.random)
        if move.route != NOTHING:
            work.used[move.carrier] += routes.length[move.route] == 0
            insert(arrays, routes, move)
    return _survey(arrays, work, routes)


@kernel("local search")
def complete(arrays: Arrays, work: Workspace) -> None:
    """Fill up the routes in `work.trial`, and make them the current and the best plan."""
    for route in range(len(work.trial.length)):
        refresh(arrays, work.trial, route)
    # Customers go first, lest a task take the room that one of them needs.
    for with_tasks in range(2):
        work.marked.fill(with_tasks > 0)
        _recreate(arrays, work, 0.0, 0.0)
    _copy(work.trial, work.current)
    _copy(work.trial, work.best)


@kernel("local search")
def anneal(arrays: Arrays, work: Workspace, iterations: int, temperature: float) -> None:
    current, best = _survey(arrays, work, work.current), _survey(arrays, work, work.best)
    for _ in range(iterations):
        _copy(work.current, work.trial)
        _ruin(arrays, work)
        cost = _recreate(arrays, work, max(0.0, 3.0 * uniform(work.random) - 1.5), _SKIP)
        if cost < current - temperature * log(uniform(work.random)):
            current = cost
            _copy(work.trial, work.current)
            if cost < best:
                best = cost
                _copy(work.trial, work.best)
