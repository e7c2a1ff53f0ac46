"""Reasons why a routing problem has no plan that show in its data alone, with their figures."""

from math import inf

import numpy as np

from bpc.problems.client import Obstacle
from bpc.problems.routing.data import RoutingProblem, Vehicle
from bpc.problems.routing.graphs import NO_PLACE, Part, by_place

_MOST_EXPLAINED = 5
_FIELDS = "open", "close", "service", "delivery", "pickup", "returns"


def find_obstacle(problem: RoutingProblem, parts: list[Part]) -> Obstacle | None:
    """It assumes no triangle inequality. Finding none proves nothing."""
    if not parts or not problem.stops:
        return None
    reasons: dict[int, dict[str, None]] = {stop: {} for stop in range(len(problem.stops))}
    # The roomiest vehicle first, since its figures are the ones to show.
    for part in sorted(parts, key=lambda part: -problem.vehicles[part.vehicle].capacity):
        broken = _broken_rules(problem, part, np.array(list(reasons), np.int64))
        reasons = {stop: reasons[stop] | {reason: None} for stop, reason in broken.items()}
    if not reasons:
        return _shortfall(problem, [problem.vehicles[at] for at in sorted({part.vehicle for part in parts})])
    explained = [f"{problem.stops[stop].id} {next(iter(why))}" for stop, why in reasons.items()]
    return Obstacle("; ".join(explained[:_MOST_EXPLAINED]), tuple(problem.stops[stop].id for stop in reasons))


def _exceeds(amount: np.ndarray | float, limit: np.ndarray | float) -> np.ndarray:
    """By more than any part of the solver or the checker forgives."""
    return np.greater(amount, limit + 1e-7 * np.maximum(1.0, np.abs(limit)))


def _broken_rules(problem: RoutingProblem, part: Part, stops: np.ndarray) -> dict[int, str]:
    """For those of the stops that no route of this part can serve, a rule that each would break."""
    # Nearly every stop can be served alone, which takes no search for short cuts.
    suspects = np.array(list(_faults(problem, part, stops, short_cuts=False)), np.int64)
    return _faults(problem, part, suspects, short_cuts=True) if len(suspects) else {}


def _faults(problem: RoutingProblem, part: Part, stops: np.ndarray, short_cuts: bool) -> dict[int, str]:
    vehicle, first, places = problem.vehicles[part.vehicle], len(problem.depots), problem.places
    opens, closes, service, delivery, pickup, returns = by_place(problem, *_FIELDS)
    starts, ends, nothing = list(part.starts), list(part.ends), np.zeros(len(places))

    def least(table: np.ndarray, origins: list[int], at_origin: np.ndarray, pause: np.ndarray) -> np.ndarray:
        """The least sum from any origin to each stop, with a pause at each stop on the way."""
        sums = (at_origin[origins, None] + table[origins, first:]).min(axis=0)
        unsettled = np.full(len(sums), short_cuts)
        while unsettled.any():
            nearest = int(np.where(unsettled, sums, inf).argmin())
            unsettled[nearest] = False
            np.minimum(
                sums, sums[nearest] + pause[first + nearest] + table[first + nearest, first:], out=sums
            )
        return sums[stops]

    def onward(table: np.ndarray, at_end: np.ndarray, pause: np.ndarray) -> np.ndarray:
        return np.zeros(len(stops)) if ends == [NO_PLACE] else least(table.T, ends, at_end, pause)

    at, time, distance = first + stops, problem.time, problem.distance
    load, arrival = np.maximum(delivery, pickup + returns)[at], least(time, starts, opens, service)
    ready = np.maximum(arrival, opens[at]) + service[at]
    last = np.full(len(at), inf) if ends == [NO_PLACE] else -onward(time, -closes, service)
    length = least(distance, starts, nothing, nothing) + onward(distance, nothing, nothing)
    duration = least(time, starts, nothing, service) + service[at] + onward(time, nothing, service)
    rules = (
        (load, vehicle.capacity, "has a load of {:.10g}, over the capacity of {:.10g}"),
        (arrival, closes[at], "is reached at {:.10g} at the earliest, and closes at {:.10g}"),
        (
            ready,
            last,
            "is done at {:.10g} at the earliest, but must be left by {:.10g} to reach a depot in time",
        ),
        (length, vehicle.max_distance, "needs a route of {:.10g}, over the max_distance of {:.10g}"),
        (
            duration,
            vehicle.max_duration,
            "needs a route that takes {:.10g}, over the max_duration of {:.10g}",
        ),
    )
    faults: dict[int, str] = {}
    for amounts, limit, text in rules:
        limits = np.broadcast_to(limit, len(at))
        for index in np.flatnonzero(_exceeds(amounts, limits)).tolist():
            faults.setdefault(
                int(stops[index]), text.format(round(amounts[index], 7), round(limits[index], 7))
            )
    return dict(sorted(faults.items()))


def _shortfall(problem: RoutingProblem, fleet: list[Vehicle]) -> Obstacle | None:
    """What the whole fleet must leave its depots with, and what it must bring back."""
    if any(vehicle.count is None for vehicle in fleet):
        return None
    room = sum(vehicle.capacity * (vehicle.count or 0) for vehicle in fleet)
    delivery, pickup, returns = (
        sum(getattr(stop, field) for stop in problem.stops) for field in ("delivery", "pickup", "returns")
    )
    resold = min(delivery, pickup) if problem.redistribution else 0.0
    for amount, verb in ((delivery - resold, "deliver"), (pickup - resold + returns, "bring back")):
        if _exceeds(amount, room):
            return Obstacle(f"there is {amount:.10g} to {verb}, but the fleet has room for {room:.10g}")
    return None
