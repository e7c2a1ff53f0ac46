"""One annealing run: its solutions, its cooling schedule and the prices of leaving stops out.

Where limits are tight, good plans lie far apart, with few feasible steps between them. So for most of a run
the search is relaxed: it may leave a stop out at a penalty, which rises while the stop is out and sinks back
afterwards. This is also how a route is eliminated, since a few penalties cost less than its vehicle.
"""

import math
import time
from collections.abc import Callable

import numpy as np

from bpc.problems.routing.ruin_recreate import annealing
from bpc.problems.routing.ruin_recreate.build import empty_solution, new_workspace
from bpc.problems.routing.ruin_recreate.layout import NONE, Model, Solution
from gpu_pricing.jit.arrays import (
    Integers,
)

# Temperatures are multiples of the cost of an average arc, and penalties of the cost of an average stop, so
# both suit any cost scale.
HOT = 1.5
COLD = 0.04
WARM_START = 0.5
LEAST_PENALTY = 1.8
PENALTY_STEP = 0.012
# Penalties sink by a factor of e in this many steps for each stop.
PENALTY_MEMORY = 50
# Shares of a run. From the first, relaxation ends with the next complete solution; at the second it ends
# regardless; at the third the run goes back to its best solution.
CLOSING, STRICT, POLISH = 0.8, 0.88, 0.92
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
        self._hot = HOT if start[0] == NONE else HOT * WARM_START
        self._slice = 1
        self._polishing = False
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

        def clock() -> float:
            if seconds is None:
                return 0.0
            return (time.perf_counter() - began) / seconds if seconds > 0 else 1.0

        done, stage_start, stage_length = 0, 0, max(20, iterations // STAGES)
        while done < iterations and (progress := max(done / iterations, clock())) < 1.0:
            self._begin_stage(progress, done - stage_start)
            stage_start = done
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

    def _begin_stage(self, progress: float, steps: int) -> None:
        """Set the temperature and penalties, ``steps`` steps after they were last set."""
        control, penalties = self._control, self._work.penalties
        has_plan = math.isfinite(control["best_cost"])
        if progress >= POLISH and has_plan and not self._polishing:
            self._polishing = True
            self._load(self._work.best)
        if progress < CLOSING:
            control["relaxed"] = has_plan
        elif self._complete or progress >= STRICT:
            control["relaxed"] = False

        arc_cost, stop_cost = self._typical_costs()
        least = LEAST_PENALTY * stop_cost
        if has_plan and progress < CLOSING:
            penalties *= math.exp(-steps / (PENALTY_MEMORY * self._stops))
        np.maximum(penalties, least, out=penalties)
        control["penalty_step"] = PENALTY_STEP * stop_cost
        control["temperature"] = arc_cost * self._hot * (COLD / self._hot) ** progress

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

    def _typical_costs(self) -> tuple[float, float]:
        """The cost of an average arc in use, and that with its share of the fixed costs; never zero."""
        routes, totals = self._accepted.routes, self._accepted.totals[0]
        travel = (routes["distance"] * self._model.vehicles["cost_per_distance"][routes["vehicle"]]).sum()
        arcs = max(1, self._stops - totals["absent"] + totals["routes"])
        whole = self._cost or 1.0
        return float((travel or whole) / arcs), float(whole / arcs)

    @property
    def _complete(self) -> bool:
        return bool(self._accepted.totals[0]["absent"] == 0)

    @property
    def _cost(self) -> float:
        return float(self._accepted.routes["cost"].sum())
