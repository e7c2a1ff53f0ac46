"""Random numbers for compiled code, from a state that belongs to one search, whichever thread runs it."""

import numpy as np

from gpu_pricing_jit import inlined
from gpu_pricing_jit.arrays import Integers


@inlined
def uniform(random: Integers) -> float:
    """Draw from the open interval (0, 1), by the top bits of Knuth's 64-bit congruential generator."""
    state = np.uint64(random[0]) * np.uint64(6364136223846793005) + np.uint64(1442695040888963407)
    random[0] = np.int64(state)
    return (float(np.int64(state >> np.uint64(12))) + 0.5) * 2.0**-52


@inlined
def below(random: Integers, bound: int) -> int:
    """Draw a whole number from 0 to ``bound - 1``."""
    return np.int64(uniform(random) * bound)  # type: ignore[return-value]
