"""Ruin a solution: remove strings of neighbouring stops, then perhaps rewire the routes at the holes.

String removal follows Christiaens and Vanden Berghe (2020). The rewiring makes the changes that reinserting
a few stops cannot: it exchanges, merges, splits and reverses long stretches, and changes vehicle types.
"""

from bpc.heuristics.chance import below, uniform
from bpc.problems.routing.ruin_recreate.layout import NONE, Model, Solution, Workspace
from bpc.problems.routing.ruin_recreate.routes import link, open_route, remove, repair, touch
from gpu_pricing_jit.arrays import Integers

MEAN_REMOVED = 10.0
LONGEST_STRING = 10.0
SWAP_RATE = 0.3
SPLIT_RATE = 0.03
REVERSE_RATE = 0.1
RETYPE_RATE = 0.2


def remove_string(model: Model, solution: Solution, random: Integers, stop: int, longest: float) -> int:
    """Remove a string around a stop, perhaps sparing a run inside it; return the node before the hole."""
    nodes = solution.nodes
    route = solution.routes[nodes[stop].route]
    length = min(route.size, int(1.0 + uniform(random) * min(float(route.size), longest)))
    spared = 0
    if 1 < length < route.size and uniform(random) < 0.5:
        spared = route.size - length if uniform(random) < 0.5 else 1 + below(random, route.size - length)

    # Grow the span from the stop: a random share forwards, and the rest backwards, as the ends allow.
    first = last = stop
    forwards = below(random, length + spared)
    for grown in range(length + spared - 1):
        if nodes[last].next != route.tail and (grown < forwards or nodes[first].previous == route.head):
            last = nodes[last].next
        else:
            first = nodes[first].previous
    gap, spared_from = nodes[first].previous, 1 + below(random, length - 1)
    for count in range(length + spared):
        following = nodes[first].next
        if not spared_from <= count < spared_from + spared:
            remove(model, solution, first)
        first = following
    return gap


def swap_tails(model: Model, solution: Solution, one: int, other: int) -> None:
    """Exchange what follows two nodes of different routes. End depots move too, where they are free to."""
    nodes, routes = solution.nodes, solution.routes
    stretches = (
        (one, nodes[other].next, nodes[routes[nodes[other].route].tail].place),
        (other, nodes[one].next, nodes[routes[nodes[one].route].tail].place),
    )
    for side in range(2):
        before, moved, end = stretches[side]
        index = nodes[before].route
        route = routes[index]
        while moved < len(solution.absent):
            routes[nodes[moved].route].size -= 1
            route.size += 1
            nodes[moved].route = index
            link(model.distance, model.time, nodes, before, moved)
            before, moved = moved, nodes[moved].next
        if not model.vehicles[route.vehicle].closed:
            nodes[route.tail].place = end
        link(model.distance, model.time, nodes, before, route.tail)


def reverse_after(model: Model, solution: Solution, before: int) -> None:
    """Reverse the stops that follow a node."""
    nodes = solution.nodes
    tail = solution.routes[nodes[before].route].tail
    moved, following = nodes[before].next, tail
    while moved != tail:
        upcoming = nodes[moved].next
        link(model.distance, model.time, nodes, moved, following)
        moved, following = upcoming, moved
    link(model.distance, model.time, nodes, before, following)


def rewire(model: Model, solution: Solution, work: Workspace) -> None:
    """Perhaps change the ruined routes at their holes. They may be left infeasible."""
    nodes, routes, control = solution.nodes, solution.routes, work.control[0]
    ruined = control.touched
    pick = below(work.random, ruined)
    gap, route = work.gaps[pick], routes[work.touched[pick]]
    if not model.vehicles[route.vehicle].timed and uniform(work.random) < REVERSE_RATE:
        reverse_after(model, solution, gap if uniform(work.random) < 0.5 else route.head)

    kind = below(work.random, len(model.vehicles))
    available = solution.fleet[kind] < model.vehicles[kind].count
    partner, draw = NONE, uniform(work.random)
    if draw < SPLIT_RATE:
        if available and solution.totals[0].routes < len(routes):
            partner = routes[open_route(solution, work, kind)].head
            nodes[partner].place = model.access[kind, below(work.random, len(solution.absent))].nearest_start
    elif draw < SPLIT_RATE + SWAP_RATE and ruined > 1:
        partner = work.gaps[(pick + 1 + below(work.random, ruined - 1)) % ruined]
        # Times from before the removals are only a guide, but they spare most hopeless swaps.
        one, other = nodes[gap], nodes[partner]
        if model.vehicles[route.vehicle].timed and (
            one.ready + model.time[one.place, nodes[other.next].place] > nodes[other.next].latest
            or other.ready + model.time[other.place, nodes[one.next].place] > nodes[one.next].latest
        ):
            partner = NONE
    elif draw > 1.0 - RETYPE_RATE:
        if available:
            solution.fleet[route.vehicle] -= 1
            solution.fleet[kind] += 1
            route.vehicle = kind
        else:
            holder = routes[work.touched[below(work.random, ruined)]]
            route.vehicle, holder.vehicle = holder.vehicle, route.vehicle
    if partner != NONE:
        swap_tails(model, solution, gap, partner)


def ruin(model: Model, solution: Solution, work: Workspace) -> None:
    """Remove strings from a few routes near a random stop, and leave every route feasible."""
    nodes, totals, control = solution.nodes, solution.totals[0], work.control[0]
    stops = len(solution.absent)
    longest = min(LONGEST_STRING, (stops - totals.absent) / max(1, totals.routes))
    strings = int(1.0 + uniform(work.random) * (4.0 * MEAN_REMOVED / (1.0 + longest) - 1.0))
    centre = below(work.random, stops)
    if totals.absent > 0 and uniform(work.random) < 0.5:
        centre = solution.absent[below(work.random, totals.absent)]
    for rank in range(model.neighbours.shape[1]):
        stop = model.neighbours[centre, rank]
        index = nodes[stop].route
        if index != NONE and not solution.routes[index].touched:
            touch(solution.routes, work, index)
            work.gaps[control.touched - 1] = remove_string(model, solution, work.random, stop, longest)
            if control.touched == strings:
                break
    if control.touched > 0:
        rewire(model, solution, work)
    for count in range(control.touched):
        repair(model, solution, work.random, solution.routes[work.touched[count]])
