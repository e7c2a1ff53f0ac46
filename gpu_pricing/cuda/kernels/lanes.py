"""Small questions about lanes that several kernels ask."""

from math import inf
from typing import Any

import numpy as np

from gpu_pricing.cuda.kernels.layout import (
    BOUND,
    END_SLOT,
    FIRST_SLOT,
    HIGH,
    PAIRS,
    RANKS,
    USED,
    Labels,
    Network,
    Setting,
    Wave,
)
from gpu_pricing.cuda.kernels.primitives import index


def quotient(whole: int, parts: int) -> int:
    """Of numbers that fit in 32 bits, where a GPU divides many times sooner."""
    return index(np.uint32(whole) // np.uint32(parts))


def owner(ends: Any, number: int) -> int:
    """Which of the ranges with these running sums holds `number`."""
    low, high = 0, len(ends) - 1
    while low < high:
        middle = (low + high) >> 1
        if ends[middle] <= number:
            low = middle + 1
        else:
            high = middle
    return low


def before(ends: Any, which: int) -> int:
    """Where a range begins, given the running sums."""
    return ends[which - 1] if which > 0 else 0


def bin_of(offset: float, scale: float, bins: int) -> int:
    return index(max(0.0, min(offset * scale, bins - 1.0)))


def least_progress(setting: Setting, back: bool) -> float:
    return setting.origin - setting.last if back else setting.first


def cost_limit(network: Network, setting: Setting, lane: int, progress: float) -> float:
    """What a label in this lane must cost less than, with this much progress or more."""
    if progress > network.lane_reals[HIGH, lane]:
        return -inf
    part = bin_of(progress - least_progress(setting, lane >= setting.size), setting.scale, setting.bins)
    bound = network.bounds[BOUND, lane * setting.bins + part]
    return setting.threshold - bound if bound < inf else -inf


def living_span(network: Network, wave: Wave, lane: int) -> tuple[int, int]:
    """The lane's range among the living candidates, as of the last scan."""
    first = min(before(network.ends, network.lane_integers[FIRST_SLOT, lane]), network.control[PAIRS])
    end = min(before(network.ends, network.lane_integers[END_SLOT, lane]), network.control[PAIRS])
    return (
        index(wave.marks[RANKS, first - 1]) if first > 0 else 0,
        index(wave.marks[RANKS, end - 1]) if end > 0 else 0,
    )


def overflowed(network: Network, arena: Labels) -> bool:
    """If so, the rest of the wave does nothing, and the host runs it again in a larger arena."""
    return network.control[USED] > arena.reals.shape[1]
