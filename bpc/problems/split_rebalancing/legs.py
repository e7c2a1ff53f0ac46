"""Legs: the ways from one working visit to the next, perhaps past stations where nothing is moved.

A detour can be shorter or quicker than the direct arc. With every such detour a leg of its own, leaving out a
visit never harms a route, so some best plan moves goods at each of its visits, whatever the matrices.
"""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from bpc.core.deadline import checking

# A detour must gain more than rounding error.
_GAIN = 1 - 1e-13


class Legs(NamedTuple):
    """Between stops, sorted by tail, head and distance. Between the same two, a longer leg is quicker."""

    tails: np.ndarray
    heads: np.ndarray
    distance: np.ndarray
    time: np.ndarray
    first: np.ndarray  # [stops, stops]: the shortest leg
    last: np.ndarray  # [stops, stops]: the quickest leg
    passes: dict[int, tuple[int, ...]]  # the places on the way, for the legs that have any

    def quickest(self) -> np.ndarray:
        return self.time[self.last]

    def along(self, stops: Sequence[int], limit: float) -> tuple[int, ...] | None:
        """The shortest legs from the depot through the stops and back that take no longer than `limit`."""
        # A label names its parent in the front before, since copying its legs would take quadratic time.
        fronts = [[(0.0, 0.0, 0, 0)]]
        for pair in pairwise((0, *stops, 0)):
            longer = sorted(
                (distance + self.distance[leg], time + self.time[leg], parent, leg)
                for parent, (distance, time, _, _) in enumerate(fronts[-1])
                for leg in range(self.first[pair], self.last[pair] + 1)
            )
            front: list[tuple[float, float, int, int]] = []
            for label in longer:
                if label[1] <= limit and (not front or label[1] < front[-1][1]):
                    front.append(label)
            if not front:
                return None
            fronts.append(front)
        legs, parent = [], 0
        for front in reversed(fronts[1:]):
            _, _, parent, leg = front[parent]
            legs.append(leg)
        return tuple(reversed(legs))


def find_legs(distance: np.ndarray, time: np.ndarray, stops: np.ndarray, limit: float, metric: bool) -> Legs:
    """The legs between the places `stops`. Place 0, the depot, is the first stop and is never passed.

    If the tables are known to be `metric`, no detour is sought.
    """
    number = np.full(len(distance), -1)
    number[stops] = np.arange(len(stops))
    parts, passes, count = [], {}, 0
    for tail, origin in checking(enumerate(stops.tolist()), 1):
        ends, lengths, times, parents, front = _paths_from(origin, distance, time, -1.0 if metric else limit)
        front = front[number[ends[front]] >= 0]
        for at in np.flatnonzero(parents[front] >= 0).tolist():
            passed, label = [], parents[front[at]]
            while label >= 0:
                passed.append(int(ends[label]))
                label = parents[label]
            passes[count + at] = tuple(reversed(passed))
        parts.append((np.full(len(front), tail), number[ends[front]], lengths[front], times[front]))
        count += len(front)
    tails, heads, lengths, times = map(np.concatenate, zip(*parts, strict=True))
    pairs, every = tails * len(stops) + heads, np.arange(len(stops) ** 2).reshape(len(stops), -1)
    first, last = np.searchsorted(pairs, every), np.searchsorted(pairs, every, side="right") - 1
    return Legs(tails, heads, lengths, times, first, last, passes)


def _paths_from(origin: int, distance: np.ndarray, time: np.ndarray, limit: float) -> tuple[np.ndarray, ...]:
    """All labels as ends, lengths, times and parents; then those that are unbeaten, by end and length."""
    ends, lengths, times = np.arange(len(distance)), distance[origin], time[origin]
    parents, front = np.full(len(ends), -1), ends
    fresh = front if limit >= 0 else front[:0]
    while len(fresh := fresh[ends[fresh] != 0]):
        longer, later = lengths[fresh, None] + distance[ends[fresh]], times[fresh, None] + time[ends[fresh]]
        # Most detours fall to the shortest path so far, which spares sorting them.
        shortest = front[np.searchsorted(ends[front], np.arange(len(distance)))]
        gains = (longer < _GAIN * lengths[shortest]) | (later < _GAIN * times[shortest])
        rows, heads = np.nonzero(gains & (later <= limit))
        known = len(ends)
        ends, parents = np.append(ends, heads), np.append(parents, fresh[rows])
        lengths, times = np.append(lengths, longer[rows, heads]), np.append(times, later[rows, heads])
        front = np.append(front, np.arange(known, len(ends)))
        front = front[np.lexsort((times[front], lengths[front], ends[front]))]
        ranks = np.unique(times[front], return_inverse=True)[1] - ends[front] * len(front)
        front = front[np.append(True, ranks[1:] < np.minimum.accumulate(ranks)[:-1])]
        fresh = front[front >= known]
    return ends, lengths, times, parents, front
