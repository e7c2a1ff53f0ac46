"""The restricted master: a linear program that stays feasible while columns and rows come and go."""

from collections.abc import Callable
from math import floor, inf, log2
from typing import NamedTuple

import numpy as np

from master.arrays import Compressed, Matrix, compress, count_entries, floats, one_in_each_row
from master.lp import LpSolution, SolverError, UnboundedError, make_lp

# A solve is resumed after this many pivots, so that it can be stopped without reading a clock.
_PIVOTS_BETWEEN_POLLS = 1000
_REAL = -1
_DENSE_ROWS = 2000  # beyond so many rows, a basis is taken to be sparse
# Sums of larger costs would round by more than the solvers' tolerance on reduced costs.
_LARGEST_COST = 2.0**26
_UNUSED = 1e-9


class Solution(NamedTuple):
    """`duals` have the signs that their rows allow. `shortfall` is the sum of the artificial columns."""

    objective: float
    values: np.ndarray
    duals: np.ndarray
    shortfall: float


class RestrictedMaster:
    """Each row that 0 would violate has an artificial column, which costs `penalty`.

    The program is thus a relaxation, and its bounds hold whatever the penalty. That it needs its artificial
    columns proves nothing: only phase 1 does.

    The solver sees costs times `scale`; callers never do. It sees prohibitive costs capped, since a column
    that is basic at 0 would make the duals as large. The scale is coarser than `finest_scale` only while a
    solution uses such a column.
    """

    def __init__(self, solver: str, scale: float, penalty: float) -> None:
        self._lp, self._penalty = make_lp(solver), penalty
        self.scale = self.finest_scale = scale
        self.lower, self.upper, self.costs = np.zeros(0), np.zeros(0), np.zeros(0)
        self.in_phase_one = False
        self.work = 0.0  # in nominal seconds, reckoned from sizes and pivots alone
        self._row_of = np.zeros(0, np.int64)  # for each of the solver's columns
        self._real = np.zeros(0, np.int64)
        self._sells = np.zeros(0, bool)
        self._true_costs = np.zeros(0)
        self._primal, self._density = False, 0.1

    @property
    def most_columns(self) -> float:
        limit = self._lp.size_limit
        return inf if limit is None else limit - (len(self._row_of) - len(self._real))

    @property
    def most_rows(self) -> float:
        return self._lp.size_limit or inf

    def add_rows(self, lower: np.ndarray, upper: np.ndarray, coefficients: Matrix) -> None:
        """`coefficients` has one row for each column."""
        first = len(self.lower)
        offsets, columns, values = compress(coefficients.T, len(self._real))
        shape = len(lower), len(self._row_of)
        self._lp.add_rows(lower, upper, Compressed(offsets, self._real[columns], values, shape))
        self.lower, self.upper = np.append(self.lower, lower), np.append(self.upper, upper)
        needy = np.flatnonzero((lower > 0) | (upper < 0))
        if len(needy):
            artificial = one_in_each_row(first + needy, np.where(lower[needy] > 0, 1, -1), len(self.lower))
            self._append_columns(self._artificial_cost(), artificial, first + needy)
        self._primal = False

    def delete_rows(self, doomed: np.ndarray) -> None:
        if not doomed.any():
            return
        self._delete_columns(np.flatnonzero((self._row_of != _REAL) & doomed[self._row_of]))
        self._lp.delete_rows(np.flatnonzero(doomed))
        self._row_of = np.where(self._row_of == _REAL, _REAL, (np.cumsum(~doomed) - 1)[self._row_of])
        self.lower, self.upper = self.lower[~doomed], self.upper[~doomed]

    def add_columns(self, costs: np.ndarray, coefficients: Matrix) -> None:
        if len(costs):
            self._append_columns(costs * (not self.in_phase_one), coefficients, np.full(len(costs), _REAL))
            self.costs, self._primal = np.append(self.costs, costs), len(self.costs) > 0
            self._density = count_entries(coefficients[:50]) / max(1, len(costs[:50]) * len(self.lower))

    def delete_columns(self, doomed: np.ndarray) -> None:
        if doomed.any():
            self._delete_columns(self._real[doomed])
            self.costs = self.costs[~doomed]

    def require_column(self, column: int, least: float) -> None:
        """For diving: bounds are not valid while a column is required."""
        self._lp.set_column_bounds(self._real[[column]], least, inf)
        self._primal = False

    def set_phase_one(self, on: bool) -> None:
        """In phase 1, artificial columns cost 1 and all others nothing."""
        self.in_phase_one = on
        self._set_costs(self._real, self.costs * (not on))
        self.set_penalty(self._penalty)

    def set_penalty(self, penalty: float) -> None:
        self._penalty, self._primal = penalty, True
        self._set_costs(np.flatnonzero(self._row_of != _REAL), self._artificial_cost())

    def confine(self, rows: np.ndarray, low: np.ndarray, high: np.ndarray) -> None:
        """Hold the duals of these equality rows within a box, by columns that buy and sell their slack.

        These count as shortfall. Call again to move the box, with the same rows, and `release` to end it.
        """
        if not self._sells.any():
            self._append_columns(0.0, one_in_each_row(rows, -1.0, len(self.lower)), rows, sells=True)
        sellers = np.flatnonzero(self._sells)
        self._lp.set_column_bounds(sellers, 0.0, 1.0)  # or routes sold at a gain would be unbounded
        self._set_costs(sellers, -low)
        self._set_costs(np.flatnonzero(np.isin(self._row_of, rows) & ~self._sells), high)

    def release(self) -> None:
        # Deleting the columns could break the basis.
        self._lp.set_column_bounds(np.flatnonzero(self._sells), 0.0, 0.0)
        self.set_penalty(self._penalty)

    def basis(self) -> tuple[np.ndarray, np.ndarray]:
        """Flags for the basic columns, and for the rows whose slack, or artificial column, is basic."""
        columns, rows = self._lp.basic_columns(), self._lp.basic_rows()
        rows[self._row_of[columns & (self._row_of != _REAL)]] = True
        return columns[self._real], rows

    def start_from(self, columns: np.ndarray, rows: np.ndarray) -> None:
        spread = np.zeros(len(self._row_of), bool)
        spread[self._real] = columns
        self._lp.start_from(spread, rows)
        self._primal = False

    def solve(self, stop: Callable[[], bool]) -> Solution | None:
        """Returns None if stopped. Raises InfeasibleError only if required columns overfill a row."""
        may_refine = True
        while True:
            try:
                solution = self._optimum(stop)
            except UnboundedError:
                # A ray may pay only because some cost on it is capped.
                if (fitting := self._scale_for(self._true_costs)) >= self.scale or self.in_phase_one:
                    raise
                self._rescale(fitting)
                may_refine = False
                continue
            if solution is None or self.in_phase_one:
                break
            is_used = solution.values > _UNUSED
            fitting = self._scale_for(np.append(self._true_costs[is_used], self.costs.min(initial=0.0)))
            if fitting >= self.scale and not (
                may_refine and fitting >= min(4 * self.scale, self.finest_scale) > self.scale
            ):
                break
            self._rescale(fitting)
            may_refine = False
        return None if solution is None else self._translated(solution)

    def _optimum(self, stop: Callable[[], bool]) -> LpSolution | None:
        pivots = _PIVOTS_BETWEEN_POLLS
        while not stop():
            solution = self._lp.solve(primal=self._primal, iteration_limit=pivots, stop=stop)
            self.work += self.work_of(solution.iterations)
            if solution.status == "optimal":
                return solution
            if solution.status == "infeasible":
                raise InfeasibleError("The master's columns overfill one of its rows.")
            pivots += pivots // 8  # a restart forgets its perturbation, so a stalling solve needs longer runs
        return None

    def _translated(self, solution: LpSolution) -> Solution:
        duals = solution.duals / self._unit()
        duals = np.clip(duals, np.where(self.upper < inf, -inf, 0), np.where(self.lower > -inf, inf, 0))
        # Times a prohibitive cost, the solver's noise would be a sum of money.
        is_dear = np.abs(self._true_costs) * self.finest_scale > _LARGEST_COST
        values = np.where(is_dear & (solution.values <= _UNUSED), 0.0, solution.values)
        shortfall = float(values[self._row_of != _REAL].sum())
        return Solution(solution.objective / self._unit(), values[self._real], duals, shortfall)

    def _scale_for(self, costs: np.ndarray) -> float:
        """The finest at which none of these costs is capped."""
        largest = float(np.abs(costs).max(initial=0.0)) * self.finest_scale
        return self.finest_scale * 2.0 ** floor(log2(_LARGEST_COST / max(largest, _LARGEST_COST)))

    def _rescale(self, scale: float) -> None:
        self.scale, self._primal = scale, True
        self._set_costs(np.arange(len(self._row_of)), self._true_costs)

    def rounding(self, duals: np.ndarray) -> float:
        """More than rounding adds to `dual_value`, and to the reduced costs of a solution's columns."""
        sides = np.where(duals > 0, self.lower, np.where(duals < 0, self.upper, 0.0))
        return 4e-15 * float(np.abs(duals) @ (1 + np.abs(sides)))

    def dual_value(self, duals: np.ndarray) -> float:
        """Any solution costs at least this plus the reduced costs of its columns."""
        positive, negative = duals > 0, duals < 0
        return float(duals[positive] @ self.lower[positive] + duals[negative] @ self.upper[negative])

    def _unit(self) -> float:
        return 1.0 if self.in_phase_one else self.scale

    def _artificial_cost(self) -> float:
        return 1.0 if self.in_phase_one else self._penalty

    def _seen(self, costs: np.ndarray) -> np.ndarray:
        return np.clip(costs * self._unit(), -_LARGEST_COST, _LARGEST_COST)

    def _set_costs(self, positions: np.ndarray, costs: np.ndarray | float) -> None:
        self._true_costs[positions] = costs
        self._lp.set_costs(positions, self._seen(self._true_costs[positions]))

    def _append_columns(
        self, costs: np.ndarray | float, coefficients: Matrix, rows: np.ndarray, sells: bool = False
    ) -> None:
        costs = floats(costs, len(rows))
        self._lp.add_columns(self._seen(costs), coefficients)
        self._true_costs = np.append(self._true_costs, costs)
        self._row_of, self._sells = (
            np.append(self._row_of, rows),
            np.append(self._sells, np.full(len(rows), sells)),
        )
        self._real = np.flatnonzero(self._row_of == _REAL)

    def _delete_columns(self, positions: np.ndarray) -> None:
        self._lp.delete_columns(positions)
        self._true_costs = np.delete(self._true_costs, positions)
        self._row_of, self._sells = np.delete(self._row_of, positions), np.delete(self._sells, positions)
        self._real = np.flatnonzero(self._row_of == _REAL)

    def work_of(self, pivots: int) -> float:
        rows = len(self.lower)
        entries = self._density * rows * len(self._row_of)
        return (
            6e-4
            + 4e-8 * entries
            + pivots * (1e-7 * rows + 1e-9 * entries + 5e-10 * rows * min(rows, _DENSE_ROWS))
        )


class InfeasibleError(SolverError):
    """No artificial column can mend the program."""
