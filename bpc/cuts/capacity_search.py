"""Compiled searches for sets of customers that too little flow enters."""

import math
from typing import NamedTuple

import numpy as np

from gpu_pricing_jit import inlined, kernel
from gpu_pricing_jit.arrays import Flags2, Floats, Floats2, Floats3, Integers, Integers2

# In vehicles. A need that exceeds a whole number by less than this is taken for rounding error.
ROUNDING_GUARD = 1e-6

_TOLERANCE = 1e-9
_SHORT_WALK = 60  # Only about `_LONG_WALKS` seeds go further than this, which keeps large networks quick.
_LONG_WALKS = 20
_TABLE_SIZE = 1 << 14


class Network(NamedTuple):
    """The flow between each two vertices, both ways together, and the flow that enters each."""

    links: Floats2
    inflow: Floats


class Effort(NamedTuple):
    """How hard the tabu search tries.

    Attributes
    ----------
    slack
        It starts from sets whose cut is within this of being violated.
    patience
        It gives up after this many moves without progress.
    tenure
        A vertex that has moved stays put for this many moves.
    """

    slack: float
    patience: int
    tenure: int


class _Scratch(NamedTuple):
    walks: Floats3
    tables: Integers2
    from_depots: Floats
    free_at: Integers
    trail: Integers


def cluster(
    network: Network, tails: np.ndarray, heads: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Merge the most tightly linked clusters until only the connected components are left.

    Returns every cluster on the way, the flow entering each, and a label for each vertex that names its
    cluster when safe merges ran out. A merge is safe if the link is at least the inflow of either side,
    since a set with one side can then take in the other at no cost.
    """
    size = len(network.inflow)
    sets, entering = np.eye(2 * size, size, dtype=bool), np.tile(network.inflow, 2)
    labels, copy = np.tile(np.arange(size), (2, 1)), Network(network.links.copy(), network.inflow.copy())
    count = _merge(copy, np.ascontiguousarray(tails), np.ascontiguousarray(heads), labels, sets, entering)
    return sets[:count], entering[:count], labels[1]


@kernel("capacity cuts")
def _merge(
    network: Network, tails: Integers, heads: Integers, names: Integers2, sets: Flags2, entering: Floats
) -> int:
    links, inflow, labels, safe_labels, size = (
        network.links,
        network.inflow,
        names[0],
        names[1],
        len(network.inflow),
    )
    count, safe = size, True
    while True:
        least, kept, merged = np.inf, -1, -1
        for edge in range(len(tails)):
            one, other = labels[tails[edge]], labels[heads[edge]]
            loss = max(inflow[one], inflow[other]) - links[one, other]
            if one != other and loss < least:
                least, kept, merged = loss, one, other
        if kept < 0:
            return count
        safe = safe and least < 1e-6
        inflow[kept] += inflow[merged] - links[kept, merged]
        entering[count] = inflow[kept]
        for vertex in range(size):
            links[kept, vertex] += links[merged, vertex]
            links[vertex, kept] = links[kept, vertex]
            if labels[vertex] == merged:
                labels[vertex] = kept
            sets[count, vertex] = labels[vertex] == kept
            if safe:
                safe_labels[vertex] = labels[vertex]
        count += 1


# A walk is a set that changes one vertex at a time. Row `_SIGN` is 1 outside the set and -1 inside, and
# row `_EXTRA` is the flow that a vertex adds to the set's inflow by being in it.
_SIGN, _EXTRA = 0, 1


@inlined
def _flip(walk: np.ndarray, links: np.ndarray, vertex: int) -> None:
    sign = walk[_SIGN, vertex]
    walk[_SIGN, vertex] = -sign
    for other in range(len(links)):
        walk[_EXTRA, other] -= sign * links[vertex, other]


def _is_new(table: np.ndarray, key: int) -> bool:
    """Note a set by its key. A collision evicts the older set, which at worst is then searched again."""
    place = key & (_TABLE_SIZE - 1)
    new = table[place] != key
    table[place] = key
    return new


def explore(
    network: Network,
    shares: np.ndarray,
    threshold: float,
    effort: Effort,
    seeds: np.ndarray,
    codes: np.ndarray,
    sets: np.ndarray,
    entering: np.ndarray,
) -> int:
    """Fill `sets` and `entering` with violated sets, and count them.

    From each seed, one walk grows a set greedily, and another removes vertices from the set of all. For each
    number of vehicles, a walk's best set starts a tabu search. `shares` are the needs in vehicles, and
    `codes` are random numbers whose exclusive-or identifies a set.
    """
    size, tables = len(shares), np.zeros((2, _TABLE_SIZE), np.int64)
    moves = np.empty(size, np.int64), np.empty(effort.patience, np.int64)
    scratch = _Scratch(np.empty((2, 2, size)), tables, np.empty(size), *moves)
    return _walk(network, shares, threshold, effort, seeds, codes, sets, entering, scratch)


@kernel("capacity cuts")
def _walk(
    network: Network,
    shares: Floats,
    threshold: float,
    effort: Effort,
    seeds: Integers,
    codes: Integers,
    sets: Flags2,
    entering: Floats,
    scratch: _Scratch,
) -> int:
    links, inflow, size, count = network.links, network.inflow, len(shares), 0
    walk, best_walk, started, listed = (
        scratch.walks[0],
        scratch.walks[1],
        scratch.tables[0],
        scratch.tables[1],
    )
    from_depots, all_flow, all_load = scratch.from_depots, 0.0, 0.0
    for vertex in range(size):
        from_depots[vertex] = inflow[vertex]
        for other in range(size):
            from_depots[vertex] -= links[vertex, other]
        all_flow += (inflow[vertex] + from_depots[vertex]) / 2
        all_load += shares[vertex]
    for attempt in range(2 * size):
        vertex, growing = seeds[attempt // 2], attempt % 2 == 0
        sign = 1.0 if growing else -1.0
        for other in range(size):
            walk[_SIGN, other], walk[_EXTRA, other] = sign, inflow[other] if growing else from_depots[other]
        flow, load = (0.0, 0.0) if growing else (all_flow, all_load)
        steps = size if attempt < 2 * _LONG_WALKS else min(size, _SHORT_WALK)
        steps = steps if growing else steps // 2
        appetite = (codes[vertex] >> 20) % 3 / 2  # How much flow a vehicle's worth of need makes up for.
        level, least_flow, best_load = 0, np.inf, 0.0
        for step in range(steps + 1):
            vehicles = -1  # After the last step, which closes the last level.
            if step < steps:
                flow += sign * walk[_EXTRA, vertex]
                load += sign * shares[vertex]
                _flip(walk, links, vertex)
                vehicles = max(1, math.ceil(load - ROUNDING_GUARD))
            if vehicles != level:
                if least_flow < level + effort.slack and _is_new(started, _key(best_walk, codes)):
                    least_flow = _tabu_search(
                        links, shares, best_walk, least_flow, best_load, level, effort, scratch
                    )
                    if level - least_flow > threshold and _is_new(listed, _key(best_walk, codes)):
                        for other in range(size):
                            sets[count, other] = best_walk[_SIGN, other] < 0
                        entering[count] = least_flow
                        count += 1
                        if count == len(entering):
                            return count
                level, least_flow = vehicles, np.inf
            if flow < least_flow - _TOLERANCE:
                least_flow, best_load = flow, load
                for other in range(size):
                    best_walk[_SIGN, other] = walk[_SIGN, other]
                    best_walk[_EXTRA, other] = walk[_EXTRA, other]
            cheapest = np.inf
            for other in range(size):
                change = sign * (walk[_EXTRA, other] - appetite * shares[other])
                change = change if walk[_SIGN, other] == sign else np.inf
                if change < cheapest:
                    cheapest, vertex = change, other
    return count


def _key(walk: np.ndarray, codes: np.ndarray) -> int:
    key = 0
    for vertex in range(len(codes)):
        key ^= codes[vertex] if walk[_SIGN, vertex] < 0 else 0
    return key


def _tabu_search(
    links: np.ndarray,
    shares: np.ndarray,
    walk: np.ndarray,
    flow: float,
    load: float,
    level: int,
    effort: Effort,
    scratch: _Scratch,
) -> float:
    """Lower the flow into a set that needs `level` vehicles. Leaves the best set's signs in `walk`."""
    size = len(shares)
    least_load = level - 1 + 2 * ROUNDING_GUARD if level > 1 else -np.inf
    free_at, trail = scratch.free_at, scratch.trail
    members = 0
    for vertex in range(size):
        members += walk[_SIGN, vertex] < 0
        free_at[vertex] = 0
    least_flow, step, idle = flow, 0, 0
    while idle < effort.patience:
        cheapest, chosen = np.inf, -1
        for vertex in range(size):
            sign = walk[_SIGN, vertex]
            shortfall = least_load - load - sign * shares[vertex]
            # The search may pass through sets that are too light, at a price; otherwise need breaks ties.
            price = 0.1 + 2 * shortfall if shortfall > 0 else -0.05 * sign * shares[vertex]
            change = sign * walk[_EXTRA, vertex] + price
            if change < cheapest and free_at[vertex] <= step and members + sign > 0:
                cheapest, chosen = change, vertex
        if chosen < 0:
            break
        sign = walk[_SIGN, chosen]
        flow += sign * walk[_EXTRA, chosen]
        load += sign * shares[chosen]
        members += int(sign)
        _flip(walk, links, chosen)
        step += 1
        free_at[chosen], trail[idle] = step + effort.tenure, chosen
        idle += 1
        if load >= least_load and flow < least_flow - _TOLERANCE:
            least_flow, idle = flow, 0
    for move in range(idle):
        walk[_SIGN, trail[move]] *= -1
    return least_flow
