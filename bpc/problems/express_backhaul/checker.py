"""Checks an express backhaul plan against the rules, from the problem's raw fields.

It shares no logic with the solver, so that a mistake there cannot hide itself.
"""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import groupby, pairwise
from numbers import Real
from typing import NamedTuple

from bpc.io.fields import shown
from bpc.plan import Plan, Route, Visit
from bpc.problems.express_backhaul.data import ExpressBackhaulProblem, Gateway, Hub, Task, Vehicle
from bpc.problems.plan_totals import fleet_faults, same_cost, total_faults

_LOAD_TOLERANCE = 1e-7
# The shapes, with G for the gateway and one letter for each run of deliveries or pickups.
_SHAPES = ("Gd", "pG", "GdpG", "pGd")


class _Stay(NamedTuple):
    place: Gateway | Hub
    visits: list[Visit]
    arrive: float
    leave: float


def check(problem: ExpressBackhaulProblem, plan: Plan) -> list[str]:
    """The faults of a plan, a sentence each. A plan that passes has none."""
    if problem.tasks and not plan.routes:
        return [f"the plan has no routes (its status is {plan.status}), so no task is served"]
    checker, faults, costs = _TripChecker(problem), [], []
    stays: list[tuple[int, _Stay]] = []
    for number, route in enumerate(plan.routes, start=1):
        found = list(checker.form_faults(route))
        if not found:
            costs.append(checker.cost(route))
            stays += [(number, stay) for stay in checker.stays(route)]
            found = [*checker.time_faults(route), *checker.load_faults(route)]
            if route.cost is not None and not same_cost(route.cost, costs[-1]):
                found.append(f"it states a cost of {route.cost:.10g}, but costs {costs[-1]:.10g}")
        faults += [f"route {number}: {fault}" for fault in found]
    served = Counter(visit.id for route in plan.routes for visit in route.visits)
    faults += [
        f"task {shown(task.id)} is "
        + (f"served {served[task.id]} times" if served[task.id] else "not served")
        for task in problem.tasks
        if served[task.id] != 1
    ]
    faults += fleet_faults(plan, {vehicle.id: vehicle.count for vehicle in problem.vehicles})
    for place in problem.places:
        faults += _dock_faults(place, [(number, stay) for number, stay in stays if stay.place is place])
    if len(costs) == len(plan.routes):
        faults += total_faults(plan, math.fsum(costs))
    return faults


def _dock_faults(place: Gateway | Hub, stays: Sequence[tuple[int, _Stay]]) -> Iterator[str]:
    for moment in sorted({stay.arrive for _, stay in stays}) if place.docks is not None else ():
        present = [str(number) for number, stay in stays if stay.arrive <= moment < stay.leave]
        if len(present) > (place.docks or 0):
            yield (
                f"{shown(place.id)} has {place.docks} dock{'s' * (place.docks != 1)}, "
                f"but at time {moment:.0f} it holds route{'s' * (len(present) > 1)} {', '.join(present)}"
            )


def _is_number(value: object) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)


class _TripChecker:
    def __init__(self, problem: ExpressBackhaulProblem) -> None:
        self.problem = problem
        self.tasks = {task.id: task for task in problem.tasks}
        self.vehicles = {vehicle.id: vehicle for vehicle in problem.vehicles}
        hubs = {hub.id: hub for hub in problem.hubs}
        self.places: dict[str, Gateway | Hub] = {task.id: hubs[task.hub] for task in problem.tasks}
        self.places[problem.gateway.id] = problem.gateway
        self.rows = {name: row for row, name in enumerate(problem.matrix.ids)} if problem.matrix else {}

    def form_faults(self, route: Route) -> Iterator[str]:
        """The faults that leave a trip with no meaning, so that nothing else can be checked."""
        if route.vehicle not in self.vehicles:
            yield f"the problem has no vehicle {shown(route.vehicle)}"
        if unknown := [visit.id for visit in route.visits if visit.id not in self.places]:
            yield from (f"{shown(name)} is neither a task nor the gateway" for name in unknown)
            return
        if (shape := self._shape(route)) not in _SHAPES:
            yield "its visits have none of the four shapes of a trip"
        elif shape == "pGd" and self.places[route.visits[0].id] is not self.places[route.visits[-1].id]:
            yield "it picks up and then delivers, but does not end at the hub of its first pickup"
        for visit in route.visits:
            for key in ("arrive", "leave"):
                if key not in visit.details:
                    yield f"{shown(visit.id)} does not state {key!r}"
                elif not _is_number(value := visit.details[key]) or value < 0 or value % 1:
                    yield f"{key!r} at {shown(visit.id)} must be a whole time from 0 up, not {shown(value)}"
            if visit.details.get("hub", place := self.places[visit.id].id) != place:
                yield f"{shown(visit.id)} is at {shown(place)}, not at {shown(visit.details['hub'])}"

    def _shape(self, route: Route) -> str:
        letters = (self.tasks[visit.id].kind[0] if visit.id in self.tasks else "G" for visit in route.visits)
        return "".join("".join(run) if letter == "G" else letter for letter, run in groupby(letters))

    def stays(self, route: Route) -> list[_Stay]:
        runs = [
            (place, list(run)) for place, run in groupby(route.visits, lambda visit: self.places[visit.id])
        ]
        return [_Stay(place, run, run[0].details["arrive"], run[0].details["leave"]) for place, run in runs]

    def _leg(self, origin: Gateway | Hub, destination: Gateway | Hub) -> tuple[float, int]:
        """The distance and the travel time."""
        problem, matrix = self.problem, self.problem.matrix
        if matrix is not None:
            cell = self.rows[origin.id], self.rows[destination.id]
            distance = float(matrix.distance[cell])
            if matrix.time is not None:
                return distance, int(matrix.time[cell])
        else:
            distance = math.dist(*((place.x or 0.0, place.y or 0.0) for place in (origin, destination)))
            if problem.rounding == "nearest":
                distance = math.floor(distance + 0.5 + 1e-9)
            elif problem.rounding == "truncate1":
                distance = math.floor(distance * 10 + 1e-9) / 10
        return distance, math.ceil(distance / problem.speed - 1e-9)

    def cost(self, route: Route) -> float:
        distance = math.fsum(self._leg(a.place, b.place)[0] for a, b in pairwise(self.stays(route)))
        share = 1.0 if len(self._shape(route)) == 2 else 1 - self.problem.discount
        return self.vehicles[route.vehicle].cost_per_distance * distance * share

    def time_faults(self, route: Route) -> Iterator[str]:
        vehicle, stays = self.vehicles[route.vehicle], self.stays(route)
        at_gateway = [stay for stay in stays if isinstance(stay.place, Gateway)]
        for stay in stays:
            yield from self._stay_faults(vehicle, stay)
            for task in (self.tasks[visit.id] for visit in stay.visits if visit.id in self.tasks):
                origin, destination = (
                    (stay, at_gateway[-1]) if task.kind == "pickup" else (at_gateway[0], stay)
                )
                if origin.leave < task.ready:
                    yield f"{shown(task.id)} leaves at {origin.leave}, before it is ready at {task.ready}"
                if destination.arrive > task.deadline:
                    yield f"{shown(task.id)} arrives at {destination.arrive}, but is due at {task.deadline}"
        for before, after in pairwise(stays):
            road, travel = (before.place.id, after.place.id), self._leg(before.place, after.place)[1]
            name = f"the road from {shown(road[0])} to {shown(road[1])}"
            if after.arrive - before.leave != travel:
                yield f"{name} takes {travel}, not {after.arrive - before.leave}"
            for limit in self.problem.road_limits:
                applies = (limit.origin, limit.destination) == road and vehicle.capacity > limit.max_capacity
                if applies and after.arrive > limit.start and before.leave < limit.end:
                    yield f"{name} is closed to {shown(vehicle.id)} from {limit.start} to {limit.end}"

    def _stay_faults(self, vehicle: Vehicle, stay: _Stay) -> Iterator[str]:
        name, length = shown(stay.place.id), stay.leave - stay.arrive
        handling = vehicle.hub_handling if isinstance(stay.place, Hub) else vehicle.gateway_handling
        if any(
            (each.details["arrive"], each.details["leave"]) != (stay.arrive, stay.leave)
            for each in stay.visits
        ):
            yield f"consecutive tasks at {name} are one stay, but state different times"
        if length < handling:
            yield f"it stays {length} at {name}, and handling takes {handling}"
        if length > handling + self.problem.max_wait:
            yield f"it waits {length - handling} at {name}, over max_wait {self.problem.max_wait}"
        if isinstance(stay.place, Hub) and vehicle.capacity > stay.place.max_capacity:
            yield f"{name} takes no vehicle as large as {shown(vehicle.id)}"

    def load_faults(self, route: Route) -> Iterator[str]:
        capacity = self.vehicles[route.vehicle].capacity
        tasks = [self.tasks.get(visit.id) for visit in route.visits]

        def weight(kind: str, among: Sequence[Task | None]) -> float:
            return math.fsum(task.weight for task in among if task and task.kind == kind)

        for kind in ("delivery", "pickup"):
            if weight(kind, tasks) > capacity * (1 + _LOAD_TOLERANCE):
                yield f"its {kind} tasks weigh {weight(kind, tasks):.10g}, over the capacity {capacity:.10g}"
        for at, (visit, task) in enumerate(zip(route.visits, tasks, strict=True)):
            collecting = task is not None and task.kind == "pickup"
            load = weight("pickup", tasks[: at + 1]) if collecting else weight("delivery", tasks[at + 1 :])
            stated = visit.details.get("load", load)
            if not _is_number(stated) or not math.isclose(stated, load, rel_tol=1e-6, abs_tol=1e-9):
                yield f"it leaves {shown(visit.id)} with a load of {load:.10g}, not {shown(stated)}"
