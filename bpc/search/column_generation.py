"""Solving a node's relaxation by column generation. Every bound comes from an exact pricing call."""

from collections.abc import Callable
from contextlib import suppress
from math import inf
from typing import NamedTuple

import numpy as np

from bpc.columns import Columns
from bpc.search.pricing import Priced, Pricing, TooSlowError
from bpc.search.relaxation import Relaxation
from bpc.search.run import StoppedError
from bpc.search.stabilisation import box_for
from master.box import Box
from master.smoothing import Smoothing

# In the solver's scale. Its own tolerance on reduced costs is a tenth of this.
_THRESHOLD = -1e-6
_SHORTFALL = 1e-7
_COLUMNS_PER_CALL = 150
_FIRST_WEIGHT = 0.5
# A box that binds moves on once pricing can gain less than this share of the objective inside it.
_BOX_SLACK = 0.03
# Until an exact call has been made, one is tried this often, with this many labels for each vertex.
_SAMPLE_EVERY, _SAMPLE_LABELS = 10, 100
# New duals can make exact pricing explode. An optional call gives up at this many times the usual labels.
_SURPRISE, _LABEL_EFFORT = 4, 2e-6
# Cuts are sought, every few rounds, as soon as pricing can gain less than this share of the objective.
_RIPE_SHARE, _ROUNDS_BETWEEN_CUTS = 0.03, 3


class Certificate(NamedTuple):
    """Under `duals`, a plan that uses a column costs at least `bound` plus that column's reduced cost."""

    duals: np.ndarray
    bound: float


class ColumnGeneration:
    """`on_round` hears of each solution. `cut_early` may add cuts before the end, and says whether it did."""

    def __init__(
        self,
        relaxation: Relaxation,
        pricing: Pricing,
        on_round: Callable[[Relaxation], None] = lambda _: None,
        cut_early: Callable[[Relaxation], bool] = lambda _: False,
    ) -> None:
        self._relaxation, self._pricing, self._on_round = relaxation, pricing, on_round
        self._cut_early = cut_early
        self._run, self._node, self._master = relaxation.run, relaxation.node, relaxation.master
        self._lp_effort = self._heuristic_effort = 0.0
        self._calls = 0
        self._insists = False  # on an exact call, after a heuristic found only what the master has

    def converge(self, labels: int | None = None) -> Certificate | None:
        """Raise the node's bound. Returns None if it reaches the line, as it does if there is no plan.

        Raises TooSlowError if an exact call needs more than `labels`.
        """
        while True:
            certificate = self._generate(labels)
            if certificate is None or self._relaxation.solution.shortfall <= _SHORTFALL:
                return certificate
            self._run.counts["phase_ones"] += 1
            self._master.set_phase_one(True)
            infeasible = self._generate(labels) is None
            self._master.set_phase_one(False)
            if infeasible:
                self._node.bound = inf
                return None
            self._node.penalty *= 8
            if self._node.penalty * self._relaxation.scale > 1e14:
                raise StoppedError("the costs span too wide a range for the LP solver")
            self._master.set_penalty(self._node.penalty)

    def estimate(self, rounds: int, effort: str) -> float:
        """The objective after a few rounds of heuristic pricing. It bounds nothing."""
        relaxation = self._relaxation
        for _ in range(rounds):
            duals = relaxation.solve().duals
            if self._add(self._call(duals, effort, None).columns, duals) is None:
                return relaxation.solution.objective
        return relaxation.solve().objective

    def _generate(self, labels: int | None) -> Certificate | None:
        box = box_for(self._relaxation)
        if box is None:
            return self._generate_within(None, labels)
        while True:
            certificate = self._generate_within(box, labels)
            if certificate is None or not box.binds(self._relaxation.solution):
                box.release()
                return certificate
            box.move(self._relaxation.solution)

    def _generate_within(self, box: Box | None, labels: int | None) -> Certificate | None:
        """While the box binds, this may give up early, with a certificate that bounds nothing."""
        relaxation, run, node, master = self._relaxation, self._run, self._node, self._master
        smooths = run.options.uses("smoothing") and node.listed is None and not master.in_phase_one
        smoothing = Smoothing(_FIRST_WEIGHT if smooths and not (box and box.active) else 0.0)
        missing, rounds_uncut = inf, 0
        while True:
            before = master.effort
            solution = relaxation.solve()
            self._lp_effort = 0.7 * self._lp_effort + 0.3 * (master.effort - before)
            if master.in_phase_one and solution.shortfall <= _SHORTFALL / 10:
                return Certificate(solution.duals, 0.0)
            if not master.in_phase_one:
                self._on_round(relaxation)
                self._tidy()
                rounds_uncut += 1
                ripe = missing < _RIPE_SHARE * abs(solution.objective) and solution.shortfall <= _SHORTFALL
                if ripe and box is None and rounds_uncut >= _ROUNDS_BETWEEN_CUTS:
                    rounds_uncut = 0
                    if self._cut_early(relaxation):
                        smoothing = Smoothing(smoothing.weight)
                        continue
            boxed, best = box is not None and box.binds(solution), None
            while best is None:
                smoothed, point = smoothing.weight > 0, smoothing.point(solution.duals)
                run.counts["smoothed_calls"] += smoothed
                priced = self._price(point, smoothed or boxed, labels)
                value, exact = master.dual_value(point), priced.lower_bound > -inf
                bound = value + self._most_routes() * priced.lower_bound - self._noise(point)
                if self._closes_node(bound):
                    return None
                routes = solution.values.sum()
                missing = -routes * priced.reduced_costs.min(initial=0.0)
                best = self._add(priced.columns, solution.duals)
                if boxed and (best is None or missing < _BOX_SLACK * abs(value)):
                    return Certificate(point, bound)
                if best is None and not smoothed and exact:
                    node.centre = node.centre if master.in_phase_one else point
                    return Certificate(point, bound)
                self._insists = best is None and not smoothed
                sides = np.where(point > 0, master.lower, np.where(point < 0, master.upper, 0.0))
                ascent = None if best is None else sides - routes * best
                smoothing.learn(solution.duals, point, value - missing, ascent)
                if priced.columns.size < _COLUMNS_PER_CALL // 10:
                    smoothing = Smoothing(0.0)  # the end is near, and a call that misses is a call wasted

    def _noise(self, duals: np.ndarray) -> float:
        """What rounding may have added to a bound. It matters only where costs span a vast range."""
        noise = 1e-11 * float(np.abs(duals).sum())
        if self._master.in_phase_one:
            # The pricer's arc costs are then cancelled by a subtraction.
            graph = self._relaxation.graph
            noise += 2e-16 * float(np.abs(graph.costs).max(initial=0.0)) * graph.item_count
        return noise

    def _closes_node(self, bound: float) -> bool:
        if self._master.in_phase_one:
            return bound > 1e-8
        self._node.bound = max(self._node.bound, bound)
        return self._run.rounded(self._node.bound) >= self._run.line

    def _most_routes(self) -> float:
        formulation, line = self._run.formulation, self._run.line
        if formulation.least_route_cost > 0 and line < inf and not self._master.in_phase_one:
            # A plan with more routes than this costs more than the line anyway.
            return min(formulation.most_routes, max(1.0, line // formulation.least_route_cost))
        return formulation.most_routes

    def _threshold(self) -> float:
        return _THRESHOLD / 5 if self._master.in_phase_one else _THRESHOLD / self._relaxation.scale

    def _price(self, duals: np.ndarray, provisional: bool, labels: int | None) -> Priced:
        """Exact pricing gives better columns, so it is used as soon as it costs little more than the rest."""
        options, known = self._run.options, self._node.pricing_effort
        vertices, self._calls = self._relaxation.graph.vertex_count, self._calls + 1
        if self._insists or not options.uses("heuristic_pricing"):
            return self._call(duals, "exact", labels)
        if options.uses("early_exact_pricing"):
            if known < 1.5 * (self._lp_effort + self._heuristic_effort):
                most = _SURPRISE * max(known / _LABEL_EFFORT, _SAMPLE_LABELS * vertices)
                with suppress(TooSlowError):
                    return self._call(duals, "any", int(min(most, labels or inf)))
                self._node.pricing_effort = _SURPRISE * known
            if known == inf and self._calls % _SAMPLE_EVERY == 3:
                with suppress(TooSlowError):
                    return self._call(duals, "any", _SAMPLE_LABELS * vertices)
        return self._call(duals, "heuristic" if provisional else "auto", labels)

    def _call(self, duals: np.ndarray, effort: str, labels: int | None) -> Priced:
        priced = self._pricing.price(
            self._node,
            self._relaxation.rows,
            duals,
            threshold=self._threshold(),
            count=_COLUMNS_PER_CALL,
            effort=effort,
            labels=labels,
            free=self._master.in_phase_one,
        )
        if priced.lower_bound > -inf:
            # A call that tried the heuristics first paid for them too.
            spent = self._heuristic_effort if effort == "auto" else 0.0
            self._node.pricing_effort = max(priced.effort - spent, priced.effort / 3)
        else:
            self._heuristic_effort = priced.effort
        return priced

    def _add(self, columns: Columns, duals: np.ndarray) -> np.ndarray | None:
        """Add the columns that improve on the master. Returns the first one's coefficients, if any does."""
        relaxation = self._relaxation
        if not columns.size:
            return None
        columns = relaxation.unseen(columns)
        coefficients = relaxation.rows.coefficients(columns)
        reduced = (0.0 if self._master.in_phase_one else columns.costs) - coefficients @ duals
        # Columns that the master cannot tell apart, such as a route and its reverse, are added once.
        prints = coefficients @ np.sqrt(np.arange(2.0, len(duals) + 2) * np.pi) + reduced * relaxation.scale
        useful = np.sort(np.unique(prints.round(8), return_index=True)[1])
        useful = useful[reduced[useful] < self._threshold() / 2]
        if not len(useful):
            return None
        relaxation.add_columns(columns.take(useful), coefficients[useful])
        return coefficients[useful[0]]

    def _tidy(self) -> None:
        keep = 300 + 2 * len(self._relaxation.rows.rows)
        if self._run.options.uses("cleanup") and self._relaxation.columns.size > 1.7 * keep:
            self._relaxation.keep_best_columns(keep)
