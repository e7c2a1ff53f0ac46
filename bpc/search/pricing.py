"""Pricing all of a network's columns: its graphs by labeling, and its variables by inspection."""

from contextlib import suppress
from functools import cached_property
from math import frexp, inf
from typing import NamedTuple

import numpy as np

from bpc.core.deadline import check_set_up, checking
from bpc.model.columns import Columns, joined
from bpc.model.extensions import Priced
from bpc.model.inference import variable_ranges
from bpc.model.prices import Prices
from bpc.model.rows import RowSet
from bpc.search.inspection import Inspector
from bpc.search.labeler import Labeler, PricingQuery, TooSlowError
from bpc.search.node import Node
from bpc.search.run import Run

# A limit beyond this is no use in a bound, where it multiplies the tolerance on reduced costs.
_VAST = 10_000
# The pricer treats costs as equal that differ by a small share of its threshold.
_PRICING_ERROR = 0.25


class Round(NamedTuple):
    """The columns that one round found, by rising reduced cost.

    Attributes
    ----------
    loss
        The reduced costs of no solution's columns sum to less. It may be -inf even if `is_bounded`.
    is_bounded
        Whether every graph gave a bound on its reduced costs.
    """

    columns: Columns
    reduced_costs: np.ndarray
    loss: float
    is_bounded: bool
    work: float


class Pricing:
    def __init__(self, run: Run) -> None:
        self._run, self.network = run, run.network
        self._labelers = [Labeler(run, part) for part in checking(run.network.parts, 1)]
        self._most = np.array([part.path_set.most for part in run.network.parts], np.float64)
        self._ranges: tuple[RowSet | None, np.ndarray] = None, np.zeros(0)
        self.reduced_costs = Inspector(run).reduced_costs

    def release(self) -> None:
        """Free the pricers' memory and threads now. The search's objects refer to each other in cycles."""
        for labeler in self._labelers:
            labeler.release()

    def first_memory(self) -> np.ndarray | None:
        options, size = self._run.options, self.network.graph.item_count
        if self.network.is_sparse:
            return None
        if not options.uses("ng_routes") and not options.uses("two_cycles"):
            return np.ones((size, size), bool)
        memory = self.memory_of(self._run.traits.neighbours * options.uses("ng_routes"))
        return memory if memory.any() else None

    def memory_of(self, neighbours: int) -> np.ndarray:
        """Each item's nearest neighbours, and whatever it takes to stop cycles that use nothing up."""
        memory = np.zeros((self.network.graph.item_count,) * 2, bool)
        for labeler in checking(self._labelers, 1):
            labeler.add_least_memory(memory)
        check_set_up()
        nearest = np.argsort(self.network.nearness, axis=1, kind="stable")
        np.put_along_axis(memory, nearest[:, :neighbours], True, axis=1)
        return memory

    def price(self, node: Node, rows: RowSet, duals: np.ndarray, query: PricingQuery) -> Round:
        """`query.paths` is for all the graphs together."""
        if not query.phase_one:
            return self._price(node, rows, duals, query)
        boost = self._phase_one_boost
        found = self._price(node, rows, boost * duals, query._replace(threshold=boost * query.threshold))
        return found._replace(reduced_costs=found.reduced_costs / boost, loss=found.loss / boost)

    @cached_property
    def _phase_one_boost(self) -> float:
        """Phase 1 cancels the arcs' costs by a subtraction, which would swallow far smaller duals."""
        largest = float(np.abs(self.network.graph.costs).max(initial=0.0))
        return 2.0 ** max(0, frexp(largest)[1] - 10)

    def _price(self, node: Node, rows: RowSet, duals: np.ndarray, query: PricingQuery) -> Round:
        def reduced_costs(columns: Columns) -> np.ndarray:
            return columns.costs * (not query.phase_one) - rows.coefficients(columns) @ duals

        with self._run.ledger.timing("pricing"):
            prices = rows.prices(duals) if node.enumerated is None else rows.robust_prices(duals)
            count = max(
                min(query.paths, self._run.tuning.columns_per_graph),
                query.paths // max(1, len(self._labelers)),
            )
            query = query._replace(paths=count, reduced_costs=reduced_costs)
            if node.enumerated is None:
                answers = self._label(node, prices, query)
            else:
                answers = self._inspect(node.enumerated, rows, duals, query)
            bounds = np.array([answer.bound for answer in answers])
            of_variables, loss = self._price_variables(node, rows, prices, query)
            loss += self._loss_of_paths(bounds, query)
            found = [answer for answer in (*answers, of_variables) if answer.columns.size] or [Priced()]
            columns, reduced = found[0][:2]
            if len(found) > 1:
                reduced = np.concatenate([answer.reduced_costs for answer in found])
                order = np.argsort(reduced, kind="stable")
                columns, reduced = _together(found).take(order), reduced[order]
            return Round(
                columns, reduced, loss, bool((bounds > -inf).all()), sum(each.work for each in answers)
            )

    def _label(self, node: Node, prices: Prices, query: PricingQuery) -> list[Priced]:
        if query.effort == "auto" and len(self._labelers) > 1:
            # One graph's exact pass bounds nothing while another's heuristic still finds paths.
            guesses = self._label(node, prices, query._replace(effort="heuristic"))
            if any(guess.columns.size for guess in guesses):
                return guesses
            answers = self._label(node, prices, query._replace(effort="any"))
            return [
                one._replace(work=one.work + other.work) for one, other in zip(answers, guesses, strict=True)
            ]
        return [labeler.answer(node, prices, query) for labeler in self._labelers]

    def _inspect(
        self, enumerated: Columns, rows: RowSet, duals: np.ndarray, query: PricingQuery
    ) -> list[Priced]:
        reduced = self.reduced_costs(enumerated, rows, duals, query.threshold, query.phase_one)
        below = np.flatnonzero(reduced < query.threshold)
        below = below[np.argsort(reduced[below], kind="stable")]
        parts = np.searchsorted(self.network.last_arcs, enumerated.arcs[enumerated.offsets[below]])
        chosen = [below[parts == part][: query.paths] for part in range(len(self._labelers))]
        return [
            Priced(enumerated.take(each), reduced[each], float(reduced[each].min(initial=query.threshold)))
            for each in chosen
        ]

    def _price_variables(
        self, node: Node, rows: RowSet, prices: Prices, query: PricingQuery
    ) -> tuple[Priced, float]:
        variables, first = self.network.variables, self.network.path_arcs
        if not variables.columns.size:
            return Priced(), 0.0
        reduced = variables.columns.costs * (not query.phase_one) - prices.arcs[first:]
        reduced[~node.active[first:]] = 0.0
        below = np.flatnonzero(reduced < query.threshold)
        below = below[np.argsort(reduced[below], kind="stable")]
        if self._ranges[0] is not rows:
            self._ranges = rows, variable_ranges(self.network, rows.rows, self._run.traits.size)
        loss = self._losses(reduced, variables.most, query, self._ranges[1]).sum()
        return Priced(variables.columns.take(below), reduced[below]), float(loss)

    def _loss_of_paths(self, bounds: np.ndarray, query: PricingQuery) -> float:
        traits, cutoff = self._run.traits, self._run.incumbent.cutoff
        most = traits.most_paths
        if traits.least_path_cost > 0 and cutoff < inf and not query.phase_one:
            # A solution with more paths than this costs more than the cutoff anyway.
            most = min(most, max(1.0, cutoff // traits.least_path_cost))
        together = self._losses(bounds.min(initial=0.0, keepdims=True), np.array([most]), query)[0]
        loss = max(together, self._losses(bounds, np.minimum(self._most, most), query).sum())
        return float(loss + _PRICING_ERROR * max(loss, query.threshold * min(most, traits.size)))

    def _losses(
        self, bounds: np.ndarray, most: np.ndarray, query: PricingQuery, likely: np.ndarray | None = None
    ) -> np.ndarray:
        """Within the tolerance, a reduced cost counts for the `likely` uses, not for a vast limit on them."""
        is_noise = (bounds >= query.tolerance) & (most > _VAST)
        uses = np.where(is_noise, np.minimum(most, self._run.traits.size if likely is None else likely), most)
        return np.multiply(uses, bounds, out=np.zeros(len(bounds)), where=(bounds < 0) & (uses > 0))

    def usable_arcs(self, node: Node, prices: Prices, gap: float) -> np.ndarray:
        self._run.ledger.work += 8 * min(node.pricing_work, 10.0)
        usable = node.active.copy()
        for labeler in self._labelers:
            answer = labeler.answer(node, prices, PricingQuery("fix", gap, 1, self._run.tuning.fixing_labels))
            usable[labeler.part.arcs] &= True if answer.usable is None else answer.usable
        return usable

    def enumerate(
        self,
        node: Node,
        prices: Prices,
        gap: float,
        signature: np.ndarray | None,
        labels: int,
        best: int | None,
    ) -> Columns | None:
        """The paths within the gap, or the `best` so many; None if labels run over."""
        answers, room = [], 2 * labels
        for labeler in self._labelers:
            count = max(1, best // len(self._labelers) if best else room)
            query = PricingQuery("best" if best else "enumerate", gap, count, labels, signature=signature)
            answers.append(answer := labeler.answer(node, prices, query))
            self._run.ledger.work += 1e-6 * answer.columns.size
            room -= answer.columns.size
            if not answer.complete:
                return None
        return _together(answers)

    def unservable(self, root: Node, suspects: list[int]) -> list[int]:
        """Those of the items that no path visits, if a modest budget can prove it."""
        graph, boost = self.network.graph, self._phase_one_boost
        query = PricingQuery("auto", -boost / 2, 1000, 200_000, phase_one=True)
        with suppress(TooSlowError):
            while suspects:
                prices = Prices(boost * np.isin(graph.items, suspects), np.zeros(graph.arc_count))
                answers = self._label(root, prices, query)
                if not len(visited := _together(answers).visits(graph)[1]):
                    return suspects if all(answer.complete for answer in answers) else []
                suspects = np.setdiff1d(suspects, visited).tolist()
        return []


def _together(answers: list[Priced]) -> Columns:
    found = [answer.columns for answer in answers if answer.columns.size]
    return found[0] if len(found) == 1 else joined(found)
