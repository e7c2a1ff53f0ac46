"""Compiled routes, and the cheapest insertion of a customer or a task into them."""

from math import inf
from typing import NamedTuple

import numpy as np

from bpc.heuristics.chance import uniform
from bpc.problems.crowd_delivery.arrays import NO_DEPOT, Arrays
from gpu_pricing_jit import kernel
from gpu_pricing_jit.arrays import Floats, Integers, Integers2

NOTHING = -1


class Routes(NamedTuple):
    """A plan in the making. A row of length 0 is free, and one row always is."""

    stops: Integers2  # [routes, longest]
    length: Integers
    carrier: Integers
    depot: Integers
    load: Floats
    cost: Floats
    spare: Integers  # room for one trial route


class Insertion(NamedTuple):
    """Put `first` before position `early` of a route, then `second` (if any) before its position `late`."""

    rise: float
    route: int
    carrier: int
    first: int
    early: int
    second: int
    late: int


def no_routes(arrays: Arrays) -> Routes:
    demands = np.sort(arrays.demand[arrays.first_customer : arrays.first_dropoff])
    longest = 2 * int((np.cumsum(demands) <= arrays.capacity.max(initial=0) * (1 + 1e-9)).sum()) + 3
    rows = min(len(demands), int(arrays.available.sum())) + 1
    length, carrier, depot = np.zeros((3, rows), np.int64)
    load, cost = np.zeros((2, rows))
    stops = np.zeros((rows, longest), np.int64)
    return Routes(stops, length, carrier, depot, load, cost, np.zeros(longest, np.int64))


def cost_of(arrays: Arrays, carrier: int, stops: np.ndarray, length: int) -> float:
    here, distance, clock, lateness, revenue = arrays.start[carrier], 0.0, 0.0, 0.0, 0.0
    for at in range(length):
        stop = stops[at]
        distance += arrays.distance[here, stop]
        clock += arrays.time[here, stop]
        lateness += max(0.0, clock - arrays.due[stop])
        revenue += arrays.revenue[stop]
        here = stop
    if arrays.home[carrier] != NO_DEPOT:
        distance += arrays.distance[here, arrays.home[carrier]]
    return arrays.rate[carrier] * distance + arrays.late_penalty * lateness - revenue


@kernel("routes' costs")
def path_costs(arrays: Arrays, carriers: Integers, offsets: Integers, heads: Integers, costs: Floats) -> None:
    """Fill `costs` for paths in the pricing graph, given the heads of their arcs."""
    for path in range(len(costs)):
        costs[path] = cost_of(
            arrays, carriers[path], heads[offsets[path] :], offsets[path + 1] - offsets[path] - 1
        )


def refresh(arrays: Arrays, routes: Routes, route: int) -> None:
    """Work out a route's depot, load and cost from its carrier and its stops."""
    carrier, load = routes.carrier[route], 0.0
    routes.depot[route] = arrays.home[carrier]
    for at in range(routes.length[route]):
        stop = routes.stops[route, at]
        load += arrays.demand[stop]
        if stop < arrays.first_customer:
            routes.depot[route] = stop
    routes.load[route] = load
    routes.cost[route] = cost_of(arrays, carrier, routes.stops[route], routes.length[route])


def _spell(routes: Routes, move: Insertion) -> int:
    """Write the longer route to `routes.spare`, and return its length."""
    length = 0
    for at in range(routes.length[move.route] + 1):
        if at == move.early:
            routes.spare[length] = move.first
            length += 1
        if at == move.late and move.second != NOTHING:
            routes.spare[length] = move.second
            length += 1
        routes.spare[length] = routes.stops[move.route, at]
        length += 1
    return length - 1


def insert(arrays: Arrays, routes: Routes, move: Insertion) -> None:
    length = _spell(routes, move)
    for at in range(length):
        routes.stops[move.route, at] = routes.spare[at]
    routes.length[move.route], routes.carrier[move.route] = length, move.carrier
    refresh(arrays, routes, move.route)


def cheapest_in(
    arrays: Arrays, routes: Routes, route: int, carrier: int, item: int, best: Insertion
) -> Insertion:
    """The better of `best` and the item's cheapest insertion into one route.

    Lateness is only worked out where the detour alone is cheap enough.
    """
    distance, stops, length = arrays.distance, routes.stops[route], routes.length[route]
    start, home, rate = arrays.start[carrier], arrays.home[carrier], arrays.rate[carrier]
    depot, before = (routes.depot[route], routes.cost[route]) if length else (home, 0.0)
    if (routes.load[route] if length else 0.0) + arrays.demand[item] > arrays.capacity[carrier]:
        return best
    # A task comes with its dropoff, and a driver's first customer with any depot that stocks it.
    firsts, end, second, earliest = item, item + 1, NOTHING, 0
    if item >= arrays.first_pickup:
        second = item + arrays.first_dropoff - arrays.first_pickup
    elif depot == NO_DEPOT:
        firsts, end, second = 0, arrays.first_customer, item
    elif not arrays.stocks[depot, item]:
        return best
    else:
        for at in range(length):
            earliest = at + 1 if stops[at] == depot else earliest
    for first in range(firsts, end):
        if first != item and not arrays.stocks[first, item]:
            continue
        for early in range(earliest, length + 1):
            left, right = stops[early - 1] if early else start, stops[early] if early < length else home
            detour = distance[left, first]
            if right != NO_DEPOT:
                detour += distance[first, right] - distance[left, right]
            for late in range(early, early + 1 if second == NOTHING else length + 1):
                both = detour
                if second != NOTHING:
                    left = first if late == early else stops[late - 1]
                    right = stops[late] if late < length else home
                    both += distance[left, second]
                    if right != NO_DEPOT:
                        both += distance[second, right] - distance[left, right]
                if rate * both - arrays.revenue[item] < best.rise:
                    move = Insertion(inf, route, carrier, first, early, second, late)
                    rise = cost_of(arrays, carrier, routes.spare, _spell(routes, move)) - before
                    if rise < best.rise:
                        best = Insertion(rise, route, carrier, first, early, second, late)
    return best


def cheapest(
    arrays: Arrays, routes: Routes, used: np.ndarray, item: int, most: float, skip: float, random: np.ndarray
) -> Insertion:
    """The cheapest insertion below `most`, in an old or a new route. Each has a chance to be skipped."""
    best, free = Insertion(most, NOTHING, 0, 0, 0, 0, 0), 0
    for route in range(len(routes.length)):
        if not routes.length[route]:
            free = route
        elif routes.load[route] + arrays.demand[item] <= arrays.capacity[routes.carrier[route]]:
            found = cheapest_in(arrays, routes, route, routes.carrier[route], item, best)
            best = found if found.rise < best.rise and uniform(random) >= skip else best
    for carrier in range(len(used)):
        if used[carrier] < arrays.available[carrier]:
            found = cheapest_in(arrays, routes, free, carrier, item, best)
            best = found if found.rise < best.rise and uniform(random) >= skip else best
    return best
