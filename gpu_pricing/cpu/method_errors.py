"""Saying in one line why a resource's method cannot be compiled, whichever compiler finds it."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from types import FunctionType
from typing import Any

from numba import from_dtype, types

from gpu_pricing.resources.declaring import display_name
from gpu_pricing_jit.choice import RefusedError
from gpu_pricing_jit.layouts import Group, dtypes_of

_ALLOCATES = "it makes an array, a list or a string, and compiled methods cannot allocate"


@contextmanager
def method_of(kind: type, name: str) -> Iterator[FunctionType]:
    """The method as plain Python. Any error in compiling it becomes a TypeError of one line."""
    method = getattr(getattr(kind, name), "py_func", getattr(kind, name))
    try:
        if not isinstance(method, FunctionType):
            raise TypeError("it is not a plain function")
        yield method
    except MemoryError:
        raise
    except Exception as error:
        cause = _cause(error, kind)
        # Plain Numba would allocate, which is no reason to fall back on it.
        refusal = RefusedError if cause.startswith(_ALLOCATES) else TypeError
        raise refusal(f"{display_name(kind)}.{name} cannot be compiled: {cause}") from None


def require_fields(kind: type, layout: Group) -> None:
    for field, part in zip(layout.fields or (), layout.parts, strict=True):
        for dtype in dtypes_of(part):
            try:
                from_dtype(dtype)
                supported = dtype.isnative and dtype.char != "e"
            except Exception:
                supported = False
            if not supported:
                raise TypeError(f"{display_name(kind)}.{field} cannot be compiled: convert it from {dtype}")


def require_result(returned: Any, name: str) -> None:
    allowed = types.Integer | types.Float | (types.Boolean if name == "cover" else types.Float)
    if not isinstance(returned, allowed):
        found = (
            "nothing on some branch" if isinstance(returned, types.Optional | types.NoneType) else returned
        )
        raise TypeError(
            f"it must return {'True or False' if name == 'cover' else 'a cost'}, but returns {found}"
        )


def _cause(error: Exception, kind: type) -> str:
    """The gist of one of Numba's messages, which run to dozens of lines, and the place in the user's code."""
    text = re.sub(r"\x1b\[[0-9;]*m", "", str(error))
    lines = [line.strip() for line in text.splitlines()]
    gist = next((line for line in lines if line and not line.startswith("Failed in ")), type(error).__name__)
    if re.search(r"\bNRT\b|Only accept returning of array", text):
        gist = _ALLOCATES
    elif found := re.match(r"Unknown attribute '(\w+)' of type " + re.escape(kind.__name__), gist):
        gist = f"self.{found[1]} is not a field" + (
            "; make it a plain function or constant outside the class" if hasattr(kind, found[1]) else ""
        )
    elif found := re.match(r"Untyped global name '(\w+)'.*<class '([\w.]+)'>", gist):
        gist = f"the global {found[1]} is a {found[2]}; use a number, a tuple, an array or a plain function"
    elif gist.startswith("No implementation of function") and (found := re.search(r">>> (.*)", text)):
        gist = f"compiled code has no {found[1]}"
    places = re.findall(r'File "([^"]+)", line (\d+)', text)
    own = [f" ({file}, line {line})" for file, line in places if not re.search(r"[/\\]numba[/\\]", file)]
    return gist.rstrip(".:") + "".join(own[:1])
