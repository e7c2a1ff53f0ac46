"""Linear programs on Gurobi."""

import logging
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from master.arrays import Matrix, Serials, checked_indices, compress, floats
from master.gurobi_library import quickest_calls
from master.gurobi_licence import licence_limit, new_model
from master.lp import LpSolution, LpStatus, SolverError, UnboundedError
from master.stopping import may_take_long, never

logger = logging.getLogger(__name__)

INFINITY = 1e100
_FAILURE = "Gurobi could not solve the linear program"
_BASIC, _AT_LOWER = 0, -1
_PRIMAL, _DUAL = 0, 1
_STATUSES: dict[int, LpStatus] = {2: "optimal", 3: "infeasible", 7: "stopped", 11: "stopped"}
_UNBOUNDED, _MEMORY_LIMIT = 5, 17


def describe_status(code: int) -> str:
    return "its SoftMemLimit was reached" if code == _MEMORY_LIMIT else f"status {code}"


def senses_of(lower: ArrayLike, upper: ArrayLike, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Return each row's sense and right-hand side. A free row is "at most infinity"."""
    low, high = floats(lower, count), floats(upper, count)
    bounded_below = low > -np.inf
    if (bounded_below & (high < np.inf) & (low != high)).any():
        raise ValueError("a row must be an equality, one-sided or free")
    senses = np.where(low == high, b"=", np.where(bounded_below, b">", b"<"))
    return senses, np.where(bounded_below, low, np.minimum(high, INFINITY))


class _Basis(NamedTuple):
    column_statuses: np.ndarray
    row_statuses: np.ndarray
    columns: Serials
    rows: Serials


class Program:
    """A `master.lp.LinearProgram` on Gurobi."""

    def __init__(self) -> None:
        self.size_limit, self._model = licence_limit(), new_model()
        self._calls = quickest_calls(self._model, _FAILURE)
        self._columns, self._rows = Serials(), Serials()
        self._column_count = self._row_count = self._entry_count = 0
        self._parameters: dict[str, float] = {}
        self._set_parameters(Presolve=0, DualReductions=0)
        # Gurobi hides its basis once a change takes effect, so changes wait for the next solve, and the
        # basis of the last one is read on demand.
        self._solved: tuple[int, int, Serials, Serials] | None = None
        self._basis = _Basis(np.zeros(0, int), np.zeros(0, int), self._columns, self._rows)
        self._must_load_basis = False

    def add_rows(self, lower: ArrayLike, upper: ArrayLike, coefficients: Matrix) -> None:
        entries, count = compress(coefficients, self._column_count), coefficients.shape[0]
        self._calls.add_rows(entries, *senses_of(lower, upper, count))
        self._rows, self._row_count = self._rows.extended(count), self._row_count + count
        self._entry_count += len(entries[2])

    def add_columns(self, cost: ArrayLike, coefficients: Matrix) -> None:
        entries, count = compress(coefficients, self._row_count), coefficients.shape[0]
        self._calls.add_columns(entries, floats(cost, count), np.full(count, b"C"))
        self._columns, self._column_count = self._columns.extended(count), self._column_count + count
        self._entry_count += len(entries[2])

    def delete_rows(self, indices: ArrayLike) -> None:
        self._rows = self._delete(self._calls.delete_rows, self._rows, indices)
        self._row_count = len(self._rows.numbers)

    def delete_columns(self, indices: ArrayLike) -> None:
        self._columns = self._delete(self._calls.delete_columns, self._columns, indices)
        self._column_count = len(self._columns.numbers)

    def _delete(self, delete: Callable[[np.ndarray], None], serials: Serials, indices: ArrayLike) -> Serials:
        places = np.unique(checked_indices(indices, len(serials.numbers)))
        if len(places):
            self._last_basis()
            self._calls.update()
            delete(places)
            self._calls.update()  # the others take their new numbers
            self._entry_count = int(self._calls.number("DNumNZs", np.float64))
        return serials.without(places)

    def set_costs(self, indices: ArrayLike, cost: ArrayLike) -> None:
        self._change("Obj", indices, cost)

    def set_column_bounds(self, indices: ArrayLike, lower: ArrayLike, upper: ArrayLike) -> None:
        self._change("LB", indices, lower)
        self._change("UB", indices, upper)

    def _change(self, attribute: str, indices: ArrayLike, values: ArrayLike) -> None:
        places = checked_indices(indices, self._column_count)
        self._calls.change_columns(attribute, places, floats(values, len(places)))

    def solve(
        self, *, primal: bool, iteration_limit: int | None = None, stop: Callable[[], bool] = never
    ) -> LpSolution:
        self._set_parameters(
            Method=_PRIMAL if primal else _DUAL,
            IterationLimit=math.inf if iteration_limit is None else iteration_limit,
        )
        if self._must_load_basis:
            self._load_basis()
        calls, columns, rows = self._calls, self._column_count, self._row_count
        watched = stop if may_take_long(rows, self._entry_count, iteration_limit) else never
        # Whatever `stop` raises, the basis that is read next is this run's.
        self._solved = columns, rows, self._columns, self._rows
        status = self._optimise(watched) or self._rescue(watched)
        iterations = int(calls.number("IterCount", np.float64))
        if status == "optimal":
            values, duals = calls.read("X", columns, np.float64), calls.read("Pi", rows, np.float64)
            return LpSolution(status, calls.number("ObjVal", np.float64), values, duals, iterations)
        return LpSolution(status, math.inf, np.zeros(columns), np.zeros(rows), iterations)

    def _set_parameters(self, **parameters: float) -> None:
        for name, value in parameters.items():
            if self._parameters.get(name) != value:
                self._model.setParam(name, value)
                self._parameters[name] = value

    def _status(self) -> int:
        return self._calls.number("Status", np.intc)

    def _optimise(self, stop: Callable[[], bool]) -> LpStatus | None:
        self._calls.optimise(stop)
        if (code := self._status()) == _UNBOUNDED:
            raise UnboundedError(f"{_FAILURE}: unbounded.")
        return _STATUSES.get(code)

    def _rescue(self, stop: Callable[[], bool]) -> LpStatus:
        logger.debug("Gurobi ended with status %d; solving again from scratch", self._status())
        for method in (_DUAL, _PRIMAL):
            self._calls.reset()
            self._set_parameters(Method=method, NumericFocus=3)
            status = self._optimise(stop)
            self._set_parameters(NumericFocus=0)
            if status is not None:
                return status
        raise SolverError(f"{_FAILURE}: {describe_status(self._status())}.")

    def _last_basis(self) -> _Basis:
        if self._solved is not None:
            (columns, rows, *serials), self._solved = self._solved, None
            try:
                of_columns = self._calls.read("VBasis", columns, np.intc)
                self._basis = _Basis(of_columns, self._calls.read("CBasis", rows, np.intc), *serials)
            except SolverError:
                logger.debug("Gurobi stopped without a basis; the previous one stands in")
        return self._basis

    def start_from(self, columns: np.ndarray, rows: np.ndarray) -> None:
        statuses = (np.where(basic, _BASIC, _AT_LOWER) for basic in (columns, rows))
        self._basis = _Basis(next(statuses), next(statuses), self._columns, self._rows)
        self._solved, self._must_load_basis = None, True

    def _load_basis(self) -> None:
        self._must_load_basis = False
        self._calls.update()
        self._calls.reset()  # Otherwise an unchanged model keeps its solution, and ignores the statuses.
        for attribute, statuses in (("VBasis", self._column_statuses()), ("CBasis", self._row_statuses())):
            if len(statuses):
                self._calls.write(attribute, statuses)

    def _column_statuses(self) -> np.ndarray:
        basis = self._last_basis()
        return self._columns.carry(basis.columns, basis.column_statuses, _AT_LOWER)

    def _row_statuses(self) -> np.ndarray:
        basis = self._last_basis()
        return self._rows.carry(basis.rows, basis.row_statuses, _BASIC)

    def basic_columns(self) -> np.ndarray:
        return self._column_statuses() == _BASIC

    def basic_rows(self) -> np.ndarray:
        return self._row_statuses() == _BASIC
