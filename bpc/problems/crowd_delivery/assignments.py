"""Branching on who does what. Carriers share their arcs, so whole flows alone do not make a plan."""

from collections.abc import Sequence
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


def departures(graph: Graph, carrier: int) -> ArcRow:
    """Counts a carrier's routes."""
    return ArcRow(np.flatnonzero(graph.tails == graph.sources[carrier]))


@dataclass(frozen=True, eq=False)
class AssignmentRow(Row):
    """Counts a carrier's visits to an item. Its dual goes to `Prices.other`, for the resource to charge."""

    carrier: int
    item: int

    @classmethod
    def block(cls, rows: Sequence[Self], graph: Graph) -> Block:
        return _AssignmentBlock(rows, graph)


class _AssignmentBlock:
    robust = False

    def __init__(self, rows: Sequence[AssignmentRow], graph: Graph) -> None:
        self._graph = graph
        self._carriers, self._items = np.array([(row.carrier, row.item) for row in rows]).T

    def coefficients(self, columns: Columns) -> np.ndarray:
        offsets, visited = columns.visits(self._graph)
        seen = np.zeros((len(visited) + 1, len(self._items)), np.int32)
        np.cumsum(visited[:, None] == self._items, axis=0, out=seen[1:])
        drives = carriers_of_columns(columns, self._graph)[:, None] == self._carriers
        return np.diff(seen[offsets], axis=0) * drives

    def charge(self, duals: np.ndarray, prices: Prices) -> None:
        prices.other[BONUS] = np.zeros((len(self._graph.sources), self._graph.item_count))
        np.add.at(prices.other[BONUS], (self._carriers, self._items), duals)


def candidates(columns: Columns, values: np.ndarray, graph: Graph) -> list[list[Candidate]]:
    """Fractional counts: of a carrier's routes, of an item's visits, and of a carrier's visits to an item."""
    carriers, (offsets, visited) = carriers_of_columns(columns, graph), columns.visits(graph)
    visits = np.zeros((len(graph.sources), graph.item_count))
    np.add.at(visits, (np.repeat(carriers, np.diff(offsets)), visited), np.repeat(values, np.diff(offsets)))
    families = (
        ("carrier", np.bincount(carriers, values), partial(departures, graph)),
        ("task", visits.sum(axis=0), lambda item: ArcRow(np.flatnonzero(graph.items[graph.heads] == item))),
        ("assignment", visits, AssignmentRow),
    )
    return [
        [
            Candidate((name, *cell), counts[tuple(cell)], partial(make_row, *cell))
            for cell in np.argwhere(np.abs(counts - np.rint(counts)) > 1e-5).tolist()
        ]
        for name, counts, make_row in families
    ]
