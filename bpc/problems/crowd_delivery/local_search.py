"""Good plans without a proof: cheapest insertion, then ruin and recreate."""

import numpy as np

from bpc.heuristics.annealing import Annealer, Found, Schedule, Stop
from bpc.problems.crowd_delivery import ruin_recreate
from bpc.problems.crowd_delivery.arrays import Arrays, Tour
from bpc.problems.crowd_delivery.insertion import Routes, no_routes

_NEIGHBOURS = 40
_STAGE = 100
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


class LocalSearch(Annealer):
    def __init__(self, arrays: Arrays, seed: int) -> None:
        super().__init__(seed)
        self._arrays, between = arrays, item_distances(arrays)
        np.fill_diagonal(between, -1.0)
        self._neighbours = np.argsort(between, axis=1, kind="stable")[:, :_NEIGHBOURS] + arrays.first_customer
        # No plan spends more than this on one customer, or earns more for leaving one out.
        stops = arrays.first_driver - arrays.first_customer + 2
        dearest = arrays.rate.max(initial=0) * arrays.distance.max()
        dearest += arrays.late_penalty * arrays.time.max() * stops
        self._missing_cost = float(2 * stops * dearest + 2 * arrays.revenue.sum()) or 1.0

    def begin(self, start: list[Tour], iterations: int, stop: Stop) -> Schedule:
        self._work, items = self._workspace(start), len(self._neighbours)
        ruin_recreate.complete(self._arrays, self._work)
        self._unit, steps = (
            self._leg_cost(self._work.best),
            int(iterations / (1 + items / _ITEMS_PER_ITERATION)),
        )
        return Schedule(steps, _STAGE, float(np.clip(_HOT * steps / (_LONG_RUN * items), _WARM, _HOT)), _COLD)

    def adapt(self, progress: float, steps: int) -> float:
        return self._unit

    def advance(self, steps: int, temperature: float) -> None:
        ruin_recreate.anneal(self._arrays, self._work, steps, temperature)

    def best(self) -> Found | None:
        return self._found(self._work.best)

    def sample(self) -> Found | None:
        return self._found(self._work.current)

    def _found(self, routes: Routes) -> Found | None:
        tours, customers = tours_in(routes), range(self._arrays.first_customer, self._arrays.first_pickup)
        is_whole = {stop for tour in tours for stop in tour.stops}.issuperset(customers)
        return (float(routes.cost[routes.length > 0].sum()), tours) if is_whole else None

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
                row, length = used.sum(), len(stops)
                trial.stops[row, :length], trial.length[row], trial.carrier[row] = stops, length, carrier
                used[carrier] += 1
        route_of, waiting = np.zeros((2, places), np.int64)
        scratch = route_of, np.zeros(places, bool), waiting, used
        return ruin_recreate.Workspace(
            current, trial, best, self._neighbours, *scratch, self._missing_cost, self.random
        )
