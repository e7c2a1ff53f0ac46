"""Good plans without proof: a nearest-neighbour construction, and runs of simulated annealing."""

from math import inf

import numpy as np

from bpc.heuristics.annealing import Annealer, Found, Schedule, Stop
from bpc.problems.split_rebalancing.annealing import BEST, CURRENT, GROWTH, Climate, Terrain, Walk, anneal
from bpc.problems.split_rebalancing.instance import Instance, Tour
from bpc.problems.split_rebalancing.quantities import flow_scratch, plan_along, routes_of, sequence_of

_NEIGHBOURS = 10
# An iteration is about 10 microseconds, and a move takes longer in a longer sequence.
_ENTRIES_PER_ITERATION = 1200
_STAGES, _MOST_STAGE_ITERATIONS = 150, 2000
# In mean leg lengths. Runs take turns at the first temperatures.
_FIRST_TEMPERATURES, _LAST_TEMPERATURE = (0.2, 0.4), 0.02
# The prices of faults move so that each rule is kept for about this share of the time.
_KEPT_SHARE, _PRICE_STEP = 0.4, 1.12


class LocalSearch(Annealer):
    def __init__(self, instance: Instance, most_routes: int, seed: int) -> None:
        super().__init__(seed)
        self._instance, self._most_routes, legs = instance, most_routes, instance.legs
        # The search knows one leg for each pair, a fair one on both counts. Its plans then get the best.
        merit = legs.distance / (legs.distance.mean() or 1.0) + legs.time / (legs.time.mean() or 1.0)
        chosen = np.lexsort((merit, legs.heads, legs.tails))[legs.first]
        distance = legs.distance[chosen]
        apart = distance + distance.T + np.diag(np.full(instance.size, inf))
        near = np.argsort(apart, axis=1, kind="stable")[:, : min(_NEIGHBOURS, instance.size - 1)].copy()
        rules = instance.surplus, instance.capacity, instance.slack, instance.max_duration, most_routes
        self._terrain, self._runs = Terrain(distance, legs.time[chosen], near, *rules), 0
        self._leg = float(np.take_along_axis(distance, near, axis=1).mean()) * 0.7 or 1.0
        self._pace = float(np.take_along_axis(self._terrain.time, near, axis=1).mean()) or 1.0
        self._amount = float(np.minimum(np.abs(instance.surplus[1:]), instance.capacity).mean())

    def greedy(self, stop: Stop) -> list[Tour] | None:
        return plan_along(self._instance, self._nearest_routes(stop))

    def _nearest_routes(self, stop: Stop) -> list[list[int]]:
        """Go to the nearest stop where there is work and time to do it. This ignores the fleet."""
        instance, time = self._instance, self._instance.legs.quickest()
        left, routes = instance.surplus.copy(), []
        while (left < -instance.slack).any() and not stop():
            visits: list[tuple[int, float]] = []
            at, clock, load = 0, 0.0, 0.0
            while (takers := left < -instance.slack).any() and not stop():
                home = np.where(left > 0, (time[:, takers] + time[takers, 0]).min(axis=1), time[:, 0])
                amounts = np.clip(left, -load, instance.capacity - load)
                open_ = (np.abs(amounts) > instance.slack) & (
                    clock + time[at] + home <= instance.max_duration
                )
                if not open_.any():
                    break
                following = int(np.where(open_, self._terrain.distance[at], inf).argmin())
                at, clock, load = following, clock + time[at, following], load + amounts[following]
                left[at] -= amounts[at]
                visits.append((at, amounts[at]))
            if not any(amount < 0 for _, amount in visits):
                break
            for at, amount in reversed(visits):
                unwanted = min(load, max(amount, 0.0))
                left[at], load = left[at] + unwanted, load - unwanted
            routes.append([at for at, _ in visits])
        return routes

    def begin(self, start: list[Tour], iterations: int, stop: Stop) -> Schedule:
        routes = [self._instance.stops_of(tour) for tour in start] or self._nearest_routes(stop)
        self._state, self._best = self._walk(routes), inf
        self._prices, self._kept, self._runs = np.full(2, 2.0), np.zeros(2), self._runs + 1
        stages = max(_STAGES, iterations // _MOST_STAGE_ITERATIONS)
        moves = 20 + iterations * _ENTRIES_PER_ITERATION // (
            stages * (int(self._state.lengths[CURRENT]) + 10)
        )
        return Schedule(stages * moves, moves, _FIRST_TEMPERATURES[self._runs % 2], _LAST_TEMPERATURE)

    def adapt(self, progress: float, steps: int) -> float:
        self._prices *= np.where(self._kept < _KEPT_SHARE * steps, _PRICE_STEP, 1 / _PRICE_STEP)
        self._prices, self._kept = self._prices.clip(0.2, 1e6), np.zeros(2)
        return self._leg

    def advance(self, steps: int, temperature: float) -> None:
        unmoved, overtime = self._prices * self._leg
        climate = Climate(temperature, unmoved, overtime / self._pace, self._amount)
        self._best, *kept = anneal(self._terrain, self._state, climate, steps, self._best)
        self._kept += kept

    def best(self) -> Found | None:
        sequence = self._state.sequences[BEST, : self._state.lengths[BEST]]
        tours = plan_along(self._instance, routes_of(sequence)) if self._best < inf else None
        return None if tours is None else (self._best, tours)

    def sample(self) -> None:
        """Finding a plan's quantities and legs takes too long."""

    def _walk(self, routes: list[list[int]]) -> Walk:
        """A start that keeps to the fleet and gives every stop its least number of visits."""
        instance, distance, last = self._instance, self._terrain.distance, self._most_routes - 1
        sequence = sequence_of([*routes[:last], [stop for route in routes[last:] for stop in route]])
        lacking = instance.least_visits() - np.bincount(sequence, minlength=instance.size)
        for stop in self.generator.permutation(np.flatnonzero(lacking > 0)).tolist():
            before, after = sequence[:-1], sequence[1:]
            detours = distance[before, stop] + distance[stop, after] - distance[before, after]
            sequence = np.insert(sequence, 1 + np.argsort(detours, kind="stable")[: lacking[stop]], stop)
        room = max(len(sequence), instance.most_visits + self._most_routes) + 10 + GROWTH
        sequences = np.zeros((3, room), np.int64)
        sequences[CURRENT, : len(sequence)] = sequence
        return Walk(sequences, np.array([len(sequence), 0]), self.random, *flow_scratch(room, instance.size))
