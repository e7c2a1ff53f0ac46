"""Good routing plans, fast: greedy insertion, and annealing by ruin and recreate."""

import math
from collections.abc import Callable

import numpy as np

from bpc.problems.routing.data import RoutingProblem, Tour
from bpc.problems.routing.ruin_recreate import annealing, build
from bpc.problems.routing.ruin_recreate.greedy import fill_greedily
from bpc.problems.routing.ruin_recreate.layout import NONE
from bpc.problems.routing.ruin_recreate.recreate import price_solo_routes
from bpc.problems.routing.ruin_recreate.run import Run
from gpu_pricing.jit.arrays import (
    Integers,
)

_ELITE_SOLUTIONS = 400


class LocalSearch:
    """Heuristics that obey every rule of a routing problem.

    Results depend only on the seed and the sequence of calls, unless a call is stopped or given seconds.
    An instance serves one thread at a time, and releases the interpreter's lock while it searches.

    Parameters
    ----------
    problem
        The problem to find plans for.
    seed
        Of the random numbers.
    """

    def __init__(self, problem: RoutingProblem, seed: int) -> None:
        self._stops = len(problem.stops)
        self._model = build.build_model(problem)
        self._random = np.random.default_rng(seed % 2**64)
        self._elite: set[tuple[float, bytes]] = set()
        price_solo_routes(self._model)

    def greedy(self, stop: Callable[[], bool]) -> list[Tour] | None:
        """Build a plan by always making the cheapest of all feasible insertions.

        Returns
        -------
        list[Tour] or None
            None if a stop is left over, or if ``stop()`` turned true first.
        """
        solution, work = build.empty_solution(self._model), build.new_workspace(self._stops, 0)
        if not fill_greedily(self._model, solution, work, stop):
            return None
        annealing.export(solution, work.best)
        self._remember(float(solution.routes["cost"].sum()), work.best)
        return build.decode(self._model, work.best)

    def improve(
        self,
        start: list[Tour] | None,
        iterations: int,
        stop: Callable[[], bool],
        seconds: float | None = None,
    ) -> list[Tour] | None:
        """Make one annealing run.

        Parameters
        ----------
        start
            Routes to begin from, if any. Missing stops are inserted; repeated stops, routes beyond the fleet
            and stops that make a route infeasible are first taken out.
        iterations
            The number of ruin-and-recreate steps.
        stop
            Asked about every 20 ms; once it is true, the run ends with what it has.
        seconds
            A time limit. Cooling follows the steps or the clock, whichever is further along.

        Returns
        -------
        list[Tour] or None
            The run's best complete plan, never worse than a feasible ``start``. None proves nothing.
        """
        if self._stops == 0:
            return []
        run = Run(self._model, build.encode(self._model, start or ()), int(self._random.integers(2**63)))
        run.anneal(iterations, seconds, stop, self._remember)
        cost, code = run.best
        if math.isinf(cost):
            return None
        self._remember(cost, code)
        return build.decode(self._model, code)

    def elite_tours(self, limit: int) -> list[Tour]:
        """Return up to ``limit`` distinct feasible routes of the best plans kept, the best plan's first.

        Plans are sampled all through each run, since the very best of a run differ too little to recombine.
        """
        tours: dict[Tour, None] = {}
        for _, code in sorted(self._elite):
            if len(tours) >= limit:
                break
            tours.update(dict.fromkeys(build.decode(self._model, np.frombuffer(code, np.int64))))
        return list(tours)[:limit]

    def _remember(self, cost: float, code: Integers) -> None:
        self._elite.add((cost, code[: np.argmax(code == NONE) + 1].tobytes()))
        if len(self._elite) > _ELITE_SOLUTIONS:
            self._elite.remove(max(self._elite))
