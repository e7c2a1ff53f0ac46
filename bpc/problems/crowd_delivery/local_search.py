"""Good plans without a proof: cheapest insertion, then ruin and recreate."""

from collections.abc import Callable
from itertools import islice

import numpy as np

from bpc.heuristics.chance import new_random
from bpc.problems.crowd_delivery import ruin_recreate
from bpc.problems.crowd_delivery.arrays import Arrays, Tour
from bpc.problems.crowd_delivery.insertion import Routes, no_routes
from gpu_pricing.jit.clock import working_time

_NEIGHBOURS = 40
_BATCH = 100
# A step takes one iteration's time, and another for each so many items.
_ITEMS_PER_ITERATION = 50
# Temperatures, as shares of a typical leg's cost.
_HOT, _WARM, _COLD = 0.6, 0.1, 0.02
# A run with fewer steps than this for each item starts cooler, lest it lose more than it can regain.
_LONG_RUN = 400


def item_distances(arrays: Arrays) -> np.ndarray:
    """Between items, there and back. A task is as near as the nearer of its two stops."""
    stops = slice(arrays.first_customer, arrays.first_driver)
    table = arrays.distance[stops, stops] + arrays.distance[stops, stops].T
    customers, items = (end - arrays.first_customer for end in (arrays.first_pickup, arrays.first_dropoff))
    for _ in range(2):
        table[customers:items] = np.minimum(table[customers:items], table[items:])
        table = table[:items].T
    return np.ascontiguousarray(table)


def tours_in(routes: Routes) -> list[Tour]:
    rows = zip(routes.carrier.tolist(), routes.stops.tolist(), routes.length.tolist(), strict=True)
    return [Tour(carrier, tuple(stops[:length])) for carrier, stops, length in rows if length]


class LocalSearch:
    """Implements `bpc.formulation.Heuristic`."""

    def __init__(self, arrays: Arrays, seed: int) -> None:
        self._arrays, self._random = arrays, np.random.default_rng(seed)
        self._elite: dict[Tour, None] = {}
        between = item_distances(arrays)
        np.fill_diagonal(between, -1.0)
        self._neighbours = np.argsort(between, axis=1, kind="stable")[:, :_NEIGHBOURS] + arrays.first_customer
        # No plan spends more than this on one customer, or earns more for leaving one out.
        stops = arrays.first_driver - arrays.first_customer + 2
        dearest = arrays.rate.max(initial=0) * arrays.distance.max()
        dearest += arrays.late_penalty * arrays.time.max() * stops
        self._missing_cost = float(2 * stops * dearest + 2 * arrays.revenue.sum()) or 1.0

    def greedy(self, stop: Callable[[], bool]) -> list[Tour] | None:
        return self.improve(None, 0, stop)

    def improve(
        self,
        start: list[Tour] | None,
        iterations: int,
        stop: Callable[[], bool],
        seconds: float | None = None,
    ) -> list[Tour] | None:
        arrays, began = self._arrays, working_time()
        if not len(self._neighbours) or not len(arrays.start):
            return None
        work = self._workspace(start or [])
        ruin_recreate.complete(arrays, work)
        leg_cost = self._leg_cost(work.best)
        steps = int(iterations / (1 + len(self._neighbours) / _ITEMS_PER_ITERATION))
        hot = float(np.clip(_HOT * steps / (_LONG_RUN * len(self._neighbours)), _WARM, _HOT))
        for done in range(0, steps, _BATCH):
            share = max(done / steps, (working_time() - began) / seconds if seconds else 0.0)
            if share >= 1 or stop():
                break
            ruin_recreate.anneal(arrays, work, _BATCH, leg_cost * hot * (_COLD / hot) ** share)
            if share > 0.5 and done % (10 * _BATCH) == 0:
                self._remember(tours_in(work.current))
        tours = tours_in(work.best)
        self._remember(tours)
        served = {stop for tour in tours for stop in tour.stops}
        return tours if served.issuperset(range(arrays.first_customer, arrays.first_pickup)) else None

    def elite_tours(self, limit: int) -> list[Tour]:
        return list(islice(reversed(self._elite), limit))

    def _remember(self, tours: list[Tour]) -> None:
        for tour in tours:
            self._elite.pop(tour, None)
            self._elite[tour] = None

    def _leg_cost(self, routes: Routes) -> float:
        stops = [stop for tour in tours_in(routes) for stop in tour.stops]
        spent = routes.cost[routes.length > 0].sum() + self._arrays.revenue[stops].sum()
        return float(spent / len(stops) if stops else self._arrays.revenue.max())

    def _workspace(self, start: list[Tour]) -> ruin_recreate.Workspace:
        """With as much of `start` in the trial as the fleet allows."""
        arrays, places = self._arrays, len(self._arrays.demand)
        current, trial, best = (no_routes(arrays) for _ in range(3))
        used = np.zeros_like(arrays.available)
        for carrier, stops in start:
            if used[carrier] < arrays.available[carrier] and len(set(stops)) == len(stops):
                row = used.sum()
                trial.stops[row, : len(stops)], trial.length[row], trial.carrier[row] = (
                    stops,
                    len(stops),
                    carrier,
                )
                used[carrier] += 1
        route_of, waiting = np.zeros((2, places), np.int64)
        return ruin_recreate.Workspace(
            current,
            trial,
            best,
            self._neighbours,
            route_of,
            np.zeros(places, bool),
            waiting,
            used,
            self._missing_cost,
            new_random(self._random),
        )
