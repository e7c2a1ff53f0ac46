"""Good plans without proof: a nearest-neighbour construction, and runs of simulated annealing."""

from collections.abc import Callable
from math import inf

import numpy as np

from bpc.heuristics.chance import new_random
from bpc.problems.split_rebalancing.annealing import BEST, CURRENT, GROWTH, Climate, Terrain, Walk, anneal
from bpc.problems.split_rebalancing.instance import Instance, Tour
from bpc.problems.split_rebalancing.quantities import flow_scratch, plan_along, routes_of, sequence_of
from gpu_pricing.jit.clock import working_time

_NEIGHBOURS = 10
# An iteration is about 10 microseconds, and a move takes longer in a longer sequence.
_ENTRIES_PER_ITERATION = 1200
_STAGES, _MOST_STAGE_ITERATIONS = 150, 2000
# In mean leg lengths. Runs take turns at the first temperatures.
_FIRST_TEMPERATURES, _LAST_TEMPERATURE = (0.4, 0.2), 0.02
# The prices of faults move so that each rule is kept for about this share of the time.
_KEPT_SHARE, _PRICE_STEP = 0.4, 1.12


class LocalSearch:
    def __init__(self, instance: Instance, most_routes: int, seed: int) -> None:
        self._instance, self._most_routes, legs = instance, most_routes, instance.legs
        self._random, self._runs = np.random.default_rng(seed), 0
        self._elite: dict[Tour, None] = {}
        # The search knows one leg for each pair, a fair one on both counts. Its plans then get the best.
        merit = legs.distance / (legs.distance.mean() or 1.0) + legs.time / (legs.time.mean() or 1.0)
        chosen = np.lexsort((merit, legs.heads, legs.tails))[legs.first]
        distance = legs.distance[chosen]
        apart = distance + distance.T + np.diag(np.full(instance.size, inf))
        near = np.argsort(apart, axis=1, kind="stable")[:, : min(_NEIGHBOURS, instance.size - 1)].copy()
        self._terrain = Terrain(
            distance,
            legs.time[chosen],
            near,
            instance.surplus,
            instance.capacity,
            instance.slack,
            instance.max_duration,
            most_routes,
        )

    def greedy(self, stop: Callable[[], bool]) -> list[Tour] | None:
        return plan_along(self._instance, self._nearest_routes(stop)) if self._most_routes else None

    def _nearest_routes(self, stop: Callable[[], bool]) -> list[list[int]]:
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

    def improve(
        self,
        start: list[Tour] | None,
        iterations: int,
        stop: Callable[[], bool],
        seconds: float | None = None,
    ) -> list[Tour] | None:
        if not self._most_routes or stop():
            return None
        instance, terrain = self._instance, self._terrain
        walk = self._walk(
            [instance.stops_of(tour) for tour in start] if start else self._nearest_routes(stop)
        )
        length = int(walk.lengths[CURRENT])
        leg = float(np.take_along_axis(terrain.distance, terrain.near, axis=1).mean()) * 0.7 or 1.0
        pace = float(np.take_along_axis(terrain.time, terrain.near, axis=1).mean()) or 1.0
        amount = float(np.minimum(np.abs(instance.surplus[1:]), instance.capacity).mean())
        hottest, self._runs = _FIRST_TEMPERATURES[self._runs % 2], self._runs + 1
        stages = max(_STAGES, iterations // _MOST_STAGE_ITERATIONS)
        moves = 20 + iterations * _ENTRIES_PER_ITERATION // (stages * (length + 10))
        prices, best, began = np.full(2, 2.0), inf, None
        for stage in range(stages):
            late = 0.0 if seconds is None or began is None else (working_time() - began) / max(seconds, 1e-9)
            if stop() or late >= 1:
                break
            temperature = leg * hottest * (_LAST_TEMPERATURE / hottest) ** max(stage / stages, late)
            climate = Climate(temperature, prices[0] * leg, prices[1] * leg / pace, amount)
            best, *kept = anneal(terrain, walk, climate, moves, best)
            prices *= np.where(np.array(kept) < _KEPT_SHARE * moves, _PRICE_STEP, 1 / _PRICE_STEP)
            prices, began = prices.clip(0.2, 1e6), began or working_time()
        if best == inf:
            return None
        tours = plan_along(instance, routes_of(walk.sequences[BEST, : walk.lengths[BEST]]))
        self._elite.update(dict.fromkeys(tours or ()))
        return tours

    def _walk(self, routes: list[list[int]]) -> Walk:
        """A start that keeps to the fleet and gives every stop its least number of visits."""
        instance, distance, last = self._instance, self._terrain.distance, self._most_routes - 1
        sequence = sequence_of([*routes[:last], [stop for route in routes[last:] for stop in route]])
        lacking = instance.least_visits() - np.bincount(sequence, minlength=instance.size)
        for stop in self._random.permutation(np.flatnonzero(lacking > 0)).tolist():
            before, after = sequence[:-1], sequence[1:]
            detours = distance[before, stop] + distance[stop, after] - distance[before, after]
            sequence = np.insert(sequence, 1 + np.argsort(detours, kind="stable")[: lacking[stop]], stop)
        room = max(len(sequence), instance.most_visits + self._most_routes) + 10 + GROWTH
        sequences = np.zeros((3, room), np.int64)
        sequences[CURRENT, : len(sequence)] = sequence
        state = new_random(self._random)
        return Walk(sequences, np.array([len(sequence), 0]), state, *flow_scratch(room, instance.size))

    def elite_tours(self, limit: int) -> list[Tour]:
        return list(self._elite)[-limit:]
