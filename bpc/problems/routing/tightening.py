"""Narrow the stops' time windows without losing a route (Desrochers, Desrosiers and Solomon, 1992)."""

import math
from typing import NamedTuple

import numpy as np

from bpc.core.deadline import checking
from bpc.core.numbers import loosened
from bpc.problems.routing.data import RoutingProblem
from bpc.problems.routing.sites import sites_of
from gpu_pricing_jit.arrays import Floats

_MAX_ROUNDS = 10


class _DepotBounds(NamedTuple):
    """What the depots allow each stop, over all vehicle types; infinite where they allow nothing."""

    earliest_as_first: Floats
    latest_as_first: Floats
    latest_as_last: Floats


def tighten(problem: RoutingProblem) -> tuple[Floats, Floats]:
    """Return windows within the problem's own under which exactly the same routes are feasible.

    Every rule looks one arc away, so none assumes the triangle inequality. For each vehicle type with a
    ``max_duration``, every route also keeps its least duration. Depots keep their windows.

    Parameters
    ----------
    problem
        The problem whose windows to narrow. It must have plain times.

    Returns
    -------
    open, close
        The earliest and latest start of service at each place, depots first, with ``open <= close``.
    """
    opens, closes = sites_of(problem).open.copy(), sites_of(problem).close.copy()
    first = len(problem.depots)
    service = np.array([stop.service for stop in problem.stops], dtype=np.float64)
    # Closes are derived from the limits as the solver reads them, or a route on the edge could be lost.
    lenient = loosened(closes)
    depots = _depot_bounds(problem, opens[:first], lenient[:first], service)
    lag = problem.time[first:, first:] + service[:, None]

    early, late = opens[first:], lenient[first:]
    for _ in checking(range(_MAX_ROUNDS), 1):
        new_early, new_late = _narrow(early, late, lag, depots)
        new_early = np.minimum(new_early, closes[first:])
        if np.array_equal(new_early, early) and np.array_equal(new_late, late):
            break
        early, late = new_early, new_late
    opens[first:], closes[first:] = early, np.minimum(late, closes[first:])
    return opens, closes


def _depot_bounds(problem: RoutingProblem, opens: Floats, closes: Floats, service: Floats) -> _DepotBounds:
    first = len(problem.depots)
    outward, homeward = problem.time[:first, first:], problem.time[first:, :first].T
    earliest = np.full(len(service), np.inf)
    latest_first, latest_last = -earliest, -earliest
    for vehicle in problem.vehicles:
        starts = np.array([vehicle.depots is None or depot.id in vehicle.depots for depot in problem.depots])
        arrivals = (opens[:, None] + outward)[starts]
        earliest = np.minimum(earliest, arrivals.min(axis=0, initial=np.inf))
        if math.isfinite(vehicle.max_duration):
            # Leaving late is how a route is kept short, so no early departure may be assumed.
            latest_first[:] = np.inf
        else:
            latest_first = np.maximum(latest_first, arrivals.max(axis=0, initial=-np.inf))
        if vehicle.ends == "last_stop":
            latest_last[:] = np.inf
        else:
            ends = starts if vehicle.ends == "start" else np.ones(first, dtype=bool)
            latest = (closes[:, None] - homeward - service)[ends]
            latest_last = np.maximum(latest_last, latest.max(axis=0, initial=-np.inf))
    return _DepotBounds(earliest, latest_first, latest_last)


def _narrow(early: Floats, late: Floats, lag: Floats, depots: _DepotBounds) -> tuple[Floats, Floats]:
    """Apply the four rules once. Each keeps, for every route, a schedule with the same departure and end."""
    arrival = early[:, None] + lag
    usable = arrival <= late
    np.fill_diagonal(usable, False)

    # No service starts before the earliest arrival.
    soonest = np.minimum(arrival.min(axis=0, where=usable, initial=np.inf), depots.earliest_as_first)
    early = np.clip(soonest, early, late)

    # Waiting that every successor would impose may as well be done here. At the last stop of a route that
    # would lengthen the route, so stops that can be last are left alone.
    unhurried = (early - lag).min(axis=1, where=usable, initial=np.inf)
    movable = (depots.latest_as_last < early) & usable.any(axis=1)
    early = np.where(movable, np.clip(unhurried, early, late), early)

    # A vehicle that never idles starts service on arrival, or at the opening.
    last_arrival = (late[:, None] + lag).max(axis=0, where=usable, initial=-np.inf)
    late = np.clip(np.maximum(last_arrival, depots.latest_as_first), early, late)

    # Service must leave time to reach some successor.
    last_useful = (late - lag).max(axis=1, where=usable, initial=-np.inf)
    return early, np.clip(np.maximum(last_useful, depots.latest_as_last), early, late)
