"""How hard to price in each round: as cheaply as still finds columns."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from math import inf

import numpy as np

from bpc.model.columns import Columns
from bpc.search.labeler import PricingQuery, TooSlowError
from bpc.search.pricing import Pricing, Round
from bpc.search.relaxation import Relaxation

# In the solver's scale. Its own tolerance on reduced costs is a tenth of this.
_THRESHOLD = -1e-6
_SHARPEST = 32.0
_LABEL_WORK = 2e-6


class PricingStrategy:
    """`labels` limits exact calls, which then raise TooSlowError.

    Attributes
    ----------
    master_work
        What a round typically costs besides pricing.
    """

    def __init__(self, relaxation: Relaxation, pricing: Pricing) -> None:
        self._relaxation, self._pricing = relaxation, pricing
        self._run, self._node, self._master = relaxation.run, relaxation.node, relaxation.master
        self._tuning = relaxation.run.tuning
        self.master_work = self._heuristic_work = 0.0
        self._calls, self._core_failures, self._broad_work = 0, 0, 0.0
        self._gains: dict[str, float] = {}  # by effort: minus the least reduced cost that it last found

    @property
    def threshold(self) -> float:
        return _THRESHOLD / 5 if self._master.in_phase_one else _THRESHOLD / self._relaxation.scale

    def price(self, duals: np.ndarray, provisional: bool, labels: int | None) -> Round:
        """Unless `provisional`, a round with no column is exact."""
        early = self._exact_if_cheap(duals, labels)
        return early or self.call(duals, "heuristic" if provisional else "auto", labels)

    def price_near(
        self, duals: np.ndarray, provisional: bool, labels: int | None, good: Callable[[], Columns]
    ) -> Round:
        """The same for central duals, under which the best new columns mostly share arcs with `good` ones.

        A weak effort would lead the duals astray, so it will do only while its columns are nearly as good as
        those that the next one last found.
        """
        if early := self._exact_if_cheap(duals, labels):
            return early
        found = self.call(duals, "quick", labels)
        for effort in ("core", "heuristic", "any"):
            gain, last = -found.reduced_costs.min(initial=0.0), self._gains.get(effort)
            promise = self._tuning.first_promise * self._relaxation.unit if last is None else last
            if found.is_bounded or gain > self._tuning.promise_shares[effort != "core"] * promise:
                break
            if effort == "core" and self._run.options.uses("core_pricing"):
                stronger = self._on_core(duals, good())
            elif effort == "heuristic" and self._node.pricing_work > self._tuning.surprise * self._broad_work:
                stronger = self.call(duals, effort, labels)
                self._broad_work = stronger.work
            elif effort == "any" and not (
                provisional and found.columns.size and self._node.pricing_work == inf
            ):
                stronger = self.call(duals, effort, labels)
            else:
                continue
            self._gains[effort] = -stronger.reduced_costs.min(initial=0.0)
            found = stronger if stronger.is_bounded or self._gains[effort] >= gain else found
        return found

    def _exact_if_cheap(self, duals: np.ndarray, labels: int | None) -> Round | None:
        """Exact pricing gives better columns, so it is used as soon as it costs little more than the rest."""
        options, known = self._run.options, self._node.pricing_work
        vertices, self._calls = self._relaxation.graph.vertex_count, self._calls + 1
        if not options.uses("heuristic_pricing"):
            return self.call(duals, "exact", labels)
        if options.uses("early_exact_pricing"):
            if known < 1.5 * (self.master_work + self._heuristic_work):
                most = self._tuning.surprise * max(known / _LABEL_WORK, self._tuning.sample_labels * vertices)
                with suppress(TooSlowError):
                    return self.call(duals, "any", int(min(most, labels or inf)))
                self._node.pricing_work = self._tuning.surprise * known
            if known == inf and self._calls in self._tuning.sample_calls:
                with suppress(TooSlowError):
                    return self.call(duals, "any", self._tuning.sample_labels * vertices)
        return None

    def _on_core(self, duals: np.ndarray, good: Columns) -> Round:
        """Exact labeling over the links between items that the good columns use. It bounds nothing."""
        graph, node = self._relaxation.graph, self._node
        tails, heads = graph.items[graph.tails], graph.items[graph.heads]
        linked = np.zeros((graph.item_count + 1,) * 2, bool)
        linked[tails[good.arcs], heads[good.arcs]] = linked[-1] = True
        core = replace(node, active=node.active & (linked | linked.T)[tails, heads])
        labels = int(min(node.pricing_work / 4 / _LABEL_WORK, self._tuning.core_labels * graph.vertex_count))
        self._run.ledger.counts["core_calls"] += 1
        try:
            if self._core_failures >= 2 and self._calls % 8:
                raise TooSlowError
            found = self._pricing.price(
                core, self._relaxation.rows, duals, self._query("any", max(labels, 1000))
            )
            self._core_failures = 0
        except TooSlowError:
            self._core_failures += 1
            found = self._pricing.price(core, self._relaxation.rows, duals, self._query("heuristic", None))
        return found._replace(loss=-inf, is_bounded=False)

    def _query(self, effort: str, labels: int | None) -> PricingQuery:
        master = self._master
        # Each path costs the bound one threshold, which matters where huge costs have coarsened the scale.
        sharpness = 1.0 if master.in_phase_one else min(master.finest_scale / master.scale, _SHARPEST)
        threshold, count = self.threshold / sharpness, self._tuning.columns_per_call
        if self._relaxation.network.is_sparse:
            count = max(count, len(master.lower) // self._tuning.rows_per_column)
        return PricingQuery(effort, threshold, count, labels, master.in_phase_one, sharpness=sharpness)

    def call(self, duals: np.ndarray, effort: str, labels: int | None) -> Round:
        priced = self._pricing.price(self._node, self._relaxation.rows, duals, self._query(effort, labels))
        if priced.is_bounded:
            # A call that tried the heuristics first paid for them too.
            spent = self._heuristic_work if effort == "auto" else 0.0
            self._node.pricing_work = max(priced.work - spent, priced.work / 3)
        else:
            self._heuristic_work = priced.work
        return priced
