"""Turning what callers pass into checked arrays. Kernels do not check bounds, so everything passes here."""

from numbers import Real
from typing import Any

import numpy as np

_MOST = 2**62


def reals(values: Any, size: int, name: str, each: str, *, infinite: bool = False) -> np.ndarray:
    """A fresh float64 vector with one entry for each vertex or arc. A single number stands for all."""
    try:
        array = np.array(values, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must hold numbers: {error}") from None
    if array.ndim == 0:
        array = np.full(size, array)
    if array.shape != (size,):
        raise ValueError(f"{name} needs one value for each {each} ({size}), but has shape {array.shape}")
    bad = np.isnan(array) if infinite else ~np.isfinite(array)
    if bad.any():
        at = int(bad.argmax())
        raise ValueError(f"{name} is {array[at]} at {each} {at}")
    return array


def amounts(values: Any, size: int, name: str, each: str, *, infinite: bool = False) -> np.ndarray:
    """As `reals`, but never negative."""
    array = reals(values, size, name, each, infinite=infinite)
    if (array < 0).any():
        at = int((array < 0).argmax())
        raise ValueError(f"{name} must not be negative, but is {array[at]} at {each} {at}")
    return array


def indices(values: Any, name: str, end: int, *, first: int = 0) -> np.ndarray:
    """A fresh int64 vector of whole numbers in ``[first, end)``."""
    array = np.atleast_1d(np.asarray(sorted(values) if isinstance(values, set | frozenset) else values))
    if array.ndim != 1 or (array.size and array.dtype.kind not in "iu"):
        raise ValueError(f"{name} must be a flat list of whole numbers")
    array = array.astype(np.int64)
    bad = (array < first) | (array >= end)
    if bad.any():
        raise ValueError(f"{name} holds {array[bad][0]}, which is outside {first}..{end - 1}")
    return array


def whole(value: Any, name: str) -> int:
    """A count of at least 1. It may be written as a float, such as ``1e6`` or ``inf``."""
    is_number = isinstance(value, Real)
    if not (is_number and value >= 1 and (value >= _MOST or value % 1 == 0)):
        raise ValueError(f"{name} must be a whole number of at least 1, not {value!r}")
    return int(min(value, _MOST))


def loosened(limit: Any) -> Any:
    """A limit plus the rounding error that a sum which meets it exactly may carry."""
    size = np.abs(np.where(np.isfinite(limit), limit, 0.0))
    # The allowance stops growing, lest a Unix time or a load in grams gain a whole unit.
    return limit + np.maximum(1e-9 * np.clip(size, 1.0, 1e5), 1e-14 * size)


def common_unit(rises: np.ndarray) -> float:
    """The greatest number of up to three decimals that divides them all, or 0."""
    for decimals in range(4):
        scaled = rises * 10.0**decimals
        whole = np.rint(scaled)
        if (
            np.abs(whole).max(initial=0.0) < 1e9
            and (np.abs(scaled - whole) <= 1e-13 * (1 + np.abs(whole))).all()
        ):
            return float(np.gcd.reduce(whole.astype(np.int64))) / 10.0**decimals
    return 0.0


def positions_in(known: np.ndarray, numbers: np.ndarray) -> np.ndarray:
    """Where each of the numbers stands among the distinct `known`, or -1. Large numbers take no room."""
    if not len(known):
        return np.full(len(numbers), -1)
    order = np.argsort(known, kind="stable")
    found = order[np.searchsorted(known[order], numbers) % len(known)]
    return np.where(known[found] == numbers, found, -1)
