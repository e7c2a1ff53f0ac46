"""The best solution so far, and the cutoff and the precision that follow from it."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from math import inf
from typing import Any

from bpc.model.precision import OFF_STEP, Precision
from bpc.model.task import Task


class Incumbent:
    """Costs are to be minimised, and leave out the task's constant.

    Attributes
    ----------
    limit
        The caller's cutoff: no dearer solution is wanted. Unlike the other costs, it includes the constant.
    best, cost
        The solution, in its translator's form.
    """

    def __init__(self, task: Task, gap: float, limit: float) -> None:
        self._traits, self._translator, self._gap = task.traits, task.translator, gap
        self.limit, self.cost, self.work_at_best = limit, inf, 0.0
        self.best: Any = None
        self._held_cutoff: float | None = None
        self._dearest = limit - self._traits.constant
        if math.isfinite(limit):
            near = self.precision_near(self._dearest)
            self._dearest += max(near.leeway(), OFF_STEP * abs(limit))
        self._cutoff = math.nextafter(self._dearest + 1e-300, inf) if limit > -inf else limit

    @property
    def magnitude(self) -> float:
        """The best plan's cost, unless that is too near zero. It steers the search, and enters no proof."""
        return max(abs(self.cost), self._traits.least_magnitude)

    @cached_property
    def spread(self) -> float:
        return self._translator.spread(self.best)

    def precision_near(self, cost: float) -> Precision:
        return Precision.near(cost, self.spread, self._traits)

    @property
    def cutoff(self) -> float:
        """A node whose bound reaches this holds no plan of interest. It never rises."""
        return self._cutoff if self._held_cutoff is None else self._held_cutoff

    @contextmanager
    def holding_cutoff(self, cutoff: float) -> Iterator[None]:
        """For a while, work under the cutoff of an earlier moment, to repeat what was done then."""
        self._held_cutoff = cutoff
        try:
            yield
        finally:
            self._held_cutoff = None

    def rounded(self, bound: float) -> float:
        """The least cost that a plan can have, if it is at least `bound`."""
        step, bound = self._traits.cost_step, max(bound, self._traits.least_cost)
        if step and math.isfinite(bound):
            sure = bound - OFF_STEP * max(abs(bound), self._traits.largest_gain)
            bound = max(bound, float(f"{math.ceil(sure / step - 1e-3) * step:.15g}"))
        return min(bound, self.cost)

    def rules_out(self, cost: float) -> bool:
        """Whether a solution of this cost is beyond the limit, or better by no more than noise."""
        noise = max(1e-12 * self.precision_near(cost).magnitude, 5e-16 * abs(cost))
        return cost >= self.cost - noise or cost > self._dearest

    def update(self, solution: Any, cost: float, work: float) -> None:
        self.cost, self.best, self.work_at_best = cost, solution, work
        self.spread = self._translator.spread(solution)
        self._cutoff = min(self._cutoff, cost - self.precision_near(cost).least_gain(self._gap))

    def written(self) -> str | None:
        return None if self.best is None else self._translator.write(self.best)
