"""Costing a sequence of places, and keeping it as a route."""

from math import inf
from typing import Any

from bpc.problems.routing.general_search.layout import NONE, Model, State
from gpu_pricing_jit import inlined
from gpu_pricing_jit.arrays import Floats3, Integers


@inlined
def leg(table: Floats3, mode: Any, origin: int, target: int) -> float:
    return 0.0 if target < 0 else table[mode.table, origin, target]


def _least_duration(model: Model, mode: Any, walk: Integers, size: int) -> float:
    """Each departure settles the windows. The next one to try is the first that misses one of those."""
    departure, least = mode.open, inf
    while True:
        clock, busy, latest, before, has_choice = departure, 0.0, inf, mode.start, False
        for at in range(size):
            site, time = model.sites[walk[at]], mode.pace * leg(model.time, mode, before, walk[at])
            clock, busy, before, window = clock + time, busy + time, walk[at], site.first
            if clock > site.close:
                return least
            while clock > model.windows[window, 1]:
                window += 1
            has_choice |= window + 1 < site.end
            latest = min(latest, model.windows[window, 1] - busy)
            clock, busy = max(clock, model.windows[window, 0]) + site.service, busy + site.service
        time = mode.pace * leg(model.time, mode, before, mode.end)
        if clock + time > mode.close:
            return least
        latest = min(latest, mode.close - busy - time)
        least = min(least, time + max(busy, clock - latest))
        if not has_choice or clock - latest <= busy:
            return least
        departure = max(latest, departure) + 1e-12 * (1.0 + abs(clock))


def cost_of(model: Model, mode: Any, walk: Integers, size: int) -> float:
    """Or inf if the route breaks a rule. Each dropoff must follow its pickup."""
    for unit in range(model.goods.shape[1]):
        need = gain = net = peak = 0.0
        for at in range(size):
            need = max(need, model.goods[walk[at], unit, 0] - gain)
            gain, net = gain + model.goods[walk[at], unit, 1], net + model.goods[walk[at], unit, 2]
            peak = max(peak, net)
        if need + peak > model.capacity[mode.vehicle, unit]:
            return inf
    length, before = 0.0, mode.start
    for at in range(size):
        if not model.allowed[mode.vehicle, walk[at]]:
            return inf
        length, before = length + leg(model.distance, mode, before, walk[at]), walk[at]
    length += leg(model.distance, mode, before, mode.end)
    if length > mode.max_distance or length == inf:
        return inf
    duration = _least_duration(model, mode, walk, size) if mode.timed else 0.0
    if duration > mode.max_duration or duration == inf:
        return inf
    return mode.fixed_cost + mode.per_distance * length + mode.per_time * duration


def gather(state: State, index: int, walk: Integers, offset: int) -> int:
    """Write a route's places, and return their number."""
    route = state.routes[index]
    place = route.first
    for at in range(route.size):
        walk[offset + at], place = place, state.nodes[place].next
    return route.size


def clear(model: Model, state: State, index: int) -> None:
    route, control = state.routes[index], state.control[0]
    if route.size:
        place = route.first
        for _ in range(route.size):
            request = state.requests[model.sites[place].request]
            if request.place != NONE:
                request.place, control.missing = NONE, control.missing + request.required
                control.cost += request.weight
            state.nodes[place].route, place = NONE, state.nodes[place].next
        state.fleet[model.modes[route.mode].vehicle] -= 1
        control.routes, control.cost = control.routes - 1, control.cost - route.cost
        route.size, route.cost = 0, 0.0


def fill(model: Model, state: State, index: int, number: int, walk: Integers, size: int) -> None:
    """Make an empty slot the route of a feasible walk in this mode."""
    if size == 0:
        return
    route, control, mode = state.routes[index], state.control[0], model.modes[number]
    route.first, route.size, route.mode, route.cost = walk[0], size, number, cost_of(model, mode, walk, size)
    state.fleet[mode.vehicle] += 1
    control.routes, control.slots = control.routes + 1, max(control.slots, index + 1)
    control.cost += route.cost
    for unit in range(model.goods.shape[1]):
        gain = net = 0.0
        for at in range(size):
            gain, net = gain + model.goods[walk[at], unit, 1], net + model.goods[walk[at], unit, 2]
        state.sums[index, unit, 0], state.sums[index, unit, 1] = gain, net
    ready, latest, aboard, before, after = mode.open, mode.close, 0.0, mode.start, mode.end
    for at in range(size):
        place, mirrored = walk[at], walk[size - 1 - at]
        site, node, last = model.sites[place], state.nodes[place], model.sites[mirrored]
        if mode.timed:
            ready = max(ready + mode.pace * leg(model.time, mode, before, place), site.open) + site.service
            latest = min(
                last.close, latest - mode.pace * leg(model.time, mode, mirrored, after) - last.service
            )
        aboard, before, after = aboard + site.carried, place, mirrored
        node.ready, node.aboard, state.nodes[mirrored].latest = ready, aboard, latest
        node.route, node.next = index, walk[at + 1] if at + 1 < size else NONE
        request = state.requests[site.request]
        if request.place == NONE:
            request.place, control.missing = place, control.missing - request.required
            control.cost -= request.weight


def touch(state: State, index: int) -> None:
    """Log a route that is about to change."""
    route, control = state.routes[index], state.control[0]
    if not route.touched:
        route.touched, state.touched[control.touched], at = True, index, control.logged
        state.log[at], state.log[at + 1], state.log[at + 2] = index, route.mode, route.size
        control.touched, control.logged = (
            control.touched + 1,
            at + 3 + gather(state, index, state.log, at + 3),
        )


def end_step(model: Model, state: State, keeps: bool) -> None:
    control, at = state.control[0], 0
    for count in range(control.touched):
        state.routes[state.touched[count]].touched = False
        if not keeps:
            clear(model, state, state.touched[count])
    while at < control.logged and not keeps:
        size = state.log[at + 2]
        for each in range(size):
            state.walk[each] = state.log[at + 3 + each]
        fill(model, state, state.log[at], state.log[at + 1], state.walk, size)
        at += 3 + size
    control.touched = control.logged = control.pending = 0


def cheapest_mode(model: Model, state: State, walk: Integers, size: int, only: int) -> int:
    """Among the vehicles that are free, of the type `only` unless that is NONE. NONE if none can drive it."""
    best, least, table, inner = NONE, inf, NONE, 0.0
    for number in range(len(model.modes)):
        mode = model.modes[number]
        if state.fleet[mode.vehicle] >= model.counts[mode.vehicle] or (only >= 0 and mode.vehicle != only):
            continue
        if mode.table != table:
            table, inner = mode.table, 0.0
            for at in range(1, size):
                inner += leg(model.distance, mode, walk[at - 1], walk[at])
        ends = leg(model.distance, mode, mode.start, walk[0]) + leg(
            model.distance, mode, walk[size - 1], mode.end
        )
        if mode.fixed_cost + mode.per_distance * (inner + ends) < least:
            cost = cost_of(model, mode, walk, size)
            best, least = (number, cost) if cost < least else (best, least)
    return best


def free_slot(state: State) -> int:
    index = 0
    while state.routes[index].size:
        index += 1
    return index
