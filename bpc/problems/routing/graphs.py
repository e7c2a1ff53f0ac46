"""The pricing graphs of a routing problem: one for each vehicle type, or for each depot of a closed one."""

from math import inf
from typing import NamedTuple

import numpy as np

from bpc.core.deadline import check_set_up, checking
from bpc.problems.routing.data import RoutingProblem
from bpc.problems.routing.sites import NO_PLACE, Sites, sites_of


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


def _legs(matrix: np.ndarray, origins: np.ndarray, targets: np.ndarray) -> np.ndarray:
    """With nothing to pay on the way to NO_PLACE."""
    return np.where(targets == NO_PLACE, 0.0, matrix[origins, targets])


def _nearest(distance: np.ndarray, first: int, count: int) -> np.ndarray:
    """For each place from `first` on, so many such places. It reads a large table in its own order."""
    nearest = np.zeros((len(distance), count), np.int64)
    for place in checking(range(first, len(distance))):
        row = distance[place, first:]
        # A sample gives a radius that holds enough of them, and spares sorting the rest.
        radius = np.partition(row[::8], count // 4)[count // 4] if len(row) > 16 * count else inf
        near = near if len(near := np.flatnonzero(row <= radius)) >= count else np.arange(len(row))
        nearest[place] = first + near[np.argpartition(row[near], count - 1)[:count]]
    return nearest


def _short_arcs(sites: Sites, places: np.ndarray, terminals: int, nearest: np.ndarray) -> np.ndarray:
    """The tails and the heads of the arcs at a depot, between near stops, and within a shipment."""
    size, first = len(places), terminals + np.searchsorted(places[terminals:], np.arange(len(nearest) + 1))
    stops, pairs = np.arange(terminals, size)[:, None], [(first[sites.pickups], first[sites.dropoffs])]
    pairs += [(stops, np.arange(terminals))]
    targets = nearest[places[terminals:]]
    pairs += [
        (stops, np.minimum(first[targets] + at, first[targets + 1] - 1)) for at in range(np.diff(first).max())
    ]
    codes = np.sort(
        np.concatenate([(way[0] * size + way[1]).ravel() for pair in pairs for way in (pair, pair[::-1])])
    )
    return np.array(np.divmod(codes[np.diff(codes, prepend=-1) > 0], size))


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

    The part's `tails` and `heads` are all the candidates: two lists, or a column and a row.
    """
    sites, vehicle, places, tail, head = sites_of(problem), problem.vehicles[number], part.place, *part[6:8]
    is_stop = ~part.is_source & ~part.is_sink
    inner, items = is_stop & sites.allowed[number, places], np.where(is_stop, sites.item[places], -1)
    possible = (inner | part.is_source)[tail] & (inner | part.is_sink)[head] & (items[tail] != items[head])
    possible &= part.distance < inf
    if len(sites.pickups):
        loads, unloads = (is_stop & np.isin(places, ends) for ends in (sites.pickups, sites.dropoffs))
        possible &= ~(part.is_source[tail] & unloads[head]) & ~(loads[tail] & part.is_sink[head])
        possible &= ~(unloads[tail] & loads[head] & (items[tail] == items[head] + 1))
    lag = part.time + (is_stop * sites.service[places])[tail]
    possible &= _fits(part.open[tail] + lag, part.close[head]) & _fits(lag, vehicle.max_duration)
    for unit, capacity in enumerate(sites.capacity[number]):
        check_set_up()
        delivery, pickup, returns = (
            is_stop * amounts[unit, places] for amounts in (sites.delivery, sites.pickup, sites.returns)
        )
        # The least loads before, between and after two stops, with nothing else aboard.
        between = np.maximum(pickup[tail], delivery[head])
        before = between + (delivery - pickup)[tail]
        between += returns[tail]
        after = between + (pickup + returns - delivery)[head]
        possible &= _fits(np.maximum(np.maximum(before, between), after), capacity)
    if vehicle.max_distance < inf and possible.ndim == 2:
        distance = np.where(possible, part.distance, inf)
        least = (
            _least_sums(distance, part.is_source)[:, None] + distance + _least_sums(distance.T, part.is_sink)
        )
        possible &= _fits(least, vehicle.max_distance)
    return possible


def lay_out(
    problem: RoutingProblem,
    parts: list[Part],
    windows: list[list[tuple[float, float]]],
    shares_depots: bool,
    near: int | None = None,
) -> Layout:
    """With `shares_depots`, one vertex is both a depot's source and its sink, which allows symmetry.

    With `near`, a stop has arcs to about that many others, so good routes may be missing.
    """
    sites, pieces, first, nearest = sites_of(problem), [], 0, {}
    stops = [(at, *window) for at, own in enumerate(windows) for window in own if at >= sites.depots]
    for number, part in enumerate(parts):
        check_set_up()
        sinks = [end for end in part.ends if not (shares_depots and end in part.starts)]
        # A depot's close binds arrivals only, and its opening departures only.
        terminals = [(start, sites.shift(part.vehicle, start, NO_PLACE)[0], inf) for start in part.starts]
        terminals += [(end, 0.0, sites.shift(part.vehicle, 0, end)[1]) for end in sinks]
        places, opens, closes = (np.array(column) for column in zip(*terminals, *stops, strict=True))
        is_source, travel = np.arange(len(places)) < len(part.starts), sites.travel[part.vehicle]
        tails, heads = np.ix_(*[np.arange(len(places))] * 2)
        if near is not None:
            if id(travel.distance) not in nearest:
                nearest[id(travel.distance)] = _nearest(travel.distance, sites.depots, near)
            tails, heads = _short_arcs(sites, places, len(terminals), nearest[id(travel.distance)])
        whole = Layout(
            places,
            np.full(len(places), number),
            is_source,
            np.isin(places, part.ends) & (shares_depots | ~is_source),
            opens.astype(np.float64),
            closes.astype(np.float64),
            tails,
            heads,
            _legs(travel.distance, places[tails], places[heads]),
            _legs(travel.time, places[tails], places[heads]) / travel.speed,
        )
        possible = _possible_arcs(problem, part.vehicle, whole)
        tails, heads = (np.broadcast_to(ends, possible.shape)[possible] for ends in (tails, heads))
        pieces.append(
            (*whole[:6], tails + first, heads + first, whole.distance[possible], whole.time[possible])
        )
        first += len(places)
    return Layout(*map(np.concatenate, zip(*pieces, strict=True)))
