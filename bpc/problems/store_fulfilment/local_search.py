"""Good plans, fast: the schedule of the annealing, and its routes as tours."""

from collections.abc import Callable
from itertools import pairwise
from math import inf

import numpy as np

from bpc.problems.store_fulfilment.amounts import Amounts, Tour, has_ample_stock
from bpc.problems.store_fulfilment.annealing import CONTROL, NODE, OFF, ROUTE, VEHICLE, Search, anneal
from bpc.problems.store_fulfilment.data import StoreFulfilmentProblem
from gpu_pricing.jit.clock import working_time

_NEIGHBOURS = 100
_BATCH = 100
_ELITE_PLANS = 100
# Temperatures, in costs of a short leg.
_HOT, _COLD = 1.5, 0.03
# The price of excess is steered so that about this share of the iterations end with none.
_CLEAN_SHARE = 0.3


class LocalSearch:
    """Implements `bpc.formulation.Heuristic`. Results depend on the seed and the calls, unless cut short."""

    def __init__(
        self, problem: StoreFulfilmentProblem, amounts: Amounts, most_routes: int, seed: int
    ) -> None:
        size, distance = len(problem.places), np.array(problem.distance)
        nodes, vehicles = np.zeros(size + most_routes, NODE), np.zeros(len(problem.vehicles), VEHICLE)
        nodes["place"][:size], nodes["dropped"][:size] = range(size), amounts.replenishment
        nodes["balance"][:size], nodes["returned"][:size] = amounts.stock - amounts.ordered, amounts.returned
        for at, kind in enumerate(problem.vehicles):
            count = inf if kind.count is None else kind.count
            vehicles[at] = kind.capacity, kind.fixed_cost, kind.cost_per_distance, count, 0
        control = np.zeros(1, CONTROL)
        control["random"], control["slack"] = np.random.default_rng(seed).integers(2**63), amounts.slack / 4
        control["packs"] = not problem.stock_sharing and not has_ample_stock(amounts)
        apart = distance + distance.T
        np.fill_diagonal(apart, -1.0)
        neighbours = 1 + np.ascontiguousarray(
            np.argsort(apart[:, 1:], axis=1, kind="stable")[:, :_NEIGHBOURS]
        )
        routes, loose = np.zeros(most_routes, ROUTE), np.zeros(size, np.int64)
        self._search = Search(distance, neighbours, nodes, routes, vehicles, control, loose, np.zeros(size))
        short = np.take_along_axis(distance, neighbours[:, :4], axis=1)
        rate = vehicles["rate"].mean()
        self._leg = float(
            rate * (short.mean() if short.any() else distance.mean()) or vehicles["fixed"].max()
        )
        self._leg = self._leg or 1.0
        sizes = amounts.replenishment + amounts.ordered + amounts.returned
        self._price = 3 * self._leg / (float(np.median(sizes[sizes > 0])) if sizes.any() else 1.0)
        self._elite: dict[float, list[Tour]] = {}

    def greedy(self, stop: Callable[[], bool]) -> list[Tour] | None:
        return self._run(None, 1, 1e6 * self._price, bool, None)

    def improve(
        self,
        start: list[Tour] | None,
        iterations: int,
        stop: Callable[[], bool],
        seconds: float | None = None,
    ) -> list[Tour] | None:
        return self._run(start, iterations, self._price, stop, seconds)

    def elite_tours(self, limit: int) -> list[Tour]:
        return list(dict.fromkeys(tour for cost in sorted(self._elite) for tour in self._elite[cost]))[:limit]

    def _run(
        self,
        start: list[Tour] | None,
        iterations: int,
        price: float,
        stop: Callable[[], bool],
        seconds: float | None,
    ) -> list[Tour] | None:
        search, began, best = self._search, working_time(), None
        if not len(search.routes):
            return None
        self._link(start or [])
        control = search.control[0]
        control["best"], control["price"] = inf, price
        for done in range(0, iterations, _BATCH):
            progress = max(done / iterations, (working_time() - began) / seconds if seconds else 0.0)
            if progress >= 1 or stop():
                break
            before, temperature = control["best"], self._leg * _HOT * (_COLD / _HOT) ** progress
            clean = anneal(search, min(_BATCH, iterations - done), temperature, done == 0)
            factor = 1.1 if clean < _CLEAN_SHARE * _BATCH else 0.93
            control["price"] = min(max(control["price"] * factor, 0.01 * price), 1e12 * price)
            if control["best"] < before:
                best = self._elite[float(control["best"])] = self._best_tours()
                if len(self._elite) > _ELITE_PLANS:
                    del self._elite[max(self._elite)]
        return best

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

    def _best_tours(self) -> list[Tour]:
        after, size, tours = self._search.nodes["best_after"].tolist(), len(self._search.distance), []
        for number, vehicle in enumerate(self._search.routes["best_vehicle"].tolist()):
            stops, at = [], after[size + number]
            while at < size:
                stops.append(at)
                at = after[at]
            if stops:
                tours.append(Tour(vehicle, tuple(stops)))
        return tours
