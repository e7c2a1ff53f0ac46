"""The pricing graphs of a routing problem: one for each vehicle type, or for each depot of a closed one."""

from math import inf
from typing import NamedTuple

import numpy as np

from bpc.core.deadline import check_set_up, checking
from bpc.problems.routing.data import RoutingProblem
from bpc.problems.routing.sites import NO_PLACE, sites_of


class Part(NamedTuple):
    """One graph: a vehicle type, and the depots where its routes start and end."""

    vehicle: int
    starts: tuple[int, ...]
    ends: tuple[int, ...]


class Layout(NamedTuple):
    """All the parts side by side. The first six arrays are by vertex, and the others by arc.

    A part has its depots, and then a vertex for each window of each other place.
    """

    place: np.ndarray
    part: np.ndarray
    is_source: np.ndarray
    is_sink: np.ndarray
    open: np.ndarray
    close: np.ndarray
    tails: np.ndarray
    heads: np.ndarray
    distance: np.ndarray
    time: np.ndarray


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
    for _ in checking(range(len(direct)), 4):
        shorter = np.minimum(direct, (direct[~origins, None] + inner).min(axis=0, initial=inf))
        if (shorter >= direct).all():
            break
        direct = shorter
    return np.where(origins, 0.0, direct)


def _fits(amount: np.ndarray, limit: np.ndarray | float) -> np.ndarray:
    return amount <= limit + 2e-9 * np.maximum(1.0, np.abs(limit))


def _possible_arcs(problem: RoutingProblem, number: int, part: Layout) -> np.ndarray:
    """False only for arcs that no feasible route uses. The triangle inequality is not assumed.

    The part's `distance` and `time` are still square.
    """
    sites, vehicle, places = sites_of(problem), problem.vehicles[number], part.place
    is_stop = ~part.is_source & ~part.is_sink
    inner, items = is_stop & sites.allowed[number, places], np.where(is_stop, sites.item[places], -1)
    possible = np.outer(inner | part.is_source, inner | part.is_sink) & (items[:, None] != items)
    possible &= part.distance < inf
    if len(sites.pickups):
        loads, unloads = (is_stop & np.isin(places, ends) for ends in (sites.pickups, sites.dropoffs))
        possible &= ~np.outer(part.is_source, unloads) & ~np.outer(loads, part.is_sink)
        possible &= ~(np.outer(unloads, loads) & (items[:, None] == items + 1))
    lag = part.time + (is_stop * sites.service[places])[:, None]
    possible &= _fits(part.open[:, None] + lag, part.close) & _fits(lag, vehicle.max_duration)
    for unit, capacity in enumerate(sites.capacity[number]):
        check_set_up()
        delivery, pickup, returns = (
            is_stop * amounts[unit, places] for amounts in (sites.delivery, sites.pickup, sites.returns)
        )
        # The least loads before, between and after two stops, with nothing else aboard.
        between = np.maximum(pickup[:, None], delivery)
        before = between + (delivery - pickup)[:, None]
        between += returns[:, None]
        after = between + (pickup + returns - delivery)
        possible &= _fits(np.maximum(np.maximum(before, between), after), capacity)
    if vehicle.max_distance < inf:
        distance = np.where(possible, part.distance, inf)
        least = (
            _least_sums(distance, part.is_source)[:, None] + distance + _least_sums(distance.T, part.is_sink)
        )
        possible &= _fits(least, vehicle.max_distance)
    return possible


def lay_out(
    problem: RoutingProblem, parts: list[Part], windows: list[list[tuple[float, float]]], shares_depots: bool
) -> Layout:
    """With `shares_depots`, one vertex is both a depot's source and its sink, which allows symmetry."""
    sites, pieces, first = sites_of(problem), [], 0
    stops = [(at, *window) for at, own in enumerate(windows) for window in own if at >= sites.depots]
    for number, part in enumerate(parts):
        check_set_up()
        sinks = [end for end in part.ends if not (shares_depots and end in part.starts)]
        # A depot's close binds arrivals only, and its opening departures only.
        terminals = [(start, sites.shift(part.vehicle, start, NO_PLACE)[0], inf) for start in part.starts]
        terminals += [(end, 0.0, sites.shift(part.vehicle, 0, end)[1]) for end in sinks]
        places, opens, closes = (np.array(column) for column in zip(*terminals, *stops, strict=True))
        is_source, travel = np.arange(len(places)) < len(part.starts), sites.travel[part.vehicle]
        whole = Layout(
            places,
            np.full(len(places), number),
            is_source,
            np.isin(places, part.ends) & (shares_depots | ~is_source),
            opens.astype(np.float64),
            closes.astype(np.float64),
            places[:0],
            places[:0],
            _padded(travel.distance, places),
            _padded(travel.time, places) / travel.speed,
        )
        possible = _possible_arcs(problem, part.vehicle, whole)
        tails, heads = np.nonzero(possible)
        pieces.append(
            (*whole[:6], tails + first, heads + first, whole.distance[possible], whole.time[possible])
        )
        first += len(places)
    return Layout(*map(np.concatenate, zip(*pieces, strict=True)))
