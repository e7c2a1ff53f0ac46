"""Telling whether a resource's compiled code, stored by an earlier process, still matches its source."""

import hashlib
import sys
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

from gpu_pricing.composition import RULE_METHODS

_STABLE_MODULES = ("builtins", "math", "numba", "numpy", "gpu_pricing")


class _UnknownError(Exception):
    """The code depends on something whose changes cannot be seen."""


def fingerprint(kind: type) -> str | None:
    """A hash of the class's compiled functions and of all that they refer to; None if none can be trusted."""
    module = sys.modules.get(kind.__module__)
    if kind.__module__ == "__main__" or getattr(module, kind.__qualname__, None) is not kind:
        return None  # another process could not find this class again
    names = ("ordered", "integer", *RULE_METHODS)
    try:
        parts = [_describe(getattr(kind, name, None), set()) for name in names]
    except _UnknownError:
        return None
    return hashlib.sha256(repr([kind.__module__, kind.__qualname__, parts]).encode()).hexdigest()


def _describe(value: Any, seen: set[int]) -> Any:
    value = getattr(value, "py_func", value)
    if value is None or isinstance(value, bool | int | float | str | np.generic):
        return repr(value)
    if isinstance(value, tuple):
        return [_describe(part, seen) for part in value]
    if isinstance(value, np.ndarray):
        return value.dtype.str, value.shape, hashlib.sha256(value.tobytes()).hexdigest()
    if isinstance(value, CodeType):
        raise _UnknownError
    home = value.__name__ if isinstance(value, ModuleType) else getattr(value, "__module__", None) or ""
    if home.partition(".")[0] in _STABLE_MODULES:
        return home, getattr(value, "__qualname__", None) or str(value)
    if not isinstance(value, FunctionType):
        raise _UnknownError
    if id(value) in seen:
        return value.__qualname__
    seen.add(id(value))
    code = value.__code__
    referred = [value.__globals__[name] for name in code.co_names if name in value.__globals__]
    referred += [cell.cell_contents for cell in value.__closure__ or ()]
    return code.co_code, code.co_names, _describe((code.co_consts, value.__defaults__, *referred), seen)
