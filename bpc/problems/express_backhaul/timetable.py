"""An exact search for a timetable that fits the docks, or for the trips that rule one out.

Every rule but the docks bounds a time or a difference of two, so there is an earliest timetable. If that has
one stay too many at a place, then in any true timetable one of those stays ends before one of them starts
(intervals that meet in pairs share a point). The search tries each such order. Every time carries the choices
and the trips that made it so late, so a failure jumps back to its cause and names the trips at fault.
"""

from collections.abc import Callable, Generator
from math import inf
from typing import NamedTuple

import numpy as np

from bpc.problems.express_backhaul.stays import Stays

_NODES_BETWEEN_CHECKS = 200


class Outcome(NamedTuple):
    """Either `times`, a row of arrival and departure for each stay, or `culprits`; neither if it gave up."""

    times: np.ndarray | None
    culprits: list[int]
    nodes: int


def find_timetable(
    stays: Stays, docks: np.ndarray, check: Callable[[], None], most_nodes: float = inf
) -> Outcome:
    """`culprits` are values of `stays.trip`. `check` is called now and then, and may raise to end it."""
    search = _Search(stays, docks)
    # A stack of generators, since the search may go deeper than Python's recursion does.
    stack, failure, nodes = [search.explore(search.first_choice)], None, 0
    while stack:
        try:
            stack.append(search.explore(stack[-1].send(failure)))  # type: ignore[arg-type]
            failure, nodes = None, nodes + 1
        except StopIteration as end:
            if not end.value:
                return Outcome(np.array(search.time).reshape(-1, 2), [], nodes)
            failure = end.value
            stack.pop()
            continue
        if nodes > most_nodes:
            return Outcome(None, [], nodes)
        if nodes % _NODES_BETWEEN_CHECKS == 0:
            check()
    assert failure is not None
    return Outcome(None, [trip for bit, trip in enumerate(search.trips) if failure >> bit & 1], nodes)


class _Search:
    """Stay ``s`` arrives at ``time[2 s]`` and leaves at ``time[2 s + 1]``.

    A reason is a set of bits: one for each trip, and above those one for each level of choice.
    """

    def __init__(self, stays: Stays, docks: np.ndarray) -> None:
        trips, numbers = np.unique(stays.trip, return_inverse=True)
        self.trips, self.first_choice = trips.tolist(), 1 << len(trips)
        self.time = np.column_stack((stays.first_arrive, stays.first_leave)).ravel().tolist()
        self._latest = np.column_stack((stays.last_arrive, stays.last_leave)).ravel().tolist()
        self._own = [1 << number for number in np.repeat(numbers, 2).tolist()]
        self._reason = self._own.copy()
        self._trail: list[tuple[int, float, int]] = []
        # Each time's edges: a time that is at least so much later, and why.
        self._edges: list[list[tuple[int, float, int]]] = [[] for _ in self.time]
        lengths = zip(stays.handling.tolist(), stays.longest.tolist(), stays.travel.tolist(), strict=True)
        for stay, (handling, longest, travel) in enumerate(lengths):
            arrive = 2 * stay
            self._edges[arrive].append((arrive + 1, handling, 0))
            self._edges[arrive + 1].append((arrive, -longest, 0))
            if stay and numbers[stay - 1] == numbers[stay]:
                self._edges[arrive - 1].append((arrive, travel, 0))
                self._edges[arrive].append((arrive - 1, -travel, 0))
        self._may_be_empty = (stays.handling == 0).tolist()
        self._queues = [
            (int(docks[place]), (2 * np.flatnonzero(stays.place == place)).tolist())
            for place in np.flatnonzero(np.bincount(stays.place, minlength=len(docks)) > docks)
        ]

    def explore(self, choice: int) -> Generator[int, int, int]:
        """Yields the next level's bit and is sent its failure. Returns the reason for failing, or 0."""
        time, latest = self.time, self._latest
        crowd = self._first_crowd()
        if not crowd:
            return 0
        orders = [(a + 1, b) for a in crowd for b in crowd if a != b or self._may_be_empty[a // 2]]
        orders.sort(key=lambda order: (time[order[0]] - latest[order[1]], time[order[0]]))
        failure, mark, refuted = 0, len(self._trail), []
        for stay in crowd:
            failure |= self._own[stay]
        for leave, arrive in orders:
            before = len(self._trail)
            reason = self._post(leave, arrive, 0.0, choice) or (yield choice << 1)
            self._edges[leave].pop()
            self._undo(before)
            if not reason & choice:
                failure = reason
                break
            reason &= ~choice
            failure |= reason
            # Times are whole, so the remaining orders may assume the opposite of this one.
            refuted.append(arrive)
            if reason := self._post(arrive, leave, 1.0, reason):
                failure = reason
                break
        for arrive in refuted:
            self._edges[arrive].pop()
        self._undo(mark)
        return failure

    def _first_crowd(self) -> list[int]:
        """The arrivals of the earliest stays that are together at a place with one dock too few."""
        time, found, when = self.time, [], inf
        for docks, arrivals in self._queues:
            arrivals.sort(key=time.__getitem__)
            present: list[int] = []
            for arrive in arrivals:
                now = time[arrive]
                if now >= when:
                    break
                if time[arrive + 1] > now:
                    present = [other for other in present if time[other + 1] > now]
                    present.append(arrive)
                    if len(present) > docks:
                        found, when = present, now
                        break
        return found

    def _post(self, earlier: int, later: int, gap: float, why: int) -> int:
        """Add an edge and delay what it delays. Returns the reason if that is impossible, and otherwise 0."""
        time, reason, edges = self.time, self._reason, self._edges
        edges[earlier].append((later, gap, why))
        moved = [earlier]
        for source in moved:
            for target, lag, cause in edges[source]:
                if (value := time[source] + lag) > time[target]:
                    because = reason[source] | cause | self._own[target]
                    # A delay that comes back to its start would go round for ever.
                    if value > self._latest[target] or target == earlier:
                        return because
                    self._trail.append((target, time[target], reason[target]))
                    time[target], reason[target] = value, because
                    moved.append(target)
        return 0

    def _undo(self, mark: int) -> None:
        while len(self._trail) > mark:
            at, self.time[at], self._reason[at] = self._trail.pop()
