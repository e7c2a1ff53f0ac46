"""Time with several windows at vertices and on arcs, and travel times that depend on the departure."""

from collections.abc import Mapping
from math import inf
from typing import Any, NamedTuple

import numpy as np

from gpu_pricing.engine.validation import amounts, loosened, reals
from gpu_pricing.graph import Graph
from gpu_pricing.resources.windows import Window
from gpu_pricing_jit import declares, inlined
from gpu_pricing_jit.arrays import Floats, Floats2, Integers


@inlined
def _next_open(rule: Any, owner: int, time: float) -> float:
    for at in range(rule.first[owner], rule.first[owner + 1]):
        if time <= rule.closes[at]:
            return max(time, rule.opens[at])
    return inf


@inlined
def _last_open(rule: Any, owner: int, time: float) -> float:
    for at in range(rule.first[owner + 1] - 1, rule.first[owner] - 1, -1):
        if time >= rule.opens[at]:
            return min(time, rule.closes[at])
    return -inf


@inlined
def _arrival(rule: Any, arc: int, start: float) -> float:
    """From the start of service at the tail."""
    leave, at = _next_open(rule, len(rule.first) - 1 - len(rule.service) + arc, start + rule.service[arc]), 0
    while at < len(rule.times) and rule.times[at] <= leave:
        at += 1
    if at == 0 or at == len(rule.times):
        return leave + rule.travel[arc, max(at - 1, 0)]
    share = (leave - rule.times[at - 1]) / (rule.times[at] - rule.times[at - 1])
    return leave + rule.travel[arc, at - 1] + share * (rule.travel[arc, at] - rule.travel[arc, at - 1])


@inlined
def _latest_start(rule: Any, arc: int, arrival: float) -> float:
    """The inverse."""
    at = 0
    while at < len(rule.times) and rule.times[at] + rule.travel[arc, at] <= arrival:
        at += 1
    leave = arrival - rule.travel[arc, max(at - 1, 0)]
    if 0 < at < len(rule.times):
        early, late = rule.times[at - 1] + rule.travel[arc, at - 1], rule.times[at] + rule.travel[arc, at]
        leave = rule.times[at - 1] + (arrival - early) / (late - early) * (
            rule.times[at] - rule.times[at - 1]
        )
    return _last_open(rule, len(rule.first) - 1 - len(rule.service) + arc, leave) - rule.service[arc]


@declares(ordered=1)
class TimetableRule(NamedTuple):
    """Forward, the state is the earliest start of service. Backward, it is minus the latest."""

    first: Integers  # where the windows of each vertex, and then of each arc, begin
    opens: Floats
    closes: Floats
    service: Floats  # at each arc's tail
    times: Floats
    travel: Floats2

    def start(self, state: Any, vertex: int) -> float:
        state[0] = _next_open(self, vertex, -inf)
        return 0.0 if state[0] < inf else inf

    def extend(self, old: Any, new: Any, arc: int, tail: int, head: int) -> float:
        new[0] = _next_open(self, head, _arrival(self, arc, old[0]))
        return 0.0 if new[0] < inf else inf

    def start_back(self, state: Any, vertex: int) -> float:
        state[0] = -_last_open(self, vertex, inf)
        return 0.0 if state[0] < inf else inf

    def extend_back(self, old: Any, new: Any, arc: int, tail: int, head: int) -> float:
        new[0] = -_last_open(self, tail, _latest_start(self, arc, -old[0]))
        return 0.0 if new[0] < inf else inf

    def join(self, forward: Any, backward: Any, arc: int, tail: int, head: int) -> float:
        arrival = _arrival(self, arc, forward[0])
        return 0.0 if arrival <= -backward[0] and arrival < inf else inf

    def span(self) -> Window:
        """A relaxation with one window and the least travel times, which can order the search."""
        ends = self.first[: len(self.first) - len(self.service)]
        opens, closes = self.opens[ends[:-1]], self.closes[ends[1:] - 1]
        return Window(self.service + self.travel.min(axis=1), opens, closes, 0.0, False)


class Timetable(NamedTuple):
    """Time under richer rules than `TimeWindows`. A path may wait, before service and after it.

    Attributes
    ----------
    travel
        For each arc. With `times`, a row for each arc: its travel time when leaving at each of those. It is
        linear in between and constant outside, and leaving later must never arrive earlier.
    windows
        For each vertex, pairs of open and close. Service starts within one of them. In a dictionary, the
        vertices that are left out are open from 0 on.
    arc_windows
        The same for each arc, or by pairs of vertices. A path leaves the tail within one of them.
    service
        For each vertex.
    times
        Rising times of departure.
    """

    travel: Any
    windows: Any = None
    arc_windows: Any = None
    service: Any = 0.0
    times: Any = None

    def prepare(self, graph: Graph) -> TimetableRule:
        times = (
            np.zeros(1)
            if self.times is None
            else reals(self.times, np.size(self.times), "Timetable.times", "time")
        )
        if self.times is None:
            travel = amounts(graph._values(self.travel, "arc"), graph.arc_count, "Timetable.travel", "arc")
        else:
            rows = (
                graph._values(self.travel, "arc") if isinstance(self.travel, str | Mapping) else self.travel
            )
            if (
                not len(times)
                or any(np.shape(row) != times.shape for row in rows)
                or len(rows) != graph.arc_count
            ):
                raise ValueError(f"Timetable.travel needs a row for each arc, with {len(times)} values")
            travel = amounts(np.ravel(rows), graph.arc_count * len(times), "Timetable.travel", "entry")
        travel = travel.reshape(graph.arc_count, len(times))
        if (np.diff(times) <= 0).any():
            raise ValueError("Timetable.times must rise")
        if (overtakes := (np.diff(times + travel) < 0).any(axis=1)).any():
            raise ValueError(
                f"Timetable.travel lets a later departure arrive earlier on arc {overtakes.argmax()}"
            )
        lists = [
            *_windows(graph, self.windows, "vertex", 0.0),
            *_windows(graph, self.arc_windows, "arc", -inf),
        ]
        first = np.append(0, np.cumsum(list(map(len, lists))))
        opens, closes = np.array([window for own in lists for window in own], np.float64).T.copy()
        # Nothing is of use after the last sink has closed.
        closes = np.maximum(opens, np.minimum(closes, closes[first[graph.sinks + 1] - 1].max()))
        service = amounts(
            graph._values(self.service, "vertex"), graph.vertex_count, "Timetable.service", "vertex"
        )
        return TimetableRule(first, opens, loosened(closes), service[graph.tails], times, travel)


def _windows(graph: Graph, given: Any, each: str, earliest: float) -> list[list[tuple[float, float]]]:
    """For each vertex or arc, in order and apart."""
    count, always = graph.vertex_count if each == "vertex" else graph.arc_count, [(earliest, inf)]
    if given is None:
        return [always] * count
    lists = graph._values(given, each, None) if isinstance(given, str | Mapping) else list(given)  # type: ignore[arg-type]
    if len(lists) != count:
        raise ValueError(f"Timetable needs windows for each {each} ({count}), but has {len(lists)}")
    found = []
    for at, own in enumerate(lists):
        merged: list[tuple[float, float]] = []
        try:
            pairs = always if own is None else sorted((float(opens), float(closes)) for opens, closes in own)
        except (TypeError, ValueError):
            pairs = []
        if not pairs or (
            own is not None and not all(-inf < opens <= closes and opens < inf for opens, closes in pairs)
        ):
            raise ValueError(f"Timetable needs a list of (open, close) at {each} {at}, not {own!r}")
        for opens, closes in pairs:
            if merged and opens <= merged[-1][1]:
                opens, closes = merged[-1][0], max(merged.pop()[1], closes)
            merged.append((opens, closes))
        found.append(merged)
    return found
