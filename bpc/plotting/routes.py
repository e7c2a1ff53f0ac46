"""The routes: on a map if every place has a position, and otherwise as sequences of visits."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from bpc.core.plan import Plan
from bpc.plotting.style import FAINT, INK, literal, route_colours, tidy

_MOST_LABELS = 60
_MOST_IN_LEGEND = 20


def _places(plan: Plan, names: Iterable[str]) -> list[str]:
    """A visit's id is that of a place, unless the problem says where it happens."""
    place_of = getattr(plan.problem, "place_of", {})
    return [place_of.get(name, name) for name in names]


def _visited(plan: Plan) -> set[str]:
    return set(_places(plan, (visit.id for route in plan.routes for visit in route.visits)))


def _positions(plan: Plan) -> dict[str, tuple[float, float]]:
    """Where every place is, or nothing if some are missing."""
    places = getattr(plan.problem, "places", ())
    positions = {place.id: (place.x, place.y) for place in places if place.x is not None}
    return positions if len(positions) == len(places) and _visited(plan) <= positions.keys() else {}


def has_routes(plan: Plan) -> bool:
    return bool(plan.routes or _positions(plan))


def draw_routes(axes: Axes, plan: Plan) -> None:
    if positions := _positions(plan):
        _draw_map(axes, plan, positions)
    else:
        _draw_sequences(axes, plan)


def _draw_map(axes: Axes, plan: Plan, positions: Mapping[str, tuple[float, float]]) -> None:
    depots = {depot.id for depot in getattr(plan.problem, "depots", ())}
    extent = np.ptp(np.array(list(positions.values())), axis=0).max()
    for number, (route, colour) in enumerate(
        zip(plan.routes, route_colours(len(plan.routes)), strict=True), 1
    ):
        stops = _places(plan, (visit.id for visit in route.visits))
        points = np.array([positions[name] for name in stops]).reshape(-1, 2)
        label = f"{number}  {literal(route.vehicle, 14)}"
        axes.plot(*points.T, color=colour, linewidth=1.4, marker="o", markersize=4, label=label)
        _draw_direction(axes, points, colour, extent)
    visited = _visited(plan)
    unservable = positions.keys() & set(_places(plan, plan.unservable))
    groups: tuple[tuple[set[str], dict[str, Any]], ...] = (
        (positions.keys() - visited - depots - unservable, {"color": FAINT, "s": 16, "label": "not visited"}),
        (unservable, {"color": "tab:red", "marker": "X", "s": 70, "label": "cannot be served"}),
        (depots, {"color": INK, "marker": "s", "s": 70, "label": "depot"}),
    )
    for names, style in groups:
        if names:
            axes.scatter(*np.array([positions[name] for name in sorted(names)]).T, zorder=3, **style)
    for name in positions if len(positions) <= _MOST_LABELS else sorted(depots | unservable)[:_MOST_LABELS]:
        offset, weight = ((6, 6), "bold") if name in depots else ((4, 4), "normal")
        axes.annotate(
            literal(name), positions[name], offset, textcoords="offset points", fontsize=7, weight=weight
        )
    tidy(axes, "Routes")
    unit = literal(getattr(plan.problem, "distance_unit", ""))
    axes.set_xlabel(f"x ({unit})" if unit else "x", fontsize=9)
    axes.set_ylabel(f"y ({unit})" if unit else "y", fontsize=9)
    axes.set_aspect("equal", adjustable="datalim")
    handles = axes.get_legend_handles_labels()[0]
    if len(plan.routes) > _MOST_IN_LEGEND:
        handles = handles[len(plan.routes) :]
    if handles:
        axes.legend(
            handles=handles,
            loc="upper center",
            bbox_to_anchor=(0.5, -0.07),
            ncols=6,
            frameon=False,
            fontsize=8,
        )


def _draw_direction(axes: Axes, points: np.ndarray, colour: Any, extent: float) -> None:
    """An arrowhead in the middle of each leg that is long enough to hold one."""
    legs = np.diff(points, axis=0)
    lengths = np.hypot(*legs.T)
    long = lengths > 0.06 * extent
    if long.any():
        middles, directions = (points[:-1] + legs / 2)[long], legs[long] / lengths[long, None]
        head = {"headwidth": 6, "headlength": 8, "headaxislength": 7, "width": 0.012, "scale": 10}
        axes.quiver(
            *middles.T,
            *directions.T,
            color=colour,
            angles="xy",
            pivot="middle",
            units="inches",
            scale_units="inches",
            **head,
        )


def _draw_sequences(axes: Axes, plan: Plan) -> None:
    longest = max(len(route.visits) for route in plan.routes)
    labelled = longest <= 30 and len(plan.routes) <= _MOST_IN_LEGEND
    for row, (route, colour) in enumerate(zip(plan.routes, route_colours(len(plan.routes)), strict=True)):
        axes.plot(range(len(route.visits)), [row] * len(route.visits), color=colour, marker="o", markersize=5)
        for position, visit in enumerate(route.visits if labelled else ()):
            axes.annotate(
                literal(visit.id, 14),
                (position, row),
                (0, 5),
                textcoords="offset points",
                fontsize=7,
                rotation=30,
            )
    rows = range(0, len(plan.routes), 1 + len(plan.routes) // 40)
    tidy(axes, "Routes, in order of visit")
    axes.set_yticks(rows, [f"{row + 1}  {literal(plan.routes[row].vehicle, 14)}" for row in rows])
    axes.set_ylim(len(plan.routes) - 0.5, -0.8)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.set_xlabel("visit", fontsize=9)
