"""The master's rows that only this problem has."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from bpc.model.columns import Columns
from bpc.model.prices import Prices
from bpc.model.rows import ArcRow, Block, Row
from gpu_pricing import Graph


@dataclass(frozen=True, eq=False)
class BalanceRow(Row):
    """Sums the signed quantities at a stop, times `weight`. `stops` gives each vertex's stop."""

    stop: int
    weight: float
    stops: np.ndarray

    @classmethod
    def coefficients(cls, rows: Sequence[Self], graph: Graph, columns: Columns) -> np.ndarray:
        stops, size = rows[0].stops, int(rows[0].stops.max()) + 1
        cells = columns.spread(np.arange(columns.size) * size) + stops[graph.heads[columns.arcs]]
        sums = np.bincount(cells, columns.details, columns.size * size).reshape(-1, size)
        return sums[:, [row.stop for row in rows]] * [row.weight for row in rows]


@dataclass(frozen=True, eq=False)
class FlowRow(Row):
    """Counts ``tails[u] * heads[v]`` for each arc from vertex ``u`` to vertex ``v``."""

    tails: np.ndarray
    heads: np.ndarray

    @classmethod
    def block(cls, rows: Sequence[Self], graph: Graph) -> Block:
        return _FlowBlock(rows, graph)


@dataclass(frozen=True, eq=False)
class TurnRow(Row):
    """Counts the times that a route visits three stops in a row. `stops` gives each vertex's stop."""

    turn: tuple[int, int, int]
    stops: np.ndarray

    @classmethod
    def coefficients(cls, rows: Sequence[Self], graph: Graph, columns: Columns) -> np.ndarray:
        made = turns_of(columns, graph, rows[0].stops)
        return _by_column(columns, (made[:, None] == [row.turn for row in rows]).all(axis=2))


@dataclass(frozen=True, eq=False)
class LegRow(ArcRow):
    """Counts the uses of one leg."""

    leg: int = 0


def turns_of(columns: Columns, graph: Graph, stops: np.ndarray) -> np.ndarray:
    """For each arc of the columns: its tail's stop, its head's, and the next one."""
    heads = stops[graph.heads[columns.arcs]]
    return np.column_stack((stops[graph.tails[columns.arcs]], heads, np.roll(heads, -1)))


def _by_column(columns: Columns, by_entry: np.ndarray) -> np.ndarray:
    return np.add.reduceat(by_entry, columns.offsets[:-1], dtype=np.float64) if columns.size else by_entry


class _FlowBlock:
    robust = True

    def __init__(self, rows: Sequence[FlowRow], graph: Graph) -> None:
        self._graph = graph
        self._tails = np.array([row.tails for row in rows], dtype=np.float32).T.copy()
        self._heads = np.array([row.heads for row in rows], dtype=np.float32).T.copy()

    def coefficients(self, columns: Columns) -> np.ndarray:
        tails, heads = self._graph.tails[columns.arcs], self._graph.heads[columns.arcs]
        return _by_column(columns, self._tails[tails] * self._heads[heads])

    def prices(self, duals: np.ndarray) -> Prices:
        return Prices(arcs=((self._tails * duals) @ self._heads.T)[self._graph.tails, self._graph.heads])
