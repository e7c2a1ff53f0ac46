"""Good routing plans, fast: greedy insertion, and annealing by ruin and recreate.

Where limits are tight, good plans lie far apart, with few feasible steps between them. So for most of a run
the search is relaxed: it may leave a stop out at a penalty, which rises while the stop is out and sinks back
afterwards. This is also how a route is eliminated, since a few penalties cost less than its vehicle.
"""

import math

import numpy as np

from bpc.heuristics.annealing import Annealer, Found, Schedule, Stop
from bpc.problems.routing.data import RoutingProblem, Tour
from bpc.problems.routing.ruin_recreate import annealing, build
from bpc.problems.routing.ruin_recreate.greedy import fill_greedily
from bpc.problems.routing.ruin_recreate.layout import NONE, Solution
from bpc.problems.routing.ruin_recreate.recreate import price_solo_routes

# Temperatures are multiples of the cost of an average arc, and penalties of the cost of an average stop.
_HOT, _WARM, _COLD = 1.5, 0.75, 0.04
_NEAR = 2.0  # in the end an arc counts for no more than so many legs between near neighbours
_LEAST_PENALTY, _PENALTY_STEP = 1.8, 0.012
# Penalties sink by a factor of e in this many steps for each stop.
_PENALTY_MEMORY = 50
# Shares of a run. From the first, relaxation ends with the next complete solution; at the second it ends
# regardless; at the third the run goes back to its best solution.
_CLOSING, _STRICT, _POLISH = 0.8, 0.88, 0.92
_STAGES = 200


class LocalSearch(Annealer):
    def __init__(self, problem: RoutingProblem, seed: int) -> None:
        super().__init__(seed)
        self._stops, self._model = len(problem.stops), build.build_model(problem)
        price_solo_routes(self._model)
        # Where another vehicle is always to be had for nothing, only windows make relaxing worth some steps.
        vehicles = self._model.vehicles
        self.counts = vehicles["count"]
        is_scarce = vehicles["fixed_cost"].any() or (
            len(vehicles) > 1 and (vehicles["count"] < self._stops).any()
        )
        is_scarce |= (
            0.5 * vehicles["count"] @ vehicles["capacity"].clip(0, 1e30) < self._model.sites["delivery"].sum()
        )
        self._relaxing = float(is_scarce or vehicles["timed"].any())
        first, near = len(problem.depots), self._model.neighbours[:, 1:4]
        legs = self._model.distance[first + np.arange(self._stops)[:, None], first + near]
        rate = min(vehicle.cost_per_distance for vehicle in problem.vehicles)
        self._nearest = rate * float(legs.mean()) if legs.size else 0.0

    def greedy(self, stop: Stop) -> list[Tour] | None:
        """Always make the cheapest of all feasible insertions."""
        self._work = build.new_workspace(self._stops, self.random)
        self._accepted = build.empty_solution(self._model)
        return (
            self.remember(self._current())
            if fill_greedily(self._model, self._accepted, self._work, stop)
            else None
        )

    def begin(self, start: list[Tour], iterations: int, stop: Stop) -> Schedule:
        """Repeated stops, routes beyond the fleet and stops that make a route infeasible are taken out."""
        self._work, self._polishing = build.new_workspace(self._stops, self.random), False
        self._control, code = self._work.control[0], build.encode(self._model, start)
        self._load(code)
        if self._is_complete():
            self._control["best_cost"] = self._accepted.routes["cost"].sum()
            annealing.export(self._accepted, self._work.best)
        elif not stop():
            self.advance(1, math.inf)  # which accepts the first insertion of the missing stops
        steps = iterations if self._stops else 0
        return Schedule(steps, max(20, steps // _STAGES), _HOT if code[0] == NONE else _WARM, _COLD)

    def adapt(self, progress: float, steps: int) -> float:
        control, penalties = self._control, self._work.penalties
        has_plan = math.isfinite(control["best_cost"])
        if progress >= _POLISH and has_plan and not self._polishing:
            self._polishing = True
            self._load(self._work.best)
        if progress < self._relaxing * _CLOSING:
            control["relaxed"] = has_plan
        elif self._is_complete() or progress >= self._relaxing * _STRICT:
            control["relaxed"] = False
        routes, totals = self._accepted.routes, self._accepted.totals[0]
        travel = (routes["distance"] * self._model.vehicles["cost_per_distance"][routes["vehicle"]]).sum()
        whole, arcs = routes["cost"].sum() or 1.0, max(1, self._stops - totals["absent"] + totals["routes"])
        if has_plan and progress < self._relaxing * _CLOSING:
            penalties *= math.exp(-steps / (_PENALTY_MEMORY * self._stops))
        np.maximum(penalties, _LEAST_PENALTY * whole / arcs, out=penalties)
        control["penalty_step"] = _PENALTY_STEP * whole / arcs
        # Long legs from a depot would keep a run hot to its end, so it cools to the scale of the short ones.
        usual = float((travel or whole) / arcs)
        return usual * min(1.0, _NEAR * self._nearest / usual if self._nearest else 1.0) ** progress

    def advance(self, steps: int, temperature: float) -> None:
        self._control["temperature"] = temperature
        annealing.anneal(self._model, self._trial, self._accepted, self._work, steps)

    def best(self) -> Found | None:
        cost = float(self._control["best_cost"])
        return (cost, build.decode(self._model, self._work.best)) if cost < math.inf else None

    def sample(self) -> Found | None:
        return self._current() if self._is_complete() else None

    def _current(self) -> Found:
        annealing.export(self._accepted, code := np.empty_like(self._work.best))
        return float(self._accepted.routes["cost"].sum()), build.decode(self._model, code)

    def _is_complete(self) -> bool:
        return bool(self._accepted.totals[0]["absent"] == 0)

    def _load(self, code: np.ndarray) -> None:
        solution = build.empty_solution(self._model)
        annealing.load(self._model, solution, self._work, code)
        absent = np.flatnonzero(solution.nodes["route"][: self._stops] == NONE)
        solution.absent[: len(absent)], solution.totals["absent"] = absent, len(absent)
        solution.routes["touched"], self._control["touched"] = False, 0
        self._trial, self._accepted = solution, Solution(*(array.copy() for array in solution))
