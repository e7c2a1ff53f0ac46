"""Telling whether a model is the one that a checkpoint was made for."""

import hashlib
import secrets
from collections import deque
from collections.abc import Iterator
from functools import cached_property
from logging import Logger
from numbers import Number
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

from bpc.model.expressions import Variable
from bpc.model.model import Model
from bpc.model.paths import PathSet
from gpu_pricing_jit.fingerprints import globals_in, is_library


def digest(value: Any) -> str:
    """Of data and of functions, with all that they refer to. Too long a chain of those matches nothing."""
    try:
        return hashlib.sha256(b"\0".join(_pieces(value, {}))).hexdigest()
    except RecursionError:
        return secrets.token_hex()


def _pieces(value: Any, seen: dict[int, Any]) -> Iterator[bytes]:
    if value is None or isinstance(value, str | bytes | range | slice):
        yield repr(value).encode()
    elif isinstance(value, Number) or (
        hasattr(value, "__array__") and np.asarray(value).dtype.kind in "biuf"
    ):
        yield repr(np.shape(value)).encode() + np.asarray(value, np.float64).tobytes()
    elif id(value) not in seen:
        seen[id(value)] = value
        yield type(value).__name__.encode()
        for part in _parts(value):
            yield from _pieces(part, seen)
        if isinstance(value, tuple):
            del seen[id(value)]  # whether equal tuples are one object is up to the interpreter


def _parts(value: Any) -> Any:
    if isinstance(value, list | tuple | deque):
        return [len(value), *value]
    if isinstance(value, set | frozenset):
        return sorted(map(digest, value))
    if isinstance(value, dict):
        return value.items()
    if isinstance(value, np.ndarray):
        return value.ravel().tolist()
    if isinstance(value, CodeType):
        return value.co_code, value.co_consts, value.co_names
    if isinstance(value, FunctionType) and not is_library(value):
        cells = [cell.cell_contents for cell in value.__closure__ or ()]
        return (
            value.__code__,
            value.__defaults__,
            cells,
            [*map(value.__globals__.get, globals_in(value.__code__))],
        )
    if hasattr(value, "tocsr") and not isinstance(value, type):
        return [getattr(value.tocsr(), name) for name in ("indptr", "indices", "data")]
    if isinstance(value, PathSet | Variable):
        return [value.name]  # the model's own digest has the rest
    if isinstance(value, Model | ModuleType | Logger) or (isinstance(value, type) and is_library(value)):
        return ()
    if isinstance(value, type):
        return [
            [each for each in vars(kind).values() if isinstance(each, FunctionType)] for kind in value.__mro__
        ]
    return _fields(value)


def _fields(value: Any) -> list[Any]:
    """Of any other object, a bound method or a partial function included. Caches are left out."""
    kind = type(value)
    names = [*getattr(value, "__dict__", ()), "__func__", "__self__", "func", "args", "keywords"]
    names += [name for base in kind.__mro__ for name in vars(base).get("__slots__", ())]
    kept = [
        name
        for name in names
        if isinstance(name, str) and not isinstance(getattr(kind, name, None), cached_property)
    ]
    return [kind, *(getattr(value, name, None) for name in kept)]
