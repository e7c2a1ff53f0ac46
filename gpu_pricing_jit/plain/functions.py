"""Compiling functions, and the plain functions that they call, with `numba.njit`."""

from collections.abc import Callable
from functools import cache
from typing import Any

import numba
import numpy as np
from numba.extending import register_jitable

from gpu_pricing_jit import choice
from gpu_pricing_jit.layouts import fitted_words
from gpu_pricing_jit.linking import Linker, jit_enabled
from gpu_pricing_jit.machine import name_symbols
from gpu_pricing_jit.marks import rebound
from gpu_pricing_jit.plain.arguments import reader
from gpu_pricing_jit.plain.keeping import kept, uniquely_named
from gpu_pricing_jit.plain.spans import CHECKS_BOUNDS
from gpu_pricing_jit.settings import checks_bounds
from gpu_pricing_jit.units import Unit


def options(reorders: bool = False) -> dict[str, Any]:
    fastmath = {"reassoc", "contract"} if reorders else False
    return {"error_model": "numpy", "boundscheck": CHECKS_BOUNDS, "fastmath": fastmath}


@cache
def shared_linker(reorders: bool) -> Linker:
    """For the project's own code, whose globals never change. Python gets no way to call a helper."""

    def helper(function: Any) -> Any:
        inlined = hasattr(function, "is_inlined")
        return register_jitable(**options(reorders), forceinline=inlined)(uniquely_named(function))

    return Linker(helper, is_known=lambda function: False, plain=True)


def new_linker() -> Linker:
    """For a user's code, which may be recursive, and may have told Numba how to compile a function."""
    return Linker(numba.njit(**options()), is_known=_has_overload, plain=True)


def _has_overload(function: Any) -> bool:
    def mention() -> None:
        _ = function

    try:
        numba.njit("void()")(mention)
    except numba.TypingError:
        return False
    return True


# Each kernel has a copy of `_entry` with these set. Numba would pickle a closure's cells for its key.
_body: Any = None
_read: Any = None


def _entry(address: int) -> Any:
    return _body(*_read(address))


@jit_enabled()
def kernel_function(unit: Unit, function: Any, reorders: bool) -> Callable[..., Any]:
    """It returns NotImplemented for arguments of another layout."""
    name_symbols()
    scope = {
        "__name__": __name__,
        "_body": shared_linker(reorders).link(function),
        "_read": reader(unit.layout),
    }
    # Helpers that were compiled before the setting changed must not be kept under the new one.
    name = choice.plain_file_name(unit) if checks_bounds() == CHECKS_BOUNDS else None
    copy = rebound(_entry, scope)
    copy.__qualname__ = (name or unit.name).replace("-", "_").replace(".", "_")
    entry = kept(
        name,
        lambda cached: numba.njit(nogil=True, cache=cached, **options(reorders))(copy),
        lambda made: made.compile((numba.int64,)),
    )

    def call(*arguments: Any) -> Any:
        try:
            words = np.array(fitted_words(unit.layout, arguments), np.int64)
        except (TypeError, OverflowError):
            return NotImplemented
        try:
            return entry(np.int64(words.ctypes.data))
        except Exception as error:
            error.add_note(f"in the kernel {function.__module__}.{function.__name__}")
            raise

    return call
