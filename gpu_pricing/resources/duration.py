"""A limit on a path's duration, waiting included, when it may start as late as it likes."""

from math import inf
from typing import Any, NamedTuple

from gpu_pricing.graph import Graph
from gpu_pricing.resources.windows import TimeWindows, uniform_limit
from gpu_pricing_jit import declares
from gpu_pricing_jit.arrays import Floats


@declares(ordered=3)
class DurationRule(NamedTuple):
    """Started at time ``t``, a partial path ends at ``max(t + busy, earliest)``.

    The forward state is (busy, earliest, minus the latest start); the backward state is its mirror image
    (busy, minus the latest arrival, the earliest end). The least duration is
    ``max(busy, earliest end - latest start)``.
    """

    step: Floats
    low: Floats
    high: Floats
    limit: Floats

    def start(self, state: Any, vertex: int) -> float:
        state[0], state[1], state[2] = 0.0, self.low[vertex], -self.high[vertex]
        return 0.0 if self.low[vertex] <= self.high[vertex] else inf

    def extend(self, old: Any, new: Any, arc: int, tail: int, head: int) -> float:
        busy = old[0] + self.step[arc]
        earliest = max(old[1] + self.step[arc], self.low[head])
        minus_start = max(old[2], busy - self.high[head])
        new[0], new[1], new[2] = busy, earliest, minus_start
        fits = earliest <= self.high[head] and max(busy, earliest + minus_start) <= self.limit[head]
        return 0.0 if fits else inf

    def start_back(self, state: Any, vertex: int) -> float:
        state[0], state[1], state[2] = 0.0, -self.high[vertex], self.low[vertex]
        return 0.0 if self.low[vertex] <= self.high[vertex] else inf

    def extend_back(self, old: Any, new: Any, arc: int, tail: int, head: int) -> float:
        busy = old[0] + self.step[arc]
        minus_latest = max(old[1] + self.step[arc], -self.high[tail])
        end = max(old[2], busy + self.low[tail])
        new[0], new[1], new[2] = busy, minus_latest, end
        fits = minus_latest <= -self.low[tail] and max(busy, minus_latest + end) <= self.limit[tail]
        return 0.0 if fits else inf

    def join(self, forward: Any, backward: Any, arc: int, tail: int, head: int) -> float:
        step = self.step[arc]
        end = max(backward[2], forward[1] + step + backward[0])
        minus_start = max(forward[2], backward[1] + step + forward[0])
        duration = max(forward[0] + step + backward[0], end + minus_start)
        return 0.0 if forward[1] + step + backward[1] <= 0.0 and duration <= self.limit[head] else inf

    def partner_limit(self, forward: Any, field: int, arc: int, tail: int, head: int) -> float:
        if field == 0:
            return self.limit[head] - self.step[arc] - forward[0]
        return -self.step[arc] - forward[1] if field == 1 else self.limit[head] - forward[2]


class Duration(NamedTuple):
    """From leaving the source to reaching the sink takes at most `limit`, under the given time windows.

    `limit` is a number, or one for each vertex that is the same within each connected part of the graph.
    List `windows` among the resources too: they then order the search.
    """

    windows: TimeWindows
    limit: Any

    def prepare(self, graph: Graph) -> DurationRule:
        window = self.windows.prepare(graph)
        limit = uniform_limit(self.limit, graph, "Duration.limit")
        return DurationRule(window.step, window.low, window.high, limit)
