"""Put absent stops back, each where it costs least."""

import math

from bpc.heuristics.chance import below, uniform
from bpc.problems.routing.ruin_recreate.layout import NONE, Model, Record, Solution, Workspace
from bpc.problems.routing.ruin_recreate.routes import link, open_route, set_depots, total_cost, touch
from bpc.problems.routing.ruin_recreate.summaries import fits, summarise
from gpu_pricing_jit import inlined, kernel

BLINK_RATE = 0.01
# In a large solution, only the routes of this many neighbours are tried, unless none of them has room.
NEARBY_STOPS = 40
MANY_STOPS = 200


@inlined
def scan_route(
    model: Model, solution: Solution, work: Workspace, route: Record, stop: int, blink_rate: float
) -> None:
    """Replace the workspace's position by any cheaper one on this route, overlooking a few at random."""
    nodes, position, vehicle = solution.nodes, work.position[0], model.vehicles[route.vehicle]
    place = nodes[stop].place
    site, head, tail = model.sites[place], nodes[route.head], nodes[route.tail]
    if vehicle.loaded:
        # Wherever the stop goes, the vehicle must bring the shortfall and hold what is left at the end.
        last = nodes[tail.previous]
        shortfall = max(0.0, -last.gain_before - site.gain)
        if shortfall + max(0.0, last.net_before + site.net) > vehicle.capacity:
            return
    slack, rate, timed = vehicle.max_distance - route.distance, vehicle.cost_per_distance, vehicle.timed
    access, best = model.access[route.vehicle, stop], position.cost
    index, before = route.head, head
    while index != route.tail and not (timed and before.ready > site.close):
        following = before.next
        after = nodes[following]
        if not timed or site.open <= after.latest:
            detour = model.distance_into[place, before.place] + model.distance[place, after.place]
            detour -= before.arc_distance
            if (
                (rate * detour < best) & (detour <= slack)
                and fits(model.time, vehicle, before, place, site, after)
                and uniform(work.random) > blink_rate
            ):
                best = rate * detour
                position.cost, position.after, position.start, position.end = (
                    best,
                    index,
                    head.place,
                    tail.place,
                )
        index, before = following, after
    if vehicle.closed:
        return

    # A new first or last stop may bring its own nearest depot.
    for side in range(2):
        if side == 0:
            index, start, end = route.head, access.nearest_start, tail.place
            before, after = model.terminals[start], nodes[head.next]
        else:
            index, start, end = tail.previous, head.place, access.nearest_end
            before, after = nodes[index], model.terminals[min(end, len(model.terminals) - 1)]
        detour = model.distance_into[place, before.place] + model.distance[place, after.place]
        detour -= nodes[index].arc_distance
        if (rate * detour < best) & (detour <= slack) and fits(
            model.time, vehicle, before, place, site, after
        ):
            best = rate * detour
            position.cost, position.after, position.start, position.end = best, index, start, end


@inlined
def offer_new_route(model: Model, position: Record, kind: int, stop: int) -> None:
    """Replace the position by a route of this type for the stop alone, if that is cheaper."""
    access = model.access[kind, stop]
    if access.solo_cost < position.cost:
        position.cost, position.after, position.vehicle = access.solo_cost, NONE, kind
        position.start, position.end = access.solo_start, access.solo_end


@kernel("local search")
def price_solo_routes(model: Model) -> None:
    """Find, for each vehicle type and stop, the cheapest feasible route that serves the stop alone."""
    depots = model.may_start.shape[1]
    for kind in range(len(model.vehicles)):
        vehicle = model.vehicles[kind]
        for stop in range(len(model.neighbours)):
            access, place = model.access[kind, stop], depots + stop
            for start in range(depots):
                low = start if vehicle.closed else depots if vehicle.open_ended else 0
                for end in range(low, low + 1 if vehicle.closed or vehicle.open_ended else depots):
                    before, after = model.terminals[start], model.terminals[end]
                    length = model.distance[start, place] + model.distance[place, after.place]
                    cost = vehicle.fixed_cost + vehicle.cost_per_distance * length
                    if (
                        model.may_start[kind, start]
                        and cost < access.solo_cost
                        and length <= vehicle.max_distance
                        and fits(model.time, vehicle, before, place, model.sites[place], after)
                    ):
                        access.solo_cost, access.solo_start, access.solo_end = cost, start, after.place


@inlined
def insert(model: Model, solution: Solution, work: Workspace, stop: int) -> None:
    """Put a stop at the workspace's position."""
    nodes, position = solution.nodes, work.position[0]
    before = position.after
    if before == NONE:
        before = solution.routes[open_route(solution, work, position.vehicle)].head
    index = nodes[before].route
    route = solution.routes[index]
    touch(solution.routes, work, index)
    link(model.distance, model.time, nodes, stop, nodes[before].next)
    link(model.distance, model.time, nodes, before, stop)
    if nodes[route.head].place != position.start or nodes[route.tail].place != position.end:
        set_depots(model.distance, model.time, nodes, route, position.start, position.end)
    nodes[stop].route = index
    route.size += 1
    summarise(nodes, model.sites, route, model.vehicles[route.vehicle])


def order_absent(model: Model, solution: Solution, work: Workspace) -> None:
    """Sort the absent stops by a criterion drawn at random."""
    absent, keys = solution.absent, work.keys
    criterion = below(work.random, 14 if model.vehicles[0].timed else 11)
    for count in range(solution.totals[0].absent):
        stop = absent[count]
        place = solution.nodes[stop].place
        site, remoteness = model.sites[place], model.distance_into[place, model.access[0, stop].nearest_start]
        key = uniform(work.random)
        if criterion == 13:
            key = -site.close
        elif criterion == 12:
            key = site.open
        elif criterion == 11:
            key = site.close - site.open
        elif criterion == 10:
            key = remoteness
        elif criterion >= 8:
            key = -remoteness
        elif criterion >= 5:
            key = -max(site.delivery, site.delivery + site.net) * (1.0 + 0.1 * key)
        at = count
        while at > 0 and keys[at - 1] > key:
            keys[at], absent[at] = keys[at - 1], absent[at - 1]
            at -= 1
        keys[at], absent[at] = key, stop


def recreate(model: Model, solution: Solution, work: Workspace, budget: float, may_omit: bool) -> bool:
    """Insert every absent stop that fits somewhere and, in a relaxed search, is worth it.

    Once cost and penalties pass the budget or, unless ``may_omit``, a stop fits nowhere, give up: return
    False and leave the solution fit only to be undone.
    """
    nodes, routes, totals = solution.nodes, solution.routes, solution.totals[0]
    control, position = work.control[0], work.position[0]
    order_absent(model, solution, work)
    spent, left_out = total_cost(routes, totals.slots), 0
    nearby = NEARBY_STOPS if len(solution.absent) > MANY_STOPS else 0
    # Now and then new routes take a random type, or types that only pay when full would never be tried.
    only = below(work.random, len(model.vehicles)) if uniform(work.random) < 0.3 else NONE
    for count in range(totals.absent):
        stop = solution.absent[count]
        position.cost = math.inf
        control.scans += 1
        for step in range(nearby + totals.slots):
            if step == nearby and position.cost < math.inf:
                break
            index = nodes[model.neighbours[stop, step]].route if step < nearby else step - nearby
            if index != NONE and routes[index].size > 0 and routes[index].last_scan != control.scans:
                routes[index].last_scan = control.scans
                scan_route(model, solution, work, routes[index], stop, BLINK_RATE)
        for kind in range(len(model.vehicles)):
            if solution.fleet[kind] < model.vehicles[kind].count and (only < 0 or only == kind):
                offer_new_route(model, position, kind, stop)
        if position.cost < (work.penalties[stop] if control.relaxed else math.inf):
            spent += position.cost
            if spent > budget:
                return False
            insert(model, solution, work, stop)
        else:
            spent += work.penalties[stop]
            if spent > budget or not may_omit:
                return False
            solution.absent[left_out] = stop
            left_out += 1
    totals.absent = left_out
    return True
