"""Choosing vehicles and depots for routes that are given as stops alone."""

from collections.abc import Iterator, Sequence
from itertools import islice
from typing import NamedTuple

import numpy as np

from bpc.core.plan import Route, Visit
from bpc.problems.routing.checker import Checker
from bpc.problems.routing.data import RoutingProblem, Tour
from bpc.problems.routing.schedule import tour_cost


class Sketch(NamedTuple):
    """A route's stops by index, with its vehicle type and its first and last place where they are known."""

    stops: tuple[int, ...]
    vehicle: int | None
    start: int | None
    end: int | None


def has_choice(problem: RoutingProblem, sketches: Sequence[Sketch]) -> bool:
    """Whether any route could be completed in more than one way."""
    return any(len(list(islice(_tours(problem, sketch), 2))) > 1 for sketch in sketches if sketch.stops)


def complete(problem: RoutingProblem, sketches: Sequence[Sketch]) -> list[list[Tour]]:
    """Return the likely readings of the routes, the cheapest first.

    A file with a line for every vehicle of a limited fleet, used or not, may mean them in the fleet's order.
    """
    readings = [_cheapest(problem, sketches)]
    counts = [vehicle.count for vehicle in problem.vehicles]
    if None not in counts and sum(count or 0 for count in counts) == len(sketches):
        fleet = [vehicle for vehicle, count in enumerate(counts) for _ in range(count or 0)]
        if len(counts) > 1 and all(sketch.vehicle is None for sketch in sketches):
            in_order = [sketch._replace(vehicle=at) for sketch, at in zip(sketches, fleet, strict=True)]
            readings.append(_cheapest(problem, in_order))
    return readings


def _tours(problem: RoutingProblem, sketch: Sketch) -> Iterator[Tour]:
    depots = range(len(problem.depots))
    for index in range(len(problem.vehicles)) if sketch.vehicle is None else [sketch.vehicle]:
        vehicle = problem.vehicles[index]
        homes = [
            depot for depot in depots if vehicle.depots is None or problem.depots[depot].id in vehicle.depots
        ]
        for start in homes if sketch.start is None else [sketch.start]:
            if vehicle.ends == "last_stop":
                yield Tour(index, (start, *sketch.stops))
            elif sketch.end is not None:
                yield Tour(index, (start, *sketch.stops, sketch.end))
            else:
                for end in depots if vehicle.ends == "any_depot" else [start]:
                    yield Tour(index, (start, *sketch.stops, end))


def _cheapest(problem: RoutingProblem, sketches: Sequence[Sketch]) -> list[Tour]:
    """Break the fewest rules and then cost the least, so that a valid plan is found if there is one."""
    choices = [list(_tours(problem, sketch)) for sketch in sketches if sketch.stops]
    if all(len(tours) == 1 for tours in choices):
        return [tours[0] for tours in choices]
    from scipy.optimize import linear_sum_assignment

    penalty = 1 + sum(max(_finite_cost(problem, tour) for tour in tours) for tours in choices)
    prices = np.full((len(choices), len(problem.vehicles)), np.inf)
    checker = Checker(problem)
    best: dict[tuple[int, int], Tour] = {}
    for route, tours in enumerate(choices):
        for tour, valid in zip(tours, _validity(checker, tours), strict=True):
            price = _finite_cost(problem, tour) + (0 if valid else penalty)
            if price < prices[route, tour.vehicle]:
                prices[route, tour.vehicle], best[route, tour.vehicle] = price, tour
    # A column for each vehicle, and a spare for each route so that too many routes still get an answer.
    slots = [
        index
        for index, vehicle in enumerate(problem.vehicles)
        for _ in range(len(choices) if vehicle.count is None else min(vehicle.count, len(choices)))
    ]
    spares = np.repeat(prices.min(axis=1, keepdims=True) + penalty, len(choices), axis=1)
    _, columns = linear_sum_assignment(np.hstack([prices[:, slots], spares]))
    return [
        best[route, slots[column] if column < len(slots) else int(prices[route].argmin())]
        for route, column in enumerate(columns)
    ]


def _finite_cost(problem: RoutingProblem, tour: Tour) -> float:
    """A tour that lacks a road is invalid, which is charged apart."""
    return float(np.nan_to_num(tour_cost(problem, tour), posinf=0.0))


def _validity(checker: Checker, tours: Sequence[Tour]) -> Iterator[bool]:
    """Whether each way to drive one route keeps the rules of a route."""
    problem = checker.problem
    for tour in tours:
        ids = [problem.places[place].id for place in tour.places]
        route = Route(problem.vehicles[tour.vehicle].id, None, tuple(map(Visit, ids)))
        yield not (any(checker.form_faults(route, ids)) or any(checker.rule_faults(route)))
