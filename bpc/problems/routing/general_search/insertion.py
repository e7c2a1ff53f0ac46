"""Serving a request where that costs least."""

from math import inf
from typing import Any

from bpc.heuristics.chance import uniform
from bpc.problems.routing.general_search.layout import NONE, Model, State
from bpc.problems.routing.general_search.routes import clear, cost_of, fill, free_slot, gather, leg, touch
from gpu_pricing_jit import inlined

_BLINK_RATE = 0.01
# In a large solution, only the routes of a place's neighbours are tried, while it has any other way.
_MANY_ROUTES = 30


def _spliced(state: State, size: int, place: int, before: int, dropoff: int, second: int) -> int:
    """The walk becomes the trial, with a place ahead of position `before`, and its dropoff of `second`."""
    count = 0
    for at in range(size + 1):
        if at == before:
            state.trial[count], count = place, count + 1
        if at == second and dropoff != NONE:
            state.trial[count], count = dropoff, count + 1
        if at < size:
            state.trial[count], count = state.walk[at], count + 1
    return count


def _try(model: Model, state: State, index: int, place: int, before: int, second: int) -> None:
    route, control = state.routes[index], state.control[0]
    if uniform(state.random) > _BLINK_RATE:
        size = _spliced(state, route.size, place, before, model.sites[place].dropoff, second)
        price = cost_of(model, model.modes[route.mode], state.trial, size) - route.cost
        if price < control.price:
            control.price, control.route, control.mode = price, index, route.mode
            control.place, control.before, control.second = place, before, second


@inlined
def _leaving(model: Model, mode: Any, ready: float, origin: int, place: int) -> float:
    """The earliest departure from a place, by the span of its windows; inf if it is closed."""
    site = model.sites[place]
    start = max(ready + mode.pace * leg(model.time, mode, origin, place), site.open) if mode.timed else 0.0
    return start + site.service if start <= site.close else inf


@inlined
def _goes_on(model: Model, state: State, mode: Any, ready: float, place: int, after: int) -> bool:
    latest = mode.close if after == mode.end else state.nodes[after].latest
    return not mode.timed or (
        ready < inf and ready + mode.pace * leg(model.time, mode, place, after) <= latest
    )


@inlined
def _detour(model: Model, mode: Any, before: int, place: int, after: int) -> float:
    way = leg(model.distance, mode, before, place) + leg(model.distance, mode, place, after)
    return way - leg(model.distance, mode, before, after)


def _scan(model: Model, state: State, index: int, place: int) -> None:
    """Cheap necessary tests come first. Only a position that might be the best is driven."""
    mode, site, control = model.modes[state.routes[index].mode], model.sites[place], state.control[0]
    for unit in range(model.goods.shape[1] if site.dropoff == NONE else 0):
        shortfall = max(0.0, -state.sums[index, unit, 0] - model.goods[place, unit, 1])
        left = max(0.0, state.sums[index, unit, 1] + model.goods[place, unit, 2])
        if shortfall + left > model.capacity[mode.vehicle, unit]:
            return
    if not model.allowed[mode.vehicle, place]:
        return
    size, walk, room = (
        gather(state, index, state.walk, 0),
        state.walk,
        model.capacity[mode.vehicle, 0] - site.carried,
    )
    walk[size] = mode.end
    for first in range(size + 1):
        before = walk[first - 1] if first else mode.start
        ready = state.nodes[before].ready if first else mode.open
        if ready > site.close:
            return
        if mode.timed and first < size and state.nodes[walk[first]].latest < site.open:
            continue
        detour = _detour(model, mode, before, place, walk[first])
        if site.dropoff == NONE:
            if mode.per_distance * detour < control.price and _goes_on(
                model, state, mode, _leaving(model, mode, ready, before, place), place, walk[first]
            ):
                _try(model, state, index, place, first, first)
        elif mode.per_distance * detour < control.price and (not first or state.nodes[before].aboard <= room):
            ready, before = _leaving(model, mode, ready, before, place), place
            for second in range(first, size + 1):
                both = detour + _detour(model, mode, before, site.dropoff, walk[second])
                if mode.per_distance * both < control.price and _goes_on(
                    model,
                    state,
                    mode,
                    _leaving(model, mode, ready, before, site.dropoff),
                    site.dropoff,
                    walk[second],
                ):
                    _try(model, state, index, place, first, second)
                if second == size or state.nodes[walk[second]].aboard > room:
                    break
                ready, before = _leaving(model, mode, ready, before, walk[second]), walk[second]
                if ready > model.sites[site.dropoff].close:
                    break


def insert(model: Model, state: State, number: int, limit: float, only: int) -> bool:
    """Serve a request if that costs less than `limit`. A new route is of the type `only`, unless NONE."""
    control, request = state.control[0], state.requests[number]
    control.price, control.place = limit, NONE
    nearby = model.neighbours.shape[1] if control.routes > _MANY_ROUTES else 0
    for option in range(request.first, request.end):
        place = model.options[option]
        control.scans += 1
        for vehicle in range(len(model.counts)):
            is_free = state.fleet[vehicle] < model.counts[vehicle] and (only < 0 or only == vehicle)
            if is_free and model.solo_costs[vehicle, place] < control.price:
                control.price, control.mode = (
                    model.solo_costs[vehicle, place],
                    model.solo_modes[vehicle, place],
                )
                control.route, control.place, control.before, control.second = NONE, place, 0, 0
        for step in range(nearby + control.slots):
            if (
                step == nearby > 0
                and control.place != NONE
                and (control.route != NONE or step < control.slots)
            ):
                break
            index = state.nodes[model.neighbours[place, step]].route if step < nearby else step - nearby
            if index != NONE and state.routes[index].size and state.routes[index].seen != control.scans:
                state.routes[index].seen = control.scans
                _scan(model, state, index, place)
    if control.place == NONE:
        return False
    index = free_slot(state) if control.route == NONE else control.route
    touch(state, index)
    size, dropoff = gather(state, index, state.walk, 0), model.sites[control.place].dropoff
    size = _spliced(state, size, control.place, control.before, dropoff, control.second)
    clear(model, state, index)
    fill(model, state, index, control.mode, state.trial, size)
    return True
