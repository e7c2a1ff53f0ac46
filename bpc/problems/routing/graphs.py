"""The pricing graphs of a routing problem: one for each vehicle type, or for each depot of a closed one."""

from math import inf
from typing import NamedTuple

import numpy as np

from bpc.problems.routing.data import RoutingProblem, Vehicle

NO_PLACE = -1  # the sink of routes that end at their last stop


class Part(NamedTuple):
    """One graph: a vehicle type, and the depots where its routes start and end."""

    vehicle: int
    starts: tuple[int, ...]
    ends: tuple[int, ...]


class Layout(NamedTuple):
    """All the parts side by side. The first four arrays are by vertex, and the others by arc."""

    place: np.ndarray
    part: np.ndarray
    is_source: np.ndarray
    is_sink: np.ndarray
    tails: np.ndarray
    heads: np.ndarray
    distance: np.ndarray
    time: np.ndarray


class Windows(NamedTuple):
    """For each place."""

    open: np.ndarray
    close: np.ndarray
    service: np.ndarray


def by_place(problem: RoutingProblem, *fields: str) -> np.ndarray:
    """A row for each field, with 0 for the places that lack it."""
    return np.array(
        [[getattr(place, field, 0.0) for place in problem.places] for field in fields], np.float64
    )


def parts_of(problem: RoutingProblem) -> list[Part]:
    depots = tuple(range(len(problem.depots)))
    parts = []
    for index, vehicle in enumerate(problem.vehicles):
        starts = tuple(
            at for at in depots if vehicle.depots is None or problem.depots[at].id in vehicle.depots
        )
        if vehicle.count == 0 or not starts:
            continue
        if vehicle.ends == "start":
            parts += [Part(index, (depot,), (depot,)) for depot in starts]
        else:
            parts.append(Part(index, starts, depots if vehicle.ends == "any_depot" else (NO_PLACE,)))
    return parts


def _padded(matrix: np.ndarray, places: np.ndarray) -> np.ndarray:
    """The matrix between these places, with nothing to pay on the way to NO_PLACE."""
    between = matrix[np.ix_(places, places)]
    between[:, places == NO_PLACE] = 0.0
    return between


def _least_sums(lengths: np.ndarray, origins: np.ndarray) -> np.ndarray:
    """The shortest length from any origin to each vertex."""
    direct = lengths[origins].min(axis=0)
    inner = lengths[~origins]
    for _ in range(len(direct)):
        shorter = np.minimum(direct, (direct[~origins, None] + inner).min(axis=0, initial=inf))
        if (shorter >= direct).all():
            break
        direct = shorter
    return np.where(origins, 0.0, direct)


def _possible_arcs(
    problem: RoutingProblem,
    vehicle: Vehicle,
    windows: Windows,
    places: np.ndarray,
    ends: tuple[np.ndarray, np.ndarray],
) -> np.ndarray:
    """False only for arcs that no feasible route uses. The triangle inequality is not assumed."""
    is_source, is_sink = ends
    inner = ~is_source & ~is_sink
    possible = np.outer(inner | is_source, inner | is_sink) & (inner[:, None] | inner)
    np.fill_diagonal(possible, False)

    def fits(amount: np.ndarray, limit: np.ndarray | float) -> np.ndarray:
        return amount <= limit + 2e-9 * np.maximum(1.0, np.abs(limit))

    lag = _padded(problem.time, places) + np.where(inner, windows.service[places], 0.0)[:, None]
    closes = np.where(places == NO_PLACE, inf, windows.close[places])
    possible &= fits(windows.open[places][:, None] + lag, closes) & fits(lag, vehicle.max_duration)
    amounts = np.zeros((len(places), 3))
    amounts[inner] = [(stop.delivery, stop.pickup, stop.returns) for stop in problem.stops]
    delivery, pickup, returns = amounts.T
    if not problem.redistribution:
        pickup, returns = np.zeros_like(pickup), pickup + returns
    # The least loads before, between and after two stops, with nothing else aboard.
    between = np.maximum(pickup[:, None], delivery)
    before = between + (delivery - pickup)[:, None]
    between += returns[:, None]
    after = between + (pickup + returns - delivery)
    possible &= fits(np.maximum(np.maximum(before, between), after), vehicle.capacity)
    if vehicle.max_distance < inf:
        distance = np.where(possible, _padded(problem.distance, places), inf)
        least = _least_sums(distance, is_source)[:, None] + distance + _least_sums(distance.T, is_sink)
        possible &= fits(least, vehicle.max_distance)
    return possible


def lay_out(problem: RoutingProblem, parts: list[Part], windows: Windows, shares_depots: bool) -> Layout:
    """With `shares_depots`, one vertex is both a depot's source and its sink, which allows symmetry."""
    stops = list(range(len(problem.depots), len(problem.places)))
    pieces, first = [], 0
    for number, part in enumerate(parts):
        sinks = [end for end in part.ends if not (shares_depots and end in part.starts)]
        places = np.array([*part.starts, *sinks, *stops])
        position = np.arange(len(places))
        is_source = position < len(part.starts)
        is_sink = np.isin(places, part.ends) & (shares_depots | ~is_source)
        possible = _possible_arcs(
            problem, problem.vehicles[part.vehicle], windows, places, (is_source, is_sink)
        )
        tails, heads = np.nonzero(possible)
        lengths = (_padded(matrix, places)[possible] for matrix in (problem.distance, problem.time))
        pieces.append(
            (places, np.full(len(places), number), is_source, is_sink, tails + first, heads + first, *lengths)
        )
        first += len(places)
    return Layout(*map(np.concatenate, zip(*pieces, strict=True)))
