"""Solving a node's relaxation by column generation. Every bound comes from an exact pricing call."""

from collections.abc import Callable
from math import inf
from typing import NamedTuple

import numpy as np

from bpc.columns import Columns
from bpc.rows import ItemRow
from bpc.search.pricing import Priced, Pricing
from bpc.search.relaxation import Relaxation, typical_item_cost
from bpc.search.run import StoppedError
from gpu_pricing import Graph
from master.box import Box
from master.smoothing import Smoothing

# In the solver's scale. Its own tolerance on reduced costs is a tenth of this.
_THRESHOLD = -1e-6
_SHORTFALL = 1e-7
_COLUMNS_PER_CALL = 120
import os

E = lambda k, d: float(os.environ.get(k, d))
_FIRST_WEIGHT = E("W", 0.5)
R1 = E("R1", 0.2)
R2 = E("R2", 0)
EARLY = E("EARLY", 0.03)


class Certificate(NamedTuple):
    """Under `duals`, a plan that uses a column costs at least `bound` plus that column's reduced cost."""

    duals: np.ndarray
    bound: float


def shared_cost(plan: Columns, graph: Graph) -> np.ndarray:
    """For each item, a guess at its dual: its cheapest way in, and an even share of the rest of its route."""
    cheapest = np.full(graph.item_count + 1, inf)
    np.minimum.at(cheapest, graph.items[graph.heads], graph.costs)
    offsets, items = plan.visits(graph)
    shares, sizes = np.where(cheapest < inf, cheapest, 0.0)[:-1], np.diff(offsets)
    route = np.repeat(np.arange(plan.size), sizes)
    shares[items] += ((plan.costs - np.bincount(route, shares[items], plan.size)) / np.maximum(sizes, 1))[
        route
    ]
    return shares


class ColumnGeneration:
    def __init__(
        self, relaxation: Relaxation, pricing: Pricing, on_round: Callable[[Relaxation], None]
    ) -> None:
        self._relaxation, self._pricing, self._on_round = relaxation, pricing, on_round
        self._run, self._node, self._master = relaxation.run, relaxation.node, relaxation.master
        self._lp_effort = self._heuristic_effort = 0.0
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
        box = None if self._master.in_phase_one else self._box()
        try:
            while True:
                certificate = self._generate_within(box, labels)
                if box is None or certificate is None or not box.binds(self._relaxation.solution):
                    return certificate
                box.move(self._relaxation.solution)
        finally:
            if box is not None:
                box.release()

    def _box(self) -> Box | None:
        """Around the duals of the last convergence, or at first around a sharing-out of the best plan's cost."""
        relaxation, run, node = self._relaxation, self._run, self._node
        rows = relaxation.network.rows
        served = [
            at for at, row in enumerate(rows) if isinstance(row, ItemRow) and row.lower == row.upper == 1
        ]
        if not served or run.tours is None or node.listed is not None or not run.options.uses("dual_box"):
            return None
        unit = typical_item_cost(run, relaxation.network)
        if node.centre is not None:
            if not R2:
                return None
            return Box(self._master, np.array(served), node.centre[served], R2 * unit)
        if not R1:
            return None
        shares = shared_cost(run.formulation.columns(run.tours), relaxation.graph)
        return Box(self._master, np.array(served), shares[[rows[at].item for at in served]], R1 * unit)  # type: ignore[attr-defined]

    def _generate_within(self, box: Box | None, labels: int | None) -> Certificate | None:
        """While the box binds, this may give up early, with a certificate that bounds nothing."""
        relaxation, run, node, master = self._relaxation, self._run, self._node, self._master
        smooths = run.options.uses("smoothing") and node.listed is None and not master.in_phase_one
        smooths = smooths and not (box is not None and box.active)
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
            boxed, best = box is not None and box.binds(solution), None
            while best is None:
                smoothed, point = smoothing.weight > 0, smoothing.point(solution.duals)
                priced = self._price(point, self._effort(smoothed or boxed), labels)
                value, exact = master.dual_value(point), priced.lower_bound > -inf
                bound = value + self._most_routes() * priced.lower_bound if exact else -inf
                if master.in_phase_one and bound > 1e-9:
                    return None
                if not master.in_phase_one:
                    node.bound = max(node.bound, bound)
                    if run.rounded(node.bound) >= run.line:
                        return None
                routes = solution.values.sum()
                missing = -routes * priced.reduced_costs.min(initial=0.0)
                if boxed and not smoothed and missing < EARLY * abs(value):
                    return Certificate(point, bound)
                best = self._add(priced.columns, solution.duals)
                if best is None and not smoothed:
                    if exact or boxed:
                        node.centre = node.centre if master.in_phase_one else point
                        return Certificate(point, bound)
                    self._insists = True
                    continue
                sides = np.where(point > 0, master.lower, np.where(point < 0, master.upper, 0.0))
                smoothing.learn(
                    solution.duals, point, value - missing, None if best is None else sides - routes * best
                )
                if priced.columns.size < _COLUMNS_PER_CALL // 4:
                    smoothing = Smoothing(0.0)  # the end is near, and a call that misses is a call wasted

    def _effort(self, provisional: bool) -> str:
        """Exact pricing gives better columns, so it is used as soon as it costs little more than the rest."""
        insists, self._insists = self._insists, False
        if insists or not self._run.options.uses("heuristic_pricing"):
            return "exact"
        cheap = self._node.pricing_effort < 1.5 * (self._lp_effort + self._heuristic_effort)
        if cheap and self._run.options.preset != "paper":
            return "any"
        return "heuristic" if provisional else "auto"

    def _most_routes(self) -> float:
        formulation, line = self._run.formulation, self._run.line
        if formulation.least_route_cost > 0 and line < inf and not self._master.in_phase_one:
            # A plan with more routes than this costs more than the line anyway.
            return min(formulation.most_routes, max(1.0, line // formulation.least_route_cost))
        return formulation.most_routes

    def _threshold(self) -> float:
        return _THRESHOLD / 5 if self._master.in_phase_one else _THRESHOLD / self._relaxation.scale

    def _price(self, duals: np.ndarray, effort: str, labels: int | None) -> Priced:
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
