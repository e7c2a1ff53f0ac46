"""From tours by index to routes with times and loads, and back."""

from itertools import pairwise
from math import fsum, inf
from typing import Any, NamedTuple

import numpy as np

from bpc.core.errors import InputError
from bpc.core.fields import shown
from bpc.core.numbers import loosened
from bpc.core.plan import Plan, Route, Visit
from bpc.problems.routing.data import RoutingProblem, Tour
from bpc.problems.routing.sites import NO_PLACE, Sites, sites_of


class Timing(NamedTuple):
    """`windows` has the number of the one that is used at each place after the first."""

    duration: float
    waiting: float
    departure: float
    windows: tuple[int, ...]


def describe(problem: RoutingProblem, tour: Tour) -> Route:
    """The route of a feasible tour, with its cost, times and loads.

    The vehicle leaves with the least load that serves its stops, and at the earliest time that gives the
    route its least duration.
    """
    sites, timing = sites_of(problem), timing_of(problem, tour)
    legs, times = _legs(sites, tour)
    loads, clock = _loads(sites, tour), timing.departure
    details: list[dict[str, Any]] = [{"leave": _tidy(clock), "load": loads[0]}]
    for at, place in enumerate(tour.places[1:]):
        moments = {"arrive": (clock := clock + times[at])}
        if place >= sites.depots:
            moments["start"] = max(clock, sites.windows[place][timing.windows[at]][0])
            moments["leave"] = clock = moments["start"] + sites.service[place]
        tidied = {name: _tidy(value) for name, value in moments.items()}
        details.append({**tidied, "load": loads[at + 1], "distance": _tidy(legs[at])})
    visits = tuple(Visit(problem.places[at].id, own) for at, own in zip(tour.places, details, strict=True))
    figures = map(_tidy, (fsum(legs), timing.duration, timing.waiting))
    return Route(problem.vehicles[tour.vehicle].id, tour_cost(problem, tour), visits, *figures)


def tour_cost(problem: RoutingProblem, tour: Tour) -> float:
    vehicle = problem.vehicles[tour.vehicle]
    cost = vehicle.fixed_cost + vehicle.cost_per_distance * sum(_legs(sites_of(problem), tour)[0])
    return cost + (vehicle.cost_per_time and vehicle.cost_per_time * timing_of(problem, tour).duration)


def timing_of(problem: RoutingProblem, tour: Tour) -> Timing:
    """The one of least duration. If the tour cannot be on time, that of its earliest departure."""
    sites, (start, *rest) = sites_of(problem), tour.places
    earliest, deadline = sites.shift(tour.vehicle, start, rest[-1] if rest[-1] < sites.depots else NO_PLACE)
    times, best = _legs(sites, tour)[1], None
    while True:
        clock, busy, latest, chosen, is_late = earliest, 0.0, inf, [], False
        for place, time in zip(rest, times, strict=True):
            clock, busy = clock + time, busy + time
            windows, at = sites.windows[place], 0
            while at + 1 < len(windows) and _is_past(clock, windows[at][1]):
                at += 1
            is_late = is_late or _is_past(clock, windows[at][1])
            latest = min(latest, windows[at][1] - busy)
            if place >= sites.depots:
                clock, busy = max(clock, windows[at][0]) + sites.service[place], busy + sites.service[place]
            chosen.append(at)
        # Leaving later pays only while it removes waiting, and is allowed only while no window closes.
        latest = max(earliest, min(latest, deadline - busy))
        departure = max(earliest, min(latest, clock - busy))
        if best is not None and (is_late or _is_past(clock, deadline)):
            return best
        waiting = max(0.0, clock - departure - busy) if departure == latest else 0.0
        if best is None or busy + waiting < best.duration:
            best = Timing(float(busy + waiting), float(waiting), float(departure), tuple(chosen))
        if not waiting or all(len(sites.windows[place]) == 1 for place in rest):
            return best
        # Any later departure misses a window, and so moves on to that place's next.
        earliest = latest + 2 * float(loosened(clock) - clock)


def _is_past(time: float, limit: float) -> bool:
    return time > limit and time > loosened(limit)


def _legs(sites: Sites, tour: Tour) -> tuple[list[float], list[float]]:
    """Their distances and their times."""
    travel, legs = sites.travel[tour.vehicle], list(pairwise(tour.places))
    return [travel.distance.item(leg) for leg in legs], [travel.time.item(leg) / travel.speed for leg in legs]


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


def _loads(sites: Sites, tour: Tour) -> list[Any]:
    """The load on leaving each place; at the end depot, the load that is brought in."""
    delivery, pickup, returns, carried = (
        amounts[:, tour.places] for amounts in (sites.delivery, sites.pickup, sites.returns, sites.carried)
    )
    needed = (np.cumsum(delivery - pickup, axis=1) + pickup).max(axis=1, keepdims=True)
    loads = np.maximum(0.0, needed + np.cumsum(pickup + returns + carried - delivery, axis=1))
    loads[loads < 1e-13 * loads.max(axis=1, keepdims=True)] = 0.0
    if sites.units == [""]:
        return list(map(_tidy, loads[0].tolist()))
    return [dict(zip(sites.units, map(_tidy, load), strict=True)) for load in loads.T.tolist()]


def _tidy(value: float) -> float:
    """Drop the noise that sums leave in the last digits, as in 30.400000000000002."""
    return float(f"{value:.15g}")
