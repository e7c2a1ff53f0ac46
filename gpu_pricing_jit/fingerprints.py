"""Hashes of code and of all that it refers to, so that no compiled form outlives a change to its sources."""

import hashlib
import importlib.util
import opcode
import sys
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

from gpu_pricing_jit.marks import Compiled

# Their versions are part of every key, so their names are enough.
_LIBRARIES = ("numba", "numpy", "llvmlite")
_LOAD_GLOBAL = opcode.opmap["LOAD_GLOBAL"]


class _UnknownError(Exception):
    """The code depends on something whose changes cannot be seen."""


def is_library(value: Any) -> bool:
    """Whether a module, or what it defines, comes with Python, NumPy or Numba."""
    home = value.__name__ if isinstance(value, ModuleType) else getattr(value, "__module__", None) or ""
    package = home.partition(".")[0]
    return package in _LIBRARIES or package in sys.stdlib_module_names


def names_in(code: CodeType) -> Iterator[str]:
    """The globals and attributes that a function, or one defined inside it, may refer to."""
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from names_in(constant)


def globals_in(code: CodeType) -> Iterator[str]:
    """The globals that a function, or one defined inside it, reads. `dis` would take ten times as long."""
    high = 0
    for operation, argument in zip(code.co_code[::2], code.co_code[1::2], strict=True):
        if operation == _LOAD_GLOBAL:
            yield code.co_names[(high | argument) >> 1]
        high = (high | argument) << 8 if operation == opcode.EXTENDED_ARG else 0
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from globals_in(constant)


def fingerprint(value: Any) -> str | None:
    """A hash of functions and constants, and of all that they refer to; None if none can be trusted."""
    try:
        return hashlib.sha256(repr(_describe(value, (), {})).encode()).hexdigest()
    except _UnknownError:
        return None


@cache
def source_digest(module: str) -> str:
    """Of a module's file, or of all the files of a package. The module is not imported."""
    origin = Path(importlib.util.find_spec(module).origin)  # type: ignore[arg-type, union-attr]
    files = sorted(origin.parent.rglob("*.py")) if origin.name == "__init__.py" else [origin]
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()


def _describe(value: Any, names: tuple[str, ...], seen: dict[Any, int]) -> Any:
    """`names` are those that the function which refers to the value may look up on it."""
    if value is None or value is ... or isinstance(value, int | float | complex | str | bytes | np.generic):
        return repr(value)
    if isinstance(value, tuple):
        return getattr(value, "_fields", None), [_describe(part, names, seen) for part in value]
    if isinstance(value, frozenset):
        return sorted(repr(_describe(part, names, seen)) for part in value)
    if isinstance(value, np.ndarray):
        return str(value.dtype), value.shape, hashlib.sha256(value.tobytes()).hexdigest()
    if isinstance(value, CodeType):
        shape = value.co_argcount, value.co_kwonlyargcount, value.co_varnames, value.co_freevars
        code = value.co_code, value.co_exceptiontable, value.co_names
        return shape, code, _describe(value.co_consts, names, seen)
    if hasattr(value, "py_func") and not isinstance(value, ModuleType):  # decorated with Numba's own jit
        options = [getattr(value, name, None) for name in ("targetoptions", "locals")]
        fixed = None if getattr(value, "_can_compile", True) else value.nopython_signatures
        return repr([options, fixed]), _describe(value.py_func, names, seen)
    if isinstance(value, Compiled):
        return _describe_function(value.function, seen)
    if isinstance(value, type) and hasattr(value, "_fields"):
        return value.__name__, value._fields
    if isinstance(value, ModuleType):
        if is_library(value):
            return value.__name__
        if (id(value), names) in seen:
            return seen[id(value), names]
        seen[id(value), names] = len(seen)
        return [(name, _describe(vars(value)[name], names, seen)) for name in names if name in vars(value)]
    if isinstance(value, FunctionType) and not is_library(value):
        return _describe_function(value, seen)
    return _describe_library_object(value)


def _describe_function(function: FunctionType, seen: dict[Any, int]) -> Any:
    if id(function) in seen:
        return seen[id(function)]
    seen[id(function)] = len(seen)
    if hasattr(function, "lowered_in"):
        return function.__name__, *map(source_digest, function.lowered_in)
    names, scope = tuple(dict.fromkeys(names_in(function.__code__))), function.__globals__
    referred = [(name, scope[name]) for name in dict.fromkeys(globals_in(function.__code__)) if name in scope]
    try:
        cells = [cell.cell_contents for cell in function.__closure__ or ()]
    except ValueError:
        raise _UnknownError from None
    defaults = function.__defaults__, tuple((function.__kwdefaults__ or {}).items())
    parts = function.__code__, hasattr(function, "is_inlined"), defaults, *referred, *cells
    return _describe(parts, names, seen)


def _describe_library_object(value: Any) -> Any:
    if isinstance(value, np.ufunc | np.dtype) or type(value).__module__.startswith("numba.core.types"):
        return repr(value)
    home = sys.modules.get(getattr(value, "__module__", None) or "")
    name = getattr(value, "__name__", "")
    if home is None or not is_library(home) or getattr(home, name, None) is not value:
        raise _UnknownError
    return home.__name__, name
