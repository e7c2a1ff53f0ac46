"""Dual smoothing that tunes its own weight (Wentges 1997; Pessoa, Sadykov, Uchoa, Vanderbeck 2018)."""

from math import inf

import numpy as np


class Smoothing:
    """Prices at a point between the master's duals and the *centre*, the duals with the best bound so far."""

    def __init__(self, weight: float, centre: np.ndarray | None = None) -> None:
        self._weight, self._centre, self._best = weight, centre, -inf
        self._misses = 0

    @property
    def weight(self) -> float:
        """The centre's share, which falls to 0 as points in a row fail to give the master a column."""
        if self._centre is None or not self._weight:
            return 0.0
        return max(0.0, self._weight - self._misses * max(1 - self._weight, 0.3))

    def point(self, duals: np.ndarray) -> np.ndarray:
        return duals if self._centre is None else duals + self.weight * (self._centre - duals)

    def learn(self, duals: np.ndarray, point: np.ndarray, value: float, ascent: np.ndarray | None) -> None:
        """Take in the Lagrangian `value` at `point`, and its subgradient; None if no useful column came."""
        if ascent is None:
            self._misses += 1
        else:
            if self._centre is not None and self._weight and not self._misses:
                too_timid = ascent @ (duals - self._centre) > 0
                self._weight = (
                    max(0.1, self._weight - 0.1) if too_timid else min(0.9, 0.1 + 0.9 * self._weight)
                )
            self._misses = 0
        if value > self._best:
            self._best, self._centre = value, point
