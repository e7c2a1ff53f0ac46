"""Branching on who does what. Carriers share their arcs, so whole flows alone do not make a plan."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Self

import numpy as np

from bpc.branching.candidates import Candidate
from bpc.columns import Columns
from bpc.rows import ArcRow, Block, Prices, Row
from gpu_pricing import Graph

BONUS = "carrier bonus"


def carriers_of_columns(columns: Columns, graph: Graph) -> np.ndarray:
    return graph.tails[columns.arcs[columns.offsets[:-1]]] - graph.sources[0]


def departures(graph: Graph, carriers: int | np.ndarray) -> ArcRow:
    """Counts the routes of a carrier, or of those flagged."""
    return ArcRow(np.flatnonzero(np.isin(graph.tails, graph.sources[carriers])))


@dataclass(frozen=True, eq=False)
class AssignmentRow(Row):
    """Counts the flagged carriers' visits to an item. The resource charges its dual, from `Prices.other`."""

    carriers: np.ndarray
    item: int

    @classmethod
    def block(cls, rows: Sequence[Self], graph: Graph) -> Block:
        return _AssignmentBlock(rows, graph)


class _AssignmentBlock:
    robust = False

    def __init__(self, rows: Sequence[AssignmentRow], graph: Graph) -> None:
        self._graph = graph
        self._carriers = np.array([row.carriers for row in rows]).T
        self._items = np.array([row.item for row in rows])

    def coefficients(self, columns: Columns) -> np.ndarray:
        offsets, visited = columns.visits(self._graph)
        seen = np.zeros((len(visited) + 1, len(self._items)), np.int32)
        np.cumsum(visited[:, None] == self._items, axis=0, out=seen[1:])
        return np.diff(seen[offsets], axis=0) * self._carriers[carriers_of_columns(columns, self._graph)]

    def charge(self, duals: np.ndarray, prices: Prices) -> None:
        prices.other[BONUS] = np.zeros((len(self._graph.sources), self._graph.item_count))
        np.add.at(prices.other[BONUS].T, self._items, (self._carriers * duals).T)


def candidates(
    columns: Columns, values: np.ndarray, graph: Graph, drives: np.ndarray
) -> list[list[Candidate]]:
    """Fractional counts of routes, of visits to an item, and of both by one carrier or by all drivers."""
    carriers, (offsets, visited) = carriers_of_columns(columns, graph), columns.visits(graph)
    routes, visits = np.bincount(carriers, values, len(drives)), np.zeros((len(drives), graph.item_count))
    np.add.at(visits, (np.repeat(carriers, np.diff(offsets)), visited), np.repeat(values, np.diff(offsets)))
    teams = np.vstack((np.eye(len(drives), dtype=bool), drives))
    families: tuple[tuple[str, np.ndarray, Callable[..., Row]], ...] = (
        ("carrier", teams @ routes, lambda team: departures(graph, teams[team])),
        ("task", visits.sum(axis=0), lambda item: ArcRow(np.flatnonzero(graph.items[graph.heads] == item))),
        ("crowd", drives @ visits, partial(AssignmentRow, drives)),
        ("assignment", visits, lambda carrier, item: AssignmentRow(teams[carrier], item)),
    )
    return [
        [
            Candidate((name, *cell), counts[tuple(cell)], partial(make_row, *cell))
            for cell in np.argwhere(np.abs(counts - np.rint(counts)) > 1e-5).tolist()
        ]
        for name, counts, make_row in families
    ]
