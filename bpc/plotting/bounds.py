"""The best plan's cost and the lower bound, over the time of the search."""

import math

from matplotlib.axes import Axes

from bpc.core.plan import Plan
from bpc.plotting.style import tidy


def _series(plan: Plan, field: str) -> list[tuple[float, float]]:
    moments = [(moment.seconds, getattr(moment, field)) for moment in plan.history]
    if moments:
        moments.append((max(plan.seconds, moments[-1][0]), getattr(plan, field)))
    return [(seconds, value) for seconds, value in moments if value is not None and math.isfinite(value)]


def has_bounds(plan: Plan) -> bool:
    return bool(_series(plan, "cost") or _series(plan, "lower_bound"))


def draw_bounds(axes: Axes, plan: Plan) -> None:
    costs, bounds = _series(plan, "cost"), _series(plan, "lower_bound")
    for series, label, colour in ((costs, "best plan", "tab:red"), (bounds, "lower bound", "tab:blue")):
        if series:
            seconds, values = zip(*series, strict=True)
            axes.step(seconds, values, where="post", color=colour, label=label, marker="o", markevery=[-1])
    if costs and bounds:
        # The first bounds can be far below zero, and would flatten everything that matters.
        low, high = bounds[-1][1], costs[-1][1]
        reach = max(0.15 * abs(high), high - low)
        bottom = max(min(value for _, value in bounds), low - reach)
        top = min(max(value for _, value in costs), high + reach)
        if top - bottom > 1e-9 * abs(top):
            axes.set_ylim(bottom - 0.06 * (top - bottom), top + 0.06 * (top - bottom))
    tidy(axes, "Bounds over time")
    axes.set_xlim(left=0)
    axes.set_xlabel("seconds", fontsize=9)
    axes.set_ylabel("cost", fontsize=9)
    axes.ticklabel_format(axis="y", useOffset=False)
    axes.legend(frameon=False, fontsize=9, loc="best")
