"""The types of compiled code's arguments, and how they lie in memory: as a run of 64-bit words.

A number takes one word. An array takes its address and its shape, and its strides too unless it is in C
order. A tuple takes the words of its parts.
"""

import operator
import struct
from functools import cache
from typing import Annotated, Any, NamedTuple, get_args, get_origin, get_type_hints

import numpy as np


class Number(NamedTuple):
    dtype: str  # "bool", "int64", "uint64" or "float64"


class Array(NamedTuple):
    dtype: np.dtype
    ndim: int
    contiguous: bool = True


class Group(NamedTuple):
    """A tuple. `fields` is None unless it is a named one."""

    parts: tuple[Any, ...]
    fields: tuple[str, ...] | None = None


Layout = Number | Array | Group

_NUMBERS = {bool: Number("bool"), int: Number("int64"), float: Number("float64")}


def layout_of(value: Any) -> Layout:
    if isinstance(value, np.ndarray):
        return Array(value.dtype, value.ndim, value.flags.c_contiguous)
    if isinstance(value, tuple):
        return Group(tuple(map(layout_of, value)), getattr(value, "_fields", None))
    if isinstance(value, bool | np.bool_):
        return _NUMBERS[bool]
    if isinstance(value, int | np.integer):
        return _NUMBERS[int] if value < 2**63 else Number("uint64")
    if isinstance(value, float | np.floating):
        return _NUMBERS[float]
    raise TypeError(f"compiled code takes numbers, arrays and tuples of them, not a {type(value).__name__}")


@cache
def declared_layout(annotated: Any) -> Group:
    """The layout that the annotations of a function's parameters, or of a named tuple's fields, give."""
    hints = get_type_hints(annotated, include_extras=True)
    hints.pop("return", None)
    fields = getattr(annotated, "_fields", None)
    try:
        return Group(tuple(_declared(hints[name]) for name in fields or hints), fields)
    except TypeError as error:
        raise TypeError(f"{annotated.__module__}.{annotated.__qualname__}: {error}") from None


def _declared(hint: Any) -> Layout:
    if get_origin(hint) is Annotated:
        _, dtype, ndim = get_args(hint)
        return Array(np.dtype(dtype), ndim)
    if get_origin(hint) is tuple:
        return Group(tuple(map(_declared, get_args(hint))))
    if hasattr(hint, "_fields"):
        return declared_layout(hint)
    if hint not in _NUMBERS:
        raise TypeError(f"the annotation {hint} does not fix a layout")
    return _NUMBERS[hint]


def word_count(layout: Layout) -> int:
    if isinstance(layout, Group):
        return sum(map(word_count, layout.parts))
    return 1 if isinstance(layout, Number) else 1 + layout.ndim * (1 if layout.contiguous else 2)


def dtypes_of(layout: Layout) -> list[np.dtype]:
    """Those of the arrays, in order."""
    if isinstance(layout, Group):
        return [dtype for part in layout.parts for dtype in dtypes_of(part)]
    return [layout.dtype] if isinstance(layout, Array) else []


def words_of(value: Any) -> list[int]:
    """The value as `layout_of` lays it out. The caller keeps its arrays alive."""
    if isinstance(value, np.ndarray):
        return [value.ctypes.data, *value.shape, *(() if value.flags.c_contiguous else value.strides)]
    if isinstance(value, tuple):
        return [word for part in value for word in words_of(part)]
    if isinstance(value, float | np.floating):
        return [*struct.unpack("q", struct.pack("d", value))]
    return [int(value) if value < 2**63 else int(value) - 2**64]


def fitted_words(layout: Layout, value: Any) -> list[int]:
    """The value in this layout, with its numbers converted. Raises TypeError if it does not fit."""
    if isinstance(layout, Number):
        if isinstance(value, int | float | np.bool_ | np.integer | np.floating):
            convert: Any = {"bool": bool, "float64": float}.get(layout.dtype, operator.index)
            number = convert(value)
            if layout_of(number) == layout:
                return words_of(number)
    elif isinstance(layout, Group):
        if isinstance(value, tuple) and len(value) == len(layout.parts):
            return [word for pair in zip(layout.parts, value, strict=True) for word in fitted_words(*pair)]
    elif isinstance(value, np.ndarray) and (value.dtype, value.ndim) == layout[:2]:
        if not layout.contiguous:
            return [value.ctypes.data, *value.shape, *value.strides]
        if value.flags.c_contiguous:
            return [value.ctypes.data, *value.shape]
    raise TypeError(f"a {type(value).__name__} does not fit {layout}")
