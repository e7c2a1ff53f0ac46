"""Random numbers from a state that belongs to one search, whichever thread runs it."""

import numpy as np

from bpc.problems.routing.ruin_recreate.layout import Record


def uniform(control: Record) -> float:
    """Draw from the open interval (0, 1), by the top bits of Knuth's 64-bit congruential generator."""
    state = np.uint64(control.random_state) * np.uint64(6364136223846793005) + np.uint64(1442695040888963407)
    control.random_state = np.int64(state)
    return (float(np.int64(state >> np.uint64(12))) + 0.5) * 2.0**-52


def below(control: Record, bound: int) -> int:
    """Draw a whole number from 0 to ``bound - 1``."""
    return int(uniform(control) * bound)
