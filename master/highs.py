"""Linear programs on HiGHS."""

import logging
import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from highspy import HighsBasis, HighsBasisStatus, HighsModelStatus, HighsStatus
from highspy._core import _Highs  # The public subclass only adds a modelling layer and reference cycles.
from numpy.typing import ArrayLike

from master.arrays import Matrix, checked_indices, compress, floats
from master.lp import LpSolution, LpStatus, SolverError, UnboundedError
from master.stopping import Aside, may_take_long, never

logger = logging.getLogger(__name__)

NO_LIMIT = 2**31 - 1
GRACE_SECONDS = 0.2  # for a run to end once it is interrupted
_DUAL, _PRIMAL = 1, 4
_BASIC = int(HighsBasisStatus.kBasic)

# Pricing rules are left alone: dual steepest edge re-solves these dense bases sooner than Devex does.
_LP_OPTIONS = (
    ("presolve", "off"),
    ("solver", "simplex"),
    ("simplex_scale_strategy", 0),
    ("time_limit", math.inf),
)
# Tried in turn, each from scratch, after a numerical failure.
_RESCUES = (
    (("simplex_strategy", _DUAL), ("simplex_scale_strategy", 2)),
    (("simplex_strategy", _PRIMAL), ("presolve", "on")),
    (("solver", "ipm"),),
)
_STATUSES: dict[Any, LpStatus] = {
    HighsModelStatus.kOptimal: "optimal",
    HighsModelStatus.kInfeasible: "infeasible",
    HighsModelStatus.kIterationLimit: "stopped",
    HighsModelStatus.kTimeLimit: "stopped",
}


def new_solver(options: tuple[tuple[str, Any], ...]) -> Any:
    highs = _Highs()
    _set_options(highs, (("output_flag", False), ("threads", 1), *options))
    return highs


def _set_options(highs: Any, options: tuple[tuple[str, Any], ...]) -> None:
    for name, value in options:
        highs.setOptionValue(name, value)


def _thread_has_no_scheduler() -> bool:
    """Before 1.16.1 HiGHS does not say, and a scheduler may be the caller's, and in use."""
    return hasattr(_Highs, "getThreadSchedulerNumThreads") and not _Highs.getThreadSchedulerNumThreads()


def run_once(highs: Any) -> None:
    """For a thread that ends afterwards. On Windows it could deadlock if it still had its scheduler then."""
    try:
        highs.run()
    finally:
        _Highs.resetGlobalScheduler(False)


def interrupt(highs: Any) -> None:
    """Presolve and the cut loop never call the interrupt callback, but they do read the time limit."""
    highs.setOptionValue("time_limit", 0.0)


def check(status: Any, action: str) -> None:
    if status == HighsStatus.kError:
        raise SolverError(f"HiGHS could not {action}.")


class Program:
    """A `master.lp.LinearProgram` on HiGHS."""

    size_limit: int | None = None

    def __init__(self) -> None:
        self._highs = new_solver(_LP_OPTIONS)
        self._columns = self._rows = 0
        self._factorised = False
        self._aside: Aside | None = None

    def add_rows(self, lower: ArrayLike, upper: ArrayLike, coefficients: Matrix) -> None:
        offsets, indices, values = compress(coefficients, self._columns)
        count = coefficients.shape[0]
        bounds = floats(lower, count), floats(upper, count)
        check(self._idle().addRows(count, *bounds, len(values), offsets, indices, values), "add the rows")
        self._rows += count
        self._factorised = False

    def add_columns(self, cost: ArrayLike, coefficients: Matrix) -> None:
        offsets, indices, values = compress(coefficients, self._rows)
        count = coefficients.shape[0]
        columns = floats(cost, count), np.zeros(count), np.full(count, np.inf)
        check(self._idle().addCols(count, *columns, len(values), offsets, indices, values), "add the columns")
        self._columns += count
        self._factorised = False

    def delete_rows(self, indices: ArrayLike) -> None:
        rows = np.unique(checked_indices(indices, self._rows))
        if len(rows):
            check(self._idle().deleteRows(len(rows), rows), "delete the rows")
            self._rows -= len(rows)
            self._factorised = False

    def delete_columns(self, indices: ArrayLike) -> None:
        columns = np.unique(checked_indices(indices, self._columns))
        if len(columns):
            check(self._idle().deleteCols(len(columns), columns), "delete the columns")
            self._columns -= len(columns)
            self._factorised = False

    def set_costs(self, indices: ArrayLike, cost: ArrayLike) -> None:
        self._change(self._idle().changeColsCost, indices, cost)

    def set_column_bounds(self, indices: ArrayLike, lower: ArrayLike, upper: ArrayLike) -> None:
        self._change(self._idle().changeColsBounds, indices, lower, upper)

    def _change(self, method: Any, indices: ArrayLike, *fields: ArrayLike) -> None:
        places = checked_indices(indices, self._columns)
        if count := len(places):
            check(method(count, places, *(floats(field, count) for field in fields)), "change the model")

    def solve(
        self, *, primal: bool, iteration_limit: int | None = None, stop: Callable[[], bool] = never
    ) -> LpSolution:
        highs = self._idle()
        columns, rows = self._columns, self._rows
        if columns == 0:
            model = highs.getLp()
            if max(model.row_lower_, default=0) <= 0 <= min(model.row_upper_, default=0):
                return LpSolution("optimal", 0.0, np.zeros(0), np.zeros(rows))
            return LpSolution("infeasible", math.inf, np.zeros(0), np.zeros(rows))
        _set_options(highs, _LP_OPTIONS)  # A rescue or a stop may have changed them.
        highs.setOptionValue("simplex_strategy", _PRIMAL if primal else _DUAL)
        highs.setOptionValue(
            "simplex_iteration_limit", NO_LIMIT if iteration_limit is None else iteration_limit
        )
        entries, self._factorised = highs.getNumNz(), False
        watched = stop if may_take_long(rows, entries, iteration_limit) else never
        status = self._run(watched) or self._rescue(watched)
        iterations = 0 if self._is_running() else max(0, highs.getInfoValue("simplex_iteration_count")[1])
        if status == "optimal":
            self._factorised, solution = entries > 0, highs.getSolution()
            values = np.fromiter(solution.col_value, np.float64, columns)
            duals = np.fromiter(solution.row_dual, np.float64, rows)
            return LpSolution(status, highs.getObjectiveValue(), values, duals, iterations)
        return LpSolution(status, math.inf, np.zeros(columns), np.zeros(rows), iterations)

    def _run(self, stop: Callable[[], bool]) -> LpStatus | None:
        """A run gives its thread a scheduler, and HiGHS then refuses any other number of threads there.

        So a run either takes its scheduler away again, or has a thread of its own.
        """
        highs = self._highs
        if stop is never and _thread_has_no_scheduler():
            try:
                highs.run()
            finally:
                _Highs.resetThreadScheduler(False)
        else:
            self._aside = Aside(partial(run_once, highs), partial(interrupt, highs))
            if not self._aside.run(stop, GRACE_SECONDS):
                return "stopped"
        return _STATUSES.get(highs.getModelStatus())

    def _is_running(self) -> bool:
        """A run that was stopped may still be factorising its basis, which nothing interrupts."""
        return self._aside is not None and self._aside.is_running

    def _idle(self) -> Any:
        if self._aside is not None:
            self._aside.join()
        return self._highs

    def _rescue(self, stop: Callable[[], bool]) -> LpStatus:
        highs, is_unbounded = self._highs, False
        for options in _RESCUES:
            is_unbounded |= highs.getModelStatus() == HighsModelStatus.kUnbounded
            logger.debug("HiGHS ended with %s; solving again from scratch", highs.getModelStatus())
            highs.clearSolver()
            _set_options(highs, options)
            if status := self._run(stop):
                return status
        if is_unbounded:
            raise UnboundedError("HiGHS could not solve the linear program: unbounded.")
        outcome = highs.modelStatusToString(highs.getModelStatus()).lower()
        raise SolverError(f"HiGHS could not solve the linear program: {outcome}.")

    def start_from(self, columns: np.ndarray, rows: np.ndarray) -> None:
        basis, basic = HighsBasis(), HighsBasisStatus.kBasic
        basis.col_status = [basic if flag else HighsBasisStatus.kLower for flag in columns.tolist()]
        basis.row_status = [basic if flag else HighsBasisStatus.kNonbasic for flag in rows.tolist()]
        basis.alien = True  # Asks HiGHS to repair a basis that is singular or of the wrong size.
        check(self._idle().setBasis(basis), "restore the basis")
        self._factorised = False

    def basic_columns(self) -> np.ndarray:
        return self._basic_masks()[0]

    def basic_rows(self) -> np.ndarray:
        return self._basic_masks()[1]

    def _basic_masks(self) -> tuple[np.ndarray, np.ndarray]:
        columns, rows = np.zeros(self._columns, bool), np.zeros(self._rows, bool)
        if self._is_running():
            return columns, ~rows
        if self._factorised:
            # Far quicker than reading statuses, which makes a Python object for each column.
            status, basic = self._highs.getBasicVariables()
            if status == HighsStatus.kOk:
                columns[basic[basic >= 0]] = True
                rows[-1 - basic[basic < 0]] = True
                return columns, rows
        native = self._highs.getBasis()
        column_codes, row_codes = _codes(native.col_status), _codes(native.row_status)
        if not self._columns or (len(column_codes), len(row_codes)) != (len(columns), len(rows)):
            return columns, ~rows
        return column_codes == _BASIC, row_codes == _BASIC


def _codes(statuses: list[Any]) -> np.ndarray:
    return np.fromiter(map(int, statuses), np.int64, len(statuses))
