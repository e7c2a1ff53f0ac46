"""Which compiler makes a unit's code: the project's own, or plain `numba.njit`, which is slower."""

import os
import warnings
from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import Any

from gpu_pricing_jit import cache, clock, workshop
from gpu_pricing_jit.settings import checks_bounds
from gpu_pricing_jit.units import Unit

SWITCH = "GPU_PRICING_COMPILER"

# Why the project's own compiler failed where plain Numba did not.
_failures: list[str] = []


class CompilerWarning(RuntimeWarning):
    """The project's own compiler failed, and plain `numba.njit`, whose code is slower, stands in for it."""


class RefusedError(TypeError):
    """The source is at fault, so no other compiler is tried."""


def reason_for_njit() -> str | None:
    """The setting that asks for plain Numba, if one does."""
    chosen = os.environ.get(SWITCH) or "auto"
    if chosen not in ("auto", "njit"):
        raise ValueError(f"the environment variable {SWITCH} must be auto or njit, not {chosen!r}")
    return f"{SWITCH}=njit" if chosen == "njit" else "NUMBA_BOUNDSCHECK is set" if checks_bounds() else None


def describe_compiler() -> str:
    """Only the failures that this process has met are known."""
    if reason := reason_for_njit():
        return f"numba.njit ({reason})"
    if _failures:
        return f"numba.njit, where gpu-pricing's own fails ({_failures[0]})"
    return "gpu-pricing's own"


def file_name(unit: Unit) -> str | None:
    """None also if Numba or llvmlite cannot be asked what the name depends on."""
    with suppress(Exception):
        return unit.file_name
    return None


def plain_file_name(unit: Unit) -> str | None:
    """The name in the cache of what plain Numba makes of the unit, if that is kept."""
    name = file_name(unit) if unit.is_kept_plainly else None
    return name and name.removesuffix("o") + "checked." * checks_bounds() + "njit"


def is_kept(unit: Unit) -> bool:
    """Whether the cache holds code that `compiled` would take."""
    names = plain_file_name(unit), None if reason_for_njit() else file_name(unit)
    return any(cache.holds(name) for name in names if name)


def order(units: Iterable[Unit]) -> None:
    """Have the project's own compiler begin on these. Its failures are met when the code is needed."""
    if not reason_for_njit():
        with suppress(Exception):
            workshop.order(units)


def compiled(unit: Unit, own: Callable[[], Any]) -> Any:
    """What `own` makes, or else the unit's plain form.

    The two follow one calling convention, so each unit falls back alone. A fault that both meet lies in the
    source, and is raised as plain Numba finds it.
    """
    failure = None
    if not reason_for_njit():
        try:
            return own()
        except (MemoryError, RefusedError):
            raise
        except Exception as error:
            failure = _gist(error)
    with clock.paused():
        if not ((name := plain_file_name(unit)) and cache.holds(name)):
            workshop.announce(unit, kept=name is not None)
            clock.count_compilation()
        code = unit.plain()
    if failure and not _failures:
        _failures.append(failure)
        warnings.warn(
            f"gpu-pricing's own compiler failed on {unit.label} ({failure}), so plain numba.njit stands in, "
            f"whose code is slower. This version of Numba may be the cause; {SWITCH}=njit skips the attempt.",
            CompilerWarning,
            stacklevel=2,
        )
    return code


def _gist(error: Exception) -> str:
    lines = [line for line in str(error).splitlines() if line.strip() and not line.startswith("Failed in ")]
    return ": ".join([type(error).__name__, *lines[:1]])
