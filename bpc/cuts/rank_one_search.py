"""The search for members and multipliers whose rank-1 cut is violated when it remembers everything."""

from typing import NamedTuple

import numpy as np

from bpc.cuts.rank_one_support import Support
from gpu_pricing_jit import inlined, kernel
from gpu_pricing_jit.arrays import (
    Bytes,
    Bytes2,
    Floats,
    Floats2,
    Floats3,
    Integers,
    Integers2,
    Uint32s,
    Uint32s2,
)

_SLOTS = 5
# Numerators, then the denominator: the undominated multipliers on four and five rows (Pecin et al. 2017).
_PATTERNS = (
    (2, 1, 1, 1, 0, 3),
    (1, 1, 1, 1, 1, 3),
    (2, 2, 1, 1, 1, 4),
    (3, 1, 1, 1, 1, 4),
    (3, 2, 2, 1, 1, 5),
    (1, 1, 1, 1, 1, 2),
    (2, 2, 1, 1, 1, 3),
    (3, 3, 2, 2, 1, 4),
)
_MAX_TRIPLES = 50_000
_NEIGHBOURS = 32
_WORK = 4e6  # Searches times the visits that one of their steps touches: some tens of milliseconds.
_MAX_RESTARTS = 8
_MAX_STEPS = 30
_TOLERANCE = 1e-9


class Candidates(NamedTuple):
    """Cuts without memories. Each has five slots; an unused slot repeats a member, with numerator 0."""

    members: Integers2
    numerators: Bytes2
    denominators: Bytes
    violations: Floats

    def take(self, indices: np.ndarray) -> "Candidates":
        """Return the cuts at `indices`."""
        return Candidates(*(field[indices] for field in self))


class _Scratch(NamedTuple):
    alone: Floats3  # what an item adds to the left-hand side through repeats, by denominator and numerator
    loads: Uint32s  # each route's sum of numerators
    seen: Integers
    gains: Floats


def _with_halves(members: np.ndarray, violations: np.ndarray) -> Candidates:
    count, rows = members.shape
    slots = np.arange(_SLOTS)
    padded = np.ascontiguousarray(members[:, np.minimum(slots, rows - 1)], np.int64)
    numerators = np.tile(slots < rows, (count, 1)).astype(np.uint8)
    return Candidates(padded, numerators, np.full(count, 2, np.uint8), violations)


def single_rows(support: Support, threshold: float) -> Candidates:
    """Return the one-row cuts violated by more than `threshold`. They forbid visiting an item twice."""
    violated = np.flatnonzero(support.halves > threshold)
    return _with_halves(violated[:, None], support.halves[violated])


def triples(support: Support, threshold: float) -> Candidates:
    """Return the three-row cuts violated by more than `threshold`; of a flood, the best on each pair."""
    size = len(support.visits)
    weights = support.shared + (support.halves[:, None] + support.halves) / 2
    common = np.empty(len(support.values), np.uint32)
    for best_only, room in ((False, _MAX_TRIPLES), (True, size * size // 2 + 1)):
        members, violations = np.empty((room, 3), np.int64), np.empty(room)
        count = _list_triples(support, weights, threshold, best_only, members, violations, common)
        if count < room:
            break
    return _with_halves(members[:count], violations[:count])


@kernel("rank-1 cuts")
def _list_triples(
    support: Support,
    weights: Floats2,
    threshold: float,
    best_only: bool,
    members: Integers2,
    violations: Floats,
    common: Uint32s,
) -> int:
    """List violated triples until the arrays are full, and count them.

    A triple's left-hand side is the sum of its three pairs' weights, less twice the value of the routes that
    visit all three an odd number of times. So its heaviest pair, where it is found, weighs over a third.
    """
    size, count = len(weights), 0
    for first in range(size):
        for second in range(first + 1, size):
            heaviest = weights[first, second]
            if 3 * heaviest <= 1 + threshold:
                continue
            common_count = 0
            for entry in range(support.route_offsets[first], support.route_offsets[first + 1]):
                route = support.routes[entry]
                if support.visits[first, route] & support.visits[second, route] & 1:
                    common[common_count] = route
                    common_count += 1
            to_beat, pair_start = threshold, count
            for third in range(size):
                one, other = weights[first, third], weights[second, third]
                violation = heaviest + one + other - 1
                if violation <= to_beat or third in (first, second) or max(one, other) > heaviest:
                    continue
                # Among pairs of equal weight, the first in index order owns the triple.
                if (one == heaviest and third < second) or (other == heaviest and third < first):
                    continue
                for entry in range(common_count):
                    violation -= (
                        2 * support.values[common[entry]] * (support.visits[third, common[entry]] & 1)
                    )
                if violation > to_beat:
                    if best_only:
                        to_beat, count = violation, pair_start
                    members[count, 0], members[count, 1], members[count, 2] = first, second, third
                    violations[count] = violation
                    count += 1
                    if count == len(violations):
                        return count
    return count


def larger_sets(
    support: Support, distance: np.ndarray, max_rows: int, threshold: float, seed: int
) -> Candidates:
    """Return distinct four- and five-row cuts violated by more than `threshold`, found by local search.

    Every item on a fractional route anchors searches with each vector of multipliers, among its neighbours.
    """
    rng = np.random.default_rng(seed)
    degrees = np.diff(support.route_offsets)
    fractional = np.flatnonzero((degrees > 1) | (support.halves > 0))
    patterns = np.array([p for p in _PATTERNS if np.count_nonzero(p[:-1]) <= min(max_rows, len(fractional))])
    if not len(patterns):
        return _with_halves(np.zeros((0, 1), np.int64), np.zeros(0))
    neighbours = _neighbours(support, distance, fractional)

    step_cost = 100 + 2 * degrees[fractional].mean() * np.diff(support.offsets).mean()
    restarts = int(np.clip(_WORK / (4 * step_cost * len(fractional) * len(patterns)), 1, _MAX_RESTARTS))
    anchors = np.repeat(np.arange(len(fractional)), restarts * len(patterns))
    multipliers = np.tile(patterns, (restarts * len(fractional), 1)).astype(np.uint8)
    numerators, denominators = multipliers[:, :-1].copy(), multipliers[:, -1].copy()
    # Slot 0 is the anchor's. It takes each numerator by chance, and the other slots start on near neighbours.
    used = numerators > 0
    numerators = np.take_along_axis(numerators, np.argsort(rng.random(used.shape) - used, axis=1), axis=1)
    width = min(neighbours.shape[1], 12)
    starts = np.argsort(rng.random((len(anchors), width)), axis=1)[:, np.arange(_SLOTS) % width]
    members = neighbours[anchors[:, None], np.roll(starts, 1, axis=1)].astype(np.int64)
    members[:, 0] = fractional[anchors]
    members = np.where(used, members, members[:, :1])

    found = Candidates(members, numerators, denominators, np.zeros(len(anchors)))
    size, routes = support.visits.shape
    scratch = _Scratch(
        np.zeros((6, 4, size)), np.zeros(routes, np.uint32), np.zeros(routes, np.int64), np.zeros(size)
    )
    _improve_all(support, neighbours, anchors, found, scratch)
    found = found.take(np.flatnonzero(found.violations > threshold))
    codes = rng.integers(0, 2**58, len(support.visits))
    keys = (codes[found.members] * found.numerators).sum(axis=1) + found.denominators
    return found.take(np.unique(keys, return_index=True)[1])


def _neighbours(support: Support, distance: np.ndarray, fractional: np.ndarray) -> np.ndarray:
    """Rank the other fractional items for each: close ones first, and those that share some of its routes."""
    block = np.ix_(fractional, fractional)
    shared = np.clip(support.shared[block], 0, 1)
    apart = np.abs(distance[block]).astype(np.float64)
    remoteness = np.nan_to_num((apart + apart.T + _TOLERANCE) / (0.1 + shared * (1 - shared)))
    np.fill_diagonal(remoteness, np.inf)
    ranked = np.argsort(remoteness, axis=1)[:, : min(_NEIGHBOURS, len(fractional) - 1)]
    return np.ascontiguousarray(fractional[ranked], np.uint32)


@inlined
def _shift(support: Support, loads: np.ndarray, item: int, numerator: np.int64) -> None:
    for entry in range(support.route_offsets[item], support.route_offsets[item + 1]):
        route = support.routes[entry]
        loads[route] += numerator * support.visits[item, route]


@kernel("rank-1 cuts")
def _improve_all(
    support: Support, neighbours: Uint32s2, anchors: Integers, found: Candidates, scratch: _Scratch
) -> None:
    """Take each cut to a local optimum: each slot but the anchor's in turn gets its best item."""
    offsets, items, values, repeats = support.offsets, support.items, support.values, support.repeats
    visits, route_offsets, routes = support.visits, support.route_offsets, support.routes
    members, numerators, denominators = found.members, found.numerators, found.denominators
    alone, loads, seen, gains = scratch.alone, scratch.loads, scratch.seen, scratch.gains
    for item in range(len(visits)):
        for entry in range(route_offsets[item], route_offsets[item + 1]):
            times = visits[item, routes[entry]]
            if times > 1:
                for divisor in range(2, 6):
                    for weight in range(1, 4):
                        alone[divisor, weight, item] += values[routes[entry]] * (weight * times // divisor)
    stamp = 0
    for cut in range(len(anchors)):
        denominator, near = np.int64(denominators[cut]), neighbours[anchors[cut]]
        rows = total = 0
        for slot in range(_SLOTS):
            _shift(support, loads, members[cut, slot], np.int64(numerators[cut, slot]))
            rows += numerators[cut, slot] > 0
            total += numerators[cut, slot]
        slot = settled = 0
        for _ in range(_MAX_STEPS):
            slot = slot + 1 if slot + 1 < rows else 1
            best, numerator = members[cut, slot], np.int64(numerators[cut, slot])
            _shift(support, loads, best, -numerator)
            for item in near:
                gains[item] = alone[denominator, numerator, item]
            stamp += 1
            for other in range(rows):
                if other == slot:
                    continue
                member = members[cut, other]
                gains[member] = -np.inf
                for entry in range(route_offsets[member], route_offsets[member + 1]):
                    route = routes[entry]
                    if seen[route] == stamp:
                        continue
                    seen[route] = stamp
                    remainder, value = np.int64(loads[route]), values[route]
                    while remainder >= denominator:
                        remainder -= denominator
                    if repeats[route]:
                        for place in range(offsets[route], offsets[route + 1]):
                            times = visits[items[place], route]
                            if remainder + numerator * times % denominator >= denominator:
                                gains[items[place]] += value / times
                    elif remainder + numerator >= denominator:
                        for place in range(offsets[route], offsets[route + 1]):
                            gains[items[place]] += value
            settled += 1
            to_beat = gains[best] + _TOLERANCE
            for item in near:
                if gains[item] > to_beat:
                    best, to_beat, settled = np.int64(item), gains[item] + _TOLERANCE, 1
            members[cut, slot] = best
            _shift(support, loads, best, numerator)
            if settled == rows - 1:
                break
        violation = -float(total // denominator)
        for slot in range(rows):
            for entry in range(route_offsets[members[cut, slot]], route_offsets[members[cut, slot] + 1]):
                violation += values[routes[entry]] * (loads[routes[entry]] // denominator)
                loads[routes[entry]] = 0
        found.violations[cut] = violation
