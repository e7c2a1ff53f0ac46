"""When to look for better plans, and with how much effort."""

from math import inf

import numpy as np

from bpc.columns import elementary
from bpc.formulation import Network, Tour
from bpc.heuristics.annealing import ITERATION_EFFORT, Annealing
from bpc.heuristics.diving import dive
from bpc.heuristics.recovery import Recovery
from bpc.heuristics.shortlist import Shortlist
from bpc.search.pricing import Pricing
from bpc.search.relaxation import Relaxation
from bpc.search.run import Run

# Shares of the search's effort. Local search on a thread of its own costs the search little.
_SHARE_ALONE, _SHARE_BESIDE, _MASTER_SHARE = 0.15, 0.9, 0.1
# On one thread, a first run of up to this effort waits until the root has cost as much, which few do.
_MOST_POSTPONED = 0.6
# Under a gap this wide a proof is far off, or the plan is poor, and the shortlist gets its greatest share.
_WIDE_GAP, _LEAST_LIST_SHARE, _MOST_LIST_SHARE = 0.03, 0.05, 0.5
# With more items to a route than this, few routes can be kept while the others change.
_SHORT_ROUTE = 6


def _has_short_routes(relaxation: Relaxation) -> bool:
    return bool(relaxation.graph.item_count <= _SHORT_ROUTE * relaxation.solution.values.sum())


def first_plans(run: Run) -> Annealing:
    """Find a plan before any graph is built, and start a longer search for a better one."""
    annealing, size, short = Annealing(run), len(run.formulation.item_ids), run.formulation.search_iterations
    run.stage = "first plans"
    if run.options.uses("greedy"):
        with run.timing("heuristics"):
            run.offer(annealing.heuristic.greedy(run.should_stop), "greedy")
    if run.options.uses("local_search"):
        annealing.improve_now(run.tours, min(50 * size, short))
        long = run.formulation.first_search_runs * short
        if run.options.threads > 1 or long * ITERATION_EFFORT > _MOST_POSTPONED:
            annealing.launch(run.tours, long * min(run.options.threads, 2))
        else:
            annealing.postponed = long
    return annealing


class Primal:
    def __init__(self, run: Run, network: Network, pricing: Pricing, annealing: Annealing) -> None:
        self._run, self._pricing, self._annealing = run, pricing, annealing
        self._recovery = Recovery(network, run.formulation.interchangeable)
        self._shortlist = Shortlist(run, network, pricing)
        self._spent, self._list_spent, self._turn = 0.0, 0.0, 0

    def after_round(self, relaxation: Relaxation) -> None:
        """Called after every solve of the master, so it must be cheap."""
        annealing = self._annealing
        annealing.collect()
        if 0 < annealing.postponed * ITERATION_EFFORT < self._run.effort:
            annealing.launch(self._run.tours, annealing.postponed)
        if relaxation.solution.objective < self._run.line and relaxation.is_integral():
            relaxation.offer_plan("master")

    def after_convergence(self, relaxation: Relaxation) -> None:
        run, annealing = self._run, self._annealing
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
            if run.options.uses("shortlist") and run.formulation.enumerable and _has_short_routes(relaxation):
                self._search_shortlist(relaxation)
            if self._shortlist.has_list:
                return  # it does the work of both of these, and sooner
            if (spare := _MASTER_SHARE * run.effort - self._spent) >= 0.1 * (run.cost < inf):
                before, self._turn = run.effort, self._turn + 1
                if self._turn % 2 and run.options.uses("diving"):
                    dive(relaxation, self._pricing, spare)
                elif run.options.uses("recovery"):
                    self._recovery.recover(relaxation, int(np.clip(60 * run.effort, 600, 2500)), 50)
                self._spent += run.effort - before

    def _search_shortlist(self, relaxation: Relaxation) -> None:
        run = self._run
        while run.rounded(relaxation.node.bound) < run.line:
            gap = (run.line - relaxation.solution.objective) / run.magnitude if 0 < run.magnitude < inf else 1
            share = np.clip(_MOST_LIST_SHARE * gap / _WIDE_GAP, _LEAST_LIST_SHARE, _MOST_LIST_SHARE)
            if self._list_spent + 0.05 > share * run.effort:
                return
            before, cost = run.effort, run.cost
            self._shortlist.dive(relaxation)
            if run.cost < cost and run.options.uses("local_search"):
                # The last few routes of a dive are often poor, since the list lacks better ones.
                self._annealing.collect(early=True)
                self._annealing.improve_now(run.tours, run.formulation.search_iterations)
            # A dive that finds a better plan has nearly paid for itself.
            self._list_spent += (run.effort - before) * (0.3 if run.cost < cost else 1.0)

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
