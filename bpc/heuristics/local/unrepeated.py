"""A graph's memory, for the items that have no limits. The search sees those only as connectors."""

from math import inf
from typing import Any, NamedTuple

import numpy as np

from gpu_pricing_jit import declares, inlined
from gpu_pricing_jit.arrays import Integers

_BITS = 62


@inlined
def _enter(rule: Any, old: Any, new: Any, vertex: int) -> float:
    for word in range(rule.words):
        new[word] = old[word]
    word, bit = rule.word[vertex], rule.bit[vertex]
    new[word] = old[word] | bit
    return inf if old[word] & bit != 0 else 0.0


@declares(integer=True)
class Unrepeated(NamedTuple):
    """No path sets a bit of the state twice. Each vertex has a `word` and a `bit` in it, or 0 for none."""

    word: Integers
    bit: Integers
    words: int

    def width(self) -> int:
        return self.words

    def start(self, state: Any, vertex: int) -> float:
        for word in range(self.words):
            state[word] = 0
        return 0.0

    def start_back(self, state: Any, vertex: int) -> float:
        for word in range(self.words):
            state[word] = 0
        return 0.0

    def extend(self, old: Any, new: Any, arc: int, tail: int, head: int) -> float:
        return _enter(self, old, new, head)

    def extend_back(self, old: Any, new: Any, arc: int, tail: int, head: int) -> float:
        return _enter(self, old, new, tail)

    def join(self, forward: Any, backward: Any, arc: int, tail: int, head: int) -> float:
        for word in range(self.words):
            if forward[word] & backward[word] != 0:
                return inf
        return 0.0

    def dominate(self, first: Any, second: Any, vertex: int) -> float:
        return inf


def unrepeated(items: np.ndarray) -> list[Unrepeated]:
    """`items` is by vertex. There is no rule if all are -1."""
    if not len(distinct := np.unique(items[items >= 0])):
        return []
    word, place = np.divmod(np.searchsorted(distinct, items), _BITS)
    return [Unrepeated(word, (1 << place) * (items >= 0), int(word.max()) + 1)]
