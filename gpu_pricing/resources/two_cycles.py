"""Two-cycle elimination, with the dominance of two labels over a third (Irnich and Villeneuve 2006)."""

from math import inf
from typing import Any, NamedTuple

import numpy as np

from gpu_pricing.graph import Graph
from gpu_pricing_jit import declares
from gpu_pricing_jit.arrays import Floats

_NO_RIVAL = -2.0


@declares()
class TwoCycleRule(NamedTuple):
    """The state is the item before this one, and a note of the one before a label that nearly dominated."""

    items: Floats

    def width(self) -> int:
        return 2

    def start(self, state: Any, vertex: int) -> float:
        state[0], state[1] = -1.0, _NO_RIVAL
        return 0.0

    def start_back(self, state: Any, vertex: int) -> float:
        state[0], state[1] = -1.0, _NO_RIVAL
        return 0.0

    def extend(self, old: Any, new: Any, arc: int, tail: int, head: int) -> float:
        new[0], new[1] = self.items[tail], _NO_RIVAL
        return inf if old[0] >= 0.0 and old[0] == self.items[head] else 0.0

    def extend_back(self, old: Any, new: Any, arc: int, tail: int, head: int) -> float:
        new[0], new[1] = self.items[head], _NO_RIVAL
        return inf if old[0] >= 0.0 and old[0] == self.items[tail] else 0.0

    def join(self, forward: Any, backward: Any, arc: int, tail: int, head: int) -> float:
        if forward[0] >= 0.0 and forward[0] == self.items[head]:
            return inf
        return inf if backward[0] >= 0.0 and backward[0] == self.items[tail] else 0.0

    def cover(self, first: Any, second: Any, vertex: int, margin: float) -> bool:
        if first[0] < 0.0 or first[0] == second[0]:
            return True
        if second[1] == _NO_RIVAL:
            second[1] = first[0]
        # Two rivals that are barred from different items can, between them, go everywhere.
        return second[1] != first[0]

    def symmetric(self, twins: np.ndarray) -> bool:
        return True


class NoTwoCycles(NamedTuple):
    """A path never goes from an item to another and straight back."""

    def prepare(self, graph: Graph) -> TwoCycleRule:
        return TwoCycleRule(graph.items.astype(np.float64))
