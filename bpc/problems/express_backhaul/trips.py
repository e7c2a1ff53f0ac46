"""Trips as users see them, and back."""

from collections.abc import Sequence
from itertools import pairwise

from bpc.core.plan import Plan, Route, Visit
from bpc.problems.express_backhaul.data import ExpressBackhaulProblem, Trip
from bpc.problems.express_backhaul.tables import GATEWAY, Tables


def calls_of(tables: Tables, tasks: Sequence[int]) -> list[tuple[int, list[int]]]:
    """Each stay's place and tasks: deliveries first, and each kind in rising order, as in the graphs."""
    calls: list[tuple[int, list[int]]] = []
    was_pickup = True
    for task in tasks:
        if was_pickup and not tables.is_pickup[task]:
            calls.append((GATEWAY, []))
        if not calls or calls[-1][0] != tables.hub[task]:
            calls.append((int(tables.hub[task]), []))
        calls[-1][1].append(task)
        was_pickup = tables.is_pickup[task]
    calls += [(GATEWAY, [])] if was_pickup else []
    return [(place, sorted(here, key=lambda task: (tables.is_pickup[task], task))) for place, here in calls]


def describe(problem: ExpressBackhaulProblem, tables: Tables, trip: Trip) -> Route:
    calls, visits = calls_of(tables, trip.tasks), []
    aboard: set[int] = set()

    def visit(name: str, place: int, times: tuple[int, int]) -> Visit:
        load = float(sum(tables.weight[task] for task in sorted(aboard)))
        return Visit(
            name, {"hub": problem.places[place].id, "arrive": times[0], "leave": times[1], "load": load}
        )

    for at, ((place, here), times) in enumerate(zip(calls, trip.times, strict=True)):
        if place == GATEWAY:
            aboard = {task for _, later in calls[at:] for task in later if not tables.is_pickup[task]}
            visits.append(visit(problem.gateway.id, place, times))
        for task in here:
            aboard ^= {task}
            visits.append(visit(problem.tasks[task].id, place, times))
    distance = sum(tables.distance[tail, head] for (tail, _), (head, _) in pairwise(calls))
    is_round = tables.is_pickup[trip.tasks[0]] != tables.is_pickup[trip.tasks[-1]]
    cost = tables.rate[trip.vehicle] * distance * (tables.round_trip_share if is_round else 1.0)
    return Route(problem.vehicles[trip.vehicle].id, float(cost), tuple(visits))


def trips_of(problem: ExpressBackhaulProblem, plan: Plan) -> list[Trip]:
    """The trips of a plan that has passed the checker."""
    vehicles = {vehicle.id: at for at, vehicle in enumerate(problem.vehicles)}
    tasks = {task.id: at for at, task in enumerate(problem.tasks)}
    trips = []
    for route in plan.routes:
        places = [problem.place_of.get(visit.id) for visit in route.visits]
        times = tuple(
            (int(visit.details["arrive"]), int(visit.details["leave"]))
            for at, visit in enumerate(route.visits)
            if at == 0 or places[at] != places[at - 1]
        )
        served = tuple(tasks[visit.id] for visit in route.visits if visit.id in tasks)
        trips.append(Trip(vehicles[route.vehicle], served, times))
    return trips
