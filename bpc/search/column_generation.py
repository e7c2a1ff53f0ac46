"""Solving a node's relaxation by column generation. Every bound comes from an exact pricing call."""

from collections.abc import Callable
from math import inf
from typing import NamedTuple

import numpy as np

from bpc.columns import Columns
from bpc.search.pricing import Priced, Pricing
from bpc.search.relaxation import Relaxation
from bpc.search.run import StoppedError
from master.smoothing import Smoothing

# In the solver's scale. Its own tolerance on reduced costs is a tenth of this.
_THRESHOLD = -1e-6
_SHORTFALL = 1e-7
_COLUMNS_PER_CALL = 120
_FIRST_WEIGHT = 0.5


class Certificate(NamedTuple):
    """Under `duals`, a plan that uses a column costs at least `bound` plus that column's reduced cost."""

    duals: np.ndarray
    bound: float


class ColumnGeneration:
    def __init__(
        self, relaxation: Relaxation, pricing: Pricing, on_round: Callable[[Relaxation], None]
    ) -> None:
        self._relaxation, self._pricing, self._on_round = relaxation, pricing, on_round
        self._run, self._node, self._master = relaxation.run, relaxation.node, relaxation.master
        self._lp_effort = 0.0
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
            if self._add(self._price(duals, effort, None).columns, duals) is None:
                return relaxation.solution.objective
        return relaxation.solve().objective

    def _generate(self, labels: int | None) -> Certificate | None:
        relaxation, run, node, master = self._relaxation, self._run, self._node, self._master
        smooths = run.options.uses("smoothing") and node.listed is None and not master.in_phase_one
        smoothing = Smoothing(_FIRST_WEIGHT if smooths else 0.0)
        while True:
            before = master.effort
            solution = relaxation.solve()
            self._lp_effort = 0.7 * self._lp_effort + 0.3 * (master.effort - before)
            if master.in_phase_one and solution.shortfall <= _SHORTFALL / 10:
                return Certificate(solution.duals, 0.0)
            if not master.in_phase_one:
                self._on_round(relaxation)
                self._tidy()
            best = None
            while best is None:
                smoothed, point = smoothing.weight > 0, smoothing.point(solution.duals)
                priced = self._price(point, self._effort(smoothed), labels)
                value = master.dual_value(point)
                bound = (
                    value + self._most_routes() * priced.lower_bound if priced.lower_bound > -inf else -inf
                )
                if priced.lower_bound > -inf:
                    node.pricing_effort = priced.effort
                if master.in_phase_one and bound > 1e-9:
                    return None
                if not master.in_phase_one:
                    node.bound = max(node.bound, bound)
                    if run.rounded(node.bound) >= run.line:
                        return None
                best = self._add(priced.columns, solution.duals)
                if best is None and not smoothed:
                    if priced.lower_bound > -inf:
                        return Certificate(point, bound)
                    self._insists = True
                    continue
                routes = solution.values.sum()
                value += routes * priced.reduced_costs.min(initial=0.0)
                sides = np.where(point > 0, master.lower, np.where(point < 0, master.upper, 0.0))
                smoothing.learn(solution.duals, point, value, None if best is None else sides - routes * best)

    def _effort(self, smoothed: bool) -> str:
        """Exact pricing gives better columns, so it is used as soon as it costs little beside the LP."""
        insists, self._insists = self._insists, False
        if insists or not self._run.options.uses("heuristic_pricing"):
            return "exact"
        if self._run.options.preset != "paper" and self._node.pricing_effort < 1.5 * self._lp_effort:
            return "any"
        return "heuristic" if smoothed else "auto"

    def _most_routes(self) -> float:
        formulation, line = self._run.formulation, self._run.line
        if formulation.least_route_cost > 0 and line < inf and not self._master.in_phase_one:
            # A plan with more routes than this costs more than the line anyway.
            return min(formulation.most_routes, max(1.0, line // formulation.least_route_cost))
        return formulation.most_routes

    def _threshold(self) -> float:
        return _THRESHOLD / 5 if self._master.in_phase_one else _THRESHOLD / self._relaxation.scale

    def _price(self, duals: np.ndarray, effort: str, labels: int | None) -> Priced:
        return self._pricing.price(
            self._node,
            self._relaxation.rows,
            duals,
            threshold=self._threshold(),
            count=_COLUMNS_PER_CALL,
            effort=effort,
            labels=labels,
            free=self._master.in_phase_one,
        )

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
