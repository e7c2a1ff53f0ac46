"""Simulated annealing on all routes as one sequence of stops, with a 0 before and after each route.

Quantities are never stored: a maximum flow says how much a sequence must leave unmoved. That, and time over
the limit, are allowed at a price. The flow is only computed for moves that distance and time do not rule out.
"""

from typing import NamedTuple

import numpy as np

from bpc.heuristics.chance import below, uniform
from bpc.problems.split_rebalancing.quantities import shortfall
from gpu_pricing_jit import kernel
from gpu_pricing_jit.arrays import Floats, Floats2, Integers, Integers2

# The rows of `Walk.sequences`.
CURRENT, BEST, _TRIAL = 0, 1, 2
# The most entries that a move and the spare route after it add.
GROWTH = 4


class Terrain(NamedTuple):
    distance: Floats2
    time: Floats2
    near: Integers2  # for each stop, a few others
    surplus: Floats
    capacity: float
    slack: float
    max_duration: float
    most_routes: int


class Walk(NamedTuple):
    sequences: Integers2
    lengths: Integers
    random: Integers  # the generator's state
    reals: Floats2  # scratch for the flow
    links: Integers2


class Climate(NamedTuple):
    temperature: float
    unmoved_price: float
    overtime_price: float
    typical_amount: float


def _copy(source: np.ndarray, start: int, end: int, backwards: int, target: np.ndarray, at: int) -> int:
    for offset in range(end - start):
        target[at + offset] = source[end - 1 - offset if backwards else start + offset]
    return at + end - start


def _propose(now: np.ndarray, length: int, trial: np.ndarray, near: np.ndarray, random: np.ndarray) -> int:
    """Write a neighbour of the sequence, and return its length; 0 if the move drawn does not apply."""
    kind, first, second = below(random, 20), 1 + below(random, length - 1), 1 + below(random, length - 1)
    close = near[now[first - below(random, 2)], below(random, near.shape[1])]
    if kind < 6:  # add a visit or two, drop one, or both
        dropped = 1 if kind >= 2 and first < length - 1 else 0
        if dropped:
            visits = 0
            for at in range(length):
                visits += now[at] == now[first]
            if visits == 1:
                return 0
        at = _copy(now, 0, first, 0, trial, 0)
        if kind < 4:
            trial[at], at = close, at + 1
        if kind == 0:
            trial[at], at = near[close, below(random, near.shape[1])], at + 1
        return _copy(now, first + dropped, length, 0, trial, at)
    if below(random, 4):
        for _ in range(length):
            second = second + 1 if second < length - 1 else 1
            if now[second] == close:
                break
        second = min(second + below(random, 2), length - 1)
    first, second = min(first, second), max(first, second)
    if first == second:
        return 0
    # Swap the pieces from `first` to `middle` and from `second` to `end`. Either may be empty.
    middle, end, shape = first, second, below(random, 3)
    if kind < 8:
        middle = second
    elif kind < 11:  # the ends of two routes
        while middle < second and now[middle] != 0:
            middle += 1
        while now[end] != 0:
            end += 1
    else:
        longest = 2 if kind < 16 else 8
        if shape != 0:
            middle = min(second, first + 1 + below(random, longest))
        if shape != 1:
            end = min(length - 1, second + 1 + below(random, longest))
    flips = 1 if kind < 8 else 0 if kind < 11 else below(random, 6)
    at = _copy(now, 0, first, 0, trial, 0)
    at = _copy(now, second, end, 1 if flips == 2 or flips == 3 else 0, trial, at)
    at = _copy(now, middle, second, 0, trial, at)
    at = _copy(now, first, middle, 1 if flips == 1 or flips == 3 else 0, trial, at)
    return _copy(now, end, length, 0, trial, at)


@kernel("local search")
def anneal(terrain: Terrain, walk: Walk, climate: Climate, moves: int, best: float) -> tuple[float, int, int]:
    """Returns the best plan's cost, and for how many moves everything was moved, and the time was kept."""
    now, trial, length = walk.sequences[CURRENT], walk.sequences[_TRIAL], walk.lengths[CURRENT]
    value, unmoved, overtime, balanced, punctual = np.inf, 0.0, 0.0, 0, 0
    for move in range(moves + 1):  # the first only prices the sequence as it stands
        if move:
            balanced, punctual = balanced + (unmoved == 0.0), punctual + (overtime == 0.0)
            size = _propose(now, length, trial, terrain.near, walk.random)
        else:
            size = _copy(now, 0, length, 0, trial, 0)
        if size < 2 or (move and size + GROWTH > len(trial)):
            continue
        cost, clock, over, routes = 0.0, 0.0, 0.0, 0
        for at in range(1, size):
            cost += terrain.distance[trial[at - 1], trial[at]]
            clock += terrain.time[trial[at - 1], trial[at]]
            if trial[at] == 0 and trial[at - 1] != 0:
                over, clock, routes = over + max(0.0, clock - terrain.max_duration), 0.0, routes + 1
        price = cost + climate.overtime_price * over
        if routes > terrain.most_routes or price > value + 12 * climate.temperature:
            continue
        allowed = value - climate.temperature * np.log(uniform(walk.random)) if move else value
        if price > allowed:
            continue
        missing = shortfall(trial, size, terrain.surplus, terrain.capacity, walk.reals, walk.links)
        missing = 0.0 if missing <= terrain.slack else missing
        price += climate.unmoved_price * (missing / climate.typical_amount + (0.5 if missing else 0.0))
        if price > allowed:
            continue
        value, unmoved, overtime, length = price, missing, over, 1
        for at in range(1, size):
            if trial[at] != trial[at - 1]:
                now[length], length = trial[at], length + 1
        if routes < terrain.most_routes or length == 1:  # an empty route for moves to fill
            now[length], length = 0, length + 1
        if missing == 0.0 and over == 0.0 and cost < best:
            best, walk.lengths[BEST] = cost, _copy(now, 0, length, 0, walk.sequences[BEST], 0)
    walk.lengths[CURRENT] = length
    return best, balanced, punctual
