"""The quantities that are whole in every plan but fractional in a node's solution."""

from collections.abc import Callable
from functools import cached_property
from math import floor, inf
from typing import NamedTuple

import numpy as np

from bpc.cuts.separation import item_flows
from bpc.rows import ArcRow, Row, SetRow
from bpc.search.relaxation import Relaxation

_FRACTIONAL = 1e-5


class Candidate(NamedTuple):
    """`key` names the same quantity in every node."""

    key: tuple[int | str, ...]
    value: float
    make_row: Callable[[], Row]

    @property
    def balance(self) -> float:
        """From 0, for a whole number, to 0.5."""
        return abs(self.value - round(self.value))

    def branches(self) -> tuple[Row, Row]:
        row, split = self.make_row(), floor(self.value)
        return row.bounded(-inf, split), row.bounded(split + 1, inf)


def clusters_of(nearness: np.ndarray) -> np.ndarray:
    """Groups of near items, at every size. Their inflow settles more than a single edge does."""
    from scipy.cluster.hierarchy import linkage

    size = len(nearness)
    if size < 6:
        return np.zeros((0, size), bool)
    sets = list(np.eye(size, dtype=bool))
    for first, second, *_ in linkage(nearness[np.triu_indices(size, 1)], "average"):
        sets.append(sets[int(first)] | sets[int(second)])
    return np.array([members for members in sets[size:-1] if members.sum() >= 3]).reshape(-1, size)


def _fractional(values: np.ndarray) -> list[list[int]]:
    return np.argwhere(np.abs(values - np.rint(values)) > _FRACTIONAL).tolist()


class Candidates:
    """Each method gives one family. If every arc's flow is whole, the solution is a plan."""

    def __init__(self, relaxation: Relaxation) -> None:
        self._graph, self._groups = relaxation.graph, relaxation.network.groups
        self._columns, self._values = relaxation.support()
        self._flows = item_flows(self._columns, self._values, self._graph)
        self._weights = np.repeat(self._values, np.diff(self._columns.offsets))

    @cached_property
    def _ends(self) -> tuple[np.ndarray, np.ndarray]:
        graph, size = self._graph, len(self._flows)
        return graph.items[graph.tails] % size, graph.items[graph.heads] % size

    @cached_property
    def _arc_groups(self) -> np.ndarray:
        return self._groups[self._graph.tails]

    def _route_count(self, within: np.ndarray | bool) -> Row:
        graph = self._graph
        ends = (np.isin(graph.tails, graph.sources), np.isin(graph.heads, graph.sinks))
        return ArcRow(np.concatenate([np.flatnonzero(end & within) for end in ends]), 0.5)

    def vehicles(self) -> list[Candidate]:
        total = self._values.sum(keepdims=True)
        return [
            Candidate(("vehicles",), total[0], lambda: self._route_count(True)) for _ in _fractional(total)
        ]

    def fleets(self) -> list[Candidate]:
        """The number of routes in each depot's or vehicle type's graph."""
        if not self._groups.any():
            return []
        counts = np.bincount(self._arc_groups[self._columns.arcs[self._columns.offsets[:-1]]], self._values)

        def candidate(group: int) -> Candidate:
            return Candidate(
                ("fleet", group), counts[group], lambda: self._route_count(self._arc_groups == group)
            )

        return [candidate(*cell) for cell in _fractional(counts)]

    def assignments(self) -> list[Candidate]:
        """The visits to an item in one of those graphs."""
        if not self._groups.any():
            return []
        (tails, heads), arcs = self._ends, self._columns.arcs
        visits = np.zeros((self._groups.max() + 1, len(self._flows)))
        np.add.at(visits, (self._arc_groups[arcs], heads[arcs]), self._weights)

        def candidate(group: int, item: int) -> Candidate:
            def make_row() -> Row:
                sides = [
                    np.flatnonzero((end == item) & (self._arc_groups == group)) for end in (tails, heads)
                ]
                return ArcRow(np.concatenate(sides), 0.5)

            return Candidate(("assignment", group, item), visits[group, item], make_row)

        return [candidate(*cell) for cell in _fractional(visits[:, :-1])]

    def links(self, directed: bool) -> list[Candidate]:
        """The flow between two items, or between an item and the depots."""
        flows = self._flows if directed else np.triu(self._flows + self._flows.T, 1)

        def candidate(first: int, second: int) -> Candidate:
            def make_row() -> Row:
                tails, heads = self._ends
                along, against = (tails == first) & (heads == second), (tails == second) & (heads == first)
                return ArcRow(np.flatnonzero(along if directed else along | against))

            return Candidate(("arc" if directed else "edge", first, second), flows[first, second], make_row)

        return [candidate(*cell) for cell in _fractional(flows)]

    def pairs(self) -> list[Candidate]:
        """The flow out of a set of two items."""
        inner, leaving = self._flows[:-1, :-1], self._flows[:-1].sum(axis=1)
        outflows = np.triu(leaving[:, None] + leaving - inner - inner.T, 1)

        def candidate(*pair: int) -> Candidate:
            return Candidate(
                ("pair", *pair), outflows[pair], lambda: SetRow(np.isin(np.arange(len(inner)), pair))
            )

        return [candidate(*cell) for cell in _fractional(outflows * (inner + inner.T > 0))]

    def sets(self, sets: np.ndarray) -> list[Candidate]:
        """The flow into each of these sets of items."""
        inside = np.pad(sets, ((0, 0), (0, 1))).astype(np.float64)
        entering = (((1 - inside) @ self._flows) * inside).sum(axis=1)
        return [
            Candidate(("set", at), entering[at], lambda at=at: SetRow(sets[at]))  # type: ignore[misc]
            for (at,) in _fractional(entering)
        ]

    def arcs(self) -> list[Candidate]:
        """The flow on a single arc of the graph."""
        flows = np.bincount(self._columns.arcs, self._weights)
        return [
            Candidate(("graph arc", arc), flows[arc], lambda arc=arc: ArcRow(np.array([arc])))  # type: ignore[misc]
            for (arc,) in _fractional(flows)
        ]
