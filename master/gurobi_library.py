"""Calls on a Gurobi model through the C library that gurobipy has loaded.

gurobipy adds columns one at a time, which costs more than solving does. This goes by a pointer that is not
part of its public interface, so `master.gurobi_public` does the same wherever that pointer is in doubt.
"""

import ctypes
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from typing import Any

import numpy as np

from master.gurobi_licence import explain, gurobipy
from master.gurobi_public import Entries, PublicCalls
from master.gurobi_running import await_end
from master.lp import SolverError

_TESTED_VERSIONS = 13, 14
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

_address_in = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(
    ("PyCapsule_GetPointer", ctypes.pythonapi)
)


@cache
def _library() -> Any:
    api = gurobipy()
    name = "gurobi{}{}".format(*api.gurobi.version()) if sys.platform == "win32" else api._model.__file__
    library = ctypes.CDLL(name)
    for function, kinds in _ARGUMENTS.items():
        types = [ctypes.c_int if kind == "i" else ctypes.c_void_p for kind in "p" + kinds]
        getattr(library, f"GRB{function}").argtypes = types
    for query, result in ((library.GRBgetenv, ctypes.c_void_p), (library.GRBgeterrormsg, ctypes.c_char_p)):
        query.argtypes, query.restype = [ctypes.c_void_p], result
    return library


class LibraryCalls:
    """What `master.gurobi_public.PublicCalls` does."""

    def __init__(self, model: Any, failure: str) -> None:
        self._model, self._failure, self._library = model, failure, _library()

    def _call(self, function: str, *arguments: Any) -> None:
        """Arrays must be contiguous, and of C's types."""
        if (capsule := self._model._cmodel) is None:
            raise SolverError("Gurobi's model was freed when its solve ended.")
        model, library = _address_in(capsule, None), self._library
        values = (each.ctypes.data if isinstance(each, np.ndarray) else each for each in arguments)
        if code := getattr(library, f"GRB{function}")(model, *values):
            cause = library.GRBgeterrormsg(library.GRBgetenv(model)).decode(errors="replace")
            raise explain(self._failure, cause or _ERRORS.get(code, f"error {code}"))

    def add_rows(self, entries: Entries, senses: np.ndarray, sides: np.ndarray) -> None:
        self._call("addconstrs", len(senses), *_in_c_types(entries), senses, sides, None)

    def add_columns(self, entries: Entries, cost: np.ndarray, kinds: np.ndarray) -> None:
        self._call("addvars", len(cost), *_in_c_types(entries), _doubles(cost), None, None, kinds, None)

    def delete_rows(self, places: np.ndarray) -> None:
        self._call("delconstrs", len(places), _ints(places))

    def delete_columns(self, places: np.ndarray) -> None:
        self._call("delvars", len(places), _ints(places))

    def change_columns(self, attribute: str, places: np.ndarray, values: np.ndarray) -> None:
        self._call("setdblattrlist", attribute.encode(), len(places), _ints(places), _doubles(values))

    def write(self, attribute: str, statuses: np.ndarray) -> None:
        self._call("setintattrarray", attribute.encode(), 0, len(statuses), _ints(statuses))

    def read(self, attribute: str, count: int, dtype: type) -> np.ndarray:
        values: np.ndarray = np.empty(count, dtype)
        if count:
            function = "getdblattrarray" if dtype is np.float64 else "getintattrarray"
            self._call(function, attribute.encode(), 0, count, values)
        return values

    def number(self, attribute: str, dtype: type) -> Any:
        value: np.ndarray = np.zeros(1, dtype)
        self._call("getdblattr" if dtype is np.float64 else "getintattr", attribute.encode(), value)
        return value.item()

    def update(self) -> None:
        self._call("updatemodel")

    def reset(self) -> None:
        self._call("reset", 0)

    def optimise(self, stop: Callable[[], bool]) -> None:
        # Otherwise Gurobi's thread makes the changes, and asking for the status meanwhile can crash.
        self.update()
        try:
            self._call("optimizeasync")
            await_end(self._model, lambda: self.number("Status", np.intc), stop)
        finally:
            self._call("sync")


Calls = LibraryCalls | PublicCalls


def quickest_calls(model: Any, failure: str) -> Calls:
    """Their errors begin with `failure`."""
    if gurobipy().gurobi.version()[0] in _TESTED_VERSIONS:
        with suppress(AttributeError, OSError, ValueError):
            _address_in(model._cmodel, None)
            return LibraryCalls(model, failure)
    return PublicCalls(model, failure)


def _doubles(values: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(values, np.float64)


def _ints(values: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(values, np.intc)


def _in_c_types(entries: Entries) -> tuple[Any, ...]:
    offsets, indices, values = entries
    return len(values), _ints(offsets), _ints(indices), _doubles(values)
