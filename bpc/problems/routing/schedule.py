"""From tours by index to routes with times and loads, and back."""

from itertools import accumulate, pairwise

from bpc.core.errors import InputError
from bpc.core.fields import shown
from bpc.core.plan import Plan, Route, Visit
from bpc.problems.routing.data import RoutingProblem, Stop, Tour


def describe(problem: RoutingProblem, tour: Tour) -> Route:
    """The route of a feasible tour, with its cost, times and loads.

    The vehicle leaves with the least load that serves its stops, and at the earliest time that gives the
    route its least duration.
    """
    vehicle = problem.vehicles[tour.vehicle]
    length = sum(float(problem.distance[leg]) for leg in pairwise(tour.places))
    visits = tuple(
        Visit(
            problem.places[place].id, {name: _tidy(value) for name, value in {**times, "load": load}.items()}
        )
        for place, times, load in zip(
            tour.places, _times(problem, tour, _departure(problem, tour)), _loads(problem, tour), strict=True
        )
    )
    return Route(vehicle.id, vehicle.fixed_cost + vehicle.cost_per_distance * length, visits)


def tours_of(problem: RoutingProblem, plan: Plan) -> list[Tour]:
    """The routes of a plan by index. Raises `InputError` for an id that the problem lacks."""
    vehicles = {vehicle.id: index for index, vehicle in enumerate(problem.vehicles)}
    places = {place.id: index for index, place in enumerate(problem.places)}
    tours = []
    for number, route in enumerate(plan.routes, start=1):
        try:
            tours.append(Tour(vehicles[route.vehicle], tuple(places[visit.id] for visit in route.visits)))
        except KeyError as error:
            raise InputError(f"route {number}: the problem has no {shown(error.args[0])}") from None
    return tours


def _times(problem: RoutingProblem, tour: Tour, departure: float) -> list[dict[str, float]]:
    times = [{"leave": departure}]
    for origin, index in pairwise(tour.places):
        place = problem.places[index]
        arrive = times[-1]["leave"] + float(problem.time[origin, index])
        if isinstance(place, Stop):
            start = max(arrive, place.open)
            times.append({"arrive": arrive, "start": start, "leave": start + place.service})
        else:
            times.append({"arrive": arrive})
    return times


def _departure(problem: RoutingProblem, tour: Tour) -> float:
    """Leaving later pays only while it removes waiting, and is allowed only while no window closes."""
    earliest = problem.places[tour.places[0]].open
    waited, slack = 0.0, float("inf")
    for index, times in zip(tour.places[1:], _times(problem, tour, earliest)[1:], strict=True):
        start = times.get("start", times["arrive"])
        waited += start - times["arrive"]
        slack = min(slack, waited + problem.places[index].close - start)
    return earliest + max(0.0, min(slack, waited))


def _loads(problem: RoutingProblem, tour: Tour) -> list[float]:
    """The load on leaving each place; at the end depot, the load that is brought in."""
    changes = []
    needed = shortfall = 0.0
    for index in tour.places:
        stop = problem.places[index]
        if not isinstance(stop, Stop):
            changes.append(0.0)
            continue
        shortfall += stop.delivery
        needed = max(needed, shortfall)
        shortfall -= stop.pickup if problem.redistribution else 0
        changes.append(stop.pickup + stop.returns - stop.delivery)
    return [max(0.0, needed + change) for change in accumulate(changes)]


def _tidy(value: float) -> float:
    """Drop the noise that sums leave in the last digits, as in 30.400000000000002."""
    return float(f"{value:.15g}")
