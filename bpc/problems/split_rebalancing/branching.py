"""The quantities to branch on, from the coarsest to those that pin every leg down."""

from functools import partial

import numpy as np

from bpc.core.numbers import is_fractional
from bpc.model.extensions import (
    Candidate,
    NodeSolution,
)
from bpc.model.rows import ArcRow, Row
from bpc.problems.split_rebalancing.layout import Layout
from bpc.problems.split_rebalancing.rows import FlowRow, LegRow, TurnRow, turns_of


class Flows:
    """A node's solution, summed over its columns."""

    def __init__(self, layout: Layout, point: NodeSolution) -> None:
        self._layout, self._point, self._size = layout, point, int(layout.stop.max()) + 1
        self._columns, self._weights = point.columns, point.columns.spread(point.uses)
        arcs, size = self._columns.arcs, self._size
        self.by_leg = np.bincount(layout.leg[arcs], self._weights, len(layout.arc_of))
        cells = layout.tail_stop[arcs] * size + layout.head_stop[arcs]
        self.by_stop = np.bincount(cells, self._weights, size * size).reshape(size, size)

    def splits(self) -> list[Candidate]:
        """Whether a stop is served in one visit. Each side loses a vertex, and neither needs a row."""
        size, touching = self._size, self._touching
        whole = np.bincount(self._layout.graph.heads[self._columns.arcs], self._weights, size)[:size]
        return [
            Candidate(
                ("splits", stop), whole[stop], partial(touching, stop), partial(touching, stop + size - 1)
            )
            for stop in (np.flatnonzero(is_fractional(whole[1:])) + 1).tolist()
        ]

    def _touching(self, vertex: int) -> Row:
        graph = self._layout.graph
        return ArcRow(np.flatnonzero((graph.heads == vertex) | (graph.tails == vertex)), 0.5)

    def sets(self, sets: np.ndarray, name: str) -> list[Candidate]:
        """The legs into each of these sets of stops. For a single stop, they are its visits."""
        entering = ((~sets @ self.by_stop) * sets).sum(axis=1)
        inside = sets[:, self._layout.stop]
        return [
            Candidate((name, at), entering[at], partial(FlowRow, ~inside[at], inside[at]))
            for at in np.flatnonzero(is_fractional(entering)).tolist()
        ]

    def links(self, directed: bool) -> list[Candidate]:
        flows = self.by_stop if directed else np.triu(self.by_stop + self.by_stop.T)
        return [
            Candidate(
                ("arc" if directed else "edge", *pair),
                flows[*pair],
                partial(self._link, pair[0], pair[1], directed),
            )
            for pair in np.argwhere(is_fractional(flows)).tolist()
        ]

    def _link(self, first: int, second: int, directed: bool) -> Row:
        tails, heads = self._layout.tail_stop, self._layout.head_stop
        along = (tails == first) & (heads == second)
        return ArcRow(np.flatnonzero(along if directed else along | (tails == second) & (heads == first)))

    def legs(self) -> list[Candidate]:
        return [
            self._leg(leg, self.by_leg[leg]) for leg in np.flatnonzero(is_fractional(self.by_leg)).tolist()
        ]

    def _leg(self, leg: int, value: float) -> Candidate:
        arcs = self._layout.arc_of[leg]
        return Candidate(("leg", leg), value, partial(LegRow, arcs[arcs >= 0], leg=leg))

    def turns(self) -> list[Candidate]:
        """Pairs of consecutive arcs."""
        stops = self._layout.stop
        turns, which = np.unique(
            turns_of(self._columns, self._layout.graph, stops), axis=0, return_inverse=True
        )
        flows = np.bincount(which.ravel(), self._weights)
        return [
            Candidate(("turn", *turn), flow, partial(TurnRow, tuple(turn), stops))
            for turn, flow in zip(turns.tolist(), flows, strict=True)
            if turn[1] and is_fractional(flow)
        ]

    def pin(self) -> list[Candidate]:
        """When every leg's flow is whole: a branch that leaves one side with less freedom to differ from it.

        That side keeps the solution, but the pins are finite: there is none once the node allows only these
        flows.
        """
        uses, active = np.rint(self.by_leg), self._point.active
        unused = np.flatnonzero(active & (uses[self._layout.leg] == 0))
        if len(unused):
            return [Candidate(("unused legs",), 0.5, partial(ArcRow, unused))]
        rows = [row for row in self._point.rows if isinstance(row, LegRow)]
        for leg in np.flatnonzero(uses).tolist():
            if not any(row.leg == leg and row.lower >= uses[leg] for row in rows):
                return [self._leg(leg, uses[leg] - 0.5)]
            if not any(row.leg == leg and row.upper <= uses[leg] for row in rows):
                return [self._leg(leg, uses[leg] + 0.5)]
        return []
