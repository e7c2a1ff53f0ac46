"""The docks' timetable: a lane for each dock, and a bar for each stay in its route's colour."""

from itertools import groupby
from numbers import Real
from typing import NamedTuple

from matplotlib.axes import Axes

from bpc.core.plan import Plan
from bpc.plotting.style import FAINT, INK, literal, route_colours, tidy

_MOST_LABELS = 150
_MOST_PLACE_NAMES = 50


class _Stay(NamedTuple):
    arrive: float
    leave: float
    route: int
    place: str
    handling: float


def _stays(plan: Plan) -> list[_Stay]:
    """Those that state their times, if the problem has docks."""
    docks, place_of = getattr(plan.problem, "docks", {}), getattr(plan.problem, "place_of", {})
    vehicles = {vehicle.id: vehicle for vehicle in getattr(plan.problem, "vehicles", ())}
    stays = []
    for number, route in enumerate(plan.routes if docks else ()):
        for place, visits in groupby(route.visits, lambda visit: str(place_of.get(visit.id, visit.id))):
            visit = next(visits)
            arrive, leave = visit.details.get("arrive"), visit.details.get("leave")
            if place in docks and isinstance(arrive, Real) and isinstance(leave, Real):
                field = "hub_handling" if visit.id in place_of else "gateway_handling"
                handling = getattr(vehicles.get(route.vehicle), field, 0)
                stays.append(_Stay(float(arrive), float(leave), number, place, handling))
    return sorted(stays)


def _lanes(stays: list[_Stay]) -> list[list[_Stay]]:
    """Each stay takes the first dock that is free, which needs no more docks than are ever in use at once."""
    lanes: list[list[_Stay]] = [[]]
    for stay in stays:
        free = next((lane for lane in lanes if not lane or lane[-1].leave <= stay.arrive), None)
        if free is None and stay.leave > stay.arrive:
            lanes.append([stay])
        elif free is not None:
            free.append(stay)
    return lanes


def has_docks(plan: Plan) -> bool:
    return bool(_stays(plan))


def draw_docks(axes: Axes, plan: Plan) -> None:
    stays, colours = _stays(plan), route_colours(len(plan.routes))
    span = max(stay.leave for stay in stays) - stays[0].arrive
    ticks, names, row = [], [], 0
    for place, docks in getattr(plan.problem, "docks", {}).items():
        lanes = _lanes([stay for stay in stays if stay.place == place])
        ticks.append(row + (len(lanes) - 1) / 2)
        names.append(literal(place, 14) + ("" if docks is None else f" ({docks})"))
        for lane in lanes:
            edges = [colours[stay.route] for stay in lane]
            whole = [(stay.arrive, stay.leave - stay.arrive) for stay in lane]
            axes.broken_barh(whole, (row - 0.2, 0.4), facecolors="none", edgecolors=edges, linewidth=0.8)
            handling = [(stay.leave - stay.handling, stay.handling) for stay in lane]
            axes.broken_barh(handling, (row - 0.2, 0.4), facecolors=edges, linewidth=0)
            _number(axes, lane if len(stays) <= _MOST_LABELS else [], row, span)
            row += 1
        axes.axhline(row - 0.5, color=FAINT, linewidth=0.3)
    every = 1 + len(ticks) // _MOST_PLACE_NAMES
    tidy(axes, "Docks: each stay with its route's number (filled: handling; hollow: waiting)")
    axes.set_yticks(ticks[::every], names[::every])
    axes.set_ylim(row - 0.5, -0.6)
    axes.set_xlabel("time", fontsize=9)
    axes.set_ylabel("place (docks)", fontsize=9)


def _number(axes: Axes, lane: list[_Stay], row: int, span: float) -> None:
    """Route numbers go above their bars, or below where they would run into the one before."""
    previous, below = -span, False
    for stay in lane:
        middle = (stay.arrive + stay.leave) / 2
        previous, below = middle, not below and middle - previous < 0.025 * span
        height, side = (row + 0.24, "top") if below else (row - 0.21, "bottom")
        axes.text(middle, height, str(stay.route + 1), ha="center", va=side, size=6, color=INK)
