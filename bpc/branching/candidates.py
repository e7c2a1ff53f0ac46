"""The quantities that are whole in every plan but fractional in a node's solution."""

from collections import Counter
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from bpc.core.numbers import is_fractional
from bpc.model.columns import item_flows
from bpc.model.extensions import Candidate, Settled
from bpc.model.network import listed
from bpc.model.path_rows import PairRow, PrefixRow
from bpc.model.rows import ArcRow, ItemRow, Row, SetRow, WeightedRow
from bpc.search.relaxation import Relaxation

# Pairs are sought in a dense table.
_MOST_PAIRED_ITEMS = 1000


def _fractional(values: np.ndarray) -> list[list[int]]:
    return np.argwhere(is_fractional(values)).tolist()


def _fractional_sums(
    firsts: np.ndarray, seconds: np.ndarray, values: np.ndarray
) -> list[tuple[int, int, float]]:
    """Each pair of numbers whose values have a fractional sum, in order, and that sum."""
    width = seconds.max(initial=0) + 1
    codes, places = np.unique(firsts * width + seconds, return_inverse=True)
    sums = np.bincount(places, values, len(codes))
    chosen = is_fractional(sums)
    return list(zip(*(each[chosen].tolist() for each in (*np.divmod(codes, width), sums)), strict=True))


class Candidates:
    """Each method gives one family. If `variables` and `last_families` have none, the solution is whole."""

    def __init__(self, relaxation: Relaxation) -> None:
        self._relaxation, self._network, self._graph = relaxation, relaxation.network, relaxation.graph
        self._groups = self._network.structure.groups
        columns, values = relaxation.support()
        is_path = self._network.is_path(columns)
        self._columns, self._values = columns.take(is_path), values[is_path]
        self._weights = self._columns.spread(self._values)
        # The items at the ends of each arc in use. The last number stands for every vertex that has none.
        self._size, graph, arcs = self._graph.item_count + 1, self._graph, self._columns.arcs
        self._tails, self._heads = (
            graph.items[ends[arcs]] % self._size for ends in (graph.tails, graph.heads)
        )

    @cached_property
    def _ends(self) -> tuple[np.ndarray, np.ndarray]:
        graph, size = self._graph, self._size
        paths = slice(self._network.path_arcs)
        return graph.items[graph.tails[paths]] % size, graph.items[graph.heads[paths]] % size

    @cached_property
    def _arc_groups(self) -> np.ndarray:
        return self._groups[self._graph.tails[: self._network.path_arcs]]

    def _route_count(self, within: np.ndarray | bool) -> Row:
        return ArcRow(self._network.path_ends(within), 0.5)

    def vehicles(self) -> list[Candidate]:
        """The number of vehicles, and then that of each type if there are several."""
        sizes, fleets = self._network.fleet_sizes(self._columns, self._values), self._network.structure.fleets

        def row(types: Any) -> Row:
            return self._route_count(True if fleets is None else np.isin(fleets, types)[self._arc_groups])

        found = [Candidate(("vehicles",), sizes.sum(), partial(row, range(len(sizes))))]
        if len(sizes) > 1:
            found += [
                Candidate(("vehicle type", at), size, partial(row, at)) for at, size in enumerate(sizes)
            ]
        return [candidate for candidate in found if is_fractional(candidate.value)]

    def fleets(self) -> list[Candidate]:
        """The number of routes in each depot's or vehicle type's graph."""
        fleets = self._network.structure.fleets
        if not self._groups.any() or (fleets is not None and len(set(fleets)) == len(fleets)):
            return []
        counts = np.bincount(self._arc_groups[self._columns.first_arcs()], self._values)

        def candidate(group: int) -> Candidate:
            return Candidate(
                ("fleet", group), counts[group], lambda: self._route_count(self._arc_groups == group)
            )

        return [candidate(*cell) for cell in _fractional(counts)]

    def assignments(self) -> list[Candidate]:
        """The visits to an item in one of those graphs."""
        if not self._groups.any():
            return []
        visits = self._weights * (self._heads < self._size - 1)

        def candidate(group: int, item: int, value: float) -> Candidate:
            def make_row() -> Row:
                sides = [np.flatnonzero((end == item) & (self._arc_groups == group)) for end in self._ends]
                return ArcRow(np.concatenate(sides), 0.5)

            return Candidate(("assignment", group, item), value, make_row)

        return [
            candidate(*cell)
            for cell in _fractional_sums(self._arc_groups[self._columns.arcs], self._heads, visits)
        ]

    def visits(self) -> list[Candidate]:
        """Whether an optional item is visited."""
        visits = np.bincount(self._heads, self._weights, self._size)
        optional = [row.item for row in self._network.rows if isinstance(row, ItemRow) and row.lower < 1]

        def make_row(item: int) -> Row:
            return ArcRow(np.concatenate([np.flatnonzero(end == item) for end in self._ends]), 0.5)

        fractional = [optional[at] for (at,) in _fractional(visits[optional])]
        return [Candidate(("visit", item), visits[item], partial(make_row, item)) for item in fractional]

    def variables(self, strict: bool = False) -> list[Candidate]:
        """`strict` counts the slightest fraction, which a large coefficient can make matter."""
        relaxation, network = self._relaxation, self._network
        chosen = np.flatnonzero(~network.is_path(relaxation.columns) & network.is_whole(relaxation.columns))
        arcs, values = relaxation.columns.first_arcs()[chosen], relaxation.solution.values[chosen]
        # A bound of 0 is kept exactly, and any other only to the solver's tolerance.
        slight = np.abs(values - np.rint(values)) > np.where(values < 0.5, 0.0, 2e-7)
        return [
            Candidate(("variable", int(arcs[at])), values[at], partial(ArcRow, arcs[[at]]))
            for at in np.flatnonzero(slight & (values > 0) if strict else is_fractional(values)).tolist()
        ]

    def own(self, has_candidates: bool) -> tuple[list[list[Candidate]], bool] | Settled:
        """The model's families, and whether they are to be the only ones, as a user's expressions are."""
        rule, network = self._relaxation.run.model.branching, self._network
        if rule is None:
            return [], False
        point = replace(self._relaxation.point(), has_candidates=has_candidates)
        with self._relaxation.run.extension_point():
            if isinstance(found := rule(point), Settled):
                return found
            found = listed(found)
        if all(isinstance(each, list) for each in found):
            return found, False
        family = []
        for expression in found:
            arcs, weights, constant = network.linear(expression)
            if is_fractional(value := point.value(expression)):
                key = "expression", arcs.tobytes(), weights.tobytes()
                family.append(Candidate(key, value, partial(WeightedRow, arcs, weights), offset=constant))
        return [family], bool(family)

    def links(self, directed: bool) -> list[Candidate]:
        """The flow between two items, or between an item and the depots."""
        ends = (self._tails, self._heads) if directed else np.sort((self._tails, self._heads), axis=0)
        flows = self._weights * (directed | (self._tails != self._heads))

        def candidate(first: int, second: int, flow: float) -> Candidate:
            def make_row() -> Row:
                tails, heads = self._ends
                along, against = (tails == first) & (heads == second), (tails == second) & (heads == first)
                return ArcRow(np.flatnonzero(along if directed else along | against))

            return Candidate(("arc" if directed else "edge", first, second), flow, make_row)

        return [candidate(*cell) for cell in _fractional_sums(ends[0], ends[1], flows)]

    def pairs(self) -> list[Candidate]:
        """The flow out of a set of two items."""
        if self._network.is_sparse:
            return []
        flows = item_flows(self._columns, self._values, self._graph)
        inner, leaving = flows[:-1, :-1], (flows.sum(axis=1) - flows.diagonal())[:-1]
        outflows = np.triu(leaving[:, None] + leaving - inner - inner.T, 1)

        def candidate(*pair: int) -> Candidate:
            return Candidate(
                ("pair", *pair), outflows[pair], lambda: SetRow(np.isin(np.arange(len(inner)), pair))
            )

        return [candidate(*cell) for cell in _fractional(outflows * (inner + inner.T > 0))]

    def sets(self, sets: np.ndarray) -> list[Candidate]:
        """The flow into each of these sets of items."""
        inside = np.pad(sets, ((0, 0), (0, 1)))
        entering = (inside[:, self._heads] & ~inside[:, self._tails]) @ self._weights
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

    def together(self) -> list[Candidate]:
        """The paths that visit both of two items (Ryan and Foster 1981)."""
        columns = self._columns.take(is_fractional(self._values))
        # Whole columns add whole numbers. Any items will do, since `prefixes` leaves no fraction.
        items = np.unique(columns.visits(self._graph)[1])[:_MOST_PAIRED_ITEMS]
        counts = self._columns.visit_counts(self._graph, items)
        visited, odd = self._values @ counts, counts % 2
        # Half the sum of the two counts, rounded down, which is less by a half where just one is odd.
        with_odd = self._values @ odd
        lone = with_odd[:, None] + with_odd - 2 * (odd.T * self._values) @ odd
        both = np.triu((visited[:, None] + visited - lone) / 2, 1)
        pairs = [(items[cell].tolist(), both[*cell]) for cell in _fractional(both)]
        return [Candidate(("together", *pair), value, partial(PairRow, *pair)) for pair, value in pairs]

    def prefixes(self) -> list[Candidate]:
        """The paths that begin alike, by the fewest arcs that give a fractional number."""
        paths = [tuple(self._columns.path(column).tolist()) for column in range(self._columns.size)]
        for length in range(1, max(map(len, paths), default=0) + 1):
            uses: dict[tuple[int, ...], float] = Counter()  # type: ignore[assignment]
            for path, value in zip(paths, self._values.tolist(), strict=True):
                uses[path[:length]] += value * (len(path) >= length)
            if found := [prefix for prefix, value in uses.items() if is_fractional(value)]:
                return [Candidate(("prefix", *each), uses[each], partial(PrefixRow, each)) for each in found]
        return []

    def last_families(self) -> list[Candidate]:
        """Ever finer ones, for when the coarse families have no candidate."""
        found = self.links(True) or self.arcs()
        if self._network.labels_itself:
            found = found or self.together() or self.prefixes()
        return found or self.variables(strict=True)
