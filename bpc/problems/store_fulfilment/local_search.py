"""Good plans, fast: the schedule of the annealing, and its routes as tours."""

from itertools import pairwise
from math import inf

import numpy as np

from bpc.heuristics.annealing import Annealer, Found, Schedule, Stop
from bpc.problems.store_fulfilment.amounts import Amounts, Tour, has_ample_stock
from bpc.problems.store_fulfilment.annealing import CONTROL, NODE, OFF, ROUTE, VEHICLE, Search, anneal
from bpc.problems.store_fulfilment.data import StoreFulfilmentProblem

_NEIGHBOURS = 100
_STAGE = 100
# Temperatures, in costs of a short leg.
_HOT, _COLD = 1.5, 0.03
# The price of excess is steered so that about this share of the iterations end with none.
_CLEAN_SHARE = 0.3


class LocalSearch(Annealer):
    def __init__(
        self, problem: StoreFulfilmentProblem, amounts: Amounts, most_routes: int, seed: int
    ) -> None:
        super().__init__(seed)
        size, distance = len(problem.places), np.array(problem.distance)
        nodes, vehicles = np.zeros(size + most_routes, NODE), np.zeros(len(problem.vehicles), VEHICLE)
        nodes["place"][:size], nodes["dropped"][:size] = range(size), amounts.replenishment
        nodes["balance"][:size], nodes["returned"][:size] = amounts.stock - amounts.ordered, amounts.returned
        for at, kind in enumerate(problem.vehicles):
            count = inf if kind.count is None else kind.count
            vehicles[at] = kind.capacity, kind.fixed_cost, kind.cost_per_distance, count, 0
        control = np.zeros(1, CONTROL)
        control["slack"] = amounts.slack / 4
        control["packs"] = not problem.stock_sharing and not has_ample_stock(amounts)
        apart = distance + distance.T
        np.fill_diagonal(apart, -1.0)
        neighbours = 1 + np.ascontiguousarray(
            np.argsort(apart[:, 1:], axis=1, kind="stable")[:, :_NEIGHBOURS]
        )
        routes, loose = np.zeros(most_routes, ROUTE), np.zeros(size, np.int64)
        self._search = Search(
            distance, neighbours, nodes, routes, vehicles, control, loose, np.zeros(size), self.random
        )
        short = np.take_along_axis(distance, neighbours[:, :4], axis=1)
        rate = vehicles["rate"].mean()
        self._leg = float(rate * (short if short.any() else distance).mean() or vehicles["fixed"].max() or 1)
        sizes = amounts.replenishment + amounts.ordered + amounts.returned
        self._price = 3 * self._leg / (float(np.median(sizes[sizes > 0])) if sizes.any() else 1.0)
        self._control = control[0]

    def greedy(self, stop: Stop) -> list[Tour] | None:
        self._complete([], 1e6 * self._price)
        return self.remember(self.best())

    def begin(self, start: list[Tour], iterations: int, stop: Stop) -> Schedule:
        self._complete(start, self._price)
        return Schedule(iterations, _STAGE, _HOT, _COLD)

    def _complete(self, start: list[Tour], price: float) -> None:
        self._link(start)
        self._control["best"], self._control["price"] = inf, price
        self._clean = anneal(self._search, 1, 0.0, True)

    def adapt(self, progress: float, steps: int) -> float:
        price = self._control["price"] * (1.1 if self._clean < _CLEAN_SHARE * steps else 0.93)
        self._control["price"], self._clean = min(max(price, 0.01 * self._price), 1e12 * self._price), 0
        return self._leg

    def advance(self, steps: int, temperature: float) -> None:
        self._clean += anneal(self._search, steps, temperature, False)

    def _link(self, tours: list[Tour]) -> None:
        """Load as much of these tours as the fleet allows, with each stop once."""
        nodes, routes, size = self._search.nodes, self._search.routes, len(self._search.distance)
        nodes["route"], nodes["after"] = OFF, range(len(nodes))
        free, seen, number = self._search.vehicles["count"].copy(), set(), 0
        for vehicle, stops in tours:
            fresh = [stop for stop in dict.fromkeys(stops) if stop not in seen]
            if fresh and free[vehicle] >= 1 and number < len(routes):
                for node, following in pairwise((size + number, *fresh, size + number)):
                    nodes["after"][node] = following
                seen.update(fresh)
                routes["vehicle"][number], free[vehicle], number = vehicle, free[vehicle] - 1, number + 1

    def best(self) -> Found | None:
        if self._control["best"] == inf:
            return None
        after, size, tours = self._search.nodes["best_after"].tolist(), len(self._search.distance), []
        for number, vehicle in enumerate(self._search.routes["best_vehicle"].tolist()):
            stops, at = [], after[size + number]
            while at < size:
                stops.append(at)
                at = after[at]
            if stops:
                tours.append(Tour(vehicle, tuple(stops)))
        return float(self._control["best"]), tours
