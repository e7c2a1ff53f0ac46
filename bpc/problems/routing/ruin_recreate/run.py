"""One annealing run: its solutions, its cooling schedule and its attempt to do with fewer routes."""

import math
import time
from collections.abc import Callable

import numpy as np

from bpc.problems.routing.ruin_recreate import annealing
from bpc.problems.routing.ruin_recreate.build import decode, empty_solution, encode, new_workspace
from bpc.problems.routing.ruin_recreate.layout import NONE, Integers, Model, Solution

# Temperatures and penalties are multiples of the cost of an average arc, so they suit any cost scale.
HOT = 1.0
COLD = 0.03
WARM_START = 0.5
ELIMINATION_HEAT = 0.3
FIRST_PENALTY = 2.0
PENALTY_STEP = 0.02
# The part of a run in which it tries to do with fewer routes.
ELIMINATION = (0.1, 0.4)
# A run changes its temperature, and reports its solution, this many times.
STAGES = 200
SLICE_SECONDS = 0.02


class Run:
    """An annealing run from the encoded routes ``start``, which may be partial or infeasible."""

    def __init__(self, model: Model, start: Integers, random_state: int) -> None:
        self._model = model
        self._stops = len(model.neighbours)
        self._work = new_workspace(self._stops, random_state)
        self._control = self._work.control[0]
        self._heat = 1.0 if start[0] == NONE else WARM_START
        self._slice = 1
        self._fallback: Integers | None = None  # The complete solution that an elimination began from.
        self._load(start)
        if self._complete:
            self._control["best_cost"] = self._cost
            annealing.export(self._accepted, self._work.best)

    @property
    def best(self) -> tuple[float, Integers]:
        """The cost and encoding of the best complete solution; the cost is infinite if there was none."""
        return float(self._control["best_cost"]), self._work.best

    def anneal(
        self,
        iterations: int,
        seconds: float | None,
        interrupted: Callable[[], bool],
        report: Callable[[float, Integers], None],
    ) -> None:
        """Cool until the iterations or the seconds are spent, reporting complete solutions on the way."""
        began = time.perf_counter()
        if not self._complete and not interrupted():
            # An infinite temperature accepts the first insertion of the missing stops, whatever it costs.
            self._control["temperature"] = math.inf
            annealing.anneal(self._model, self._trial, self._accepted, self._work, 1)
            self._reset_penalties()

        def clock() -> float:
            if seconds is None:
                return 0.0
            return (time.perf_counter() - began) / seconds if seconds > 0 else 1.0

        done, stage_length = 0, max(20, iterations // STAGES)
        while done < iterations and (progress := max(done / iterations, clock())) < 1.0:
            self._begin_stage(progress)
            stage_end, stage_clock = min(iterations, done + stage_length), clock() + 1.0 / STAGES
            while True:
                if interrupted():
                    return
                done += self._take_slice(stage_end - done, seconds)
                if done == stage_end or clock() >= stage_clock:
                    break
            if self._complete:
                report(self._cost, self._export())

    def _take_slice(self, most: int, seconds: float | None) -> int:
        """Take a slice of steps. How a stage is sliced has no effect on its result."""
        steps, began = min(most, self._slice), time.perf_counter()
        annealing.anneal(self._model, self._trial, self._accepted, self._work, steps)
        target = SLICE_SECONDS if seconds is None else min(SLICE_SECONDS, seconds / STAGES)
        rate = steps / max(time.perf_counter() - began, 1e-6)
        self._slice = max(1, min(4 * self._slice, int(rate * target)))
        return steps

    def _begin_stage(self, progress: float) -> None:
        arc_cost = self._arc_cost()
        eliminating = ELIMINATION[0] <= progress < ELIMINATION[1]
        if eliminating and self._complete:
            self._fallback = None
            self._drop_route(arc_cost)
        elif not eliminating and self._fallback is not None:
            if not self._complete:
                self._load(self._fallback)
            self._fallback = None
        if self._fallback is None:
            self._control["route_limit"] = self._stops
            hot = HOT * self._heat
            heat = hot * (COLD / hot) ** progress
        else:
            heat = ELIMINATION_HEAT
        self._control["temperature"] = heat * arc_cost
        self._control["penalty_step"] = PENALTY_STEP * arc_cost

    def _drop_route(self, arc_cost: float) -> None:
        """Take the smallest route away and forbid another, if its fixed cost is worth the effort."""
        code = self._export()
        tours = sorted(decode(self._model, code), key=lambda tour: len(tour.places))
        vehicles, sites = self._model.vehicles, self._model.sites
        least_load = max(-sites["gain"].sum(), sites["net"].sum())
        room = (len(tours) - 1) * float(vehicles["capacity"].max())
        if len(tours) > 1 and least_load <= room and vehicles["fixed_cost"][tours[0].vehicle] > arc_cost:
            self._fallback = code
            self._load(encode(self._model, tours[1:]))
            self._control["route_limit"] = len(tours) - 1
            self._reset_penalties()

    def _load(self, code: Integers) -> None:
        solution = empty_solution(self._model)
        annealing.load(self._model, solution, self._work, code)
        absent = np.flatnonzero(solution.nodes["route"][: self._stops] == NONE)
        solution.absent[: len(absent)] = absent
        solution.totals["absent"] = len(absent)
        solution.routes["touched"], self._control["touched"] = False, 0
        self._trial, self._accepted = solution, Solution(*(array.copy() for array in solution))

    def _export(self) -> Integers:
        code = np.empty_like(self._work.best)
        annealing.export(self._accepted, code)
        return code

    def _reset_penalties(self) -> None:
        self._work.penalties[:] = FIRST_PENALTY * self._arc_cost()

    def _arc_cost(self) -> float:
        """The cost of an average arc in use; where travel is free, a stop's share of the fixed costs."""
        routes, totals = self._accepted.routes, self._accepted.totals[0]
        travel = routes["distance"] @ self._model.vehicles["cost_per_distance"][routes["vehicle"]]
        arcs = max(1, self._stops - totals["absent"] + totals["routes"])
        return float((travel or self._cost or 1.0) / arcs)

    @property
    def _complete(self) -> bool:
        return bool(self._accepted.totals[0]["absent"] == 0)

    @property
    def _cost(self) -> float:
        return float(self._accepted.routes["cost"].sum())
