"""ng memory (Baldacci, Mingozzi, Roberti 2011), of which full elementarity is the largest case."""

from collections.abc import Mapping
from math import inf
from typing import Any, NamedTuple

import numpy as np

from gpu_pricing.engine.validation import indices, positions_in
from gpu_pricing.graph import Graph
from gpu_pricing.resources.bits import pack
from gpu_pricing_jit.arrays import Integers2
from gpu_pricing_jit.marks import inlined


class MemoryRule(NamedTuple):
    """The state is the set of remembered items. Both arrays hold one such set for each vertex."""

    own: Integers2
    keep: Integers2

    @inlined
    def enter(self, old: Any, new: Any, vertex: int) -> float:
        clash = 0
        for word in range(self.own.shape[1]):
            clash |= old[word] & self.own[vertex, word]
            new[word] = (old[word] & self.keep[vertex, word]) | self.own[vertex, word]
        return inf if clash else 0.0

    @inlined
    def dominate(self, first: Any, second: Any) -> float:
        extra = 0
        for word in range(self.own.shape[1]):
            extra |= first[word] & ~second[word]
        return inf if extra else 0.0

    @inlined
    def join(self, forward: Any, backward: Any) -> float:
        clash = 0
        for word in range(self.own.shape[1]):
            clash |= forward[word] & backward[word]
        return inf if clash else 0.0

    @inlined
    def digest(self, state: Any) -> int:
        """32 bits such that a subset of a set has a subset of its digest."""
        folded = 0
        for word in range(self.own.shape[1]):
            folded |= state[word]
        return (folded | (folded >> 32)) & 0xFFFFFFFF

    @inlined
    def is_bare(self, state: Any, vertex: int) -> bool:
        """Whether the state holds only what every state at this vertex holds."""
        extra = 0
        for word in range(self.own.shape[1]):
            extra |= state[word] & ~self.own[vertex, word]
        return extra == 0


class NgMemory(NamedTuple):
    """A path may return to an item only after a visit to one that does not have it as a neighbour.

    `neighbours` lists, for each item, the items that it remembers; or it is a dictionary of such lists, or
    a square boolean matrix whose rows say the same.
    """

    neighbours: Any

    def matrix(self, graph: Graph, items: Any = None) -> np.ndarray:
        """Flags for the items that each of the graph's items remembers.

        Parameters
        ----------
        graph
            Whose items give the rows and the columns.
        items
            The numbers of some of them, each once, to have only their rows and columns.
        """
        return self._block(graph, *[_chosen(graph, items)] * 2)

    def _block(self, graph: Graph, owners: np.ndarray, watched: np.ndarray) -> np.ndarray:
        """Those rows and columns of the matrix alone."""
        size, rows = graph.item_count, self.neighbours
        if isinstance(rows, Mapping):
            named = graph._numbered(list(rows), "NgMemory", size)
            return _listed(graph, named, rows.values(), owners, watched)
        if len(rows) != size:
            raise ValueError(f"NgMemory needs one entry for each item ({size}), but has {len(rows)}")
        if isinstance(rows, np.ndarray) and rows.dtype == bool:
            if rows.shape != (size, size):
                raise ValueError(f"NgMemory's matrix must be square, but has shape {rows.shape}")
            return rows.take(watched, axis=1).take(owners, axis=0)
        if size > 2 and all(
            hasattr(row, "__len__") and len(row) == size and set(row) <= {0, 1} for row in rows
        ):
            return np.array(rows, dtype=bool)[np.ix_(owners, watched)]
        return _listed(graph, np.arange(size), rows, owners, watched)


def _chosen(graph: Graph, items: Any) -> np.ndarray:
    return np.arange(graph.item_count) if items is None else indices(items, "items", graph.item_count)


def _listed(
    graph: Graph, items: np.ndarray, neighbours: Any, owners: np.ndarray, watched: np.ndarray
) -> np.ndarray:
    lists = [
        graph._numbered(row, f"NgMemory.neighbours[{item}]", graph.item_count)
        for item, row in zip(items.tolist(), neighbours, strict=True)
    ]
    rows = np.repeat(positions_in(owners, items), list(map(len, lists)))
    columns = positions_in(watched, np.concatenate([items[:0], *lists]))
    matrix, is_inside = np.zeros((len(owners), len(watched)), dtype=bool), (rows >= 0) & (columns >= 0)
    matrix[rows[is_inside], columns[is_inside]] = True
    return matrix


def slots_of(item_count: int, watched: np.ndarray) -> np.ndarray:
    """Each item's position among the watched, or -1. A last entry serves vertices with no item."""
    slots = np.full(item_count + 1, -1)
    slots[watched] = np.arange(len(watched))
    return slots


class Elementary(NamedTuple):
    """A path visits each item at most once."""

    def matrix(self, graph: Graph, items: Any = None) -> np.ndarray:
        """Flags for the items that each of the graph's items remembers.

        Parameters
        ----------
        graph
            Whose items give the rows and the columns.
        items
            The numbers of some of them, each once, to have only their rows and columns.
        """
        return self._block(graph, *[_chosen(graph, items)] * 2)

    def _block(self, graph: Graph, owners: np.ndarray, watched: np.ndarray) -> np.ndarray:
        return np.ones((len(owners), len(watched)), dtype=bool)


def memory_rule(items: np.ndarray, remembers: np.ndarray, slots: np.ndarray | None = None) -> MemoryRule:
    """The rule under which item ``i`` remembers ``remembers[i]``. A vertex with no item forgets nothing.

    With `slots`, the columns are those of the watched items alone.
    """
    size = remembers.shape[1]
    own = pack(np.eye(size + 1, size, dtype=bool))
    keep = pack(np.vstack([remembers, np.ones((1, size), dtype=bool)]))
    return MemoryRule(own[items if slots is None else slots[items]], keep[items])


def no_memory(vertex_count: int) -> MemoryRule:
    empty = np.zeros((vertex_count, 0), dtype=np.int64)
    return MemoryRule(empty, empty)
