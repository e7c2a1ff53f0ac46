"""The load along each route, one strip for each, against its vehicle's capacity."""

import math
from numbers import Real
from typing import Any

from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from bpc.core.plan import Plan, Route
from bpc.plotting.style import FAINT, literal, route_colours, tidy

_STRIP_HEIGHT = 0.8
_MOST_LABELS = 25


def _unit(plan: Plan) -> str:
    """Of several, the one in which some vehicle is fullest."""
    capacities = {vehicle.id: vehicle.capacity for vehicle in getattr(plan.problem, "vehicles", ())}
    shares = [
        (amount / (_in(capacities.get(route.vehicle, math.inf), unit, math.inf) or math.inf), amount, unit)
        for route in plan.routes
        for visit in route.visits
        if isinstance(load := visit.details.get("load"), dict)
        for unit, amount in load.items()
        if isinstance(amount, Real)
    ]
    return max(shares)[2] if shares else ""


def _in(amount: Any, unit: str, default: float | None = None) -> Any:
    return amount.get(unit, default) if isinstance(amount, dict) else amount


def _loads(route: Route, unit: str) -> list[float]:
    """The load on each leg, or nothing if the route does not state them all."""
    loads = [_in(visit.details.get("load"), unit) for visit in route.visits]
    stated = [float(load) for load in loads if isinstance(load, Real) and math.isfinite(load)]
    return stated[:-1] if len(stated) == len(loads) else []


def has_loads(plan: Plan) -> bool:
    unit = _unit(plan)
    return any(load > 0 for route in plan.routes for load in _loads(route, unit))


def draw_loads(axes: Axes, plan: Plan) -> None:
    fleet = [*getattr(plan.problem, "vehicles", ()), *getattr(plan.problem, "drivers", ())]
    unit = _unit(plan)
    capacities = {vehicle.id: _in(vehicle.capacity, unit, math.inf) for vehicle in fleet}
    strips = [(_loads(route, unit), capacities.get(route.vehicle, math.inf)) for route in plan.routes]
    largest = max(value for loads, limit in strips for value in (*loads, limit) if math.isfinite(value))
    scale = _STRIP_HEIGHT / largest
    every = math.ceil(len(strips) / _MOST_LABELS)
    for row, ((loads, limit), colour) in enumerate(zip(strips, route_colours(len(strips)), strict=True)):
        if not loads:
            continue
        floor = -row - _STRIP_HEIGHT / 2
        axes.stairs([floor + load * scale for load in loads], baseline=floor, fill=True, color=colour)
        if math.isfinite(limit):
            axes.hlines(floor + limit * scale, 0, len(loads), color=FAINT, linewidth=0.8, linestyle="dashed")
        if every == 1:
            peak = f"{max(loads):,.6g}" + (f" of {limit:,.6g}" if math.isfinite(limit) else "")
            axes.annotate(
                peak, (len(loads), -row), (4, 0), textcoords="offset points", va="center", fontsize=7
            )
    rows = range(0, len(strips), every)
    tidy(axes, "Load along each route" + f" ({literal(unit)})" * bool(unit) + ", and its peak" * (every == 1))
    axes.set_yticks([-row for row in rows], [str(row + 1) for row in rows])
    axes.set_xlim(0, 1.14 * max(len(loads) for loads, _ in strips))
    axes.set_ylim(0.5 - len(strips), 0.5)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    dashed = any(math.isfinite(limit) for _, limit in strips)
    axes.set_xlabel("stops made" + (" (dashed: capacity)" if dashed else ""), fontsize=9)
    axes.set_ylabel("route", fontsize=9)
