"""Linear and integer programs on Gurobi."""

import logging
import math
import signal
import time
from collections.abc import Callable
from itertools import compress as select
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from master.arrays import Serials, checked_indices, compress, floats
from master.lp import LpSolution, LpStatus, SolverError, UnboundedError
from master.mip import IntegerProgram

logger = logging.getLogger(__name__)

_SMALL_LICENCE_LIMIT = 2000
_BASIC, _AT_LOWER = 0, -1
_PRIMAL, _DUAL = 0, 1
_INFINITY = 1e100
_POLL_SECONDS = 0.002


def _gurobipy() -> Any:
    try:
        import gurobipy
    except ImportError as error:
        raise SolverError("Gurobi cannot start, because the gurobipy package is not installed.") from error
    return gurobipy


def _new_model() -> Any:
    """Return a silent model with an environment of its own, since threads may not share one."""
    gurobipy = _gurobipy()
    try:
        # Given at construction, the flag also silences the licence banner.
        return gurobipy.Model(env=gurobipy.Env(params={"OutputFlag": 0, "Threads": 1}))
    except gurobipy.GurobiError as error:
        raise _explain("Gurobi cannot start", error) from error


def _explain(what: str, error: Exception) -> SolverError:
    reason = " ".join(str(error).split()).rstrip(".").replace(". ", "; ")
    return SolverError(f"{what} ({reason}).")


def licence_limit() -> int | None:
    """Return the most rows, and the most columns, that the licence allows, or None if there is no limit.

    Raises
    ------
    SolverError
        If Gurobi is missing or has no valid licence.
    """
    gurobipy = _gurobipy()
    # No attribute tells the licences apart, so offer a model that the small one refuses.
    with _new_model() as model:
        model.addVars(_SMALL_LICENCE_LIMIT + 1)
        try:
            model.optimize()
        except gurobipy.GurobiError as error:
            if error.errno == gurobipy.GRB.Error.SIZE_LIMIT_EXCEEDED:
                return _SMALL_LICENCE_LIMIT
            raise _explain("Gurobi cannot start", error) from error
    return None


def _senses(lower: ArrayLike, upper: ArrayLike, count: int) -> tuple[list[str], list[float]]:
    """Return each row's sense and right-hand side. A free row is "at most infinity"."""
    low, high = floats(lower, count), floats(upper, count)
    bounded_below = low > -np.inf
    if (bounded_below & (high < np.inf) & (low != high)).any():
        raise ValueError("a row must be an equality, one-sided or free")
    senses = np.where(low == high, "=", np.where(bounded_below, ">", "<"))
    return senses.tolist(), np.where(bounded_below, low, np.minimum(high, _INFINITY)).tolist()


def _sparse_lines(dense: np.ndarray, handles: list[Any]) -> list[tuple[list[float], list[Any]]]:
    offsets, indices, values = compress(dense, len(handles))
    weights, members = values.tolist(), [handles[index] for index in indices.tolist()]
    return [(weights[first:end], members[first:end]) for first, end in pairwise(offsets.tolist())]


def _pick(handles: list[Any], indices: ArrayLike) -> list[Any]:
    return [handles[index] for index in checked_indices(indices, len(handles)).tolist()]


class _Basis(NamedTuple):
    column_statuses: np.ndarray
    row_statuses: np.ndarray
    columns: Serials
    rows: Serials


class Program:
    """A `master.lp.LinearProgram` on Gurobi."""

    def __init__(self) -> None:
        self.size_limit = licence_limit()
        self._api = _gurobipy()
        self._model = _new_model()
        self._model.setParam("Presolve", 0)
        self._model.setParam("DualReductions", 0)
        self._variables: list[Any] = []
        self._constraints: list[Any] = []
        self._columns = Serials()
        self._rows = Serials()
        self._parameters: dict[str, float] = {}
        # Gurobi hides its basis once a change takes effect, so changes wait for the next solve, and the
        # basis is read on demand through the handles that the last solve had.
        self._solved: tuple[list[Any], list[Any], Serials, Serials] | None = None
        self._basis = _Basis(np.zeros(0, int), np.zeros(0, int), self._columns, self._rows)
        self._must_load_basis = False

    def add_rows(self, lower: ArrayLike, upper: ArrayLike, coefficients: np.ndarray) -> None:
        lines = _sparse_lines(coefficients, self._variables)
        rows = zip(lines, *_senses(lower, upper, len(lines)), strict=True)
        added = [self._model.addLConstr(self._api.LinExpr(*line), sense, side) for line, sense, side in rows]
        self._constraints = self._constraints + added
        self._rows = self._rows.extended(len(added))

    def add_columns(self, cost: ArrayLike, coefficients: np.ndarray) -> None:
        lines = _sparse_lines(coefficients, self._constraints)
        columns = zip(floats(cost, len(lines)).tolist(), lines, strict=True)
        added = [self._model.addVar(obj=price, column=self._api.Column(*line)) for price, line in columns]
        self._variables = self._variables + added
        self._columns = self._columns.extended(len(added))

    def delete_rows(self, indices: ArrayLike) -> None:
        self._constraints, self._rows = self._delete(self._constraints, self._rows, indices)

    def delete_columns(self, indices: ArrayLike) -> None:
        self._variables, self._columns = self._delete(self._variables, self._columns, indices)

    def _delete(self, handles: list[Any], serials: Serials, indices: ArrayLike) -> tuple[list[Any], Serials]:
        places = checked_indices(indices, len(handles))
        if not len(places):
            return handles, serials
        self._last_basis()  # Removed handles can no longer be asked for their status.
        doomed = np.zeros(len(handles), bool)
        doomed[places] = True
        self._model.update()
        self._model.remove(list(select(handles, doomed.tolist())))
        return list(select(handles, (~doomed).tolist())), serials.without(places)

    def set_costs(self, indices: ArrayLike, cost: ArrayLike) -> None:
        variables = _pick(self._variables, indices)
        self._model.setAttr("Obj", variables, floats(cost, len(variables)).tolist())

    def set_column_bounds(self, indices: ArrayLike, lower: ArrayLike, upper: ArrayLike) -> None:
        variables = _pick(self._variables, indices)
        self._model.setAttr("LB", variables, floats(lower, len(variables)).tolist())
        self._model.setAttr("UB", variables, floats(upper, len(variables)).tolist())

    def solve(self, *, primal: bool, iteration_limit: int | None = None) -> LpSolution:
        model = self._model
        self._set_parameters(
            Method=_PRIMAL if primal else _DUAL,
            IterationLimit=math.inf if iteration_limit is None else iteration_limit,
        )
        if self._must_load_basis:
            self._load_basis()
        status = self._optimise() or self._rescue()
        self._solved = self._variables, self._constraints, self._columns, self._rows
        if status == "optimal":
            values, duals = self._read("X", self._variables), self._read("Pi", self._constraints)
            return LpSolution(status, model.ObjVal, values, duals, int(model.IterCount))
        nothing = np.zeros(len(self._variables)), np.zeros(len(self._constraints))
        return LpSolution(status, math.inf, *nothing, int(model.IterCount))

    def _read(self, attribute: str, handles: list[Any], dtype: type = float) -> np.ndarray:
        return np.fromiter(self._model.getAttr(attribute, handles) if handles else (), dtype, len(handles))

    def _set_parameters(self, **parameters: float) -> None:
        for name, value in parameters.items():
            if self._parameters.get(name) != value:
                self._model.setParam(name, value)
                self._parameters[name] = value

    def _optimise(self) -> LpStatus | None:
        try:
            self._model.optimize()
        except self._api.GurobiError as error:
            raise _explain("Gurobi could not solve the linear program", error) from error
        codes, code = self._api.GRB, self._model.Status
        if code == codes.UNBOUNDED:
            raise UnboundedError("Gurobi could not solve the linear program: unbounded.")
        if code == codes.INTERRUPTED:
            signal.raise_signal(signal.SIGINT)  # Gurobi took the Ctrl-C that was meant for Python.
        if code in (codes.ITERATION_LIMIT, codes.INTERRUPTED):
            return "stopped"
        names: dict[int, LpStatus] = {codes.OPTIMAL: "optimal", codes.INFEASIBLE: "infeasible"}
        return names.get(code)

    def _rescue(self) -> LpStatus:
        logger.debug("Gurobi ended with status %d; solving again from scratch", self._model.Status)
        for method in (_DUAL, _PRIMAL):
            self._model.reset()
            self._set_parameters(Method=method, NumericFocus=3)
            status = self._optimise()
            self._set_parameters(NumericFocus=0)
            if status is not None:
                return status
        raise SolverError(f"Gurobi could not solve the linear program: status {self._model.Status}.")

    def _last_basis(self) -> _Basis:
        if self._solved is not None:
            variables, constraints, columns, rows = self._solved
            self._solved = None
            try:
                statuses = self._read("VBasis", variables, int), self._read("CBasis", constraints, int)
                self._basis = _Basis(*statuses, columns, rows)
            except (self._api.GurobiError, AttributeError):
                logger.debug("Gurobi stopped without a basis; the previous one stands in")
        return self._basis

    def start_from(self, columns: np.ndarray, rows: np.ndarray) -> None:
        statuses = (np.where(basic, _BASIC, _AT_LOWER) for basic in (columns, rows))
        self._basis = _Basis(next(statuses), next(statuses), self._columns, self._rows)
        self._solved, self._must_load_basis = None, True

    def _load_basis(self) -> None:
        self._must_load_basis = False
        self._model.update()
        self._model.reset()  # Otherwise an unchanged model keeps its solution, and ignores the statuses.
        self._model.setAttr("VBasis", self._variables, self._column_statuses().tolist())
        self._model.setAttr("CBasis", self._constraints, self._row_statuses().tolist())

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


def search(
    program: IntegerProgram, seconds: float, stop: Callable[[], bool]
) -> tuple[bool, np.ndarray | None, float, int]:
    """Return whether the search finished, its best solution, its bound and its number of pivots."""
    from scipy.sparse import csc_array

    gurobipy = _gurobipy()
    codes = gurobipy.GRB
    deadline = time.monotonic() + seconds
    with _new_model() as model:
        variables = model.addMVar(
            len(program.cost),
            ub=program.upper_bounds,
            obj=program.cost,
            vtype=np.where(program.integer, "I", "C"),
        )
        senses, sides = _senses(program.lower, program.upper, len(program.lower))
        if senses:
            matrix = csc_array(program.matrix[::-1], (len(senses), len(program.cost)))
            model.addMConstr(matrix.tocsr(), variables, np.array(senses), np.array(sides))
        if program.start is not None:
            variables.Start = program.start
        model.Params.MIPGap = model.Params.MIPGapAbs = 0
        model.Params.Cutoff = program.cutoff
        model.Params.Seed = program.seed % codes.MAXINT
        if program.node_limit is not None:
            model.Params.NodeLimit = program.node_limit
        try:
            _optimise_until(model, lambda: time.monotonic() >= deadline or stop())
            if model.Status == codes.INF_OR_UNBD:
                model.Params.DualReductions = 0
                _optimise_until(model, lambda: time.monotonic() >= deadline or stop())
        except gurobipy.GurobiError as error:
            raise _explain("Gurobi could not solve the integer program", error) from error
        proved = model.Status in (codes.OPTIMAL, codes.INFEASIBLE, codes.CUTOFF)
        if not proved and model.Status not in (codes.INTERRUPTED, codes.NODE_LIMIT):
            raise SolverError(f"Gurobi could not solve the integer program: status {model.Status}.")
        bound = getattr(model, "ObjBound", -math.inf)
        values = variables.X if model.SolCount else None
        return proved, values, bound if bound > -_INFINITY else -math.inf, int(model.IterCount)


def _optimise_until(model: Any, stop: Callable[[], bool]) -> None:
    running = _gurobipy().GRB.INPROGRESS
    model.optimizeAsync()
    try:
        while model.Status == running and not stop():
            time.sleep(_POLL_SECONDS)
    finally:
        if model.Status == running:
            model.terminate()
        model.sync()
