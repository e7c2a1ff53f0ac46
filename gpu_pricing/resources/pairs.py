"""Pairs of items that a path visits together or apart, for branching (Ryan and Foster 1981)."""

from math import inf
from typing import Any, NamedTuple

import numpy as np

from gpu_pricing.engine.validation import positions_in
from gpu_pricing.graph import Graph
from gpu_pricing_jit import declares, inlined
from gpu_pricing_jit.arrays import Flags, Integers, Integers2

_FIRSTS = 0x1555555555555555  # each pair has two bits in a word, and the last two are unused
_PAIRS_PER_WORD = 31


@inlined
def _verdict(rule: Any, word: int, seen: int, is_whole: bool) -> bool:
    """Whether the items seen break a rule."""
    first, second = seen & _FIRSTS, (seen >> 1) & _FIRSTS
    return first & second & ~rule.together[word] != 0 or (
        is_whole and (first ^ second) & rule.together[word] != 0
    )


@inlined
def _enter(rule: Any, old: Any, new: Any, vertex: int) -> float:
    cost = 0.0
    for word in range(len(rule.together)):
        new[word] = old[word] | rule.marks[vertex, word]
        if _verdict(rule, word, new[word], rule.is_end[vertex]):
            cost = inf
    return cost


@declares()
class PairsRule(NamedTuple):
    """The state has a bit for each item of each pair that has been visited."""

    marks: Integers2
    together: Integers
    is_end: Flags

    integer = True  # type: ignore[misc]

    def width(self) -> int:
        return len(self.together)

    def start(self, state: Any, vertex: int) -> float:
        for word in range(len(self.together)):
            state[word] = 0
        return 0.0

    def start_back(self, state: Any, vertex: int) -> float:
        for word in range(len(self.together)):
            state[word] = 0
        return 0.0

    def extend(self, old: Any, new: Any, arc: int, tail: int, head: int) -> float:
        return _enter(self, old, new, head)

    def extend_back(self, old: Any, new: Any, arc: int, tail: int, head: int) -> float:
        return _enter(self, old, new, tail)

    def dominate(self, first: Any, second: Any, vertex: int) -> float:
        for word in range(len(self.together)):
            one, other, together = first[word], second[word], self.together[word]
            # Apart, to have seen less is never worse. Together, only to have seen both is.
            unsettled = together & ~(one & (one >> 1))
            if one & ~other & ~(3 * together) or (one ^ other) & (3 * unsettled):
                return inf
        return 0.0

    def join(self, forward: Any, backward: Any, arc: int, tail: int, head: int) -> float:
        for word in range(len(self.together)):
            if _verdict(self, word, forward[word] | backward[word], True):
                return inf
        return 0.0

    def symmetric(self, twins: np.ndarray) -> bool:
        return True


class Pairs(NamedTuple):
    """Rules on pairs of items. `Pricer.set_resource` changes them between calls.

    Attributes
    ----------
    together
        Pairs of which a path visits both items or neither.
    apart
        Pairs of which it visits one at most.
    """

    together: Any = ()
    apart: Any = ()

    def prepare(self, graph: Graph) -> PairsRule:
        together = [tuple(pair) for pair in self.together]
        pairs = [*together, *map(tuple, self.apart)]
        if any(len(pair) != 2 or pair[0] == pair[1] for pair in pairs):
            raise ValueError("Pairs needs pairs of different items")
        items = graph._numbered([item for pair in pairs for item in pair], "Pairs", graph.item_count)
        words, bits = np.divmod(np.arange(len(items)), 2 * _PAIRS_PER_WORD)
        named, rows = np.unique(items, return_inverse=True)
        marks = np.zeros((len(named) + 1, max(1, -(-len(pairs) // _PAIRS_PER_WORD))), np.int64)
        np.bitwise_or.at(marks, (rows, words), 1 << bits)
        joined, firsts = np.zeros(marks.shape[1], np.int64), slice(0, 2 * len(together), 2)
        np.bitwise_or.at(joined, words[firsts], 1 << bits[firsts])
        is_end = np.isin(np.arange(graph.vertex_count), np.append(graph.sources, graph.sinks))
        return PairsRule(marks[positions_in(named, graph.items)], joined, is_end)  # type: ignore[call-arg]
