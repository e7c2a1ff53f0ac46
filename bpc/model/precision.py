"""How finely costs are told apart. A huge cost must not hide the ordinary ones in a relative tolerance."""

from typing import NamedTuple

from bpc.model.traits import Traits

OPTIMALITY_GAP = 1e-6
# Shares of the largest sums: how far a bound may fall short through rounding, and a cost lie off its step.
_RESOLUTION, OFF_STEP = 3e-14, 1e-14
_OUTSIZE = 1e3
# Where rounding leaves a gap, a small instance is allowed that of one of this size.
_LEAST_SIZE = 50


def ordinary_cost(size: int, spread: float) -> float:
    """More than solutions differ by in their ordinary costs, given the `bpc.core.numbers.spread` of those."""
    return 2 * max(1, size) * spread


def outsize_cost(size: int, spread: float) -> float:
    """Beyond this, a cost that every solution pays is worth keeping from the search."""
    return _OUTSIZE * ordinary_cost(size, spread)


class Precision(NamedTuple):
    """Near some cost.

    Attributes
    ----------
    magnitude
        What relative tolerances are shares of: that cost, or the ordinary part of it.
    tolerance
        A solution this near to a bound is optimal.
    bulk
        The size of the largest sums, whose rounding limits what can be proved.
    """

    magnitude: float
    tolerance: float
    bulk: float
    step: float

    @classmethod
    def near(cls, cost: float, spread: float, traits: Traits) -> "Precision":
        whole = max(abs(cost), traits.least_magnitude)
        magnitude = min(whole, ordinary_cost(traits.size, spread))
        tolerance = OPTIMALITY_GAP * min(whole, ordinary_cost(max(traits.size, _LEAST_SIZE), spread))
        return cls(magnitude, tolerance, max(abs(cost), traits.largest_gain), traits.cost_step)

    @property
    def resolution(self) -> float:
        return _RESOLUTION * self.bulk

    def least_gain(self, gap: float) -> float:
        """By how much a solution must beat this cost to be sought."""
        allowed = max(gap - OPTIMALITY_GAP / 2, OPTIMALITY_GAP / 5) * self.magnitude / (1 + gap)
        return max(allowed, self.resolution, min(0.99 * self.step, self.step - 2 * OFF_STEP * self.bulk))

    def leeway(self) -> float:
        """How far a solution may exceed this cost, if it is the caller's cutoff."""
        return max(1e-8 * min(self.magnitude, self.bulk), OFF_STEP * self.bulk)
