"""The fewest and cheapest resources that express a routing problem's rules."""

from math import inf
from typing import Any, NamedTuple

import numpy as np

import gpu_pricing as gp
from bpc.problems.routing.data import RoutingProblem
from bpc.problems.routing.graphs import Layout, Part
from bpc.problems.routing.sites import sites_of
from bpc.problems.routing.waiting import Waiting

# A rule is left out of the first exact pass if it allows this many times the stops that another limit does.
_LAZY_RATIO = 1.2
# Windows cut off far more routes than the length of the day suggests, and only time can order by them.
_WINDOW_SHARE = 0.3


class _Limit(NamedTuple):
    resource: Any
    stops: float  # about how many a route can have under this limit alone; inf if it cannot order the search
    slack: float = 0.0  # about how many it allows, if it may be lazy
    loose_stops: float = 0.0  # about how many its labels reach, if they have much freedom in their order


def has_timetable(problem: RoutingProblem) -> bool:
    """Whether time is more than a sum along the route."""
    sites, depots, fleet = sites_of(problem), problem.depots, problem.vehicles
    counts = any(min(each.max_duration, each.close) < inf or each.cost_per_time for each in fleet)
    if not counts and (sites.close == inf).all():
        return False
    alike = len({(depot.open, depot.close) for depot in depots}) == 1
    stops = slice(len(depots), None)
    alike &= all(max(each.open, depots[0].open) <= min(each.close, depots[0].close) for each in fleet)
    return not alike or bool(((sites.open[stops] > depots[0].open) | (sites.close[stops] < inf)).any())


class _Builder:
    def __init__(self, problem: RoutingProblem, parts: list[Part], layout: Layout) -> None:
        self._problem, self._parts, self._layout, self._sites = problem, parts, layout, sites_of(problem)
        self._inner = ~layout.is_source & ~layout.is_sink
        self._vehicle = np.array([part.vehicle for part in parts])[layout.part]
        self._windows: gp.TimeWindows | None = None
        self.implied: list[_Limit] = []

    def _of_vehicle(self, field: str) -> np.ndarray:
        return np.array([getattr(each, field) for each in self._problem.vehicles], np.float64)[self._vehicle]

    def _of_stop(self, by_place: np.ndarray) -> np.ndarray:
        return np.where(self._inner, by_place[self._layout.place], 0.0)

    def _per_stop(self, by_arc: np.ndarray, by_vertex: np.ndarray) -> tuple[float, float]:
        """What a stop typically adds, and the most that a whole route can."""
        layout = self._layout
        least, most = np.full(len(by_vertex), inf), np.zeros(len(by_vertex))
        np.minimum.at(least, layout.heads, by_arc)
        np.maximum.at(most, layout.heads, by_arc)
        added = (2 * least + by_vertex)[self._inner & (least < inf)]
        typical = float(added.mean()) if len(added) else 0.0
        return typical, float(np.bincount(layout.part, most + by_vertex).max())

    def _sum(self, limit: np.ndarray, by_vertex: np.ndarray, by_arc: np.ndarray) -> list[_Limit]:
        typical, most = self._per_stop(by_arc, by_vertex)
        if limit.min() >= most:
            return []
        limit = np.minimum(limit, most)
        return [_Limit(gp.Capacity(limit, by_vertex, by_arc), limit.max() / typical if typical else inf)]

    def time(self) -> list[_Limit]:
        problem, layout, service = self._problem, self._layout, self._of_stop(self._sites.service)
        duration = self._of_vehicle("max_duration")
        if not has_timetable(problem):
            shifts = np.array([self._sites.shift(each.vehicle, 0, each.ends[0]) for each in self._parts])
            day = np.maximum(shifts[:, 1] - shifts[:, 0], 0.0)[layout.part]
            return self._sum(np.minimum(day, duration), service, layout.time)
        typical, most = self._per_stop(layout.time, service)
        opens, closes = layout.open.copy(), layout.close.copy()
        opens[layout.is_sink] = opens[~layout.is_sink].min()
        closes[layout.is_source] = closes[layout.is_sink].max()
        # No route gains from going on past this.
        horizon = opens.max() + most
        if (closes[self._inner] < inf).all():
            horizon = min(
                horizon, max(opens.max(), (closes + service)[self._inner].max()) + layout.time.max(initial=0)
            )
        closes = np.minimum(closes, horizon)
        self._windows = windows = gp.TimeWindows(layout.time, opens, closes, service)
        span = closes.max() - opens.min()
        free = min(2 * _WINDOW_SHARE * span, 2 * float(np.median((closes - opens)[self._inner])))
        limits = [
            _Limit(windows, _WINDOW_SHARE * span / typical, 0.0, free / typical)
            if typical
            else _Limit(windows, inf)
        ]
        if duration.min() < span:
            slack = duration.min() / typical if typical else inf
            limits.append(_Limit(gp.Duration(windows, duration), inf, slack))
        if (rate := self._of_vehicle("cost_per_time")).any():
            limits.append(_Limit(Waiting(layout.time + service[layout.tails], opens, closes, rate), inf))
        return limits

    def range(self) -> list[_Limit]:
        return self._sum(self._of_vehicle("max_distance"), np.zeros(len(self._inner)), self._layout.distance)

    def load(self, unit: int, graph: gp.Graph) -> list[_Limit]:
        sites, nothing = self._sites, np.zeros(len(self._layout.tails))
        capacity = sites.capacity[self._vehicle, unit]
        delivery, pickup, returns, carried = (
            self._of_stop(each[unit]) for each in (sites.delivery, sites.pickup, sites.returns, sites.carried)
        )
        goods = delivery + pickup + returns
        if not goods.any() or not (limits := self._sum(capacity, goods + carried.clip(0), nothing)):
            return []
        if not carried.any() and not (delivery.any() and (pickup + returns).any()):
            return [limits[0]._replace(slack=limits[0].stops)]
        # Where one of these sums binds, it is a sound window for ordering the search.
        self.implied += self._sum(capacity, returns, nothing)
        self.implied += [] if pickup.any() else self._sum(capacity, delivery, nothing)
        typical = max(delivery[self._inner].mean(), (pickup + returns)[self._inner].mean())
        rule: Any = gp.Redistribution(capacity, delivery, pickup, returns)
        if carried.any():
            # A shipment is a return that is taken off again. The pairing keeps their sum from going negative.
            rule = rule.prepare(graph)._replace(returns=returns + carried)
        return [_Limit(rule, inf, capacity.min() / typical)]

    def shipments(self) -> list[_Limit]:
        """After `time`."""
        sites = self._sites
        if not len(sites.pickups):
            return []
        pairs = np.column_stack((sites.item[sites.pickups], sites.item[sites.dropoffs])).tolist()
        amounts, capacity = sites.carried[:, sites.pickups].T, sites.capacity[self._vehicle].T
        return [_Limit(gp.PickupAndDelivery(pairs, amounts, capacity, self._windows), inf)]


def resources_of(
    problem: RoutingProblem, parts: list[Part], layout: Layout, graph: gp.Graph, lazy: bool
) -> list[Any]:
    """The tightest window comes first. Those that can never bind are left out."""
    builder, sites = _Builder(problem, parts, layout), sites_of(problem)
    loads = [limit for unit in range(len(sites.units)) for limit in builder.load(unit, graph)]
    limits = [*builder.time(), *builder.range(), *loads, *builder.shipments()]
    size = len(sites.item_requests)
    stop_count = _Limit(gp.Capacity(size, ~layout.is_source & ~layout.is_sink), size)
    tightest = min((limit.stops for limit in limits), default=inf)
    spare = min((*builder.implied, stop_count), key=lambda limit: limit.stops)
    if 2 * spare.stops < tightest:
        limits.append(spare)
    first, *others = sorted(limits, key=lambda limit: max(limit.stops, limit.loose_stops))
    # Windows before the rest, so that problems with the same kinds of rule share their kernels.
    others.sort(key=lambda limit: not isinstance(limit.resource, gp.Capacity | gp.TimeWindows))
    return [first.resource] + [
        gp.Lazy(limit.resource) if lazy and limit.slack > _LAZY_RATIO * first.stops else limit.resource
        for limit in others
    ]
