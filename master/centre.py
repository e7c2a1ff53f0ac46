"""Duals from well inside the master's feasible region, by a few steps of an interior-point method.

The simplex method gives a corner of the optimal duals. Where columns are long the corners lie far apart, and
pricing cuts them off one at a time. Central duals converge in far fewer rounds (Gondzio, González-Brevis and
Munari 2013). They only choose where to price: a bound holds for any duals of the right signs.
"""

import threading
from functools import cache
from typing import Any

import numpy as np

from gpu_pricing_jit.clock import paused

_MOST_STEPS = 30
_TO_THE_BOUNDARY = 0.95
# The limit on threads is the whole process's, so two solves at once would restore each other's.
_LIMITING = threading.Lock()


@cache
def _algebra() -> tuple[Any, Any]:
    """SciPy is slow to import, and most small solves never come here."""
    with paused():
        from scipy import linalg
        from threadpoolctl import ThreadpoolController

        return linalg, ThreadpoolController()


class Centre:
    """Maximises ``sides @ duals - pull / 2 * |duals - anchor|**2`` over duals that price no column negative.

    Rows are equalities or one-sided. `unit` is a typical dual.

    Attributes
    ----------
    work
        In nominal seconds.
    """

    def __init__(self, lower: np.ndarray, upper: np.ndarray, anchor: np.ndarray, unit: float) -> None:
        self.sides, self._unit = np.where(lower > -np.inf, lower, upper), unit
        self._signs = np.where(lower == upper, 0.0, np.where(lower > -np.inf, 1.0, -1.0))
        self._slack_rows = np.flatnonzero(self._signs)
        self._matrix, self._costs = np.zeros((0, len(lower))), np.zeros(0)
        # For the slacks, and then the columns.
        self._values, self._duals = np.zeros(len(self._slack_rows)), anchor.copy()
        self.anchor, self.pull, self.work = anchor, 1 / unit, 0.0

    @property
    def values(self) -> np.ndarray:
        return self._values[len(self._slack_rows) :]

    @property
    def duals(self) -> np.ndarray:
        """Those of rows that are clearly slack are 0, which spares pricing their cuts."""
        duals, rows = self._duals.copy(), self._slack_rows
        is_slack = duals[rows] * self._signs[rows] < 0.02 * self._unit * np.minimum(
            self._values[: len(rows)], 1
        )
        duals[rows[is_slack]] = 0.0
        # That can make a few columns look negative, which a slight shift of the equalities' duals undoes.
        counts = self._matrix @ (self._signs == 0)
        lack = -self.reduced_costs(duals)[counts > 0] / counts[counts > 0]
        return duals - (self._signs == 0) * 1.001 * lack.max(initial=0.0)

    @property
    def violation(self) -> float:
        """How far the values are from meeting the rows, which is the pull's doing."""
        return float(np.abs(self.sides - self._activity(self._values)).max())

    @property
    def objective(self) -> float:
        return float(self._costs @ self.values + (self.sides - self._activity(self._values)) @ self._duals)

    def reduced_costs(self, duals: np.ndarray) -> np.ndarray:
        return self._costs - self._matrix @ duals

    def add_columns(self, costs: np.ndarray, coefficients: np.ndarray) -> None:
        self._matrix, self._costs = np.vstack((self._matrix, coefficients)), np.append(self._costs, costs)
        self._values = np.append(self._values, np.zeros(len(costs)))

    def keep_columns(self, kept: np.ndarray) -> None:
        self._matrix, self._costs = self._matrix[kept], self._costs[kept]
        self._values = np.append(self._values[: len(self._slack_rows)], self.values[kept])

    def approach(self, gap: float) -> bool:
        """Move to a central point about this far from optimal. Returns False if the arithmetic fails."""
        linalg, threads = _algebra()
        costs, count = np.append(np.zeros(len(self._slack_rows)), self._costs), len(self._values)
        # The last point is pushed back inside, since new columns cut it off.
        slacks = np.maximum(np.abs(costs - self._charges(self._duals)), np.sqrt(3 * gap / count * self._unit))
        self._values = np.maximum(self._values, 3 * gap / count / slacks)
        # A second thread gains nothing on matrices of this size, and would spin while pricing wants its core.
        with _LIMITING, threads.limit(limits=1), np.errstate(all="ignore"):
            for _ in range(_MOST_STEPS):
                primal = self.sides - self._activity(self._values) - self.pull * (self._duals - self.anchor)
                dual = costs - self._charges(self._duals) - slacks
                if (
                    self._values @ slacks < gap
                    and np.abs(dual) @ self._values < 0.1 * gap
                    and np.abs(primal).max() < 0.01
                ):
                    break
                try:
                    slacks = self._step(linalg, slacks, primal, dual, gap)
                except linalg.LinAlgError:
                    return False
        return bool(np.isfinite(self._duals).all() and np.isfinite(self._values).all())

    def _activity(self, values: np.ndarray) -> np.ndarray:
        rows = self._slack_rows
        activity = values[len(rows) :] @ self._matrix
        activity[rows] -= self._signs[rows] * values[: len(rows)]
        return activity

    def _charges(self, duals: np.ndarray) -> np.ndarray:
        return np.append(-(self._signs * duals)[self._slack_rows], self._matrix @ duals)

    def _step(
        self, linalg: Any, slacks: np.ndarray, primal: np.ndarray, dual: np.ndarray, gap: float
    ) -> np.ndarray:
        """Mehrotra's predictor and corrector. Returns the new slacks."""
        values, rows, size = self._values, self._slack_rows, len(self.sides)
        weights = values / slacks
        scaled = self._matrix * np.sqrt(weights[len(rows) :, None])
        normal = linalg.blas.dsyrk(1.0, scaled.T)
        normal[rows, rows] += weights[: len(rows)]
        normal[np.diag_indices(size)] += self.pull + 1e-13 * normal.diagonal().max()
        factor = linalg.cho_factor(normal, overwrite_a=True, check_finite=False)
        self.work += 2e-4 + 1.2e-11 * size * size * (len(values) + size) + 3e-9 * scaled.size

        def direction(aim: np.ndarray) -> tuple[np.ndarray, ...]:
            side = primal + self._activity(weights * dual - aim / slacks)
            of_duals = linalg.cho_solve(factor, side, check_finite=False)
            of_slacks = dual - self._charges(of_duals)
            of_values = (aim - values * of_slacks) / slacks
            steps = [
                1 / max(1.0, (-move / now).max() / _TO_THE_BOUNDARY)
                for move, now in ((of_values, values), (of_slacks, slacks))
            ]
            return steps[0] * of_values, steps[1] * of_duals, steps[1] * of_slacks

        of_values, _, of_slacks = direction(-values * slacks)
        now = values @ slacks
        aim = max(((values + of_values) @ (slacks + of_slacks) / now) ** 3 * now, 0.6 * gap) / len(values)
        of_values, of_duals, of_slacks = direction(aim - values * slacks - of_values * of_slacks)
        self._values, self._duals = values + of_values, self._duals + of_duals
        return slacks + of_slacks
