"""The rules of routing, for the checker."""

import math
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from itertools import accumulate, pairwise
from typing import Any, NamedTuple

from bpc.core.fields import shown
from bpc.core.plan import Plan, Route, Visit
from bpc.problems.checking import LIMIT_TOLERANCE, PlanChecker, agrees, is_number
from bpc.problems.routing.data import Depot, RoutingProblem, Vehicle


class _Moment(NamedTuple):
    """A point on a route's clock, which comes at least `gap` after the one before and lies in a window.

    If it has `windows`, it lies in one of those too.
    """

    visit: Visit
    key: str
    gap: float
    opens: float = 0.0
    closes: float = math.inf
    windows: Sequence[tuple[float, float]] = ()

    def earliest(self, ready: float) -> float:
        """When it comes at best, which may be after it closes."""
        ready = max(ready, self.opens)
        if not self.windows:
            return ready
        return min(
            (max(ready, opens) for opens, closes in self.windows if ready <= _loose(closes)), default=ready
        )

    @property
    def stated(self) -> float | None:
        return self.visit.details.get(self.key)


class Checker(PlanChecker):
    numbers = "arrive", "start", "leave", "distance"

    def __init__(self, problem: RoutingProblem) -> None:
        required = {stop.id: "stop" for stop in problem.stops if stop.penalty is None and stop.group is None}
        self.shipments = {end.id: each for each in problem.shipments for end in (each.pickup, each.dropoff)}
        required |= {name: "stop" for name, shipment in self.shipments.items() if shipment.penalty is None}
        super().__init__(problem, required)
        self.depots = {depot.id: depot for depot in problem.depots}
        self.stops = {stop.id: stop for stop in problem.stops}
        amounts = [each for stop in problem.stops for each in (stop.delivery, stop.pickup, stop.returns)]
        amounts += [each.amount for each in problem.shipments] + [each.capacity for each in problem.vehicles]
        self.units = sorted({unit for each in amounts if isinstance(each, dict) for unit in each}) or [""]

    def _choices(self, plan: Plan) -> Iterator[tuple[str, str, float | None, int]]:
        """For each group, optional stop and optional shipment: its noun, id, penalty and number of visits."""
        visits, groups = Counter(visit.id for route in plan.routes for visit in route.visits), {}  # type: Any, Any
        for stop in self.stops.values():
            if stop.group is not None:
                groups.setdefault(stop.group, []).append(stop)
            elif stop.penalty is not None:
                yield "stop", stop.id, stop.penalty, visits[stop.id]
        for name, stops in groups.items():
            yield "group", name, stops[0].penalty, sum(visits[stop.id] for stop in stops)
        for each in self.problem.shipments:
            if each.penalty is not None:
                yield "shipment", each.id, each.penalty, max(visits[each.pickup.id], visits[each.dropoff.id])

    def penalties(self, plan: Plan) -> dict[str, float]:
        return {name: cost for _, name, cost, count in self._choices(plan) if not count and cost is not None}

    def joint_faults(self, plan: Plan, well_formed: dict[int, Route]) -> Iterator[str]:
        for noun, name, penalty, count in self._choices(plan):
            if count > 1 or (not count and penalty is None):
                yield f"{noun} {shown(name)} is " + (f"visited {count} times" if count else "not visited")

    def cost(self, route: Route) -> float:
        rate = self.vehicles[route.vehicle].cost_per_time
        return super().cost(route) + (rate and rate * _least_duration(list(self._moments(route)), exact=True))

    def form_faults(self, route: Route, ids: list[str]) -> Iterator[str]:
        if all(name in self.depots for name in ids):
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
        for origin, target in pairwise(ids) if vehicle.matrix or self.problem.matrix else ():
            if math.inf in self.leg(origin, target, vehicle.matrix):
                yield f"there is no road from {shown(origin)} to {shown(target)}"
        aboard: dict[str, None] = {}
        for name in filter(self.shipments.__contains__, ids):
            shipment = self.shipments[name]
            if name == shipment.pickup.id:
                aboard[shipment.id] = None
            elif aboard.pop(shipment.id, False) is False:
                yield f"it drops off shipment {shown(shipment.id)}, which it has not picked up"
        yield from (f"it picks up shipment {shown(name)}, but does not drop it off later" for name in aboard)

    def rule_faults(self, route: Route) -> Iterator[str]:
        vehicle, length = self.vehicles[route.vehicle], self.length(route)
        if length > _loose(vehicle.max_distance):
            yield f"its distance of {length:.10g} exceeds max_distance {vehicle.max_distance:.10g}"
        moments = list(self._moments(route))
        yield from list(_time_faults(moments, vehicle)) or _stated_time_faults(moments, vehicle)
        for visit in route.visits:
            needs = getattr(self.shipments.get(visit.id) or self.places[visit.id], "needs", ())
            if lacking := [skill for skill in needs if skill not in vehicle.skills]:
                yield f"{shown(visit.id)} needs {shown(lacking[0])}, which vehicle {shown(vehicle.id)} lacks"
            load = visit.details.get("load")
            parts = load.values() if isinstance(load, Mapping) else [] if load is None else [load]
            if not all(map(is_number, parts)) or (
                parts and isinstance(load, Mapping) == (self.units == [""])
            ):
                each = "" if self.units == [""] else " for each unit"
                yield f"'load' at {shown(visit.id)} must be a number{each}, not {shown(load)}"
                return
        for unit in self.units:
            yield from self._load_faults(route, _in(vehicle.capacity, unit, math.inf), unit)
        yield from self._figure_faults(route, length, moments)

    def _figure_faults(self, route: Route, length: float, moments: Sequence[_Moment]) -> Iterator[str]:
        if route.distance is not None and not agrees(route.distance, length):
            yield f"it states a distance of {route.distance:.10g}, but is {length:.10g} long"
        if route.duration is not None and _loose(route.duration) < (least := _least_duration(moments)):
            yield f"it states a duration of {route.duration:.10g}, but takes at least {least:.10g}"
        for before, visit in pairwise(route.visits):
            if (stated := visit.details.get("distance")) is not None:
                leg = self.leg(before.id, visit.id, self.vehicles[route.vehicle].matrix)[0]
                if not agrees(stated, leg):
                    yield f"'distance' at {shown(visit.id)} is {stated:.10g}, but the leg is {leg:.10g} long"

    def _moments(self, route: Route) -> Iterator[_Moment]:
        vehicle, last = self.vehicles[route.vehicle], len(route.visits) - 1
        yield _Moment(route.visits[0], "leave", 0.0, max(self.depots[route.visits[0].id].open, vehicle.open))
        for at, (before, visit) in enumerate(pairwise(route.visits), start=1):
            travel = self.leg(before.id, visit.id, vehicle.matrix)[1] / vehicle.speed_factor
            place = self.places[visit.id]
            if isinstance(place, Depot):
                yield _Moment(visit, "arrive", travel, closes=min(place.close, vehicle.close))
                continue
            windows = getattr(place, "windows", None) or ()
            closes = max((closes for _, closes in windows), default=place.close)
            yield _Moment(visit, "arrive", travel)
            yield _Moment(visit, "start", 0.0, place.open, closes, windows)
            yield _Moment(visit, "leave", place.service, closes=vehicle.close if at == last else math.inf)

    def _load_faults(self, route: Route, capacity: float, unit: str) -> Iterator[str]:
        # Leave empty, and whenever saleable goods run short, pretend that they were aboard from the start.
        least_start = saleable = change = 0.0
        changes = []
        for visit in route.visits:
            if stop := self.stops.get(visit.id):
                delivery, pickup, returns = (
                    _in(each, unit) for each in (stop.delivery, stop.pickup, stop.returns)
                )
                least_start += max(0.0, delivery - saleable)
                saleable = max(0.0, saleable - delivery) + (pickup if self.problem.redistribution else 0.0)
                change += pickup + returns - delivery
            elif shipment := self.shipments.get(visit.id):
                change += _in(shipment.amount, unit) * (1 if visit.id == shipment.pickup.id else -1)
            changes.append(change)
        peak = max(changes)
        fullest = shown(route.visits[changes.index(peak)].id)
        over = f"over capacity {capacity:.10g} {unit}".strip()
        if least_start + peak > _loose(capacity):
            yield f"its load is at least {least_start + peak:.10g} on leaving {fullest}, {over}"
            return

        stated = [
            (visit, _in(visit.details["load"], unit), change)
            for visit, change in zip(route.visits, changes, strict=True)
            if visit.details.get("load") is not None
        ]
        if not stated:
            return
        start = stated[0][1] - stated[0][2]
        margin = _margin(least_start + peak)
        if start < least_start - margin:
            yield f"the stated loads start from {start:.10g}, but the deliveries need {least_start:.10g}"
        elif start + peak > _loose(capacity):
            yield f"the stated loads reach {start + peak:.10g} at {fullest}, {over}"
        for visit, load, change in stated:
            if abs(load - start - change) > margin:
                yield f"'load' at {shown(visit.id)} is {load:.10g}, but would be {start + change:.10g}"
                return


def _in(amount: Any, unit: str, default: float = 0.0) -> float:
    return amount.get(unit, default) if isinstance(amount, Mapping) else amount


def _time_faults(moments: Sequence[_Moment], vehicle: Vehicle) -> Iterator[str]:
    """Faults that no choice of times can avoid."""
    for moment, time in zip(moments, _earliest_times(moments, 0.0), strict=True):
        if time > _loose(moment.closes):
            place = shown(moment.visit.id)
            if moment.key != "start" and moment.closes == vehicle.close:
                yield f"it ends at {time:.10g} at best, after its shift ends at {moment.closes:.10g}"
                return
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
        clock = moment.earliest(clock + moment.gap)
        stated = moment.stated
        where = f"{moment.key!r} at {shown(moment.visit.id)}"
        if stated is not None:
            if _loose(stated) < clock:
                yield f"{where} is stated as {stated:.10g}, but cannot be before {clock:.10g}"
                return
            if moment.key == "arrive" and follows_stated and stated > _loose(clock):
                yield f"{where} is stated as {stated:.10g}, but would be {clock:.10g}"
                return
            if moment.earliest(stated) > _loose(stated):
                yield f"{where} is stated as {stated:.10g}, which is in none of its windows"
                return
            clock = stated
        if clock > _loose(moment.closes):
            yield f"with the stated times, {where} is {clock:.10g}, after it closes at {moment.closes:.10g}"
            return
        follows_stated = stated is not None
        pinned.append(moment if stated is None else moment._replace(opens=stated, closes=stated, windows=()))
    duration = _least_duration(pinned)
    if duration > _loose(vehicle.max_duration):
        yield f"with the stated times it takes {duration:.10g}, over max_duration {vehicle.max_duration:.10g}"


def _earliest_times(moments: Sequence[_Moment], clock: float) -> list[float]:
    times = []
    for moment in moments:
        clock = moment.earliest(clock + moment.gap)
        times.append(clock)
    return times


def _least_duration(moments: Sequence[_Moment], exact: bool = False) -> float:
    """Leaving later lengthens a route only by missing a window, so a best departure just meets one.

    Unless `exact`, a window may be met by the tolerance alone.
    """
    # Past the last opening no waiting is left to save, and a huge departure time would only cost precision.
    latest = max(max([moment.opens, *(opens for opens, _ in moment.windows)]) for moment in moments)
    departures = []
    for moment, busy in zip(moments, accumulate(moment.gap for moment in moments), strict=True):
        margin = 0.0 if exact or moment.closes == math.inf else 0.99 * _margin(moment.closes)
        latest = min(latest, moment.closes + margin - busy)
        departures += [
            closes + (0.0 if exact else 0.99 * _margin(closes)) - busy for _, closes in moment.windows
        ]
    durations = []
    for departure in {latest, *(each for each in departures if each < latest)}:
        times = _earliest_times(moments, departure)
        is_late = any(time > _loose(moment.closes) for time, moment in zip(times, moments, strict=True))
        durations.append((is_late, times[-1] - times[0]))
    return min(durations)[1]


def _margin(value: float) -> float:
    # It stops growing, or a Unix time would be allowed minutes.
    return max(LIMIT_TOLERANCE * min(max(1.0, abs(value)), 1e4), 1e-13 * abs(value))


def _loose(limit: float) -> float:
    return limit if limit == math.inf else limit + _margin(limit)
