"""The steps of the annealing: remove strings near a place, perhaps rewire, and insert again."""

import math

from bpc.heuristics.chance import below, uniform
from bpc.problems.routing.general_search.insertion import insert
from bpc.problems.routing.general_search.layout import NONE, Model, State
from bpc.problems.routing.general_search.routes import (
    cheapest_mode,
    clear,
    cost_of,
    end_step,
    fill,
    free_slot,
    gather,
    touch,
)
from gpu_pricing_jit import kernel
from gpu_pricing_jit.arrays import Integers

_MEAN_REMOVED, _LONGEST_STRING = 10.0, 10.0
_MOST_ABSENT = 8  # requests that were out before the step, and are tried in it
_RETYPE_RATE, _SWAP_RATE, _EAGER_RATE, _PATIENCE = 0.15, 0.25, 0.25, 0.1


def _release(state: State, number: int) -> None:
    """List a request for insertion."""
    request, control = state.requests[number], state.control[0]
    if request.seen != control.steps:
        request.seen, state.pending[control.pending] = control.steps, number
        control.pending += 1


def _settle(model: Model, state: State, index: int, walk: Integers, size: int, vehicle: int) -> None:
    """Fill a slot with the places that are not released, shedding more until the vehicle can drive them.

    Even a removal can need that: the stop may have been a short cut, or its pickup may have fed a delivery.
    """
    while True:
        kept = 0
        for at in range(size):
            if state.requests[model.sites[walk[at]].request].seen != state.control[0].steps:
                walk[kept], kept = walk[at], kept + 1
        size = kept
        mode = cheapest_mode(model, state, walk, size, vehicle) if size else 0
        if mode != NONE:
            fill(model, state, index, mode, walk, size)
            return
        _release(state, model.sites[walk[below(state.random, size)]].request)


def _remove_string(model: Model, state: State, place: int, longest: float) -> int:
    """Release a string around a place, perhaps sparing a run inside it. Returns where it began."""
    size, random, at = gather(state, state.nodes[place].route, state.walk, 0), state.random, 0
    while state.walk[at] != place:
        at += 1
    length = min(size, int(1.0 + uniform(random) * min(float(size), longest)))
    spared = 1 + below(random, size - length) if 1 < length < size and uniform(random) < 0.4 else 0
    first = max(0, min(at - below(random, length + spared), size - length - spared))
    spared_from = 1 + below(random, length - 1)
    for count in range(length + spared):
        if not spared_from <= count < spared_from + spared:
            _release(state, model.sites[state.walk[first + count]].request)
    return first


def _rewire(model: Model, state: State, first_cut: int, second_cut: int) -> None:
    """Settle the first two ruined routes, perhaps with their tails or their vehicles exchanged."""
    one, other, draw = state.touched[0], state.touched[1], uniform(state.random)
    size, other_size = gather(state, one, state.walk, 0), gather(state, other, state.trial, 0)
    vehicle, other_vehicle = (
        model.modes[state.routes[one].mode].vehicle,
        model.modes[state.routes[other].mode].vehicle,
    )
    clear(model, state, one)
    clear(model, state, other)
    if draw < _SWAP_RATE:
        # A shipment that would be split between the two is released.
        for side in range(2):
            walk, cut = (state.trial, second_cut) if side else (state.walk, first_cut)
            for at in range(cut):
                for later in range(
                    cut, (other_size if side else size) if model.sites[walk[at]].dropoff >= 0 else 0
                ):
                    if walk[later] == model.sites[walk[at]].dropoff:
                        _release(state, model.sites[walk[at]].request)
        for at in range(max(size - first_cut, other_size - second_cut)):
            moved = state.walk[first_cut + at]
            state.walk[first_cut + at], state.trial[second_cut + at] = state.trial[second_cut + at], moved
        size, other_size = first_cut + other_size - second_cut, second_cut + size - first_cut
    elif draw > 1.0 - _RETYPE_RATE:
        vehicle, other_vehicle = other_vehicle, vehicle
    _settle(model, state, one, state.walk, size, vehicle)
    _settle(model, state, other, state.trial, other_size, other_vehicle)


def _ruin(model: Model, state: State) -> float:
    """Returns the cost before it, under the weights that it has raised."""
    control, random, requests = state.control[0], state.random, state.requests
    number, seeks = below(random, len(requests)), control.missing > 0 and uniform(random) < 0.5
    while seeks and not (requests[number].required and requests[number].place == NONE):
        number = (number + 1) % len(requests)
    centre = model.options[
        requests[number].first + below(random, requests[number].end - requests[number].first)
    ]
    if model.sites[centre].dropoff != NONE and uniform(random) < 0.5:
        centre = model.sites[centre].dropoff
    longest = min(_LONGEST_STRING, len(requests) / max(1, control.routes))
    strings = int(1.0 + uniform(random) * (4.0 * _MEAN_REMOVED / (1.0 + longest) - 1.0))
    absent = first_cut = second_cut = 0
    for rank in range(model.neighbours.shape[1]):
        place = model.neighbours[centre, rank]
        index, number = state.nodes[place].route, model.sites[place].request
        if (
            requests[number].place == NONE
            and absent < _MOST_ABSENT
            and requests[number].seen != control.steps
        ):
            absent += 1
            _release(state, number)
            if requests[number].required:
                requests[number].weight += control.weight_step
                control.cost += control.weight_step
        elif index != NONE and not state.routes[index].touched and control.touched < strings:
            touch(state, index)
            cut = _remove_string(model, state, place, longest)
            first_cut, second_cut = (cut, 0) if control.touched == 1 else (first_cut, second_cut)
            second_cut = cut if control.touched == 2 else second_cut
    before, rewired = control.cost, 2 if control.touched > 1 and uniform(random) < 0.7 else 0
    if rewired:
        _rewire(model, state, first_cut, second_cut)
    for count in range(rewired, control.touched):
        index, other = state.touched[count], below(random, len(model.counts))
        size, vehicle = gather(state, index, state.walk, 0), model.modes[state.routes[index].mode].vehicle
        clear(model, state, index)
        retypes = state.fleet[other] < model.counts[other] and uniform(random) < _RETYPE_RATE
        _settle(model, state, index, state.walk, size, other if retypes else vehicle)
    return before


def _order_pending(model: Model, state: State) -> None:
    """By a criterion drawn at random."""
    criterion = below(state.random, 10)
    for count in range(state.control[0].pending):
        number, key, at = state.pending[count], uniform(state.random), count
        place = model.options[state.requests[number].first]
        site = model.sites[place]
        if criterion >= 8:
            key = -(model.goods[place, 0, 0] + site.carried) * (1.0 + 0.1 * key)
        elif criterion >= 6:
            key = -model.distance[0, 0, place]
        elif criterion >= 4 and site.close < math.inf:
            key = site.close - site.open if criterion == 5 else site.close
        while at > 0 and state.keys[at - 1] > key:
            state.keys[at], state.pending[at] = state.keys[at - 1], state.pending[at - 1]
            at -= 1
        state.keys[at], state.pending[at] = key, number


def _recreate(model: Model, state: State, budget: float) -> bool:
    """Returns False as soon as the step is hopeless."""
    control, random = state.control[0], state.random
    _order_pending(model, state)
    # Now and then new routes take a random type, or types that only pay when full would never be tried.
    only = below(random, len(model.counts)) if uniform(random) < 0.3 else NONE
    # Requests that only pay together need one of them to go first.
    eager, undecided = 1 + below(random, 3) if uniform(random) < _EAGER_RATE else 0, 0.0
    for count in range(control.pending):
        undecided += state.requests[state.pending[count]].weight
    for count in range(control.pending):
        request = state.requests[state.pending[count]]
        is_forced = count < eager or (request.required and not control.relaxed)
        insert(model, state, state.pending[count], math.inf if is_forced else request.weight, only)
        undecided -= request.weight
        if control.cost - undecided > budget:
            return False
    for count in range(control.touched if len(model.modes) > 1 else 0):
        index = state.touched[count]
        size, own = gather(state, index, state.walk, 0), state.routes[index].mode
        if size:
            state.fleet[model.modes[own].vehicle] -= 1
            mode = cheapest_mode(model, state, state.walk, size, NONE)
            state.fleet[model.modes[own].vehicle] += 1
            if mode != own and mode != NONE:
                clear(model, state, index)
                fill(model, state, index, mode, state.walk, size)
    return True


@kernel("local search under all rules")
def export(state: State, code: Integers) -> None:
    at = 0
    for index in range(state.control[0].slots):
        if state.routes[index].size:
            code[at], code[at + 1], code[at + 2] = index, state.routes[index].mode, state.routes[index].size
            at += 3 + gather(state, index, code, at + 3)
    code[at] = NONE


@kernel("local search under all rules")
def price_solo_routes(model: Model, state: State) -> None:
    for place in model.options:
        state.walk[0], state.walk[1] = place, model.sites[place].dropoff
        size = 1 if state.walk[1] == NONE else 2
        for vehicle in range(len(model.counts)):
            mode = model.solo_modes[vehicle, place] = cheapest_mode(model, state, state.walk, size, vehicle)
            if mode != NONE:
                model.solo_costs[vehicle, place] = cost_of(model, model.modes[mode], state.walk, size)


@kernel("local search under all rules")
def add_route(model: Model, state: State, vehicle: int, places: Integers) -> None:
    """As much of it as the vehicle can drive."""
    state.control[0].steps += 1
    _settle(model, state, free_slot(state), places, len(places), vehicle)
    end_step(model, state, True)


@kernel("local search under all rules")
def serve(model: Model, state: State, numbers: Integers) -> None:
    """Insert those of the requests that are out, if they are required or worth it."""
    for number in numbers:
        request = state.requests[number]
        if request.place == NONE:
            insert(model, state, number, math.inf if request.required else 2 * request.weight, NONE)
            end_step(model, state, True)


@kernel("local search under all rules", is_long=True)
def anneal(model: Model, state: State, steps: int) -> None:
    """Unless the search is relaxed, a complete solution only gives way to another."""
    control = state.control[0]
    for _ in range(steps):
        control.steps += 1
        was_complete = control.missing == 0
        before = _ruin(model, state)
        threshold = before - control.temperature * math.log(uniform(state.random))
        keeps = _recreate(model, state, math.inf if uniform(state.random) < _PATIENCE else threshold)
        if control.relaxed or was_complete == (control.missing == 0):
            keeps &= control.cost <= threshold
        else:
            keeps &= control.missing == 0
        if control.missing == 0 and keeps and control.cost < control.best_cost:
            control.best_cost = control.cost
            export(state, state.best)
        end_step(model, state, keeps)
        control.cost = control.cost if keeps else before
