"""Checks a routing plan against the rules, from the problem's raw fields.

It shares no logic with the solver, the schedule or the distance tables, so that a mistake in one of them
cannot hide itself.
"""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import pairwise
from numbers import Real
from typing import NamedTuple

from bpc.io.fields import shown
from bpc.plan import Plan, Route, Visit
from bpc.problems.plan_totals import fleet_faults, same_cost, total_faults
from bpc.problems.routing.data import Depot, RoutingProblem, Stop, Vehicle

LIMIT_TOLERANCE = 1e-7
_STATED = ("arrive", "start", "leave", "load")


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


def check(problem: RoutingProblem, plan: Plan) -> list[str]:
    """The faults of a plan, a sentence each. A plan that passes has none."""
    if problem.stops and not plan.routes:
        return [f"the plan has no routes (its status is {plan.status}), so no stop is visited"]
    checker = _RouteChecker(problem)
    faults = []
    costs = []
    for number, route in enumerate(plan.routes, start=1):
        found = list(checker.form_faults(route))
        if not found:
            found = list(checker.rule_faults(route))
            costs.append(checker.cost(route))
        faults += [f"route {number}: {fault}" for fault in found]
    faults += _count_faults(problem, plan)
    if len(costs) == len(plan.routes):
        faults += total_faults(plan, math.fsum(costs))
    return faults


def _count_faults(problem: RoutingProblem, plan: Plan) -> Iterator[str]:
    visits = Counter(visit.id for route in plan.routes for visit in route.visits)
    for stop in problem.stops:
        if visits[stop.id] == 0:
            yield f"stop {shown(stop.id)} is not visited"
        elif visits[stop.id] > 1:
            yield f"stop {shown(stop.id)} is visited {visits[stop.id]} times"
    yield from fleet_faults(plan, {vehicle.id: vehicle.count for vehicle in problem.vehicles})


class _RouteChecker:
    def __init__(self, problem: RoutingProblem) -> None:
        self.problem = problem
        self.depots = {depot.id: depot for depot in problem.depots}
        self.stops = {stop.id: stop for stop in problem.stops}
        self.places: dict[str, Depot | Stop] = {**self.depots, **self.stops}
        self.vehicles = {vehicle.id: vehicle for vehicle in problem.vehicles}
        self.rows = {name: row for row, name in enumerate(problem.matrix.ids)} if problem.matrix else {}

    def form_faults(self, route: Route) -> Iterator[str]:
        """The faults that leave a route with no meaning, so that nothing else can be checked."""
        ids = [visit.id for visit in route.visits]
        if route.vehicle not in self.vehicles:
            yield f"the problem has no vehicle {shown(route.vehicle)}"
        elif unknown := [name for name in ids if name not in self.places]:
            yield from (f"the problem has no place {shown(name)}" for name in unknown)
        elif not any(name in self.stops for name in ids):
            yield "it visits no stop"
        else:
            yield from self._depot_faults(self.vehicles[route.vehicle], ids)
        for visit in route.visits:
            for key in _STATED:
                value = visit.details.get(key)
                if value is not None and (
                    isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value)
                ):
                    yield f"{key!r} at {shown(visit.id)} must be a number, not {shown(value)}"

    def _depot_faults(self, vehicle: Vehicle, ids: Sequence[str]) -> Iterator[str]:
        first, last = ids[0], ids[-1]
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
        """The faults of a well-formed route."""
        vehicle = self.vehicles[route.vehicle]
        length = self._length(route)
        if length > _loose(vehicle.max_distance):
            yield f"its distance of {length:.10g} exceeds max_distance {vehicle.max_distance:.10g}"
        moments = list(self._moments(route))
        yield from list(_time_faults(moments, vehicle)) or _stated_time_faults(moments, vehicle)
        yield from self._load_faults(route, vehicle)
        if route.cost is not None and not same_cost(route.cost, self.cost(route)):
            yield f"it states a cost of {route.cost:.10g}, but costs {self.cost(route):.10g}"

    def cost(self, route: Route) -> float:
        """The true cost of a well-formed route."""
        vehicle = self.vehicles[route.vehicle]
        return vehicle.fixed_cost + vehicle.cost_per_distance * self._length(route)

    def _length(self, route: Route) -> float:
        return math.fsum(self._distance(origin.id, target.id) for origin, target in pairwise(route.visits))

    def _distance(self, origin: str, target: str) -> float:
        if self.problem.matrix is not None:
            return float(self.problem.matrix.distance[self.rows[origin], self.rows[target]])
        here, there = self.places[origin], self.places[target]
        exact = math.dist((here.x or 0, here.y or 0), (there.x or 0, there.y or 0))
        # The 1e-9 is part of the rule: it keeps a distance that lies on a step from falling below it.
        if self.problem.rounding == "nearest":
            return int(exact + 0.5 + 1e-9)
        if self.problem.rounding == "truncate1":
            return int(exact * 10 + 1e-9) / 10
        return exact

    def _travel_time(self, origin: str, target: str) -> float:
        if self.problem.matrix is not None and self.problem.matrix.time is not None:
            return float(self.problem.matrix.time[self.rows[origin], self.rows[target]])
        return self._distance(origin, target) / self.problem.speed

    def _moments(self, route: Route) -> Iterator[_Moment]:
        yield _Moment(route.visits[0], "leave", 0.0, opens=self.depots[route.visits[0].id].open)
        for before, visit in pairwise(route.visits):
            place = self.places[visit.id]
            travel = self._travel_time(before.id, visit.id)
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
