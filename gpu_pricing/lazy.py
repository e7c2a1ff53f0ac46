"""Resources that rarely bind, and so are enforced only when they must be."""

from typing import Any, NamedTuple

import numpy as np

from gpu_pricing.resources.duration import DurationRule
from gpu_pricing.resources.redistribution import RedistributionRule
from gpu_pricing.resources.windows import Window


class Lazy(NamedTuple):
    """A `Capacity`, `TimeWindows`, `Duration` or `Redistribution` that the first exact pass leaves out.

    The answer is the same. If that pass's best path obeys the resource, no label had to carry it; if not, the
    pass leaves completion bounds that make the second one short.

    Attributes
    ----------
    resource
        The one that rarely binds.
    """

    resource: Any


def idle(rule: Any) -> Any:
    """A rule of the same class, so served by the same kernels, that refuses nothing."""
    if isinstance(rule, Window):
        nothing = np.zeros_like(rule.low)
        return Window(np.zeros_like(rule.step), nothing, nothing, 0.0, True)
    if isinstance(rule, RedistributionRule):
        nothing = np.zeros_like(rule.delivery)
        return RedistributionRule(nothing, nothing, nothing, rule.capacity)
    if isinstance(rule, DurationRule):
        nothing = np.zeros_like(rule.low)
        return DurationRule(np.zeros_like(rule.step), nothing, nothing, rule.limit)
    raise TypeError("Lazy takes a Capacity, TimeWindows, Duration or Redistribution")


def is_idle(rule: Any) -> bool:
    """Whether the rule plainly refuses nothing and tells no labels apart, so that it need not be asked."""
    if isinstance(rule, Window):
        return not (rule.origin or rule.step.any() or rule.low.any() or rule.high.any())
    if isinstance(rule, RedistributionRule):
        return not (rule.delivery.any() or rule.pickup.any() or rule.returns.any())
    return isinstance(rule, DurationRule) and not (rule.step.any() or rule.low.any() or rule.high.any())
