"""The rules of express backhaul, for the checker."""

import math
from collections.abc import Iterator, Sequence
from itertools import groupby, pairwise
from typing import NamedTuple

from bpc.core.fields import shown
from bpc.core.plan import Plan, Route, Visit
from bpc.problems.checking import LIMIT_TOLERANCE, PlanChecker, is_number
from bpc.problems.express_backhaul.data import ExpressBackhaulProblem, Gateway, Hub, Task, Vehicle

# The shapes, with G for the gateway and one letter for each run of deliveries or pickups.
_SHAPES = ("Gd", "pG", "GdpG", "pGd")


class _Stay(NamedTuple):
    place: Gateway | Hub
    visits: list[Visit]
    arrive: float
    leave: float


def _dock_faults(place: Gateway | Hub, stays: Sequence[tuple[int, _Stay]]) -> Iterator[str]:
    for moment in sorted({stay.arrive for _, stay in stays}) if place.docks is not None else ():
        present = [str(number) for number, stay in stays if stay.arrive <= moment < stay.leave]
        if len(present) > (place.docks or 0):
            yield (
                f"{shown(place.id)} has {place.docks} dock{'s' * (place.docks != 1)}, "
                f"but at time {moment:.0f} it holds route{'s' * (len(present) > 1)} {', '.join(present)}"
            )


class Checker(PlanChecker):
    """A visit names a task, and so its hub, or else the gateway."""

    verb = "served"

    def __init__(self, problem: ExpressBackhaulProblem) -> None:
        super().__init__(problem, {task.id: "task" for task in problem.tasks})
        self.tasks = {task.id: task for task in problem.tasks}
        self.places |= {task.id: self.places[task.hub] for task in problem.tasks}

    def joint_faults(self, plan: Plan, well_formed: dict[int, Route]) -> Iterator[str]:
        stays = [(number, stay) for number, route in well_formed.items() for stay in self.stays(route)]
        for place in self.problem.places:
            yield from _dock_faults(place, [(number, stay) for number, stay in stays if stay.place is place])

    def form_faults(self, route: Route, ids: list[str]) -> Iterator[str]:
        if hubs := [name for name in ids if name not in self.tasks and name != self.problem.gateway.id]:
            yield from (f"{shown(name)} is neither a task nor the gateway" for name in hubs)
            return
        if (shape := self._shape(route)) not in _SHAPES:
            yield "its visits have none of the four shapes of a trip"
        elif shape == "pGd" and self.places[route.visits[0].id] is not self.places[route.visits[-1].id]:
            yield "it picks up and then delivers, but does not end at the hub of its first pickup"
        for visit in route.visits:
            for key in ("arrive", "leave"):
                if key not in visit.details:
                    yield f"{shown(visit.id)} does not state {key!r}"
                elif not is_number(value := visit.details[key]) or value < 0 or value % 1:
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

    def cost(self, route: Route) -> float:
        return super().cost(route) * (1.0 if len(self._shape(route)) == 2 else 1 - self.problem.discount)

    def rule_faults(self, route: Route) -> Iterator[str]:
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
            road = before.place.id, after.place.id
            travel = math.ceil(self.leg(*road)[1] - 1e-9)
            name = f"the road from {shown(road[0])} to {shown(road[1])}"
            if after.arrive - before.leave != travel:
                yield f"{name} takes {travel}, not {after.arrive - before.leave}"
            for limit in self.problem.road_limits:
                applies = (limit.origin, limit.destination) == road and vehicle.capacity > limit.max_capacity
                if applies and after.arrive > limit.start and before.leave < limit.end:
                    yield f"{name} is closed to {shown(vehicle.id)} from {limit.start} to {limit.end}"
        yield from self._load_faults(route)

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

    def _load_faults(self, route: Route) -> Iterator[str]:
        capacity = self.vehicles[route.vehicle].capacity
        tasks = [self.tasks.get(visit.id) for visit in route.visits]

        def weight(kind: str, among: Sequence[Task | None]) -> float:
            return math.fsum(task.weight for task in among if task and task.kind == kind)

        for kind in ("delivery", "pickup"):
            if weight(kind, tasks) > capacity * (1 + LIMIT_TOLERANCE):
                yield f"its {kind} tasks weigh {weight(kind, tasks):.10g}, over the capacity {capacity:.10g}"
        for at, (visit, task) in enumerate(zip(route.visits, tasks, strict=True)):
            collecting = task is not None and task.kind == "pickup"
            load = weight("pickup", tasks[: at + 1]) if collecting else weight("delivery", tasks[at + 1 :])
            stated = visit.details.get("load", load)
            if not is_number(stated) or not math.isclose(stated, load, rel_tol=1e-6, abs_tol=1e-9):
                yield f"it leaves {shown(visit.id)} with a load of {load:.10g}, not {shown(stated)}"
