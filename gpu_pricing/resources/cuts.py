"""The duals of limited-memory rank-1 cuts (Jepsen et al. 2008; Pecin et al. 2017)."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from gpu_pricing.engine.validation import indices, reals
from gpu_pricing.graph import Graph
from gpu_pricing.resources.bits import lowest_bit
from gpu_pricing_jit.arrays import Floats2, Integers, Integers2
from gpu_pricing_jit.marks import inlined

# A cut's state takes four bits, and one addition serves a whole word of them. The top field is left
# empty, so that words stay positive.
CUTS_PER_WORD = 15
LARGEST_DENOMINATOR = 8
GROUPS = 8
_ONES = 0x111111111111111
_TOPS = 8 * _ONES


class CutRule(NamedTuple):
    """A field is below its denominator. Adding `bias`, 8 - denominator, flags one that reached it."""

    add: Integers2
    keep: Integers2
    bias: Integers
    penalty: Floats2
    total: float

    @inlined
    def enter(self, old: Any, new: Any, vertex: int) -> float:
        paid = 0.0
        for word in range(len(self.bias)):
            state = (old[word] & self.keep[vertex, word]) + self.add[vertex, word]
            biased = state + self.bias[word]
            full = biased & _TOPS
            fields = (full >> 3) * 15
            new[word] = (state & ~fields) | (biased & fields & ~_TOPS)
            while full:
                paid += self.penalty[word, lowest_bit(full) >> 2]
                full &= full - 1
        return paid

    @inlined
    def dominate(self, first: Any, second: Any, margin: float) -> float:
        """The most that `first` can come to pay beyond `second`, or any amount above `margin`."""
        risk = 0.0
        for word in range(len(self.bias)):
            fuller = ~((second[word] | _TOPS) - first[word]) & _TOPS
            while fuller:
                risk += self.penalty[word, lowest_bit(fuller) >> 2]
                fuller &= fuller - 1
            if risk > margin:
                break
        return risk

    @inlined
    def join(self, forward: Any, backward: Any, margin: float) -> float:
        """What the two halves pay together, or any amount above `margin`."""
        paid = 0.0
        for word in range(len(self.bias)):
            full = (forward[word] + backward[word] + self.bias[word]) & _TOPS
            while full:
                paid += self.penalty[word, lowest_bit(full) >> 2]
                full &= full - 1
            if paid > margin:
                break
        return paid

    @inlined
    def liability(self, state: Any) -> float:
        """The penalties of the cuts that have begun to fill."""
        total = 0.0
        for word in range(len(self.bias)):
            begun = (state[word] + 7 * _ONES) & _TOPS
            while begun:
                total += self.penalty[word, lowest_bit(begun) >> 2]
                begun &= begun - 1
        return total

    @inlined
    def exposure(self, state: Any, sums: Any) -> None:
        """The penalties of the cuts that have begun to fill, in `GROUPS` sums.

        Where one label's sum exceeds another's, `dominate` charges at least the difference.
        """
        for group in range(GROUPS):
            sums[group] = 0.0
        for word in range(len(self.bias)):
            begun = (state[word] + 7 * _ONES) & _TOPS
            while begun:
                field = lowest_bit(begun) >> 2
                sums[(word * CUTS_PER_WORD + field) & (GROUPS - 1)] += self.penalty[word, field]
                begun &= begun - 1


class Cut(NamedTuple):
    """A rank-1 cut. The defaults give a subset-row cut.

    Along a path, each of `items` adds its numerator to a state. Whenever the state reaches `denominator`,
    that much is taken off and the path's coefficient grows by one. A visit to an item outside `items` and
    `memory` empties the state; with no `memory`, nothing does.

    Attributes
    ----------
    items
        Its members.
    numerators
        One for each member, or one for all.
    denominator
        From 2 to 8.
    memory
        The other items that keep its state; None for all.
    """

    items: Sequence[int]
    numerators: Sequence[int] | int = 1
    denominator: int = 2
    memory: Sequence[int] | None = None


class CutTable(NamedTuple):
    """Many cuts at once, which `Pricer.set_cuts` takes far sooner than a list of `Cut`.

    Attributes
    ----------
    numerators, memory
        A row for each cut, and a column for each item: whole numbers, and flags. A cut remembers its members.
    denominators
        One for each cut, from 2 to 8, and above its numerators.
    """

    numerators: np.ndarray
    denominators: np.ndarray
    memory: np.ndarray


def _checked_table(table: CutTable, item_count: int) -> CutTable:
    numerators, denominators, memory = map(np.asarray, table)
    if denominators.ndim != 1 or not numerators.shape == memory.shape == (len(denominators), item_count):
        raise ValueError(f"a CutTable needs a row for each cut, and a column for each item ({item_count})")
    if any(array.size and array.dtype.kind not in "biu" for array in (numerators, denominators, memory)):
        raise ValueError("a CutTable holds whole numbers and flags")
    if ((denominators < 2) | (denominators > LARGEST_DENOMINATOR)).any():
        raise ValueError(f"CutTable.denominators must lie from 2 to {LARGEST_DENOMINATOR}")
    if numerators.min(initial=0) < 0 or (numerators.max(axis=1, initial=0) >= denominators).any():
        raise ValueError("CutTable.numerators must be at least 0, and below their denominators")
    return CutTable(
        numerators.astype(np.uint8), denominators.astype(np.uint8), (memory != 0) | (numerators > 0)
    )


def cut_table(cuts: Sequence[Cut] | CutTable, graph: Graph) -> CutTable:
    if isinstance(cuts, CutTable):
        return _checked_table(cuts, graph.item_count)
    item_count, cuts = graph.item_count, list(cuts)
    if not all(isinstance(cut, Cut) for cut in cuts):
        raise TypeError("cuts must be a list of Cut")
    numerators = np.zeros((len(cuts), item_count), dtype=np.uint8)
    memory = np.zeros((len(cuts), item_count), dtype=bool)
    for at, cut in enumerate(cuts):
        name = f"cuts[{at}]"
        if cut.denominator not in range(2, LARGEST_DENOMINATOR + 1):
            raise ValueError(f"{name}.denominator must be a whole number from 2 to {LARGEST_DENOMINATOR}")
        items = graph._numbered(cut.items, f"{name}.items", item_count)
        weights = indices(cut.numerators, f"{name}.numerators", int(cut.denominator))
        if len(set(items.tolist())) != len(items) or len(weights) not in (1, len(items)):
            raise ValueError(f"{name} needs distinct items, and one numerator for each")
        numerators[at, items] = weights
        remembered = (
            slice(None) if cut.memory is None else graph._numbered(cut.memory, f"{name}.memory", item_count)
        )
        memory[at, remembered] = memory[at, items] = True
    return CutTable(numerators, np.array([cut.denominator for cut in cuts], dtype=np.uint8), memory)


def cut_rule(graph: Graph, table: CutTable, duals: Any) -> CutRule:
    """The rule for those cuts whose dual is not zero."""
    if duals is None:
        raise ValueError("the pricer has cuts, so pass Duals(vertices, cuts=...), or call set_cuts([])")
    duals = reals(duals, len(table.denominators), "Duals.cuts", "cut")
    if (duals > 1e-6 * max(1.0, -duals.min(initial=0.0))).any():
        raise ValueError(f"Duals.cuts must not be positive, but is {duals.max()} at cut {duals.argmax()}")
    # The largest penalties come first, so that a failing dominance test ends early.
    active = np.argsort(duals, kind="stable")[: np.count_nonzero(duals < 0)]
    words = -(-len(active) // CUTS_PER_WORD)

    def packed(fields: np.ndarray, no_item: int) -> np.ndarray:
        padded = np.zeros((words * CUTS_PER_WORD, fields.shape[1] + 1), dtype=np.int64)
        padded[: len(active), :-1] = fields
        padded[:, -1] = no_item
        shifts = 4 * np.arange(CUTS_PER_WORD)[:, None]
        return (padded.reshape(words, CUTS_PER_WORD, padded.shape[1]) << shifts).sum(axis=1).T

    penalty = np.zeros(words * CUTS_PER_WORD)
    penalty[: len(active)] = -duals[active]
    return CutRule(
        np.ascontiguousarray(packed(table.numerators[active], 0)[graph.items]),
        np.ascontiguousarray(packed(table.memory[active] * 15, 15)[graph.items]),
        packed(8 - table.denominators[active, None], 0)[0].copy(),
        penalty.reshape(words, CUTS_PER_WORD),
        float(penalty.sum()),
    )


def no_cuts(vertex_count: int) -> CutRule:
    empty = np.zeros((vertex_count, 0), dtype=np.int64)
    return CutRule(empty, empty, np.zeros(0, dtype=np.int64), np.zeros((0, CUTS_PER_WORD)), 0.0)
