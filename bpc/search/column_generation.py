"""Solving a node's relaxation by column generation. Every bound comes from an exact pricing call."""

from collections.abc import Callable
from math import inf
from typing import NamedTuple

import numpy as np

from bpc.core.errors import StoppedError
from bpc.model.columns import Columns
from bpc.search.centring import Centring, suits_centring
from bpc.search.pricing import Pricing, Round
from bpc.search.pricing_strategy import PricingStrategy
from bpc.search.relaxation import Relaxation
from bpc.search.stabilisation import box_for
from master.box import Box
from master.smoothing import Smoothing

_SHORTFALL = 1e-7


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
        self._tuning = relaxation.run.tuning
        self._strategy = PricingStrategy(relaxation, pricing)
        self._insists = False  # on an exact call, after a heuristic found only what the master has

    def converge(self, labels: int | None = None) -> Certificate | None:
        """Raise the node's bound. Returns None if it reaches the cutoff, as it does if there is no plan.

        Raises TooSlowError if an exact call needs more than `labels`.
        """
        while True:
            certificate = self._generate(labels)
            if certificate is None or self._relaxation.solution.shortfall <= _SHORTFALL:
                return certificate
            self._run.ledger.counts["phase_ones"] += 1
            self._master.set_phase_one(True)
            infeasible = self._generate(labels) is None
            self._master.set_phase_one(False)
            if infeasible:
                self._node.bound = inf
                return None
            if not self._relaxation.raise_penalty():
                raise StoppedError("the costs span too wide a range for the LP solver")

    def estimate(self, rounds: int, effort: str) -> float:
        """The objective after a few rounds of heuristic pricing. It bounds nothing."""
        relaxation = self._relaxation
        for _ in range(rounds):
            duals = relaxation.solve().duals
            if (
                self._add(self._strategy.call(duals, effort, None).columns, duals, self._uses_by_graph())
                is None
            ):
                return relaxation.solution.objective
        return relaxation.solve().objective

    def _generate(self, labels: int | None) -> Certificate | None:
        if suits_centring(self._relaxation):
            certificate = self._centre(labels)
            if self._relaxation.is_closed():
                return None
            if certificate is not None:
                return certificate
        box = box_for(self._relaxation)
        if box is None:
            return self._generate_within(None, labels)
        while True:
            certificate = self._generate_within(box, labels)
            if certificate is None or not box.binds(self._relaxation.solution):
                box.release()
                return certificate
            box.move(self._relaxation.solution)

    def _centre(self, labels: int | None) -> Certificate | None:
        """Returns None if the node closes, or if the simplex method's own duals must finish the work."""
        relaxation, last = self._relaxation, list[Certificate]()
        # The master is not solved meanwhile, so its last solution must not pass for a plan.
        relaxation.solution = relaxation.solution._replace(shortfall=inf)

        def heard(duals: np.ndarray, priced: Round) -> bool:
            last[:] = [Certificate(duals, self._master.dual_value(duals) + priced.loss - self._noise(duals))]
            closes = self._closes_node(last[0].bound)
            self._on_round(relaxation)
            return closes or relaxation.is_closed()

        centring = Centring(relaxation, self._strategy)
        for _ in range(self._tuning.centring_tries):
            converged = centring.converge(labels, heard)
            if relaxation.is_closed():
                return None
            centring.hand_over()
            solution = relaxation.solve()
            self._on_round(relaxation)
            self._tidy()
            if not converged:
                return None
            self._node.centre, slack = last[0].duals, solution.objective - last[0].bound
            room = min(
                relaxation.cutoff - solution.objective, self._tuning.wide_gap * abs(solution.objective)
            )
            is_near = slack < self._tuning.centring_slack * room and solution.shortfall <= _SHORTFALL
            if is_near and not relaxation.is_integral():
                return last[0]
            relaxation.solution = relaxation.solution._replace(shortfall=inf)
            centring.sharpen()
        return None

    def _generate_within(self, box: Box | None, labels: int | None) -> Certificate | None:
        """While the box binds, this may give up early, with a certificate that bounds nothing."""
        relaxation, run, node, master = self._relaxation, self._run, self._node, self._master
        smooths = run.options.uses("smoothing") and node.enumerated is None and not master.in_phase_one
        smoothing = Smoothing(self._tuning.first_smoothing if smooths and not (box and box.active) else 0.0)
        missing, rounds_uncut, strategy = inf, 0, self._strategy
        while True:
            before = master.work
            solution = relaxation.solve()
            strategy.master_work = 0.7 * strategy.master_work + 0.3 * (master.work - before)
            if master.in_phase_one and solution.shortfall <= _SHORTFALL / 10:
                return Certificate(solution.duals, 0.0)
            if not master.in_phase_one:
                self._on_round(relaxation)
                self._tidy()
                rounds_uncut += 1
                ripe = (
                    missing < self._tuning.ripe_share * abs(solution.objective)
                    and solution.shortfall <= _SHORTFALL
                )
                if ripe and box is None and rounds_uncut >= self._tuning.rounds_between_cuts:
                    rounds_uncut = 0
                    if self._cut_early(relaxation):
                        smoothing = Smoothing(smoothing.weight)
                        continue
            boxed, best = box is not None and box.binds(solution), None
            while best is None:
                smoothed, point = smoothing.weight > 0, smoothing.point(solution.duals)
                run.ledger.counts["smoothed_calls"] += smoothed
                if self._insists:
                    priced = strategy.call(point, "exact", labels)
                else:
                    priced = strategy.price(point, smoothed or boxed, labels)
                value = master.dual_value(point)
                bound = value + priced.loss - self._noise(point)
                if self._closes_node(bound):
                    return None
                uses = self._uses_by_graph()
                leaders, weights = self._leaders(priced.columns, uses)
                missing = -float(weights @ priced.reduced_costs[leaders])
                best = self._add(priced.columns, solution.duals, uses)
                if boxed and (best is None or missing < self._tuning.box_slack * abs(value)):
                    return Certificate(point, bound)
                if best is None and not smoothed and priced.is_bounded:
                    node.centre = node.centre if master.in_phase_one else point
                    return Certificate(point, bound)
                self._insists = best is None and not smoothed
                sides = np.where(point > 0, master.lower, np.where(point < 0, master.upper, 0.0))
                ascent = None if best is None else sides - best
                smoothing.learn(solution.duals, point, value - missing, ascent)
                if priced.columns.size < self._tuning.columns_per_call // 10:
                    smoothing = Smoothing(0.0)  # the end is near, and a call that misses is a call wasted

    def _noise(self, duals: np.ndarray) -> float:
        """What rounding may have added to a bound. It matters only where costs span a vast range."""
        if self._master.in_phase_one:
            # The pricer's arc costs are then cancelled by a subtraction.
            return 1e-11 * float(np.abs(duals).sum()) + 2e-13 * self._relaxation.graph.vertex_count
        return self._master.rounding(duals) + 4e-15 * self._run.traits.largest_gain

    def _closes_node(self, bound: float) -> bool:
        if self._master.in_phase_one:
            return bound > 1e-8
        self._node.bound = max(self._node.bound, bound)
        return self._relaxation.is_closed()

    def _add(self, columns: Columns, duals: np.ndarray, uses: np.ndarray) -> np.ndarray | None:
        """Add the columns that improve on the master, if any. Returns the rows' sums over their leaders."""
        relaxation = self._relaxation
        if not columns.size:
            return None
        columns, coefficients = relaxation.distinguished(relaxation.unseen(columns))
        reduced = (0.0 if self._master.in_phase_one else columns.costs) - coefficients @ duals
        useful = np.flatnonzero(reduced < self._strategy.threshold / 2)
        if not len(useful):
            return None
        columns, coefficients = columns.take(useful), coefficients[useful]
        relaxation.add_columns(columns, coefficients)
        leaders, weights = self._leaders(columns, uses)
        return weights @ coefficients[leaders]

    def _uses_by_graph(self) -> np.ndarray:
        """How many of each graph's paths the master uses, and at least one. Variables count as one graph."""
        relaxation, network = self._relaxation, self._relaxation.network
        uses = np.bincount(
            network.part_of(relaxation.columns), relaxation.solution.values, len(network.parts) + 1
        )
        return np.append(np.maximum(uses[:-1], 1.0), 1.0)

    def _leaders(self, columns: Columns, uses: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each graph's first column, and how often a Lagrangian solution would use it."""
        parts, first = np.unique(self._relaxation.network.part_of(columns), return_index=True)
        return first, uses[parts]

    def _tidy(self) -> None:
        keep = 300 + 2 * len(self._relaxation.rows.rows)
        if self._run.options.uses("cleanup") and self._relaxation.columns.size > 1.7 * keep:
            self._relaxation.keep_best_columns(keep)
