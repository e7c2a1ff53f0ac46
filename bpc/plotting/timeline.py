"""What each vehicle does over the day: driving, waiting and serving."""

import math
from itertools import pairwise
from numbers import Real

from matplotlib.axes import Axes
from matplotlib.ticker import MultipleLocator

from bpc.core.clock import clock_time
from bpc.core.plan import Plan, Route
from bpc.plotting.style import literal, route_colours, tidy

_MOST_LABELS = 25
# The height and opacity of driving, waiting and service, by the moment at which each ends.
_STYLES = {"arrive": (0.35, 0.45), "start": (0.08, 1.0), "leave": (0.7, 1.0)}


def _moments(route: Route) -> list[tuple[str, float]]:
    stated = ((key, visit.details.get(key)) for visit in route.visits for key in _STYLES)
    return [(key, float(time)) for key, time in stated if isinstance(time, Real) and math.isfinite(time)]


def has_timeline(plan: Plan) -> bool:
    """Unless some time passes at a place, it would only repeat the routes' lengths."""
    pairs = (pair for route in plan.routes for pair in pairwise(_moments(route)))
    return any(key != "arrive" and end > begin for (_, begin), (key, end) in pairs)


def draw_timeline(axes: Axes, plan: Plan) -> None:
    for row, (route, colour) in enumerate(zip(plan.routes, route_colours(len(plan.routes)), strict=True)):
        spans = [(key, begin, end - begin) for (_, begin), (key, end) in pairwise(_moments(route))]
        for ending, (height, alpha) in _STYLES.items():
            own = [(begin, length) for key, begin, length in spans if key == ending and length > 0]
            axes.broken_barh(own, (row - height / 2, height), color=colour, alpha=alpha, linewidth=0)
    rows = range(0, len(plan.routes), math.ceil(len(plan.routes) / _MOST_LABELS))
    tidy(axes, "Timeline")
    axes.set_yticks(rows, [f"{row + 1}  {literal(plan.routes[row].vehicle, 14)}" for row in rows])
    axes.set_ylim(len(plan.routes) - 0.5, -0.5)
    is_clocked = getattr(plan.problem, "clock", False)
    if is_clocked:
        begin, end = axes.get_xlim()
        axes.xaxis.set_major_locator(MultipleLocator(30 * math.ceil((end - begin) / 300)))
        axes.xaxis.set_major_formatter(lambda minutes, _: clock_time(minutes))
    name = "time of day" if is_clocked else "time"
    axes.set_xlabel(f"{name} (thick: service, pale: driving, thin: waiting)", fontsize=9)
