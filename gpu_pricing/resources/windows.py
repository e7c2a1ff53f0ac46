"""Time windows, capacity and range: an amount that grows along arcs and must fit a window at each vertex."""

from math import inf
from typing import Any, NamedTuple

import numpy as np

from gpu_pricing.engine.validation import amounts, loosened, reals
from gpu_pricing.graph import Graph
from gpu_pricing_jit import declares
from gpu_pricing_jit.arrays import Floats

_MOST_ROUNDS = 12


class Load(NamedTuple):
    """At no point does a path's sum of `use` exceed its greatest `limit`. A use may be negative.

    Both are by vertex. `is_whole_rule` says that, under one limit, the resource asks nothing more.
    """

    use: np.ndarray
    limit: np.ndarray
    is_whole_rule: bool = False


@declares(ordered=1)
class Window(NamedTuple):
    """Forward, the state is the least level on arrival. Backward, it is `origin` minus the greatest."""

    step: Floats
    low: Floats
    high: Floats
    origin: float
    # Whether low + high == origin everywhere, which makes backward states equal to forward ones.
    mirrored: bool

    def start(self, state: Any, vertex: int) -> float:
        state[0] = self.low[vertex]
        return 0.0 if state[0] <= self.high[vertex] else inf

    def extend(self, old: Any, new: Any, arc: int, tail: int, head: int) -> float:
        level = max(old[0] + self.step[arc], self.low[head])
        new[0] = level
        return 0.0 if level <= self.high[head] else inf

    def start_back(self, state: Any, vertex: int) -> float:
        state[0] = self.origin - self.high[vertex]
        return 0.0 if self.low[vertex] <= self.high[vertex] else inf

    def extend_back(self, old: Any, new: Any, arc: int, tail: int, head: int) -> float:
        level = max(old[0] + self.step[arc], self.origin - self.high[tail])
        new[0] = level
        return 0.0 if level <= self.origin - self.low[tail] else inf

    def join(self, forward: Any, backward: Any, arc: int, tail: int, head: int) -> float:
        return 0.0 if forward[0] + self.step[arc] + backward[0] <= self.origin else inf

    def partner_limit(self, forward: Any, field: int, arc: int, tail: int, head: int) -> float:
        return self.origin - self.step[arc] - forward[0]

    def symmetric(self, twins: np.ndarray) -> bool:
        return self.mirrored and np.array_equal(self.step, self.step[twins])


class TimeWindows(NamedTuple):
    """Service at each vertex starts within ``[open, close]``; a path may wait.

    Attributes
    ----------
    travel
        The time of each arc.
    open, close
        The window of each vertex.
    service
        The time spent at each vertex before a path leaves it.
    """

    travel: Any
    open: Any = 0.0
    close: Any = inf
    service: Any = 0.0

    def prepare(self, graph: Graph) -> Window:
        size = graph.vertex_count
        travel = amounts(graph._values(self.travel, "arc"), graph.arc_count, "TimeWindows.travel", "arc")
        service = amounts(graph._values(self.service, "vertex"), size, "TimeWindows.service", "vertex")
        low = reals(graph._values(self.open, "vertex"), size, "TimeWindows.open", "vertex")
        close = graph._values(self.close, "vertex", inf)
        high = reals(close, size, "TimeWindows.close", "vertex", infinite=True)
        high = np.minimum(high, high[graph.sinks].max())
        return Window(travel + service[graph.tails], low, loosened(high), 0.0, False)


class Capacity(NamedTuple):
    """The sum of `vertex_use` and `arc_use` along a path is at most `limit`: a load, a range, a stop count.

    `limit` is a number, or one for each vertex, which then caps the sum up to and including that vertex.
    """

    limit: Any
    vertex_use: Any = 0.0
    arc_use: Any = 0.0

    def prepare(self, graph: Graph) -> Window:
        size = graph.vertex_count
        limit = graph._values(self.limit, "vertex", inf)
        limit = amounts(limit, size, "Capacity.limit", "vertex", infinite=True)
        use = amounts(graph._values(self.vertex_use, "vertex"), size, "Capacity.vertex_use", "vertex")
        step = amounts(graph._values(self.arc_use, "arc"), graph.arc_count, "Capacity.arc_use", "arc")
        limit = loosened(np.minimum(limit, limit[graph.sinks].max()))
        # Counting half of a vertex's use on each side of it lets both directions meet in the true middle.
        # A source's use counts whole at the start, so that a depot's is not counted again at the end.
        half, has_arc_use = use / 2, step.any()
        low = half.copy()
        low[graph.sources], half[graph.sources] = use[graph.sources], 0.0
        step += half[graph.tails] + half[graph.heads]
        high = limit - half
        if has_arc_use and np.isfinite(high).all():
            # A label that cannot get to a sink is dropped at once, not when it finally runs out.
            low = np.maximum(low, _least_levels(graph.sources, low, graph.tails, graph.heads, step))
            high = np.minimum(high, -_least_levels(graph.sinks, -high, graph.heads, graph.tails, step))
        origin = float(limit[0])
        mirrored = bool(limit.min() == limit.max() < inf) and np.allclose(
            low + high, origin, rtol=1e-13, atol=0
        )
        return (
            Window(step, low, origin - low, origin, True) if mirrored else Window(step, low, high, 0.0, False)
        )

    def _loads(self, graph: Graph) -> list[Load]:
        use, limit = graph.vertex_values(self.vertex_use), graph._values(self.limit, "vertex", inf)
        limit = amounts(limit, graph.vertex_count, "Capacity.limit", "vertex", infinite=True)
        return [Load(use, loosened(limit), not graph.arc_values(self.arc_use).any())] if use.any() else []


def _least_levels(
    starts: np.ndarray, first: np.ndarray, tails: np.ndarray, heads: np.ndarray, step: np.ndarray
) -> np.ndarray:
    """The least level with which each vertex is reached; -inf if it never is, or that is slow to tell."""
    levels = np.full(len(first), inf)
    levels[starts] = first[starts]
    for _ in range(_MOST_ROUNDS):
        before = levels.copy()
        np.minimum.at(levels, heads, before[tails] + step)
        if np.array_equal(levels, before):
            return np.where(levels < inf, levels, -inf)
    return np.full(len(first), -inf)


def uniform_limit(limit: Any, graph: Graph, name: str) -> np.ndarray:
    """A per-vertex limit that no path sees change."""
    limit = amounts(graph._values(limit, "vertex", inf), graph.vertex_count, name, "vertex", infinite=True)
    changes = limit[graph.tails] != limit[graph.heads]
    if changes.any():
        raise ValueError(f"{name} differs between the two ends of arc {int(changes.argmax())}")
    return loosened(limit)
