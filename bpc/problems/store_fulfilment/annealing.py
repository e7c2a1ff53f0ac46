"""Simulated annealing by ruin and recreate, compiled.

Taking a store off a route strands the orders that it supplied. So routes may be short of stock, or
overloaded, at a price for each unit of that excess; only plans with none are kept.

A route is a ring of nodes. Node ``size + r`` is the warehouse of route ``r``; those below are places.
"""

from math import inf, log
from typing import Annotated, NamedTuple

import numpy as np

from bpc.heuristics.chance import uniform
from bpc.problems.store_fulfilment.loads import Rest, Start, Stop, appended, greatest_load, prepended
from gpu_pricing_jit import inlined, kernel
from gpu_pricing_jit.arrays import Floats, Floats2, Integers, Integers2

_MEAN_REMOVED, _LONGEST_STRING = 10, 10
_BLINK, _REWIRE = 0.02, 0.1
OFF = -1

NODE = np.dtype(
    [(name, np.int64) for name in ("place", "route", "after", "before", "kept_after", "best_after")]
    + [(name, np.float64) for name in ("dropped", "balance", "returned", "lacking")]
    + [(name, np.float64) for name in ("drops", "spare", "goods", "returns", "to_drop", "need", "peak")]
)
ROUTE = np.dtype(
    [(name, np.int64) for name in ("vehicle", "kept_vehicle", "best_vehicle", "touched")]
    + [(name, np.float64) for name in ("length", "excess", "cost")]
)
VEHICLE = np.dtype([(name, np.float64) for name in ("capacity", "fixed", "rate", "count", "used")])
CONTROL = np.dtype(
    [("packs", np.int64)] + [(name, np.float64) for name in ("slack", "price", "cost", "excess", "best")]
)


class Search(NamedTuple):
    distance: Floats2
    neighbours: Integers2  # for each place, the stops by nearness
    nodes: Annotated[np.ndarray, NODE, 1]
    routes: Annotated[np.ndarray, ROUTE, 1]
    vehicles: Annotated[np.ndarray, VEHICLE, 1]
    control: Annotated[np.ndarray, CONTROL, 1]  # one record
    loose: Integers  # stops that are on no route
    scratch: Floats
    random: Integers


@inlined
def _stop(node: np.record) -> Stop:
    return node.dropped, node.balance, node.returned


@inlined
def _start(node: np.record) -> Start:
    return node.drops, node.spare, node.goods, node.returns


@inlined
def _rest(node: np.record) -> Rest:
    return node.to_drop, node.need, node.peak


def _refresh(search: Search, number: int) -> None:
    """Work out all that follows from a route's `after` links."""
    nodes, route, home = search.nodes, search.routes[number], len(search.distance) + number
    vehicle = search.vehicles[route.vehicle]
    at, route.length, route.touched = home, 0.0, 1
    while True:
        last, node = nodes[at], nodes[nodes[at].after]
        route.length += search.distance[last.place, node.place]
        node.before, node.route, at = at, number, last.after
        if at == home:
            break
        node.drops, spare, node.goods, node.returns = appended(_start(last), _stop(node))
        node.spare, node.lacking = max(spare, 0.0), last.lacking + max(-spare, 0.0)
    route.excess = last.lacking + max(0.0, last.drops - vehicle.capacity)
    route.cost = 0.0 if nodes[home].after == home else vehicle.fixed + vehicle.rate * route.length
    at = nodes[home].before
    while at != home:
        node = nodes[at]
        node.to_drop, node.need, node.peak = prepended(_rest(nodes[node.after]), _stop(node))
        at = node.before


def _packing_excess(search: Search, number: int) -> float:
    """The excess if orders come whole, and each store, from the last back, takes the largest that fit."""
    nodes, waiting, home = search.nodes, search.scratch, len(search.distance) + number
    at, count, need, peak = nodes[home].before, 0, 0.0, 0.0
    while at != home:
        node = nodes[at]
        if node.balance < 0:
            place = count
            while place > 0 and waiting[place - 1] < -node.balance:
                waiting[place] = waiting[place - 1]
                place -= 1
            waiting[place], count, need = -node.balance, count + 1, need - node.balance
        elif node.balance > 0:
            room, left, need = node.balance + search.control[0].slack, 0, 0.0
            for place in range(count):
                if waiting[place] <= room:
                    room -= waiting[place]
                else:
                    waiting[left], left, need = waiting[place], left + 1, need + waiting[place]
            count = left
        at, peak = node.before, max(peak + node.returned, node.to_drop + need)
    return need + max(0.0, peak - search.vehicles[search.routes[number].vehicle].capacity)


def _count_vehicles(search: Search) -> int:
    """Returns an empty route, if there is one."""
    empty = OFF
    for kind in range(len(search.vehicles)):
        search.vehicles[kind].used = 0
    for number in range(len(search.routes) - 1, -1, -1):
        if search.nodes[len(search.distance) + number].after >= len(search.distance):
            empty = number
        else:
            search.vehicles[search.routes[number].vehicle].used += 1
    return empty


def _insert(search: Search, stop: int) -> None:
    """Put a stop where it costs least, excess included, overlooking a place now and then."""
    nodes, distance, price, new = search.nodes, search.distance, search.control[0].price, search.nodes[stop]
    best, chosen, empty = inf, OFF, _count_vehicles(search)
    for kind in range(len(search.vehicles) if empty != OFF else 0):
        vehicle = search.vehicles[kind]
        cost = vehicle.fixed + vehicle.rate * (distance[0, stop] + distance[stop, 0])
        cost += price * (max(0.0, -new.balance) + max(0.0, new.dropped + new.returned - vehicle.capacity))
        if vehicle.used < vehicle.count and cost < best:
            best, chosen, search.routes[empty].vehicle = cost, len(distance) + empty, kind
    for at in range(1, len(nodes)):
        last = nodes[at]
        if last.route == OFF or last.after == at:
            continue
        route, following = search.routes[last.route], nodes[last.after]
        vehicle = search.vehicles[route.vehicle]
        detour = (
            distance[last.place, stop]
            + distance[stop, following.place]
            - distance[last.place, following.place]
        )
        cost = vehicle.rate * detour - price * route.excess
        if cost < best:
            start, rest = appended(_start(last), _stop(new)), _rest(following)
            lacking = last.lacking + max(0.0, rest[1] - start[1])
            cost += price * (lacking + max(0.0, greatest_load(start, rest) - vehicle.capacity))
            if cost < best and (chosen == OFF or uniform(search.random) > _BLINK):
                best, chosen = cost, at
    new.after, nodes[chosen].after = nodes[chosen].after, stop
    _refresh(search, nodes[chosen].route)


def _rewire(search: Search, first: int, second: int) -> None:
    """Make `second` follow `first`, by swapping the ends of two routes or reversing part of one."""
    nodes, size = search.nodes, len(search.distance)
    one, other = nodes[first].route, nodes[second].route
    if one != other:
        last, other_last = nodes[size + one].before, nodes[size + other].before
        nodes[nodes[second].before].after = size + other if last == first else nodes[first].after
        nodes[last].after, nodes[other_last].after = size + other, size + one
        nodes[first].after = second
        _refresh(search, other)
    else:
        at = first
        while at != second and at < size:
            at = nodes[at].after
        if at != second:  # it comes earlier, so the whole route is turned round
            first, second = at, nodes[at].before
        beyond, at = nodes[second].after, second
        nodes[first].after = second
        while nodes[at].before != first:
            nodes[at].after = nodes[at].before
            at = nodes[at].before
        nodes[at].after = beyond
    _refresh(search, one)


def _ruin(search: Search) -> int:
    """Take strings of stops off the routes near a random stop. Returns how many stops are loose."""
    nodes, size, count = search.nodes, len(search.distance), 0
    near = search.neighbours[1 + int(uniform(search.random) * (size - 1))]
    if uniform(search.random) < _REWIRE and size > 2:
        _rewire(search, near[0], near[1 + int(uniform(search.random) * min(size - 2, 10))])
    strings = 1 + int(uniform(search.random) * (4 * _MEAN_REMOVED / (1 + _LONGEST_STRING) - 1))
    for rank in range(len(near)):
        at, number = np.int64(near[rank]), nodes[near[rank]].route
        # A long route passes a spot more than once, so it may lose a second string.
        if number == OFF or (count and search.routes[number].touched and uniform(search.random) < 0.9):
            continue
        length = 1 + int(uniform(search.random) * _LONGEST_STRING)
        for _ in range(int(uniform(search.random) * length)):
            at = nodes[at].before if nodes[at].before < size else at
        last = nodes[nodes[at].before]
        while length and at < size:
            search.loose[count], nodes[at].route = at, OFF
            count, length, at = count + 1, length - 1, nodes[at].after
        last.after = at
        _refresh(search, number)
        strings -= 1
        if not strings:
            break
    return count


def _recreate(search: Search, count: int) -> None:
    """Insert the loose stops in a random order, which mostly has the stores first."""
    loose, keys, draw = search.loose, search.scratch, uniform(search.random)
    for at in range(count):
        stop, node, place = loose[at], search.nodes[loose[at]], at
        key = uniform(search.random) * (1e-9 + search.distance[0, stop] ** 2 if draw < 0.3 else 1.0)
        if 0.15 < draw < 0.85 and node.dropped + node.balance > 0:
            key = 1e100 * (node.dropped + 1e-9) * uniform(search.random)
        while place > 0 and keys[place - 1] < key:
            loose[place], keys[place], place = loose[place - 1], keys[place - 1], place - 1
        loose[place], keys[place] = stop, key
    for at in range(count):
        _insert(search, loose[at])


def _finish(search: Search, number: int, may_change: bool) -> None:
    """Give a route the best vehicle that is free, and charge it for orders that do not pack."""
    route, control = search.routes[number], search.control[0]
    if may_change and len(search.vehicles) > 1 and _count_vehicles(search) != number:
        best, own = inf, route.vehicle
        peak = search.nodes[search.nodes[len(search.distance) + number].before].drops
        for kind in range(len(search.vehicles)):
            vehicle = search.vehicles[kind]
            cost = (
                vehicle.fixed
                + vehicle.rate * route.length
                + control.price * max(0.0, peak - vehicle.capacity)
            )
            if (kind == own or vehicle.used < vehicle.count) and cost < best:
                best, route.vehicle = cost, kind
        _refresh(search, number)
    if control.packs:
        route.excess = max(route.excess, _packing_excess(search, number))


@kernel("local search")
def anneal(search: Search, iterations: int, temperature: float, fresh: bool) -> int:
    """Returns how many iterations ended with no excess. If `fresh`, the first completes the given links."""
    nodes, routes, control, clean = search.nodes, search.routes, search.control[0], 0
    for iteration in range(iterations):
        count, completes = 0, fresh and iteration == 0
        if completes:
            for number in range(len(routes)):
                _refresh(search, number)
            for stop in range(1, len(search.distance)):
                if nodes[stop].route == OFF:
                    search.loose[count], count = stop, count + 1
        else:
            count = _ruin(search)
        _recreate(search, count)
        cost = excess = 0.0
        for number in range(len(routes)):
            route = routes[number]
            if route.touched:
                _finish(search, number, True)
            cost, excess = cost + route.cost, excess + (route.excess if route.excess > control.slack else 0.0)
        is_best = excess == 0 and cost < control.best
        worse = cost - control.cost + control.price * (excess - control.excess)
        accepted = completes or is_best or worse <= -temperature * log(uniform(search.random))
        if accepted:
            control.cost, control.excess, control.best = cost, excess, cost if is_best else control.best
        for at in range(len(nodes)):
            node = nodes[at]
            node.after = node.kept_after = node.after if accepted else node.kept_after
            if is_best:
                node.best_after = node.after
        for number in range(len(routes)):
            route = routes[number]
            route.vehicle = route.kept_vehicle = route.vehicle if accepted else route.kept_vehicle
            if is_best:
                route.best_vehicle = route.vehicle
            if route.touched and not accepted:
                _refresh(search, number)
                _finish(search, number, accepted)
            route.touched = 0
        clean += control.excess == 0
    return clean
