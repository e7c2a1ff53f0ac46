"""What a plan tells its drivers, whatever the format of the file."""

import json
from collections.abc import Iterable, Mapping
from numbers import Real
from typing import Any

from bpc.core.plan import Plan, Route, Visit
from bpc.problems.routing.data import RoutingProblem
from bpc.problems.routing.sites import sites_of

TIMES = ("arrive", "start", "leave")


class ClockTime(float):
    """Minutes after midnight."""


def distance_name(problem: Any) -> str:
    """Such as "straight-line distance (km)"."""
    is_straight = problem is not None and (
        problem.matrix is None or getattr(problem, "straight_lines", False)
    )
    is_straight = is_straight and not any(getattr(each, "matrix", None) for each in problem.vehicles)
    unit = getattr(problem, "distance_unit", "")
    return "straight-line " * is_straight + "distance" + f" ({unit})" * bool(unit)


def _texts(entries: Iterable[Any]) -> tuple[list[str], dict[str, Mapping[str, str]]]:
    by_id = {entry.id: getattr(entry, "details", {}) for entry in entries}
    return list(dict.fromkeys(key for details in by_id.values() for key in details)), by_id


class RouteSheets:
    """`details`, `remarks` and `crew` are headings: of a visit's figures, and of the input's own texts."""

    def __init__(self, plan: Plan) -> None:
        self._plan, problem = plan, plan.problem
        self.is_clocked = getattr(problem, "clock", False)
        is_routing = isinstance(problem, RoutingProblem)
        self.remarks, self._places = _texts(problem.places if is_routing else ())
        self.crew, self._vehicles = _texts(problem.vehicles if is_routing else ())
        found = dict.fromkeys(
            (key, unit)
            for route in plan.routes
            for visit in route.visits
            for key, value in visit.details.items()
            for unit in (value if is_routing and isinstance(value, Mapping) else [None])
        )
        first = [*TIMES, "load"]
        self._keys = sorted(found, key=lambda each: first.index(each[0]) if each[0] in first else len(first))
        names = {"distance": distance_name(problem)}
        self.details = [
            names.get(key, key) if unit is None else f"{key} ({unit})" for key, unit in self._keys
        ]

    def details_of(self, visit: Visit) -> list[Any]:
        """Each is a number, a text or None."""
        cells = []
        for key, unit in self._keys:
            value = visit.details.get(key)
            if unit is not None:
                value = value.get(unit) if isinstance(value, Mapping) else None
            if isinstance(value, Real):
                value = ClockTime(value) if self.is_clocked and key in TIMES else float(value)
            elif value is not None and not isinstance(value, str):
                value = json.dumps(value, ensure_ascii=False, default=str)
            cells.append(value)
        return cells

    def remarks_on(self, place: str) -> list[str | None]:
        return list(map(self._places.get(place, {}).get, self.remarks))

    def crew_of(self, route: Route) -> list[str | None]:
        return list(map(self._vehicles.get(route.vehicle, {}).get, self.crew))

    def skipped(self) -> list[tuple[str, float | None]]:
        """With their penalties."""
        problem = self._plan.problem
        requests = sites_of(problem).requests if isinstance(problem, RoutingProblem) else []
        penalties = {request.id: request.penalty for request in requests}
        return [(name, penalties.get(name)) for name in self._plan.skipped]
