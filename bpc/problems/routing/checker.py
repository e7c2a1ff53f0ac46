"""The rules of routing, for the checker."""

import math
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

from bpc.core.fields import shown
from bpc.core.plan import Route, Visit
from bpc.problems.checking import LIMIT_TOLERANCE, PlanChecker
from bpc.problems.routing.data import Depot, RoutingProblem, Vehicle


class _Moment(NamedTuple):
    """A point on a route's clock, which comes at least `gap` after the one before and lies in a window."""

    visit: Visit
    key: str
    gap: float
    opens: float = 0.0
    closes: float = math.inf

    @property
    def stated(self) -> float | None:
        return self.visit.details.get(self.key)


class Checker(PlanChecker):
    numbers = "arrive", "start", "leave", "load"

    def __init__(self, problem: RoutingProblem) -> None:
        super().__init__(problem, {stop.id: "stop" for stop in problem.stops})
        self.depots = {depot.id: depot for depot in problem.depots}
        self.stops = {stop.id: stop for stop in problem.stops}

    def form_faults(self, route: Route, ids: list[str]) -> Iterator[str]:
        if not any(name in self.stops for name in ids):
            yield "it visits no stop"
            return
        vehicle, first, last = self.vehicles[route.vehicle], ids[0], ids[-1]
        if first not in self.depots:
            yield f"it starts at {shown(first)}, which is not a depot"
        elif vehicle.depots is not None and first not in vehicle.depots:
            yield f"vehicle {shown(vehicle.id)} may not start at {shown(first)}"
        for name in ids[1:-1]:
            if name in self.depots:
                yield f"it calls at depot {shown(name)} between stops"
        if vehicle.ends == "last_stop":
            if last in self.depots:
                yield f"it ends at depot {shown(last)}, but vehicle {shown(vehicle.id)} ends at its last stop"
        elif last not in self.depots:
            yield f"it ends at {shown(last)}, which is not a depot"
        elif vehicle.ends == "start" and first in self.depots and last != first:
            yield f"it ends at {shown(last)}, but vehicle {shown(vehicle.id)} must return to {shown(first)}"

    def rule_faults(self, route: Route) -> Iterator[str]:
        vehicle, length = self.vehicles[route.vehicle], self.length(route)
        if length > _loose(vehicle.max_distance):
            yield f"its distance of {length:.10g} exceeds max_distance {vehicle.max_distance:.10g}"
        moments = list(self._moments(route))
        yield from list(_time_faults(moments, vehicle)) or _stated_time_faults(moments, vehicle)
        yield from self._load_faults(route, vehicle)

    def _moments(self, route: Route) -> Iterator[_Moment]:
        yield _Moment(route.visits[0], "leave", 0.0, opens=self.depots[route.visits[0].id].open)
        for before, visit in pairwise(route.visits):
            place, travel = self.places[visit.id], self.leg(before.id, visit.id)[1]
            if isinstance(place, Depot):
                yield _Moment(visit, "arrive", travel, closes=place.close)
            else:
                yield _Moment(visit, "arrive", travel)
                yield _Moment(visit, "start", 0.0, place.open, place.close)
                yield _Moment(visit, "leave", place.service)

    def _load_faults(self, route: Route, vehicle: Vehicle) -> Iterator[str]:
        # Leave empty, and whenever saleable goods run short, pretend that they were aboard from the start.
        least_start = saleable = change = 0.0
        changes = []
        for visit in route.visits:
            if stop := self.stops.get(visit.id):
                least_start += max(0.0, stop.delivery - saleable)
                saleable = max(0.0, saleable - stop.delivery)
                saleable += stop.pickup if self.problem.redistribution else 0.0
                change += stop.pickup + stop.returns - stop.delivery
            changes.append(change)
        peak = max(changes)
        fullest = shown(route.visits[changes.index(peak)].id)
        over = f"over capacity {vehicle.capacity:.10g}"
        if least_start + peak > _loose(vehicle.capacity):
            yield f"its load is at least {least_start + peak:.10g} on leaving {fullest}, {over}"
            return

        stated = [
            (visit, visit.details["load"], change)
            for visit, change in zip(route.visits, changes, strict=True)
            if visit.details.get("load") is not None
        ]
        if not stated:
            return
        start = stated[0][1] - stated[0][2]
        margin = _margin(least_start + peak)
        if start < least_start - margin:
            yield f"the stated loads start from {start:.10g}, but the deliveries need {least_start:.10g}"
        elif start + peak > _loose(vehicle.capacity):
            yield f"the stated loads reach {start + peak:.10g} at {fullest}, {over}"
        for visit, load, change in stated:
            if abs(load - start - change) > margin:
                yield f"'load' at {shown(visit.id)} is {load:.10g}, but would be {start + change:.10g}"
                return


def _time_faults(moments: Sequence[_Moment], vehicle: Vehicle) -> Iterator[str]:
    """Faults that no choice of times can avoid."""
    for moment, time in zip(moments, _earliest_times(moments, 0.0), strict=True):
        if time > _loose(moment.closes):
            place = shown(moment.visit.id)
            yield f"it reaches {place} at {time:.10g} at best, after it closes at {moment.closes:.10g}"
            return
    duration = _least_duration(moments)
    if duration > _loose(vehicle.max_duration):
        yield f"it takes at least {duration:.10g}, over max_duration {vehicle.max_duration:.10g}"


def _stated_time_faults(moments: Sequence[_Moment], vehicle: Vehicle) -> Iterator[str]:
    """Any valid schedule may be stated, in whole or in part. Vehicles wait at places, not on the road."""
    pinned = []
    clock = 0.0
    follows_stated = False
    for moment in moments:
        clock = max(clock + moment.gap, moment.opens)
        stated = moment.stated
        where = f"{moment.key!r} at {shown(moment.visit.id)}"
        if stated is not None:
            if _loose(stated) < clock:
                yield f"{where} is stated as {stated:.10g}, but cannot be before {clock:.10g}"
                return
            if moment.key == "arrive" and follows_stated and stated > _loose(clock):
                yield f"{where} is stated as {stated:.10g}, but would be {clock:.10g}"
                return
            clock = stated
        if clock > _loose(moment.closes):
            yield f"with the stated times, {where} is {clock:.10g}, after it closes at {moment.closes:.10g}"
            return
        follows_stated = stated is not None
        pinned.append(moment if stated is None else moment._replace(opens=stated, closes=stated))
    duration = _least_duration(pinned)
    if duration > _loose(vehicle.max_duration):
        yield f"with the stated times it takes {duration:.10g}, over max_duration {vehicle.max_duration:.10g}"


def _earliest_times(moments: Sequence[_Moment], clock: float) -> list[float]:
    times = []
    for moment in moments:
        clock = max(clock + moment.gap, moment.opens)
        times.append(clock)
    return times


def _least_duration(moments: Sequence[_Moment]) -> float:
    """Leaving later never lengthens a route, so the latest departure that meets every window is best."""
    latest = math.inf
    for moment in reversed(moments):
        latest = min(latest, _loose(moment.closes)) - moment.gap
    # Past the last opening no waiting is left to save, and a huge departure time would only cost precision.
    times = _earliest_times(moments, min(latest, max(moment.opens for moment in moments)))
    return times[-1] - times[0]


def _margin(value: float) -> float:
    # It stops growing, or a Unix time would be allowed minutes.
    return max(LIMIT_TOLERANCE * min(max(1.0, abs(value)), 1e4), 1e-13 * abs(value))


def _loose(limit: float) -> float:
    return limit + _margin(limit)
