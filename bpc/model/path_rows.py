"""The rows that branching needs where whole flows on all arcs do not make a solution.

Each has a resource that charges its duals. A resource may not pay, so it charges what a path misses of the
best case, and the rest goes on the vertices.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from bpc.model.columns import Columns
from bpc.model.prices import Prices
from bpc.model.rows import Row
from gpu_pricing import Graph
from gpu_pricing_jit import declares
from gpu_pricing_jit.arrays import Flags, Floats, Integers, Integers2

_PAIRS_PER_WORD = 62
_ELSEWHERE = 0


@dataclass(frozen=True, eq=False)
class PairRow(Row):
    """Counts the paths that visit both of two items (Ryan and Foster): half their visits, rounded down."""

    first: int
    second: int

    @classmethod
    def coefficients(cls, rows: Sequence[Self], graph: Graph, columns: Columns) -> np.ndarray:
        counts = columns.visit_counts(graph, [item for row in rows for item in (row.first, row.second)])
        return (counts[:, ::2] + counts[:, 1::2]) // 2

    @classmethod
    def prices(cls, rows: Sequence[Self], graph: Graph, duals: np.ndarray) -> Prices:
        """A pair that pays gives half at each visit, and takes that back at the end for an odd one."""
        members = (graph.items[:, None, None] == np.array([(row.first, row.second) for row in rows])).any(
            axis=2
        )
        return Prices(
            members @ np.maximum(duals, 0.0) / 2, other={cls: (members, duals)} if duals.any() else {}
        )


@declares(integer=True)
class Parities(NamedTuple):
    """The state has a bit for each pair: whether its items have had an odd number of visits."""

    members: Integers2  # [vertices, words]: the pairs of each vertex's item
    on_even: Floats  # for each pair: paid whenever its bit is cleared
    on_odd: Floats  # paid at a sink if its bit is set
    is_sink: Flags

    def width(self) -> int:
        return self.members.shape[1]

    def start(self, state: Any, vertex: int) -> float:
        for word in range(self.members.shape[1]):
            state[word] = 0
        return 0.0

    def start_back(self, state: Any, vertex: int) -> float:
        for word in range(self.members.shape[1]):
            state[word] = 0
        return 0.0

    def extend(self, old: Any, new: Any, arc: int, tail: int, head: int) -> float:
        cost = _visit(self, old, new, head)
        for word in range(self.members.shape[1] if self.is_sink[head] else 0):
            cost += _sum(self.on_odd, word, new[word])
        return cost

    def extend_back(self, old: Any, new: Any, arc: int, tail: int, head: int) -> float:
        return _visit(self, old, new, tail)

    def join(self, forward: Any, backward: Any, arc: int, tail: int, head: int) -> float:
        cost = 0.0
        for word in range(self.members.shape[1]):
            cost += _sum(self.on_even, word, forward[word] & backward[word])
            cost += _sum(self.on_odd, word, forward[word] ^ backward[word])
        return cost

    def dominate(self, first: Any, second: Any, vertex: int) -> float:
        risk = 0.0
        for word in range(self.members.shape[1]):
            risk += _sum(self.on_even, word, first[word] & ~second[word])
            risk += _sum(self.on_odd, word, first[word] ^ second[word])
        return risk

    def symmetric(self, twins: np.ndarray) -> bool:
        return True


def _visit(rule: Parities, old: Any, new: Any, vertex: int) -> float:
    cost = 0.0
    for word in range(rule.members.shape[1]):
        new[word] = old[word] ^ rule.members[vertex, word]
        cost += _sum(rule.on_even, word, old[word] & rule.members[vertex, word])
    return cost


def _sum(amounts: np.ndarray, word: int, bits: int) -> float:
    total, pair = 0.0, word * _PAIRS_PER_WORD
    while bits:
        total += amounts[pair] if bits & 1 else 0.0
        bits, pair = bits >> 1, pair + 1
    return total


def parities(graph: Graph, members: np.ndarray, duals: np.ndarray) -> Parities:
    """`members` flags the pairs of each of the graph's vertices."""
    members, duals = members[:, duals != 0], duals[duals != 0]
    words = -(-len(duals) // _PAIRS_PER_WORD)
    padded = np.pad(members, ((0, 0), (0, words * _PAIRS_PER_WORD - len(duals))))
    packed = padded.reshape(len(members), words, _PAIRS_PER_WORD) @ (1 << np.arange(_PAIRS_PER_WORD))
    is_sink = np.isin(np.arange(graph.vertex_count), graph.sinks)
    return Parities(packed, np.maximum(-duals, 0.0), np.maximum(duals, 0.0) / 2, is_sink)


@dataclass(frozen=True, eq=False)
class PrefixRow(Row):
    """Counts the paths that begin with these arcs. If all such counts are whole, so is every path's use."""

    arcs: tuple[int, ...]

    @classmethod
    def coefficients(cls, rows: Sequence[Self], graph: Graph, columns: Columns) -> np.ndarray:
        counts = np.zeros((columns.size, len(rows)), np.uint8)
        for number, row in enumerate(rows):
            alike = np.flatnonzero(np.diff(columns.offsets) >= len(row.arcs))
            for place, arc in enumerate(row.arcs):
                alike = alike[columns.arcs[columns.offsets[alike] + place] == arc]
            counts[alike, number] = 1
        return counts


@declares(integer=True)
class Prefixes(NamedTuple):
    """The state is a node in the tree of some prefixes, or 0 once the path has left that tree.

    Attributes
    ----------
    steps, children
        ``node * arc_count + arc`` in rising order, and the node to which each leads. The root is node 1.
    entering, leaving
        For each node: what a path pays on entering it, and on leaving the tree from it, or ending there.
    most
        The most that a path at the node can still pay.
    """

    steps: Integers
    children: Integers
    entering: Floats
    leaving: Floats
    most: Floats
    is_sink: Flags
    arc_count: int

    def width(self) -> int:
        return 1

    def start(self, state: Any, vertex: int) -> float:
        state[0] = 1 if self.most[1] > 0.0 else _ELSEWHERE
        return 0.0

    def extend(self, old: Any, new: Any, arc: int, tail: int, head: int) -> float:
        new[0] = _ELSEWHERE
        if old[0] == _ELSEWHERE:
            return 0.0
        step, low, high = old[0] * self.arc_count + arc, 0, len(self.steps) - 1
        while low < high:
            middle = (low + high) // 2
            if self.steps[middle] < step:
                low = middle + 1
            else:
                high = middle
        if self.steps[low] != step:
            return self.leaving[old[0]]
        child = self.children[low]
        new[0] = child if self.most[child] > 0.0 else _ELSEWHERE
        return self.entering[child] + (self.leaving[child] if self.is_sink[head] else 0.0)

    def dominate(self, first: Any, second: Any, vertex: int) -> float:
        return 0.0 if first[0] == second[0] else self.most[first[0]]


class PrefixTree:
    """Grows as prefixes are added, and makes the resource for any charges on them."""

    def __init__(self, graph: Graph) -> None:
        self._arc_count, self._is_sink = graph.arc_count, np.isin(np.arange(graph.vertex_count), graph.sinks)
        self._children = {-1: _ELSEWHERE}  # never empty, for the binary search
        self._parents, self._depths = [0, 0], [0, 0]
        self._tables: tuple[Any, ...] = ()

    def node_of(self, prefix: Sequence[int]) -> int:
        node = 1
        for arc in prefix:
            parent, node = node, self._children.setdefault(node * self._arc_count + arc, len(self._parents))
            if node == len(self._parents):
                self._parents.append(parent)
                self._depths.append(self._depths[parent] + 1)
                self._tables = ()
        return node

    def resource(self, nodes: np.ndarray, charges: np.ndarray) -> tuple[Prefixes, float]:
        """The resource, and the least that any path owes, which it leaves uncharged."""
        if not self._tables:
            depths = np.array(self._depths)
            levels = [np.flatnonzero(depths == depth) for depth in range(1, depths.max() + 1)]
            steps, children = np.array(sorted(self._children.items())).T.copy()
            self._tables = np.array(self._parents), levels, steps, children
        parents, levels, steps, children = self._tables
        owed = np.bincount(nodes, charges, len(parents)).astype(np.float64)
        for level in levels:
            owed[level] += owed[parents[level]]
        least, most = owed.copy(), owed.copy()
        for level in reversed(levels):
            np.minimum.at(least, parents[level], least[level])
            np.maximum.at(most, parents[level], most[level])
        entering = np.where(parents > 0, least - least[parents], 0.0)
        tables = steps, children, entering, owed - least, most - least
        return Prefixes(*tables, self._is_sink, self._arc_count), float(least[1])
