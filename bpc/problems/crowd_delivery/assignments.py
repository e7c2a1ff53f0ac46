"""Branching on who does what. Carriers share their arcs, so whole flows alone do not make a plan."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Self

import numpy as np

from bpc.core.numbers import is_fractional
from bpc.model import Model
from bpc.model.columns import Columns
from bpc.model.extensions import (
    Candidate,
)
from bpc.model.rows import ArcRow, Row
from gpu_pricing import Graph


def carriers_of_columns(columns: Columns, graph: Graph) -> np.ndarray:
    return graph.tails[columns.first_arcs()] - graph.sources[0]


def departures(graph: Graph, carriers: int | np.ndarray) -> ArcRow:
    """Counts the routes of a carrier, or of those flagged."""
    return ArcRow(np.flatnonzero(np.isin(graph.tails, graph.sources[carriers])))


def limit_carriers(model: Model, graph: Graph, available: np.ndarray) -> None:
    """Even a carrier without a limit has its row, so that enumeration tells carriers apart."""
    for carrier, most in enumerate(available.tolist()):
        model.add(departures(graph, carrier).bounded(-np.inf, most))


@dataclass(frozen=True, eq=False)
class AssignmentRow(Row):
    """Counts the flagged carriers' visits to an item. The resource charges its dual, from `Prices.other`."""

    carriers: np.ndarray
    item: int

    @classmethod
    def coefficients(cls, rows: Sequence[Self], graph: Graph, columns: Columns) -> np.ndarray:
        flagged = np.array([row.carriers for row in rows]).T[carriers_of_columns(columns, graph)]
        return columns.visit_counts(graph, [row.item for row in rows]) * flagged


def candidates(
    columns: Columns, values: np.ndarray, graph: Graph, drives: np.ndarray
) -> list[list[Candidate]]:
    """Fractional counts of routes, and of visits to an item, by one carrier or by all drivers."""
    carriers, (offsets, visited) = carriers_of_columns(columns, graph), columns.visits(graph)
    routes, visits = np.bincount(carriers, values, len(drives)), np.zeros((len(drives), graph.item_count))
    np.add.at(visits, (np.repeat(carriers, np.diff(offsets)), visited), np.repeat(values, np.diff(offsets)))
    teams = np.vstack((np.eye(len(drives), dtype=bool), drives))
    families: tuple[tuple[str, np.ndarray, Callable[..., Row]], ...] = (
        ("carrier", teams @ routes, lambda team: departures(graph, teams[team])),
        ("crowd", drives @ visits, partial(AssignmentRow, drives)),
        ("assignment", visits, lambda carrier, item: AssignmentRow(teams[carrier], item)),
    )
    return [
        [
            Candidate((name, *cell), counts[tuple(cell)], partial(make_row, *cell))
            for cell in np.argwhere(is_fractional(counts)).tolist()
        ]
        for name, counts, make_row in families
    ]
