"""When to look for better plans, and with how much effort."""

from math import inf

import numpy as np

from bpc.columns import elementary
from bpc.formulation import Network, Tour
from bpc.heuristics.annealing import ITERATION_EFFORT, Annealing
from bpc.heuristics.diving import dive
from bpc.heuristics.recovery import Recovery
from bpc.search.pricing import Pricing
from bpc.search.relaxation import Relaxation
from bpc.search.run import Run

# Shares of the search's effort. Local search on a thread of its own costs the search little.
_SHARE_ALONE, _SHARE_BESIDE, _MASTER_SHARE = 0.15, 0.9, 0.1


def first_plans(run: Run) -> Annealing:
    """Find a plan before any graph is built, and start a longer search for a better one."""
    annealing, size, short = Annealing(run), len(run.formulation.item_ids), run.formulation.search_iterations
    run.stage = "first plans"
    if run.options.uses("greedy"):
        with run.timing("heuristics"):
            run.offer(annealing.heuristic.greedy(run.should_stop), "greedy")
    if run.options.uses("local_search"):
        annealing.improve_now(run.tours, min(50 * size, short))
        scale = (3 if run.options.threads == 1 else 6) * run.formulation.local_search_scale
        annealing.launch(run.tours, int(scale * short))
    return annealing


class Primal:
    def __init__(self, run: Run, network: Network, pricing: Pricing, annealing: Annealing) -> None:
        self._run, self._pricing, self._annealing = run, pricing, annealing
        self._recovery = Recovery(network, run.formulation.visits_once and run.formulation.interchangeable)
        self._spent, self._turn = 0.0, 0

    def after_round(self, relaxation: Relaxation) -> None:
        """Called after every solve of the master, so it must be cheap."""
        self._annealing.collect()
        if relaxation.solution.objective < self._run.line and relaxation.is_integral():
            relaxation.offer_plan("master")

    def after_convergence(self, relaxation: Relaxation) -> None:
        run, annealing = self._run, self._annealing
        if run.options.preset == "paper":
            return
        short = run.formulation.search_iterations
        with run.timing("heuristics"):
            if run.options.uses("recovery"):
                self._recovery.remember(relaxation.support()[0])
            allowance = (_SHARE_ALONE if run.options.threads == 1 else _SHARE_BESIDE) * run.effort
            if (
                run.options.uses("local_search")
                and not annealing.busy
                and annealing.effort < allowance + self._head_start(short)
            ):
                if run.options.uses("recovery"):
                    self._recovery.remember(run.formulation.columns(annealing.heuristic.elite_tours(300)))
                iterations = int(np.clip(0.1 * run.effort / ITERATION_EFFORT, short, 15 * short))
                annealing.launch(self._rounded(relaxation), iterations)
            if self._spent + 0.1 * (run.cost < inf) <= _MASTER_SHARE * run.effort:
                before, self._turn = run.effort, self._turn + 1
                if self._turn % 2 and run.options.uses("diving") and run.formulation.visits_once:
                    dive(relaxation, self._pricing)
                elif run.options.uses("recovery"):
                    self._recovery.recover(relaxation, int(np.clip(60 * run.effort, 600, 2500)), 50)
                self._spent += run.effort - before

    def _head_start(self, short: int) -> float:
        return (4 if self._run.options.threads == 1 else 8) * short * ITERATION_EFFORT

    def _rounded(self, relaxation: Relaxation) -> list[Tour]:
        """The fullest columns that do not overlap: a partial plan near the node's solution."""
        columns, values = relaxation.support()
        offsets, items = columns.visits(relaxation.graph)
        served, chosen = np.zeros(relaxation.graph.item_count, bool), []
        for column in np.argsort(-values * elementary(columns, relaxation.graph), kind="stable").tolist():
            visited = items[offsets[column] : offsets[column + 1]]
            if not served[visited].any():
                served[visited] = True
                chosen.append(column)
        return self._run.formulation.tours(columns.take(np.array(chosen, dtype=int)))
