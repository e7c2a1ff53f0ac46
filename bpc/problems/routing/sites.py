"""A routing problem as arrays by place, with its units, windows and choices spelt out."""

from collections.abc import Iterable, Mapping
from functools import cached_property
from math import inf
from typing import Any, NamedTuple

import numpy as np

from bpc.core import geometry
from bpc.problems.routing.data import Amount, RoutingProblem, Tour

NO_PLACE = -1  # where a route ends that ends at its last stop


class Request(NamedTuple):
    """A stop, a group or a shipment. A plan visits the places of one of its `options`, or pays `penalty`."""

    id: str
    options: list[tuple[int, ...]]
    penalty: float  # inf if it is required


class Travel(NamedTuple):
    """A vehicle's tables. A travel time is an entry of `time` over `speed`, which spares a third table."""

    distance: np.ndarray
    time: np.ndarray
    speed: float


class Sites:
    """Get one from `sites_of`.

    Attributes
    ----------
    windows
        For each place, in order and apart. `open` and `close` span them.
    units
        Their names; one empty name if the amounts are bare numbers.
    delivery, pickup, returns, carried
        By unit and place. Pickups that cannot be sold again count as returns. `carried` is a shipment's
        amount at its pickup, and minus that at its dropoff.
    request, item
        For each place, or -1 for a depot. A group is one item, and a shipment two.
    """

    def __init__(self, problem: RoutingProblem) -> None:
        self._problem, places, self.depots = problem, problem.places, len(problem.depots)
        self.windows = [_merged(getattr(p, "windows", None) or [(p.open, p.close)]) for p in places]
        self.open = np.array([windows[0][0] for windows in self.windows], np.float64)
        self.close = np.array([windows[-1][1] for windows in self.windows], np.float64)
        self.service = np.array([getattr(place, "service", 0.0) for place in places])
        named = (amount for _, amount in problem._amounts() if isinstance(amount, dict))
        self.units = list(dict.fromkeys(unit for amount in named for unit in amount)) or [""]
        first, count = self.depots + len(problem.stops), len(problem.shipments)
        goods = np.zeros((4, len(self.units), len(places)))
        for row, field in zip(goods, ("delivery", "pickup", "returns"), strict=False):
            row[:, self.depots : first] = self._by_unit([getattr(stop, field) for stop in problem.stops], 0.0)
        shipped = self._by_unit([shipment.amount for shipment in problem.shipments], 0.0)
        goods[3, :, first:] = np.hstack((shipped, -shipped))
        if not problem.redistribution:
            goods[1], goods[2] = 0.0, goods[1] + goods[2]
        self.delivery, self.pickup, self.returns, self.carried = goods
        self.capacity = self._by_unit([vehicle.capacity for vehicle in problem.vehicles], inf).T.copy()

        requests: dict[str, Request] = {}
        options: list[tuple[Any, tuple[int, ...]]] = [
            *((stop, (at,)) for at, stop in enumerate(problem.stops, self.depots)),
            *((shipment, (at, at + count)) for at, shipment in enumerate(problem.shipments, first)),
        ]
        self.needs: list[frozenset[str]] = [frozenset()] * len(places)
        for entry, option in options:
            name, penalty = getattr(entry, "group", None) or entry.id, entry.penalty
            requests.setdefault(name, Request(name, [], inf if penalty is None else penalty)).options.append(
                option
            )
            for place in option:
                self.needs[place] = frozenset(entry.needs)
        self.requests = list(requests.values())
        self.request, self.item = np.full((2, len(places)), -1)
        self.item_requests: list[int] = []
        for number, request in enumerate(self.requests):
            for alike in map(list, zip(*request.options, strict=True)):
                self.request[alike], self.item[alike] = number, len(self.item_requests)
                self.item_requests.append(number)
        self.pickups = np.arange(first, first + count)
        self.dropoffs = self.pickups + count

    def _by_unit(self, amounts: list[Amount], default: float) -> np.ndarray:
        rows = [
            [each.get(unit, default) if isinstance(each, Mapping) else each for each in amounts]
            for unit in self.units
        ]
        return np.array(rows, np.float64)

    @cached_property
    def allowed(self) -> np.ndarray:
        """By vehicle and place: whether it has the skills."""
        return np.array(
            [list(map(set(each.skills).issuperset, self.needs)) for each in self._problem.vehicles]
        )

    @cached_property
    def travel(self) -> list[Travel]:
        """By vehicle. Those with equal matrices share their tables."""
        problem, tables = self._problem, {}  # type: Any, dict[Any, Travel]
        for own in {vehicle.matrix for vehicle in problem.vehicles}:
            matrix = own or problem.matrix
            distance = problem.distance if own is None else geometry.distances(problem.places, "none", own)
            if matrix is None or matrix.time is None:
                tables[own] = Travel(distance, distance, problem.speed)
                continue
            time = geometry.travel_times(problem.places, distance, 1.0, matrix)
            if matrix._lacks_roads():
                distance, time = np.where(np.isinf(distance + time), inf, (distance, time))
            tables[own] = Travel(distance, time, 1.0)
        return [
            tables[each.matrix]._replace(speed=tables[each.matrix].speed * each.speed_factor)
            for each in problem.vehicles
        ]

    @cached_property
    def has_plain_times(self) -> bool:
        """Whether all vehicles have the same roads, speed and hours, and each stop is one with one window."""
        problem = self._problem
        return (
            not problem.shipments
            and all(len(windows) == 1 for windows in self.windows)
            and not (problem.matrix is not None and problem.matrix._lacks_roads())
            and all(
                (each.open, each.close, each.cost_per_time, each.speed_factor, each.matrix)
                == (0, inf, 0, 1, None)
                for each in problem.vehicles
            )
        )

    @cached_property
    def is_plain(self) -> bool:
        """Whether, besides, any vehicle may serve any stop, all are required, and loads have one unit."""
        required = all(len(each.options) == 1 and each.penalty == inf for each in self.requests)
        return self.has_plain_times and required and len(self.units) == 1 and bool(self.allowed.all())

    def shift(self, vehicle: int, start: int, end: int) -> tuple[float, float]:
        """The earliest departure, and the latest end."""
        own = self._problem.vehicles[vehicle]
        return max(own.open, self.open[start]), min(own.close, inf if end == NO_PLACE else self.close[end])

    def left_out(self, tours: Iterable[Tour]) -> list[int]:
        """The optional requests that none of the tours serves."""
        served = set(self.request[[place for tour in tours for place in tour.places]].tolist())
        return [at for at, each in enumerate(self.requests) if each.penalty < inf and at not in served]


def sites_of(problem: RoutingProblem) -> Sites:
    """They are kept with the problem, which cannot change."""
    if "_sites" not in vars(problem):
        vars(problem)["_sites"] = Sites(problem)
    return vars(problem)["_sites"]


def _merged(windows: Iterable[tuple[float, float]]) -> list[tuple[float, float]]:
    merged: list[tuple[float, float]] = []
    for opens, closes in sorted(windows):
        if merged and opens <= merged[-1][1]:
            merged[-1] = merged[-1][0], max(merged[-1][1], closes)
        else:
            merged.append((opens, closes))
    return merged
