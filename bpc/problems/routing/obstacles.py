"""Reasons why a routing problem has no plan that show in its data alone, with their figures."""

from collections.abc import Callable
from math import inf

import numpy as np

from bpc.core.clock import clock_time
from bpc.core.deadline import check_set_up, checking
from bpc.problems.client import Obstacle
from bpc.problems.routing.data import RoutingProblem
from bpc.problems.routing.graphs import Part
from bpc.problems.routing.sites import NO_PLACE, Request, sites_of

_MOST_EXPLAINED = 5
_ADVICE = "; for a partial plan, give stops a penalty (--penalty)"


def find_obstacle(problem: RoutingProblem, parts: list[Part]) -> Obstacle | None:
    """It assumes no triangle inequality. Finding none proves nothing."""
    sites = sites_of(problem)
    required = [request for request in sites.requests if request.penalty == inf]
    if not parts:
        return Obstacle("", [request.id for request in required]) if required else None
    if not (lost := unservable(problem, parts, required)):
        return _shortfall(problem, sorted({part.vehicle for part in parts}))
    return Obstacle("; ".join(list(lost.values())[:_MOST_EXPLAINED]) + _ADVICE, tuple(lost))


def unservable(problem: RoutingProblem, parts: list[Part], requests: list[Request]) -> dict[str, str]:
    """By id, why no route can serve some of these requests."""
    sites = sites_of(problem)
    reasons = {option: "" for request in requests for option in request.options}
    # The roomiest vehicle first, since its figures are the ones to show, unless it lacks a skill.
    for part in checking(sorted(parts, key=lambda part: (-sites.capacity[part.vehicle]).tolist()), 1):
        broken = _broken_rules(problem, part, np.array([at for each in reasons for at in each], np.int64))
        found = {option: next((broken[at] for at in option if at in broken), "") for option in reasons}
        reasons = {
            option: reasons[option]
            if reasons[option] and " needs the skill" not in reasons[option]
            else reason
            for option, reason in found.items()
            if reason
        }
    lost = [request for request in requests if all(option in reasons for option in request.options)]
    return {request.id: reasons[request.options[0]] for request in lost}


def _exceeds(amount: np.ndarray | float, limit: np.ndarray | float) -> np.ndarray:
    """By more than any part of the solver or the checker forgives."""
    with np.errstate(invalid="ignore"):
        return np.greater(amount, limit + 1e-7 * np.maximum(1.0, np.abs(limit)))


def _broken_rules(problem: RoutingProblem, part: Part, places: np.ndarray) -> dict[int, str]:
    """For those of the places that no route of this part can serve, a rule that each would break."""
    # Nearly every stop can be served alone, which takes no search for short cuts.
    suspects = np.array(list(_faults(problem, part, places, short_cuts=False)), np.int64)
    return _faults(problem, part, suspects, short_cuts=True) if len(suspects) else {}


def _figure(value: float, unit: str = "") -> str:
    return f"{round(value, 7):.10g} {unit}".strip()


def _faults(problem: RoutingProblem, part: Part, at: np.ndarray, short_cuts: bool) -> dict[int, str]:
    sites, vehicle = sites_of(problem), problem.vehicles[part.vehicle]
    (distance, time, speed), first, service = sites.travel[part.vehicle], sites.depots, sites.service
    starts, ends, nothing = list(part.starts), list(part.ends), np.zeros(len(service))

    def least(table: np.ndarray, origins: list[int], begin: np.ndarray, pause: np.ndarray) -> np.ndarray:
        """The least sum from any origin to each stop, with a pause at each stop on the way."""
        over = 1.0 if pause is nothing else speed
        sums = (begin[origins, None] + table[origins, first:] / over).min(axis=0)
        unsettled = np.full(len(sums), short_cuts)
        while (unsettled & (sums < inf)).any():
            check_set_up()
            nearest = int(np.where(unsettled, sums, inf).argmin())
            unsettled[nearest] = False
            onward = sums[nearest] + pause[first + nearest] + table[first + nearest, first:] / over
            np.minimum(sums, onward, out=sums)
        return sums[at - first]

    def onward(table: np.ndarray, at_end: np.ndarray, pause: np.ndarray) -> np.ndarray:
        return np.zeros(len(at)) if ends == [NO_PLACE] else least(table.T, ends, at_end, pause)

    faults: dict[int, str] = {}

    def note(amounts: np.ndarray, limit: np.ndarray | float, text: str, show: Callable[[float], str]) -> None:
        limits = np.broadcast_to(limit, len(at))
        for index in np.flatnonzero(_exceeds(amounts, limits)).tolist():
            if int(at[index]) not in faults:
                faults[int(at[index])] = text.format(show(amounts[index]), show(limits[index]))

    for place in at[~sites.allowed[part.vehicle, at]].tolist():
        faults[place] = f"needs the skills {', '.join(sorted(sites.needs[place]))}, which no vehicle has"
    length = least(distance, starts, nothing, nothing) + onward(distance, nothing, nothing)
    faults = dict.fromkeys(at[length == inf].tolist(), "has no road from or to a depot") | faults
    loads = np.maximum(sites.delivery, sites.pickup + sites.returns) + np.abs(sites.carried)
    for unit, load, capacity in zip(sites.units, loads, sites.capacity[part.vehicle], strict=True):
        note(load[at], capacity, "has a load of {}, over the capacity of {}", lambda x, u=unit: _figure(x, u))  # type: ignore[misc]
    moment = clock_time if problem.clock else _figure
    arrival = least(time, starts, np.maximum(sites.open, vehicle.open), service)
    note(arrival, sites.close[at], "is reached at {} at the earliest, and closes at {}", moment)
    with np.errstate(invalid="ignore"):
        closes = np.minimum(sites.close, vehicle.close)
        last = vehicle.close if ends == [NO_PLACE] else -onward(time, -np.minimum(closes, 1e300), service)
    ready = np.maximum(arrival, sites.open[at]) + service[at]
    note(
        ready,
        last,
        "is done at {} at the earliest, but must be left by {} for the route to end in time",
        moment,
    )
    note(length, vehicle.max_distance, "needs a route of {}, over the max_distance of {}", _figure)
    duration = least(time, starts, nothing, service) + service[at] + onward(time, nothing, service)
    note(duration, vehicle.max_duration, "needs a route that takes {}, over the max_duration of {}", _figure)
    return {place: f"{problem.places[place].id} {fault}" for place, fault in sorted(faults.items())}


def _shortfall(problem: RoutingProblem, fleet: list[int]) -> Obstacle | None:
    """What the whole fleet must leave its depots with, and what it must bring back."""
    sites, counts = sites_of(problem), [problem.vehicles[at].count for at in fleet]
    if None in counts:
        return None
    is_certain = np.array(
        [each.penalty == inf and len(each.options) == 1 for each in sites.requests] + [False]
    )
    delivery, pickup, returns = (
        amounts @ is_certain[sites.request] for amounts in (sites.delivery, sites.pickup, sites.returns)
    )
    out = delivery - sites.pickup.sum(axis=1)
    back = returns + np.maximum(0.0, pickup - sites.delivery.sum(axis=1))
    for at, (unit, room) in enumerate(
        zip(sites.units, np.array(counts) @ sites.capacity[fleet], strict=True)
    ):
        for amount, verb in ((out[at], "deliver"), (back[at], "bring back")):
            if _exceeds(amount, room):
                figures = (
                    f"{_figure(amount, unit)} to {verb}, but the fleet has room for {_figure(room, unit)}"
                )
                return Obstacle(f"there is {figures}{_ADVICE}")
    return None
