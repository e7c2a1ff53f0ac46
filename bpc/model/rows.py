"""Rows of the master. Each kind knows its coefficients in columns, and how its duals reach the pricer."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from math import inf
from types import SimpleNamespace
from typing import Any, ClassVar, Protocol, Self, cast

import numpy as np

from bpc.model import rank_one
from bpc.model.columns import Columns
from bpc.model.prices import Prices, total
from gpu_pricing import CutTable, Graph
from gpu_pricing_jit import kernel
from gpu_pricing_jit.arrays import Bytes2, Floats, Floats2, Int32s, Int32s2, Integers
from gpu_pricing_jit.clock import paused
from master.arrays import Matrix, floats

# Coefficients are kept sparse beyond so many rows, or cells.
_DENSE_ROWS = 2000
_DENSE_CELLS = 30_000_000


class Block(Protocol):
    """All the rows of one kind. It is `robust` if its prices lie on the vertices and the arcs alone."""

    robust: bool

    def coefficients(self, columns: Columns) -> np.ndarray:
        """One row for each column."""

    def prices(self, duals: np.ndarray) -> Prices: ...


@dataclass(frozen=True, eq=False, kw_only=True)
class Row:
    """A cut holds for every solution, so it may be dropped at any time; any other row defines the node.

    A kind of row defines `coefficients` and `prices`, for many rows at once; or else `block`, if it gains by
    laying those rows out beforehand.
    """

    robust: ClassVar[bool] = False
    lower: float = -inf
    upper: float = inf
    is_cut: bool = False

    @classmethod
    def coefficients(cls, rows: Sequence[Self], graph: Graph, columns: Columns) -> np.ndarray:
        raise NotImplementedError

    @classmethod
    def prices(cls, rows: Sequence[Self], graph: Graph, duals: np.ndarray) -> Prices:
        """By default, the rows that have a dual and those duals, for a resource to charge."""
        binding = np.flatnonzero(duals).tolist()
        return Prices(other={cls: ([rows[at] for at in binding], duals[binding])} if binding else {})

    @classmethod
    def block(cls, rows: Sequence[Self], graph: Graph) -> Block:
        methods = {name: partial(getattr(cls, name), rows, graph) for name in ("coefficients", "prices")}
        return cast(Block, SimpleNamespace(robust=cls.robust, **methods))

    def by_arc(self, graph: Graph) -> tuple[np.ndarray, np.ndarray] | None:
        """Arcs, and their shares of the coefficient, unless the items that a column visits settle it."""
        return None

    def barred_arcs(self) -> np.ndarray | None:
        """The arcs, if all that the row says is that they are not used."""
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
        return _ArcBlock(
            [row.arcs for row in rows], [np.full(len(row.arcs), row.weight) for row in rows], graph
        )

    def by_arc(self, graph: Graph) -> tuple[np.ndarray, np.ndarray]:
        return self.arcs, np.full(len(self.arcs), self.weight)

    def barred_arcs(self) -> np.ndarray | None:
        return self.arcs if self.upper == 0 else None


@dataclass(frozen=True, eq=False)
class WeightedRow(Row):
    """Counts a weight of its own for each use of one of `arcs`."""

    arcs: np.ndarray
    weights: np.ndarray

    @classmethod
    def block(cls, rows: Sequence[Self], graph: Graph) -> Block:
        return _ArcBlock([row.arcs for row in rows], [row.weights for row in rows], graph)

    def by_arc(self, graph: Graph) -> tuple[np.ndarray, np.ndarray]:
        return self.arcs, self.weights

    def barred_arcs(self) -> np.ndarray | None:
        return self.arcs if self.upper == 0 and (self.weights > 0).all() else None


@dataclass(frozen=True, eq=False)
class SetRow(Row):
    """Counts the times that a column enters a set of items: half its crossings, to keep pricing symmetric."""

    inside: np.ndarray

    @classmethod
    def block(cls, rows: Sequence[Self], graph: Graph) -> Block:
        return _SetBlock(np.array([row.inside for row in rows]), graph)

    def by_arc(self, graph: Graph) -> tuple[np.ndarray, np.ndarray]:
        inside = np.append(self.inside, False)[graph.items]
        crossing = np.flatnonzero(inside[graph.tails] != inside[graph.heads])
        return crossing, np.full(len(crossing), 0.5)


@dataclass(frozen=True, eq=False)
class RankOneRow(Row):
    """A limited-memory rank-1 cut, as one row of a `CutTable`."""

    numerators: np.ndarray
    denominator: int
    memory: np.ndarray

    @classmethod
    def block(cls, rows: Sequence[Self], graph: Graph) -> Block:
        return _RankOneBlock(batch_of(rows), graph)


def batch_of(rows: Sequence[RankOneRow]) -> CutTable:
    return CutTable(
        np.array([row.numerators for row in rows]),
        np.array([row.denominator for row in rows], dtype=np.uint8),
        np.array([row.memory for row in rows]),
    )


def _sparse(values: Any, rows: Any, columns: Any, shape: tuple[int, int]) -> Any:
    """Entries in one place are summed."""
    with paused():
        from scipy.sparse import csr_array

    return csr_array((floats(values, len(rows)), (rows, columns)), shape)


class _ItemBlock:
    robust = True

    def __init__(self, items: np.ndarray, graph: Graph) -> None:
        self._items, self._graph = items, graph

    def coefficients(self, columns: Columns) -> np.ndarray:
        return columns.visit_counts(self._graph, self._items)

    def by_arc(self) -> Any:
        graph, rows = self._graph, np.arange(len(self._items))
        arcs = np.flatnonzero(graph.items[graph.heads] >= 0)
        entered = _sparse(1.0, arcs, graph.items[graph.heads[arcs]], (graph.arc_count, graph.item_count))
        return entered @ _sparse(1.0, self._items, rows, (graph.item_count, len(rows)))

    def prices(self, duals: np.ndarray) -> Prices:
        return Prices(np.bincount(self._items, duals, self._graph.item_count + 1)[self._graph.items])


class _ArcBlock:
    robust = True

    def __init__(self, arcs: list[np.ndarray], weights: list[np.ndarray], graph: Graph) -> None:
        entries = np.concatenate(arcs).astype(np.int64)
        order, self._size = np.argsort(entries, kind="stable"), len(arcs)
        self._arcs, self._weights = entries[order], np.concatenate(weights, dtype=np.float64)[order]
        self._rows = np.repeat(np.arange(len(arcs)), list(map(len, arcs)))[order]
        self._first = np.concatenate(([0], np.cumsum(np.bincount(entries, minlength=graph.arc_count))))

    def coefficients(self, columns: Columns) -> np.ndarray:
        sums = np.zeros((columns.size, self._size))
        _arc_sums(columns.offsets, columns.arcs, self._first, self._rows, self._weights, sums)
        return sums

    def by_arc(self) -> Any:
        return _sparse(self._weights, self._arcs, self._rows, (len(self._first) - 1, self._size))

    def prices(self, duals: np.ndarray) -> Prices:
        return Prices(arcs=np.bincount(self._arcs, duals[self._rows] * self._weights, len(self._first) - 1))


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

    def prices(self, duals: np.ndarray) -> Prices:
        if not duals.any():
            return Prices()
        inside = self._inside[:, duals != 0].astype(np.float64)
        leaving = (inside * (duals[duals != 0] / 2)) @ (1 - inside).T
        return Prices(arcs=(leaving + leaving.T)[self._tail_items, self._head_items])


class _RankOneBlock:
    robust = False

    def __init__(self, batch: CutTable, graph: Graph) -> None:
        self._batch, self._graph = batch, graph

    def coefficients(self, columns: Columns) -> np.ndarray:
        return rank_one.coefficients(self._batch, *columns.visits(self._graph))

    def prices(self, duals: np.ndarray) -> Prices:
        return Prices(other={RankOneRow: (self._batch, duals)})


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

    def is_sparse_for(self, columns: Columns) -> bool:
        return len(self.rows) > _DENSE_ROWS or columns.size * len(self.rows) > _DENSE_CELLS

    def coefficients(self, columns: Columns) -> Matrix:
        """A row for each column: a NumPy array, or a SciPy one if `is_sparse_for` them."""
        if self.is_sparse_for(columns):
            return self._sparse_coefficients(columns)
        matrix = np.empty((columns.size, len(self.rows)))
        for positions, block in self.blocks:
            matrix[:, positions] = block.coefficients(columns)
        return matrix

    def _sparse_coefficients(self, columns: Columns) -> Matrix:
        owners, shape = columns.spread(np.arange(columns.size)), (columns.size, len(self.rows))
        matrix = _sparse(1.0, owners, columns.arcs, (columns.size, self._graph.arc_count)) @ self._by_arc
        for positions, block in self.blocks:
            if not isinstance(block, _ItemBlock | _ArcBlock):
                at, rows = np.nonzero(dense := block.coefficients(columns))
                matrix += _sparse(dense[at, rows], at, positions[rows], shape)
        matrix.sort_indices()
        return matrix

    @cached_property
    def _by_arc(self) -> Any:
        """Each arc's share in the rows on items and on arcs."""
        shape = self._graph.arc_count, len(self.rows)
        shares = _sparse(0.0, [], [], shape)
        for positions, block in self.blocks:
            if isinstance(block, _ItemBlock | _ArcBlock):
                own = block.by_arc().tocoo()
                shares += _sparse(own.data, own.row, positions[own.col], shape)
        return shares

    def prices(self, duals: np.ndarray) -> Prices:
        parts = [block.prices(duals[positions]) for positions, block in self.blocks]
        return total(parts, self._graph.vertex_count, self._graph.arc_count)

    def robust_prices(self, duals: np.ndarray) -> Prices:
        parts = [block.prices(duals[positions]) for positions, block in self.blocks if block.robust]
        return total(parts, self._graph.vertex_count, self._graph.arc_count)


@kernel("the master's rows")
def _arc_sums(
    offsets: Integers, arcs: Int32s, first: Integers, rows: Integers, weights: Floats, sums: Floats2
) -> None:
    for column in range(len(sums)):
        for at in range(offsets[column], offsets[column + 1]):
            for entry in range(first[arcs[at]], first[arcs[at] + 1]):
                sums[column, rows[entry]] += weights[entry]


@kernel("the master's rows")
def _entries(offsets: Integers, arcs: Int32s, head_items: Integers, inside: Bytes2, counts: Int32s2) -> None:
    for column in range(len(counts)):
        before = inside[-1]
        for at in range(offsets[column], offsets[column + 1]):
            now, count = inside[head_items[arcs[at]]], counts[column]
            for row in range(len(count)):
                count[row] += now[row] > before[row]
            before = now
