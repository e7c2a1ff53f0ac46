"""Small facts about floating-point data."""

from typing import Any

import numpy as np


def common_step(values: np.ndarray) -> float:
    """The largest number with at most four decimals that divides all the values; 0 if there is none."""
    for decimals in range(5):
        scaled = np.ravel(values) * 10.0**decimals
        whole = np.rint(scaled)
        if np.abs(whole).max(initial=0) < 1e11 and (np.abs(scaled - whole) <= 1e-14 * np.abs(whole)).all():
            return float(np.gcd.reduce(whole.astype(np.int64))) / 10.0**decimals
    return 0.0


def loosened(limit: Any) -> Any:
    """A limit plus the allowance for rounding that the pricer's resources give it (docs/resources.md)."""
    size = np.abs(np.where(np.isfinite(limit), limit, 0.0))
    return limit + np.maximum(1e-9 * np.clip(size, 1.0, 1e5), 1e-14 * size)


def is_fractional(values: Any) -> Any:
    """By enough to branch on."""
    return np.abs(values - np.rint(values)) > 1e-5
