"""Edits of a solution's routes, and the choice of each route's vehicle type and depots."""

import math

from bpc.heuristics.chance import below
from bpc.problems.routing.ruin_recreate.layout import NONE, Model, Record, Records, Solution, Workspace
from bpc.problems.routing.ruin_recreate.summaries import summarise
from gpu_pricing_jit import inlined
from gpu_pricing_jit.arrays import Floats2, Integers


def link(distance: Floats2, time: Floats2, nodes: Records, first: int, second: int) -> None:
    """Make one node follow another."""
    origin, target = nodes[first], nodes[second]
    origin.next, target.previous = second, first
    origin.arc_distance = distance[origin.place, target.place]
    origin.arc_time = time[origin.place, target.place]


@inlined
def touch(routes: Records, work: Workspace, index: int) -> None:
    """Note that a route is about to change."""
    if not routes[index].touched:
        control = work.control[0]
        routes[index].touched = True
        work.touched[control.touched] = index
        control.touched += 1


def set_depots(distance: Floats2, time: Floats2, nodes: Records, route: Record, start: int, end: int) -> None:
    """Move a route's head and tail to these places."""
    nodes[route.head].place, nodes[route.tail].place = start, end
    link(distance, time, nodes, route.head, nodes[route.head].next)
    link(distance, time, nodes, nodes[route.tail].previous, route.tail)


@inlined
def open_route(solution: Solution, work: Workspace, vehicle: int) -> int:
    """Give a free slot to a vehicle of this type, and return it."""
    routes, totals = solution.routes, solution.totals[0]
    index = 0
    while routes[index].vehicle != NONE:
        index += 1
    touch(routes, work, index)
    routes[index].vehicle = vehicle
    solution.fleet[vehicle] += 1
    totals.routes += 1
    totals.slots = max(totals.slots, index + 1)
    return index


@inlined
def remove(model: Model, solution: Solution, stop: int) -> None:
    """Take a stop off its route, which must be touched before and repaired after."""
    node, totals = solution.nodes[stop], solution.totals[0]
    link(model.distance, model.time, solution.nodes, node.previous, node.next)
    solution.routes[node.route].size -= 1
    node.route = NONE
    solution.absent[totals.absent] = stop
    totals.absent += 1


def refit(model: Model, solution: Solution, route: Record, feasible: bool, only: int) -> bool:
    """Give a route the cheapest feasible depots and, if ``only`` is ``NONE``, vehicle type.

    ``feasible`` says whether it is so, with fresh summaries, as it stands. Return whether it is afterwards.
    """
    distance, nodes = model.distance, solution.nodes
    head, tail = nodes[route.head], nodes[route.tail]
    first, last = nodes[head.next], nodes[tail.previous]
    inner = route.distance - head.arc_distance - last.arc_distance
    depots, own_type = model.may_start.shape[1], route.vehicle
    best_type, best_start, best_end = own_type, head.place, tail.place
    best_cost = route.cost * (1.0 - 1e-12) if feasible else math.inf
    disturbed = False
    for kind in range(len(model.vehicles)):
        vehicle = model.vehicles[kind]
        if kind != own_type and (only != NONE or solution.fleet[kind] >= vehicle.count):
            continue
        nearest_end = model.access[kind, tail.previous].nearest_end
        for start in range(depots):
            outward = inner + distance[start, first.place]
            least = outward + distance[last.place, nearest_end]
            if vehicle.fixed_cost + vehicle.cost_per_distance * least >= best_cost:
                continue
            if not model.may_start[kind, start]:
                continue
            low = start if vehicle.closed else nearest_end if vehicle.open_ended else 0
            for end in range(low, low + 1 if vehicle.closed or vehicle.open_ended else depots):
                length = outward + distance[last.place, end]
                cost = vehicle.fixed_cost + vehicle.cost_per_distance * length
                if cost < best_cost and length <= vehicle.max_distance:
                    disturbed = True
                    set_depots(distance, model.time, nodes, route, start, end)
                    if summarise(nodes, model.sites, route, vehicle):
                        best_cost, best_type, best_start, best_end = cost, kind, start, end
    if disturbed:
        solution.fleet[own_type] -= 1
        solution.fleet[best_type] += 1
        route.vehicle = best_type
        set_depots(distance, model.time, nodes, route, best_start, best_end)
        summarise(nodes, model.sites, route, model.vehicles[best_type])
    return best_cost < math.inf


def repair(model: Model, solution: Solution, random: Integers, route: Record) -> None:
    """Make an edited route feasible, by other depots or else by shedding stops; close it if it is empty.

    Even a removal can need this: the stop may have been a short cut, or its pickup may have fed a delivery.
    """
    nodes, vehicle = solution.nodes, model.vehicles[route.vehicle]
    depots = model.may_start.shape[1]
    while route.size > 0:
        start, end = nodes[route.head].place, nodes[route.tail].place
        feasible = (
            summarise(nodes, model.sites, route, vehicle)
            and start < depots
            and model.may_start[route.vehicle, start]
            and (end == start if vehicle.closed else (end >= depots) == vehicle.open_ended)
        )
        if refit(model, solution, route, feasible, route.vehicle):
            return
        stop = nodes[route.head].next
        for _ in range(below(random, route.size)):
            stop = nodes[stop].next
        remove(model, solution, stop)
    solution.fleet[route.vehicle] -= 1
    solution.totals[0].routes -= 1
    route.vehicle, route.cost, route.distance = NONE, 0.0, 0.0


def total_cost(routes: Records, slots: int) -> float:
    """Sum the routes' costs afresh; a running total would drift."""
    cost = 0.0
    for index in range(slots):
        cost += routes[index].cost
    return cost
