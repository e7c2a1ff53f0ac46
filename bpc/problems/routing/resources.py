"""The fewest and cheapest resources that express a routing problem's rules."""

from math import inf
from typing import Any

import numpy as np

import gpu_pricing as gp
from bpc.problems.routing.data import RoutingProblem
from bpc.problems.routing.graphs import Layout, Part
from bpc.problems.routing.sites import sites_of
from bpc.problems.routing.waiting import Waiting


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

    def _of_vehicle(self, field: str) -> np.ndarray:
        return np.array([getattr(each, field) for each in self._problem.vehicles], np.float64)[self._vehicle]

    def _of_stop(self, by_place: np.ndarray) -> np.ndarray:
        return np.where(self._inner, by_place[self._layout.place], 0.0)

    def _most(self, by_arc: np.ndarray, by_vertex: np.ndarray) -> float:
        """That a whole route can add up."""
        np.maximum.at(most := np.zeros(len(by_vertex)), self._layout.heads, by_arc)
        return float(np.bincount(self._layout.part, most + by_vertex).max())

    def _sum(self, limit: np.ndarray, by_vertex: np.ndarray, by_arc: np.ndarray) -> list[Any]:
        most = self._most(by_arc, by_vertex)
        return [] if limit.min() >= most else [gp.Capacity(np.minimum(limit, most), by_vertex, by_arc)]

    def time(self) -> list[Any]:
        problem, layout, service = self._problem, self._layout, self._of_stop(self._sites.service)
        duration = self._of_vehicle("max_duration")
        if not has_timetable(problem):
            shifts = np.array([self._sites.shift(each.vehicle, 0, each.ends[0]) for each in self._parts])
            day = np.maximum(shifts[:, 1] - shifts[:, 0], 0.0)[layout.part]
            return self._sum(np.minimum(day, duration), service, layout.time)
        opens, closes = layout.open.copy(), layout.close.copy()
        opens[layout.is_sink] = opens[~layout.is_sink].min()
        closes[layout.is_source] = closes[layout.is_sink].max()
        # No route gains from going on past this.
        horizon = opens.max() + self._most(layout.time, service)
        if (closes[self._inner] < inf).all():
            horizon = min(
                horizon, max(opens.max(), (closes + service)[self._inner].max()) + layout.time.max(initial=0)
            )
        closes = np.minimum(closes, horizon)
        self._windows = windows = gp.TimeWindows(layout.time, opens, closes, service)
        limits: list[Any] = [windows]
        if duration.min() < closes.max() - opens.min():
            limits.append(gp.Duration(windows, duration))
        if (rate := self._of_vehicle("cost_per_time")).any():
            limits.append(Waiting(layout.time + service[layout.tails], opens, closes, rate))
        return limits

    def range(self) -> list[Any]:
        return self._sum(self._of_vehicle("max_distance"), np.zeros(len(self._inner)), self._layout.distance)

    def load(self, unit: int, graph: gp.Graph) -> list[Any]:
        sites, nothing = self._sites, np.zeros(len(self._layout.tails))
        capacity = sites.capacity[self._vehicle, unit]
        delivery, pickup, returns, carried = (
            self._of_stop(each[unit]) for each in (sites.delivery, sites.pickup, sites.returns, sites.carried)
        )
        goods = delivery + pickup + returns
        if not goods.any() or not (limits := self._sum(capacity, goods + carried.clip(0), nothing)):
            return []
        if not carried.any() and not (delivery.any() and (pickup + returns).any()):
            return limits
        rule: Any = gp.Redistribution(capacity, delivery, pickup, returns)
        if carried.any():
            # A shipment is a return that is taken off again. The pairing keeps their sum from going negative.
            rule = rule.prepare(graph)._replace(returns=returns + carried)
        return [rule]

    def shipments(self, has_deadlines: bool) -> list[Any]:
        """After `time`."""
        sites = self._sites
        if not len(sites.pickups):
            return []
        pairs = np.column_stack((sites.item[sites.pickups], sites.item[sites.dropoffs])).tolist()
        amounts, capacity = sites.carried[:, sites.pickups].T, sites.capacity[self._vehicle].T
        return [gp.PickupAndDelivery(pairs, amounts, capacity, self._windows if has_deadlines else None)]


def resources_of(
    problem: RoutingProblem, parts: list[Part], layout: Layout, graph: gp.Graph, is_priced: bool
) -> list[Any]:
    """Those that can never bind are left out. Only pricing gains by the table of shipments' deadlines."""
    builder = _Builder(problem, parts, layout)
    loads = [rule for unit in range(len(sites_of(problem).units)) for rule in builder.load(unit, graph)]
    return [*builder.time(), *builder.range(), *loads, *builder.shipments(is_priced)]
