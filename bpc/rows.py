"""Rows of the master. Each kind knows its coefficients in columns, and how its duals reach the pricer."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from math import inf
from typing import Any, Protocol, Self

import numpy as np

from bpc.columns import Columns
from bpc.cuts import rank_one
from gpu_pricing import Graph
from gpu_pricing.jit import kernel
from gpu_pricing.jit.arrays import (
    Bytes2,
    Int32s,
    Int32s2,
    Integers,
)


@dataclass
class Prices:
    """The master's duals in the pricer's terms. `other` is for the rows that a problem defines itself.

    A problem's resources may leave out paths, if they set `floor` to a bound on those paths' reduced costs.
    The call is repeated with more `breadth` until it finds a path, or the floor reaches `threshold`.
    A heuristic call has the breadth 0, and is not repeated.
    """

    vertices: np.ndarray
    arcs: np.ndarray
    cuts: rank_one.CutBatch | None = None
    cut_duals: np.ndarray | None = None
    other: dict[str, Any] = field(default_factory=dict)
    free: bool = False  # in phase 1, where columns are priced as if they cost nothing
    active: np.ndarray | None = None  # the arcs that pricing may use, if not all
    memory: np.ndarray | None = None  # which items each item remembers
    threshold: float = inf
    breadth: int = 1
    floor: float = inf
    effort: float = 0.0  # what it took to prepare the resources


class Block(Protocol):
    """All the rows of one kind. It is `robust` if `charge` touches only the vertices and the arcs."""

    robust: bool

    def coefficients(self, columns: Columns) -> np.ndarray:
        """One row for each column."""

    def charge(self, duals: np.ndarray, prices: Prices) -> None: ...


@dataclass(frozen=True, eq=False, kw_only=True)
class Row:
    """A cut holds for every plan, so it may be dropped at any time; any other row defines the node."""

    lower: float = -inf
    upper: float = inf
    is_cut: bool = False

    @classmethod
    def block(cls, rows: Sequence[Self], graph: Graph) -> Block:
        raise NotImplementedError

    def by_arc(self, graph: Graph) -> np.ndarray | None:
        """Each arc's share of the coefficient, unless the items that a column visits settle it."""
        return None

    def bounded(self, lower: float, upper: float) -> Self:
        return replace(self, lower=lower, upper=upper, is_cut=False)


@dataclass(frozen=True, eq=False)
class ItemRow(Row):
    """Counts the visits to an item."""

    item: int

    @classmethod
    def block(cls, rows: Sequence[Self], graph: Graph) -> Block:
        return _ItemBlock(np.array([row.item for row in rows]), graph)


@dataclass(frozen=True, eq=False)
class ArcRow(Row):
    """Counts `weight` for each use of one of `arcs`."""

    arcs: np.ndarray
    weight: float = 1.0

    @classmethod
    def block(cls, rows: Sequence[Self], graph: Graph) -> Block:
        return _ArcBlock(rows, graph)

    def by_arc(self, graph: Graph) -> np.ndarray:
        return np.bincount(self.arcs, minlength=graph.arc_count) * self.weight


@dataclass(frozen=True, eq=False)
class SetRow(Row):
    """Counts the times that a column enters a set of items: half its crossings, to keep pricing symmetric."""

    inside: np.ndarray

    @classmethod
    def block(cls, rows: Sequence[Self], graph: Graph) -> Block:
        return _SetBlock(np.array([row.inside for row in rows]), graph)

    def by_arc(self, graph: Graph) -> np.ndarray:
        inside = np.append(self.inside, False)[graph.items]
        return (inside[graph.tails] != inside[graph.heads]) / 2


@dataclass(frozen=True, eq=False)
class RankOneRow(Row):
    """A limited-memory rank-1 cut, as one row of a `CutBatch`."""

    numerators: np.ndarray
    denominator: int
    memory: np.ndarray

    @classmethod
    def block(cls, rows: Sequence[Self], graph: Graph) -> Block:
        return _RankOneBlock(batch_of(rows), graph)


def batch_of(rows: Sequence[RankOneRow]) -> rank_one.CutBatch:
    return rank_one.CutBatch(
        np.array([row.numerators for row in rows]),
        np.array([row.denominator for row in rows], dtype=np.uint8),
        np.array([row.memory for row in rows]),
    )


class _ItemBlock:
    robust = True

    def __init__(self, items: np.ndarray, graph: Graph) -> None:
        self._items, self._graph = items, graph

    def coefficients(self, columns: Columns) -> np.ndarray:
        (offsets, visited), size = columns.visits(self._graph), self._graph.item_count
        cells = np.repeat(np.arange(columns.size) * size, np.diff(offsets)) + visited
        return np.bincount(cells, minlength=columns.size * size).reshape(-1, size)[:, self._items]

    def charge(self, duals: np.ndarray, prices: Prices) -> None:
        prices.vertices += np.bincount(self._items, duals, self._graph.item_count + 1)[self._graph.items]


class _ArcBlock:
    robust = True

    def __init__(self, rows: Sequence[ArcRow], graph: Graph) -> None:
        arcs = np.concatenate([row.arcs for row in rows]).astype(np.int64)
        order = np.argsort(arcs, kind="stable")
        self._arcs = arcs[order]
        self._rows = np.repeat(np.arange(len(rows)), [len(row.arcs) for row in rows])[order]
        self._first = np.concatenate(([0], np.cumsum(np.bincount(arcs, minlength=graph.arc_count))))
        self._weights = np.array([row.weight for row in rows], dtype=np.float64)

    def coefficients(self, columns: Columns) -> np.ndarray:
        counts = np.zeros((columns.size, len(self._weights)), np.int32)
        _arc_counts(columns.offsets, columns.arcs, self._first, self._rows, counts)
        return counts * self._weights

    def charge(self, duals: np.ndarray, prices: Prices) -> None:
        np.add.at(prices.arcs, self._arcs, (duals * self._weights)[self._rows])


class _SetBlock:
    robust = True

    def __init__(self, inside: np.ndarray, graph: Graph) -> None:
        self._graph = graph
        self._inside = np.zeros((graph.item_count + 1, len(inside)), np.uint8)  # the last row: no item
        self._inside[:-1] = inside.T
        self._tail_items, self._head_items = graph.items[graph.tails], graph.items[graph.heads]

    def coefficients(self, columns: Columns) -> np.ndarray:
        counts = np.zeros((columns.size, self._inside.shape[1]), np.int32)
        _entries(columns.offsets, columns.arcs, self._head_items, self._inside, counts)
        return counts

    def charge(self, duals: np.ndarray, prices: Prices) -> None:
        if duals.any():
            inside = self._inside[:, duals != 0].astype(np.float64)
            leaving = (inside * (duals[duals != 0] / 2)) @ (1 - inside).T
            prices.arcs += (leaving + leaving.T)[self._tail_items, self._head_items]


class _RankOneBlock:
    robust = False

    def __init__(self, batch: rank_one.CutBatch, graph: Graph) -> None:
        self._batch, self._graph = batch, graph

    def coefficients(self, columns: Columns) -> np.ndarray:
        return rank_one.coefficients(self._batch, *columns.visits(self._graph))

    def charge(self, duals: np.ndarray, prices: Prices) -> None:
        prices.cuts, prices.cut_duals = self._batch, duals


class RowSet:
    """Rows in the master's order, grouped by kind so that each kind is handled at once."""

    def __init__(self, rows: Sequence[Row], graph: Graph) -> None:
        self.rows, self._graph = tuple(rows), graph
        self.lower = np.array([row.lower for row in rows], dtype=np.float64)
        self.upper = np.array([row.upper for row in rows], dtype=np.float64)
        positions: dict[type[Row], list[int]] = {}
        for position, row in enumerate(rows):
            positions.setdefault(type(row), []).append(position)
        self.blocks = [
            (np.array(ats), kind.block([rows[at] for at in ats], graph)) for kind, ats in positions.items()
        ]

    def coefficients(self, columns: Columns) -> np.ndarray:
        matrix = np.empty((columns.size, len(self.rows)))
        for positions, block in self.blocks:
            matrix[:, positions] = block.coefficients(columns)
        return matrix

    def prices(self, duals: np.ndarray) -> Prices:
        prices = Prices(np.zeros(self._graph.vertex_count), np.zeros(self._graph.arc_count))
        for positions, block in self.blocks:
            block.charge(duals[positions], prices)
        return prices


@kernel("the master's rows")
def _arc_counts(offsets: Integers, arcs: Int32s, first: Integers, rows: Integers, counts: Int32s2) -> None:
    for column in range(len(counts)):
        for at in range(offsets[column], offsets[column + 1]):
            for entry in range(first[arcs[at]], first[arcs[at] + 1]):
                counts[column, rows[entry]] += 1


@kernel("the master's rows")
def _entries(offsets: Integers, arcs: Int32s, head_items: Integers, inside: Bytes2, counts: Int32s2) -> None:
    for column in range(len(counts)):
        before = inside[-1]
        for at in range(offsets[column], offsets[column + 1]):
            now, count = inside[head_items[arcs[at]]], counts[column]
            for row in range(len(count)):
                count[row] += now[row] > before[row]
            before = now
