"""Small vertex memories that leave a rank-1 cut as violated as full memory does.

Forgetting splits a route into stretches, and its coefficient is the sum of their rounded-down shares. So it
is the same in both directions of travel, and never falls when the memory grows.
"""

from typing import NamedTuple

import numpy as np

from bpc.cuts.rank_one_support import Support
from gpu_pricing_jit import kernel
from gpu_pricing_jit.arrays import Bytes, Bytes2, Flags, Flags2, Floats, Integers, Integers2


class _Scratch(NamedTuple):
    loads: Integers  # by route
    prices: Floats  # by item
    given: Flags
    cost: Floats  # by the amount forgotten
    came_from: Integers2  # by place on a route, too: -1 where the gap before a member is remembered


def choose_memories(
    support: Support, numerators: np.ndarray, denominators: np.ndarray, memory: np.ndarray
) -> None:
    """Extend each row of `memory` until every route has its full coefficient, with no item to spare."""
    size, most = len(support.visits), int(denominators.max(initial=0))
    came_from = np.empty((np.diff(support.offsets).max(initial=0), most), np.int64)
    loads = np.empty(len(support.values), np.int64)
    scratch = _Scratch(loads, np.empty(size), np.empty(size, bool), np.empty(most), came_from)
    _extend_memories(support, numerators, denominators, memory, scratch)


@kernel("rank-1 cuts")
def _extend_memories(
    support: Support, numerators: Bytes2, denominators: Bytes, memory: Flags2, scratch: _Scratch
) -> None:
    offsets, items, values, visits = support.offsets, support.items, support.values, support.visits
    route_offsets, routes, size = support.route_offsets, support.routes, len(visits)
    loads, prices, given = scratch.loads, scratch.prices, scratch.given
    for cut in range(len(numerators)):
        weights, denominator, kept = numerators[cut], denominators[cut] + 0, memory[cut]
        for route in range(len(values)):
            loads[route] = 0
        for item in range(size):
            given[item], prices[item] = kept[item], 1.0
            if weights[item]:
                for entry in range(route_offsets[item], route_offsets[item + 1]):
                    loads[routes[entry]] += weights[item] * visits[item, routes[entry]]
        # An item on many of the routes that count is cheap, since it may serve them all.
        for route in range(len(values)):
            if loads[route] >= denominator:
                for place in range(offsets[route], offsets[route + 1]):
                    prices[items[place]] = 1 / (1 / prices[items[place]] + 1)
        # Routes with nothing to spare have the least choice, so they go first.
        for spare in range(denominator):
            for route in range(len(values)):
                if loads[route] >= denominator and loads[route] % denominator == spare:
                    _bridge(
                        items[offsets[route] : offsets[route + 1]], weights, denominator, spare, scratch, kept
                    )
        for item in range(size):
            if kept[item] and not given[item]:
                kept[item] = False
                for entry in range(route_offsets[item], route_offsets[item + 1]):
                    route = routes[entry]
                    if loads[route] < denominator:
                        continue
                    state = lost = 0
                    for place in range(offsets[route], offsets[route + 1]):
                        if not kept[items[place]]:
                            lost, state = lost + state, 0
                        state += weights[items[place]]
                        if state >= denominator:
                            state -= denominator
                    if lost + state >= denominator:
                        kept[item] = True
                        break


def _bridge(
    route: np.ndarray, weights: np.ndarray, denominator: int, spare: int, scratch: _Scratch, kept: np.ndarray
) -> None:
    """Remember the cheapest gaps between members that let `route` forget remainders of at most `spare`.

    A dynamic program over the members in visiting order, whose state is the amount forgotten so far.
    """
    prices, cost, came_from = scratch.prices, scratch.cost, scratch.came_from
    for lost in range(spare + 1):
        cost[lost] = np.inf if lost else 0.0
    total, gap = 0, 0.0
    for place in range(len(route)):
        item = route[place]
        if not weights[item]:
            gap += 0.0 if kept[item] else prices[item]
            continue
        for lost in range(spare, -1, -1):  # Downwards, so that each cost is read before it is overwritten.
            before, after = cost[lost], lost + (total - lost) % denominator
            cost[lost], came_from[place, lost] = before + gap, -1
            if after <= spare and before <= cost[after]:
                cost[after], came_from[place, after] = before, lost
        total, gap = total + weights[item], 0.0
    lost = 0
    for other in range(spare + 1):
        if cost[other] < cost[lost]:
            lost = other
    remembering = False
    for place in range(len(route) - 1, -1, -1):
        if weights[route[place]]:
            remembering = came_from[place, lost] < 0
            if not remembering:
                lost = came_from[place, lost]
        elif remembering:
            kept[route[place]] = True
