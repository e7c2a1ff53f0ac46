"""The master's rows that only this problem has."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from bpc.columns import Columns
from bpc.rows import ArcRow, Block, Prices, Row
from gpu_pricing import Graph


@dataclass(frozen=True, eq=False)
class BalanceRow(Row):
    """Sums the signed quantities at a stop, times `weight`. `stops` gives each vertex's stop."""

    stop: int
    weight: float
    stops: np.ndarray

    @classmethod
    def block(cls, rows: Sequence[Self], graph: Graph) -> Block:
        return _BalanceBlock(rows, graph)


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
    def block(cls, rows: Sequence[Self], graph: Graph) -> Block:
        return _TurnBlock(rows, graph)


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


class _BalanceBlock:
    robust = False

    def __init__(self, rows: Sequence[BalanceRow], graph: Graph) -> None:
        self._stops, self._heads = rows[0].stops, graph.heads
        self._own, self._weights = (
            np.array([row.stop for row in rows]),
            np.array([row.weight for row in rows]),
        )
        self._size = int(self._stops.max()) + 1

    def coefficients(self, columns: Columns) -> np.ndarray:
        cells = np.repeat(np.arange(columns.size) * self._size, np.diff(columns.offsets))
        cells += self._stops[self._heads[columns.arcs]]
        sums = np.bincount(cells, columns.details, columns.size * self._size)
        return sums.reshape(-1, self._size)[:, self._own] * self._weights

    def charge(self, duals: np.ndarray, prices: Prices) -> None:
        prices.other["rates"] = -np.bincount(self._own, duals * self._weights, self._size)


class _FlowBlock:
    robust = True

    def __init__(self, rows: Sequence[FlowRow], graph: Graph) -> None:
        self._graph = graph
        self._tails = np.array([row.tails for row in rows], dtype=np.float32).T.copy()
        self._heads = np.array([row.heads for row in rows], dtype=np.float32).T.copy()

    def coefficients(self, columns: Columns) -> np.ndarray:
        tails, heads = self._graph.tails[columns.arcs], self._graph.heads[columns.arcs]
        return _by_column(columns, self._tails[tails] * self._heads[heads])

    def charge(self, duals: np.ndarray, prices: Prices) -> None:
        table = (self._tails * duals) @ self._heads.T
        prices.arcs += table[self._graph.tails, self._graph.heads]


class _TurnBlock:
    robust = False

    def __init__(self, rows: Sequence[TurnRow], graph: Graph) -> None:
        self._graph, self._stops, self._turns = graph, rows[0].stops, np.array([row.turn for row in rows])

    def coefficients(self, columns: Columns) -> np.ndarray:
        made = turns_of(columns, self._graph, self._stops)
        return _by_column(columns, (made[:, None] == self._turns).all(axis=2))

    def charge(self, duals: np.ndarray, prices: Prices) -> None:
        if duals.any():
            prices.other["turns"] = self._turns[duals != 0], duals[duals != 0]
