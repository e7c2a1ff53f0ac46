"""Local search for a mixed fleet with fixed costs.

To trade one vehicle for two others moves too many stops for any single step. So part of each run tries whole
mixes of the fleet, in the order of what they promise.
"""

from math import inf, prod

import numpy as np

from bpc.heuristics.annealing import Annealer, Stop
from bpc.problems.routing.data import RoutingProblem, Tour
from bpc.problems.routing.schedule import tour_cost
from bpc.problems.routing.sites import sites_of

_MOST_MIXES, _TRIES, _FULLEST = 200_000, 4, 0.99


class MixSearch:
    """`counts` are the search's own limits on the fleet, which this changes for the time of a try."""

    def __init__(
        self, problem: RoutingProblem, search: Annealer, counts: np.ndarray, loads: np.ndarray
    ) -> None:
        self._problem, self._search, self._counts, self._most = problem, search, counts, counts.copy()
        self.greedy, self.elite_tours = search.greedy, search.elite_tours
        self._capacity = np.minimum(sites_of(problem).capacity, 2 * loads + 1)
        enough = np.ceil((loads / np.maximum(self._capacity, 1e-9)).max(axis=1)).astype(np.int64) + 2
        shape = (np.minimum(counts, enough) + 1).tolist()
        fits = prod(shape) <= _MOST_MIXES and len(shape) <= 20
        mixes = np.indices(shape).reshape(len(shape), -1).T if fits else np.zeros((0, len(shape)), np.int64)
        self._mixes = mixes[(_FULLEST * mixes @ self._capacity >= loads).all(axis=1) & mixes.any(axis=1)]
        self._tries = np.zeros(len(self._mixes))

    def improve(
        self, start: list[Tour] | None, iterations: int, stop: Stop, seconds: float | None = None
    ) -> list[Tour] | None:
        def run(tours: list[Tour] | None, share: float) -> tuple[float, list[Tour] | None]:
            self._search.improve(tours, int(share * iterations), stop, seconds and share * seconds)
            return self._search.best() or (inf, None)

        best = run(start, 0.2 if len(self._mixes) else 1.0)
        for _ in range(_TRIES if len(self._mixes) and best[1] else 0):
            if stop():
                return best[1]
            self._counts[:] = self._next_mix(best[1] or [])
            try:
                best = min(best, run(best[1], 0.5 / _TRIES), key=lambda found: found[0])
            finally:
                self._counts[:] = self._most
        return min(best, run(best[1], 0.3), key=lambda found: found[0])[1] if len(self._mixes) else best[1]

    def _next_mix(self, tours: list[Tour]) -> np.ndarray:
        """A route is taken to grow with the root of its capacity. Each try makes a mix look dearer."""
        fleet, used = self._problem.vehicles, [tour.vehicle for tour in tours]
        fixed = np.array([each.fixed_cost for each in fleet])
        rates = np.array([each.cost_per_distance + each.cost_per_time for each in fleet])
        running = rates * np.sqrt(self._capacity[:, 0] + 1e-9)
        running *= (sum(tour_cost(self._problem, tour) for tour in tours) - fixed[used].sum()) / (
            running[used].sum() or 1
        )
        chosen = int((self._mixes @ (fixed + running) * (1 + 0.03 * self._tries)).argmin())
        self._tries[chosen] += 1
        return self._mixes[chosen]
