"""Cuts on the fleet's mix: mixed-integer rounding of the rule that its capacity covers the whole load."""

from itertools import combinations
from math import ceil

import numpy as np

_LEAST_VIOLATION = 0.01
_MOST_DIVISORS = 40


def fleet_cut(
    capacity: np.ndarray, most: np.ndarray, load: float, sizes: np.ndarray
) -> tuple[np.ndarray, float] | None:
    """The cut ``weights @ vehicles >= least`` that `sizes` violate most, or None.

    It holds for all whole numbers of vehicles up to `most` with ``capacity @ vehicles >= load``.
    """
    load *= 1 - 1e-7
    capacity, best, violation = np.minimum(capacity, load * (1 + 2e-7)), None, _LEAST_VIOLATION
    used = np.unique(capacity[sizes > 1e-6]).tolist()
    divisors = [*used, *(large - small for small, large in combinations(used, 2))]
    divisors = [each / part for part in (1, 2, 3) for each in divisors if each > 1e-4 * load][:_MOST_DIVISORS]
    # A type that is nearly all in use is counted by the vehicles that stay at home.
    for share in np.unique(np.append(sizes / np.maximum(most, 1), 2.0)):
        flipped = sizes / np.maximum(most, 1) >= share
        signs, rest = np.where(flipped, -1.0, 1.0), load - capacity[flipped] @ most[flipped]
        for divisor in divisors:
            if (fraction := (rest / divisor) % 1) < 0.01:
                continue
            scaled = signs * capacity / divisor
            weights = signs * (np.floor(scaled) + np.minimum(scaled - np.floor(scaled), fraction) / fraction)
            least = ceil(rest / divisor) + weights[flipped] @ most[flipped]
            if (largest := weights.max()) > 0 and (least - weights @ sizes) / largest > violation:
                best, violation = (weights / largest, least / largest), (least - weights @ sizes) / largest
    return best
