"""Small facts about floating-point data."""

from math import inf
from typing import Any

import numpy as np

# A step this many times all the smaller ones leads to costs of another kind, such as prohibitive ones.
_NEXT_TIER = 1e4
_MOST_SAMPLED = 250_000


def common_step(values: np.ndarray) -> float:
    """The largest number with at most four decimals that divides all the values; 0 if there is none."""
    for decimals in range(5):
        scaled = np.ravel(values) * 10.0**decimals
        whole = np.rint(scaled)
        slack = np.minimum(1e-14 * np.abs(whole), 1e-3)
        if np.abs(whole).max(initial=0) < 2**53 and (np.abs(scaled - whole) <= slack).all():
            return float(np.gcd.reduce(whole.astype(np.int64))) / 10.0**decimals
    return 0.0


def spread(values: Any) -> float:
    """The range over which ordinary values differ from each other and from 0; inf if they do not.

    It sums the steps between neighbouring values, less the outsize ones. So neither a constant added to the
    values nor any number of prohibitive ones changes it much. Of a large table it reads some rows.
    """
    values = np.asarray(values, np.float64)
    if values.ndim == 2:
        values = values[:: 1 + values.size // _MOST_SAMPLED]
    distinct = np.unique(np.append(values[np.isfinite(values)], 0.0))
    steps, sizes = np.diff(distinct), np.abs(distinct[1:])
    rounding = np.maximum(5e-16 * sizes, np.minimum(1e-8 * sizes, 1e-7))
    # Beside far larger values, one that is nearly 0 is what a subtraction has left.
    rounding = np.maximum(rounding, min(1e-12 * np.median(np.abs(distinct)), 1e-9))
    if not len(steps := np.sort(steps[steps > rounding])):
        return inf
    sums = np.cumsum(steps)
    lowest_tier = sums[np.append(steps[1:] > _NEXT_TIER * sums[:-1], True).argmax()]
    return float(min(lowest_tier, 10 * len(steps) * steps[(len(steps) - 1) // 2]))


def loosened(limit: Any) -> Any:
    """A limit plus the allowance for rounding that the pricer's resources give it (docs/resources.md)."""
    size = np.abs(np.where(np.isfinite(limit), limit, 0.0))
    return limit + np.maximum(1e-9 * np.clip(size, 1.0, 1e5), 1e-14 * size)


def is_fractional(values: Any) -> Any:
    """By enough to branch on."""
    return np.abs(values - np.rint(values)) > 1e-5
