"""Linear programs on Gurobi, through its C library.

gurobipy adds columns one at a time, which costs more than solving does. So it only opens the model, and sets
its parameters.
"""

import ctypes
import logging
import math
import sys
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from master.arrays import Serials, checked_indices, compress, floats
from master.gurobi_licence import explain, gurobipy, licence_limit, new_model
from master.lp import LpSolution, LpStatus, SolverError, UnboundedError

logger = logging.getLogger(__name__)

INFINITY = 1e100
_BASIC, _AT_LOWER = 0, -1
_PRIMAL, _DUAL = 0, 1
_STATUSES: dict[int, LpStatus] = {2: "optimal", 3: "infeasible", 7: "stopped"}
_UNBOUNDED = 5
_ERRORS = {10001: "out of memory", 10009: "no licence", 10010: "it is too large for the licence"}
# After the model: i for an int, and p for a pointer.
_ARGUMENTS = {
    **dict.fromkeys(("optimizeasync", "sync", "updatemodel"), ""),
    **dict.fromkeys(("delvars", "delconstrs"), "ip"),
    **dict.fromkeys(("getintattr", "getdblattr"), "pp"),
    **dict.fromkeys(("getintattrarray", "getdblattrarray", "setintattrarray"), "piip"),
    "addvars": "iipppppppp",
    "addconstrs": "iipppppp",
    "setdblattrlist": "pipp",
    "reset": "i",
}


@cache
def _library() -> Any:
    """The one that gurobipy has loaded."""
    api = gurobipy()
    name = "gurobi{}{}".format(*api.gurobi.version()) if sys.platform == "win32" else api._model.__file__
    library = ctypes.CDLL(name)
    for function, kinds in _ARGUMENTS.items():
        types = [ctypes.c_int if kind == "i" else ctypes.c_void_p for kind in "p" + kinds]
        getattr(library, f"GRB{function}").argtypes = types
    for query, result in ((library.GRBgetenv, ctypes.c_void_p), (library.GRBgeterrormsg, ctypes.c_char_p)):
        query.argtypes, query.restype = [ctypes.c_void_p], result
    return library


_address_in = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(
    ("PyCapsule_GetPointer", ctypes.pythonapi)
)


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
        self.size_limit, self._library, self._model = licence_limit(), _library(), new_model()
        self._columns, self._rows = Serials(), Serials()
        self._column_count = self._row_count = 0
        self._parameters: dict[str, float] = {}
        self._set_parameters(Presolve=0, DualReductions=0, UpdateMode=1)
        # Gurobi hides its basis once a change takes effect, so changes wait for the next solve, and the
        # basis of the last one is read on demand.
        self._solved: tuple[int, int, Serials, Serials] | None = None
        self._basis = _Basis(np.zeros(0, int), np.zeros(0, int), self._columns, self._rows)
        self._must_load_basis = False

    def _call(self, function: str, *arguments: Any) -> None:
        """Arrays must be contiguous, and of C's types."""
        if (capsule := self._model._cmodel) is None:
            raise SolverError("Gurobi's model was freed when its solve ended.")
        model, library = _address_in(capsule, None), self._library
        values = (each.ctypes.data if isinstance(each, np.ndarray) else each for each in arguments)
        if code := getattr(library, f"GRB{function}")(model, *values):
            cause = library.GRBgeterrormsg(library.GRBgetenv(model)).decode(errors="replace")
            raise explain(
                "Gurobi could not solve the linear program", cause or _ERRORS.get(code, f"error {code}")
            )

    def add_rows(self, lower: ArrayLike, upper: ArrayLike, coefficients: np.ndarray) -> None:
        entries, count = _entries(coefficients, self._column_count), len(coefficients)
        self._call("addconstrs", count, *entries, *senses_of(lower, upper, count), None)
        self._rows, self._row_count = self._rows.extended(count), self._row_count + count

    def add_columns(self, cost: ArrayLike, coefficients: np.ndarray) -> None:
        entries, count = _entries(coefficients, self._row_count), len(coefficients)
        self._call("addvars", count, *entries, _doubles(cost, count), None, None, None, None)
        self._columns, self._column_count = self._columns.extended(count), self._column_count + count

    def delete_rows(self, indices: ArrayLike) -> None:
        self._rows, self._row_count = self._delete("delconstrs", self._rows, self._row_count, indices)

    def delete_columns(self, indices: ArrayLike) -> None:
        self._columns, self._column_count = self._delete(
            "delvars", self._columns, self._column_count, indices
        )

    def _delete(self, function: str, serials: Serials, count: int, indices: ArrayLike) -> tuple[Serials, int]:
        places = np.unique(checked_indices(indices, count)).astype(np.intc)
        if len(places):
            self._last_basis()
            self._call("updatemodel")
            self._call(function, len(places), places)
            self._call("updatemodel")  # the others take their new numbers
        return serials.without(places), count - len(places)

    def set_costs(self, indices: ArrayLike, cost: ArrayLike) -> None:
        self._change(b"Obj", indices, cost)

    def set_column_bounds(self, indices: ArrayLike, lower: ArrayLike, upper: ArrayLike) -> None:
        self._change(b"LB", indices, lower)
        self._change(b"UB", indices, upper)

    def _change(self, attribute: bytes, indices: ArrayLike, values: ArrayLike) -> None:
        places = np.ascontiguousarray(checked_indices(indices, self._column_count), np.intc)
        self._call("setdblattrlist", attribute, len(places), places, _doubles(values, len(places)))

    def solve(self, *, primal: bool, iteration_limit: int | None = None) -> LpSolution:
        self._set_parameters(
            Method=_PRIMAL if primal else _DUAL,
            IterationLimit=math.inf if iteration_limit is None else iteration_limit,
        )
        if self._must_load_basis:
            self._load_basis()
        status, columns, rows = self._optimise() or self._rescue(), self._column_count, self._row_count
        self._solved, iterations = (columns, rows, self._columns, self._rows), int(self._number(b"IterCount"))
        if status == "optimal":
            values, duals = self._read(b"X", columns), self._read(b"Pi", rows)
            return LpSolution(status, self._number(b"ObjVal"), values, duals, iterations)
        return LpSolution(status, math.inf, np.zeros(columns), np.zeros(rows), iterations)

    def _number(self, attribute: bytes, dtype: type = np.float64) -> Any:
        value: np.ndarray = np.zeros(1, dtype)
        self._call("getdblattr" if dtype is np.float64 else "getintattr", attribute, value)
        return value.item()

    def _read(self, attribute: bytes, count: int, dtype: type = np.float64) -> np.ndarray:
        values: np.ndarray = np.empty(count, dtype)
        if count:
            self._call(
                "getdblattrarray" if dtype is np.float64 else "getintattrarray", attribute, 0, count, values
            )
        return values

    def _set_parameters(self, **parameters: float) -> None:
        for name, value in parameters.items():
            if self._parameters.get(name) != value:
                self._model.setParam(name, value)
                self._parameters[name] = value

    def _optimise(self) -> LpStatus | None:
        # A plain `optimize` takes over Ctrl-C, and drops one that comes as a short solve ends.
        try:
            self._call("optimizeasync")
        finally:
            self._call("sync")
        if (code := self._number(b"Status", np.intc)) == _UNBOUNDED:
            raise UnboundedError("Gurobi could not solve the linear program: unbounded.")
        return _STATUSES.get(code)

    def _rescue(self) -> LpStatus:
        logger.debug(
            "Gurobi ended with status %d; solving again from scratch", self._number(b"Status", np.intc)
        )
        for method in (_DUAL, _PRIMAL):
            self._call("reset", 0)
            self._set_parameters(Method=method, NumericFocus=3)
            status = self._optimise()
            self._set_parameters(NumericFocus=0)
            if status is not None:
                return status
        raise SolverError(
            f"Gurobi could not solve the linear program: status {self._number(b'Status', np.intc)}."
        )

    def _last_basis(self) -> _Basis:
        if self._solved is not None:
            (columns, rows, *serials), self._solved = self._solved, None
            try:
                statuses = self._read(b"VBasis", columns, np.intc), self._read(b"CBasis", rows, np.intc)
                self._basis = _Basis(*statuses, *serials)
            except SolverError:
                logger.debug("Gurobi stopped without a basis; the previous one stands in")
        return self._basis

    def start_from(self, columns: np.ndarray, rows: np.ndarray) -> None:
        statuses = (np.where(basic, _BASIC, _AT_LOWER) for basic in (columns, rows))
        self._basis = _Basis(next(statuses), next(statuses), self._columns, self._rows)
        self._solved, self._must_load_basis = None, True

    def _load_basis(self) -> None:
        self._must_load_basis = False
        self._call("updatemodel")
        self._call("reset", 0)  # Otherwise an unchanged model keeps its solution, and ignores the statuses.
        for attribute, statuses in ((b"VBasis", self._column_statuses()), (b"CBasis", self._row_statuses())):
            if len(statuses):
                self._call("setintattrarray", attribute, 0, len(statuses), statuses.astype(np.intc))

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


def _doubles(values: ArrayLike, count: int) -> np.ndarray:
    return np.ascontiguousarray(floats(values, count), np.float64)


def _entries(dense: np.ndarray, width: int) -> tuple[Any, ...]:
    offsets, indices, values = compress(dense, width)
    places = (np.ascontiguousarray(each, np.intc) for each in (offsets, indices))
    return len(values), *places, _doubles(values, len(values))
