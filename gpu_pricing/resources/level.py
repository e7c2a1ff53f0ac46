"""An amount that may rise, fall and be reset, and must stay between a least and a most."""

from math import inf
from typing import Any, NamedTuple

import numpy as np

from gpu_pricing.engine.validation import loosened, reals
from gpu_pricing.graph import Graph
from gpu_pricing_jit import declares
from gpu_pricing_jit.arrays import Floats


@declares(ordered=2)
class LevelRule(NamedTuple):
    """Forward, the state is the level and minus the level, since only equal ones are sure to fare alike.

    The first is 0 if there is no most, and the second stops at `enough`, from which no least can be missed.
    Backward, it is minus the most, and the least, with which a path may arrive.
    """

    step: Floats
    least: Floats
    most: Floats
    first: Floats
    reset: Floats  # inf where there is none
    has_most: float
    enough: float

    def start(self, state: Any, vertex: int) -> float:
        state[0], state[1] = self.has_most * self.first[vertex], -min(self.first[vertex], self.enough)
        return 0.0

    def extend(self, old: Any, new: Any, arc: int, tail: int, head: int) -> float:
        upper, lower = old[0] + self.has_most * self.step[arc], self.step[arc] - old[1]
        if upper > self.most[head] or lower < self.least[head]:
            return inf
        if self.reset[head] < inf:
            upper, lower = self.has_most * self.reset[head], self.reset[head]
        new[0], new[1] = upper, -min(lower, self.enough)
        return 0.0

    def start_back(self, state: Any, vertex: int) -> float:
        state[0], state[1] = -self.most[vertex], self.least[vertex]
        return 0.0

    def extend_back(self, old: Any, new: Any, arc: int, tail: int, head: int) -> float:
        most, least = -old[0] - self.step[arc], old[1] - self.step[arc]
        if self.reset[tail] < inf:
            new[0], new[1] = -self.most[tail], self.least[tail]
            return 0.0 if least <= self.reset[tail] <= most else inf
        new[0], new[1] = -min(most, self.most[tail]), max(least, self.least[tail])
        return 0.0 if new[1] <= -new[0] else inf

    def join(self, forward: Any, backward: Any, arc: int, tail: int, head: int) -> float:
        step = self.step[arc]
        return (
            0.0
            if forward[0] + self.has_most * step <= -backward[0] and step - forward[1] >= backward[1]
            else inf
        )


class Level(NamedTuple):
    """An amount that lies between `least` and `most` at each vertex after the source.

    Attributes
    ----------
    arc_use, vertex_use
        What each adds to it, which may be negative.
    least, most
        A number, or one for each vertex. ``least={sink: 5}`` asks for a minimum at the sink alone.
    start
        The amount before the source's own use.
    resets
        By vertex, what the amount becomes there, after its limits have been tested.
    """

    arc_use: Any = 0.0
    vertex_use: Any = 0.0
    least: Any = -inf
    most: Any = inf
    start: float = 0.0
    resets: Any = inf

    def prepare(self, graph: Graph) -> LevelRule:
        def by_vertex(field: str, missing: float) -> np.ndarray:
            values = graph._values(getattr(self, field), "vertex", missing)
            return reals(values, graph.vertex_count, f"Level.{field}", "vertex", infinite=bool(missing))

        use, least, most = by_vertex("vertex_use", 0.0), by_vertex("least", -inf), by_vertex("most", inf)
        first, reset = by_vertex("start", 0.0) + use, by_vertex("resets", inf)
        if (reset == -inf).any() or (reset[graph.sources] < inf).any():
            raise ValueError("Level.resets must be numbers, and none can be at a source")
        use[graph.sources] = 0.0
        only_sources = np.setdiff1d(graph.sources, graph.sinks)
        least[only_sources], most[only_sources] = -inf, inf
        step = (
            reals(graph._values(self.arc_use, "arc"), graph.arc_count, "Level.arc_use", "arc")
            + use[graph.heads]
        )
        enough = least.max() if least.max() == -inf or step.min(initial=0.0) >= 0 else inf
        return LevelRule(
            step, -loosened(-least), loosened(most), first, reset, float(most.min() < inf), float(enough)
        )
