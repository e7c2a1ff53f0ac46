"""The fewest and cheapest resources that express a routing problem's rules."""

from math import inf
from typing import Any, NamedTuple

import numpy as np

import gpu_pricing as gp
from bpc.problems.routing.data import RoutingProblem
from bpc.problems.routing.graphs import NO_PLACE, Layout, Part, Windows, by_place

# A load is left out of the first exact pass if it allows this many times the stops that another limit does.
_LAZY_RATIO = 1.2
# Windows cut off far more routes than the length of the day suggests, and only time can order by them.
_WINDOW_SHARE = 0.3


class _Limit(NamedTuple):
    resource: Any
    stops: float  # about how many a route can have under this limit alone; inf if it cannot order the search


def has_timetable(problem: RoutingProblem) -> bool:
    """Whether time is more than a sum along the route."""
    depots, stops = problem.depots, problem.stops
    if all(place.close == inf for place in problem.places) and all(
        v.max_duration == inf for v in problem.vehicles
    ):
        return False
    alike = len({(depot.open, depot.close) for depot in depots}) == 1
    return not alike or any(stop.open > depots[0].open or stop.close < inf for stop in stops)


class _Builder:
    def __init__(self, problem: RoutingProblem, parts: list[Part], layout: Layout, windows: Windows) -> None:
        self._problem, self._parts, self._layout, self._windows = problem, parts, layout, windows
        self._inner = ~layout.is_source & ~layout.is_sink
        self.implied: list[_Limit] = []

    def _of_vehicle(self, field: str) -> np.ndarray:
        values = [getattr(self._problem.vehicles[part.vehicle], field) for part in self._parts]
        return np.array(values, dtype=np.float64)[self._layout.part]

    def _of_stop(self, field: str) -> np.ndarray:
        return np.where(self._inner, by_place(self._problem, field)[0, self._layout.place], 0.0)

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
        problem, layout, service = self._problem, self._layout, self._of_stop("service")
        duration = self._of_vehicle("max_duration")
        if not has_timetable(problem):
            open_ended = np.array([part.ends == (NO_PLACE,) for part in self._parts])[layout.part]
            day = np.where(open_ended, inf, problem.depots[0].close - problem.depots[0].open)
            return self._sum(np.minimum(day, duration), service, layout.time)
        typical, most = self._per_stop(layout.time, service)
        opens, closes = self._windows.open[layout.place], self._windows.close[layout.place]
        opens[layout.is_sink], closes[layout.place == NO_PLACE] = self._windows.open.min(), inf
        # A depot's close binds arrivals only: a vehicle may leave as late as it likes.
        closes[layout.is_source] = closes[layout.is_sink].max()
        # No route gains from going on past this.
        horizon = opens.max() + most
        if (closes[self._inner] < inf).all():
            horizon = min(
                horizon, max(opens.max(), (closes + service)[self._inner].max()) + layout.time.max(initial=0)
            )
        closes = np.minimum(closes, horizon)
        windows = gp.TimeWindows(layout.time, opens, closes, service)
        span = closes.max() - opens.min()
        limits = [_Limit(windows, _WINDOW_SHARE * span / typical if typical else inf)]
        return limits + ([_Limit(gp.Duration(windows, duration), inf)] if duration.min() < span else [])

    def range(self) -> list[_Limit]:
        return self._sum(self._of_vehicle("max_distance"), np.zeros(len(self._inner)), self._layout.distance)

    def load(self) -> tuple[list[_Limit], float]:
        """The limit, and about how many stops it allows."""
        capacity = self._of_vehicle("capacity")
        delivery, pickup, returns = map(self._of_stop, ("delivery", "pickup", "returns"))
        if not self._problem.redistribution:
            pickup, returns = np.zeros_like(pickup), pickup + returns
        nothing = np.zeros(len(self._layout.tails))
        if not delivery.any() or not (pickup + returns).any():
            limits = self._sum(capacity, delivery + pickup + returns, nothing)
            return limits, limits[0].stops if limits else inf
        if not self._sum(capacity, delivery + pickup + returns, nothing):
            return [], inf
        # Where one of these sums binds, it is a sound window for ordering the search.
        implied = self._sum(capacity, returns, nothing) + (
            [] if pickup.any() else self._sum(capacity, delivery, nothing)
        )
        self.implied = sorted(implied, key=lambda limit: limit.stops)[:1]
        typical = max(delivery[self._inner].mean(), (pickup + returns)[self._inner].mean())
        return [_Limit(gp.Redistribution(capacity, delivery, pickup, returns), inf)], capacity.min() / typical


def resources_of(
    problem: RoutingProblem, parts: list[Part], layout: Layout, windows: Windows, lazy: bool
) -> list[Any]:
    """The tightest window comes first. Those that can never bind are left out."""
    builder = _Builder(problem, parts, layout, windows)
    loads, load_stops = builder.load()
    limits = [*builder.time(), *builder.range(), *loads]
    stop_count = _Limit(
        gp.Capacity(len(problem.stops), ~layout.is_source & ~layout.is_sink), len(problem.stops)
    )
    tightest = min((limit.stops for limit in limits), default=inf)
    spare = min((*builder.implied, stop_count), key=lambda limit: limit.stops)
    if 2 * spare.stops < tightest:
        limits.append(spare)
    first, *others = sorted(limits, key=lambda limit: limit.stops)
    lazy = lazy and load_stops > _LAZY_RATIO * first.stops
    # Windows before the rest, so that problems with the same kinds of rule share their kernels.
    others.sort(key=lambda limit: not isinstance(limit.resource, gp.Capacity | gp.TimeWindows))
    return [first.resource] + [
        gp.Lazy(limit.resource) if lazy and loads and limit is loads[0] else limit.resource
        for limit in others
    ]
