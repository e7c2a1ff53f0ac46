"""Column generation at central duals, with columns of its own. The LP solver sees only the best of them."""

from collections.abc import Callable
from math import inf

import numpy as np

from bpc.model.columns import Columns
from bpc.search.pricing import Round
from bpc.search.pricing_strategy import PricingStrategy
from bpc.search.relaxation import Relaxation
from bpc.search.stabilisation import first_duals
from master.centre import Centre

_MOST_ROUNDS = 300
# Shares of the objective: the widest gap at which to price, and the narrowest that the arithmetic allows.
_WIDEST, _NARROWEST = 0.02, 1e-8
_MET = 0.02  # a row's violation


def suits_centring(relaxation: Relaxation) -> bool:
    run, node, graph = relaxation.run, relaxation.node, relaxation.graph
    if not run.options.uses("centring") or node.enumerated is not None or relaxation.master.in_phase_one:
        return False
    lengths = np.diff(relaxation.columns.visits(graph)[0])
    is_long = bool(lengths.size) and lengths.mean() >= run.tuning.centring_paths[node.centre is not None]
    fits = (
        run.tuning.centring_items <= graph.item_count
        and len(relaxation.rows.rows) <= run.tuning.centring_rows
    )
    fits = fits and not relaxation.rows.is_sparse_for(relaxation.columns) and not relaxation.network.is_sparse
    return is_long and fits and (node.centre is not None or run.incumbent.best is not None)


class Centring:
    """A proximal method: the anchor moves to the duals whose Lagrangian value seems best."""

    def __init__(self, relaxation: Relaxation, strategy: PricingStrategy) -> None:
        self._relaxation, self._strategy, self._run = relaxation, strategy, relaxation.run
        self._tuning = relaxation.run.tuning
        rows, self._columns = relaxation.rows, relaxation.columns
        self._centre = Centre(rows.lower, rows.upper, first_duals(relaxation), relaxation.unit)
        self._centre.add_columns(self._columns.costs, rows.coefficients(self._columns))
        self._size = relaxation.unit * self._run.traits.size
        self._gap, self._met, self._sharpness, self._rounds = _WIDEST * self._size, _MET, 1.0, 0
        self._widest, self._misses = self._gap, 0
        if relaxation.node.centre is not None:
            self._gap = min(
                self._gap, self._tuning.restart_precision * self._precision(relaxation.node.bound)
            )

    def converge(self, labels: int | None, heard: Callable[[np.ndarray, Round], bool]) -> bool:
        """Returns whether the last round was exact and found nothing, or `heard` said to end."""
        centre, strategy, run = self._centre, self._strategy, self._run
        while self._rounds < _MOST_ROUNDS:
            self._rounds += 1
            run.check()
            with run.ledger.timing("lp"):
                if not centre.approach(self._gap):
                    return False
            run.ledger.work += centre.work
            strategy.master_work, centre.work = centre.work, 0.0
            run.ledger.counts["centring_rounds"] += 1
            duals, objective = centre.duals, centre.objective
            precision = self._precision(objective)
            is_last = self._gap <= precision and centre.violation < self._met
            priced = strategy.price_near(duals, not is_last, labels, self._good_columns)
            if heard(duals, priced):
                return True
            # Rounding can make known columns look negative.
            known = min(0.0, centre.reduced_costs(duals).min())
            is_new = priced.reduced_costs < known + strategy.threshold / 2
            if not is_new.any():
                if is_last and priced.is_bounded:
                    return True
                if is_last and heard(duals, priced := strategy.call(duals, "exact", labels)):
                    return True
                if is_last and priced.reduced_costs.min(initial=0.0) >= known + strategy.threshold / 2:
                    return True
            self._take(priced.columns)
            self._move(duals, objective, precision, bool(is_new.any()))
        return False

    def sharpen(self) -> None:
        """Ask more of the next convergence."""
        self._met, self._sharpness, self._gap = self._met / 5, self._sharpness / 5, self._gap / 5
        self._centre.anchor, self._centre.pull = self._centre.duals, self._centre.pull / 4

    def hand_over(self) -> None:
        if (columns := self._relaxation.unseen(self._columns)).size:
            self._relaxation.add_columns(columns)

    def _precision(self, objective: float) -> float:
        """While the node is far from closing, its bound need not be sharp."""
        open_gap = min(self._relaxation.cutoff - objective, self._tuning.wide_gap * self._size)
        return max(self._sharpness * self._tuning.centring_precision * abs(open_gap), _NARROWEST * self._size)

    def _good_columns(self) -> Columns:
        return self._columns.take(
            np.argsort(-self._centre.values, kind="stable")[: self._tuning.core_columns]
        )

    def _take(self, columns: Columns) -> None:
        centre, most = self._centre, self._tuning.centring_columns + 2 * len(self._relaxation.rows.rows)
        if self._columns.size > most:
            kept = np.sort(np.argsort(-centre.values, kind="stable")[: int(0.8 * most)])
            centre.keep_columns(kept)
            self._columns = self._columns.take(kept)
        columns, coefficients = self._relaxation.distinguished(columns)
        centre.add_columns(columns.costs, coefficients)
        self._columns = self._columns.plus(columns)

    def _move(self, duals: np.ndarray, objective: float, precision: float, found: bool) -> None:
        centre = self._centre
        paths = max(
            1.0, centre.values[: self._columns.size] @ self._relaxation.network.is_path(self._columns)
        )

        def value(point: np.ndarray) -> float:
            return centre.sides @ point + paths * min(0.0, centre.reduced_costs(point).min())

        here, there = value(duals), value(centre.anchor) if self._rounds > 1 else -inf
        if not found:
            self._misses = 0
            centre.anchor, centre.pull = duals, centre.pull / (1 if centre.violation < self._met else 4)
            self._gap = max(self._gap / 5, 0.7 * precision)
            return
        if here > there:
            centre.anchor, centre.pull, self._misses = duals, centre.pull * self._tuning.pull_decay, 0
        elif (misses := self._misses + 1) > self._tuning.centring_patience:
            # The duals stray to where the columns at hand say nothing, so they are held closer.
            centre.pull, self._widest = 1.3 * centre.pull, 0.8 * min(self._widest, self._gap)
        else:
            self._misses = misses
        centre.pull = max(centre.pull, min(2 * centre.pull, self._tuning.least_pull / self._relaxation.unit))
        wanted = min(3 * self._gap, self._widest, (objective - max(here, there)) / self._tuning.gap_share)
        self._gap = max(wanted, 0.7 * precision)
