"""When to look for better solutions, and by which step.

The search for the bound earns a balance of work, and the steps spend it. One that finds a better solution
pays less for that, and goes first until it has failed for as long as the others have.
"""

import logging
from collections import defaultdict
from math import exp, inf

import numpy as np

from bpc.heuristics.diving import dive
from bpc.heuristics.improver import ITERATION_WORK, Improver
from bpc.heuristics.recovery import Recovery
from bpc.heuristics.regions import Regions
from bpc.model.columns import elementary
from bpc.model.task import Tour
from bpc.search.pricing import Pricing
from bpc.search.relaxation import Relaxation
from bpc.search.run import Run

logger = logging.getLogger("bpc")

_MOST_COPIES = 10_000


def first_plans(run: Run, improver: Improver) -> None:
    """Find a solution before the root is built. Where that will take long, search on for a better one."""
    tuning, short = run.tuning, run.traits.search_iterations
    if run.options.uses("greedy"):
        improver.construct()
    if improver.is_on:
        cost = run.incumbent.cost
        improver.improve_now(run.incumbent.best, min(tuning.first_iterations * run.traits.size, short))
        has_paid = run.incumbent.cost == inf or cost - run.incumbent.cost > 0.005 * run.incumbent.magnitude
        is_large = 2 * short * ITERATION_WORK > tuning.long_first_run and has_paid
        if run.options.threads > 1 or is_large:
            most = inf if run.deadline.seconds_left < inf else tuning.longest_first_run / ITERATION_WORK
            improver.launch(run.incumbent.best, int(min(2 * short * min(run.options.threads, 2), most)))


class Scheduler:
    def __init__(self, run: Run, pricing: Pricing, improver: Improver) -> None:
        self._run, self._pricing, self._improver, self._tuning = run, pricing, improver, run.tuning
        self._recovery = Recovery(run.network, run.traits.interchangeable, run.tuning.recovery_pool)
        self._regions = Regions(run, pricing)
        self._short = min(run.traits.search_iterations * ITERATION_WORK, run.tuning.longest_short_run)
        self._balance, self._counted = run.tuning.head_start * self._short, run.ledger.work
        self._spent = self._spent_at_best = improver.work
        self._best, self._last_turn = run.incumbent.cost, run.ledger.work
        self._failed, self._last_work = defaultdict[str, float](float), defaultdict[str, float](float)

    def after_round(self, relaxation: Relaxation) -> None:
        """Called after every solve of the master, so it must be cheap."""
        run, improver = self._run, self._improver
        improver.collect()
        if relaxation.solution.objective < run.incumbent.cutoff and relaxation.is_integral():
            relaxation.offer("master")
        # Column generation is slow to converge, and local search need not wait for it.
        waited = run.ledger.work - self._last_turn
        if improver.is_on and not improver.busy and waited > max(2 * self._short, 0.5 * self._last_turn, 0.1):
            self._earn(relaxation)
            most = improver.work + 4 * self._short  # the work of a vast master is a poor guess
            if run.options.threads > 1:
                improver.launch(run.incumbent.best, int(min(waited, most) / ITERATION_WORK))
            elif self._balance > self._short:
                self._take("local_search", relaxation, run.incumbent.best, min(0.7 * self._balance, most))

    def after_convergence(self, relaxation: Relaxation) -> None:
        run, improver, tuning = self._run, self._improver, self._tuning
        with run.ledger.timing("heuristics"):
            self._earn(relaxation)
            if run.options.uses("recovery"):
                self._recovery.remember(relaxation.support()[0])
            length = float(np.clip(0.1 * run.ledger.work, self._short, 15 * self._short))
            is_beside = run.options.threads > 1
            allowed = tuning.local_search_beside * run.ledger.work + 8 * self._short
            if is_beside and improver.is_on and not improver.busy and improver.work < allowed:
                self._remember_elite()
                improver.launch(self._rounded(relaxation), int(length / ITERATION_WORK))
            has_plan = run.incumbent.best is not None
            available = {
                "local_search": improver.is_on and not is_beside,
                "diving": run.options.uses("diving"),
                "regions": run.options.uses("regions") and run.traits.enumerable and has_plan,
                "recovery": run.options.uses("recovery"),
            }
            steps = [name for name, flag in available.items() if flag]
            while steps and not relaxation.is_closed():
                step = min(steps, key=lambda name: self._failure(name) / tuning.step_weights[name])
                expected = length if step == "local_search" else max(self._last_work[step], 0.05)
                if self._balance < expected * (run.incumbent.cost < inf) - 1e-9:
                    return
                cost = run.incumbent.cost
                self._take(
                    step, relaxation, self._rounded(relaxation) if step == "local_search" else None, length
                )
                if step != "regions" and (run.incumbent.cost == cost or step != "local_search"):
                    steps.remove(step)  # it would do much the same again

    def _failure(self, step: str) -> float:
        """The step's fruitless work, if it fails once more. Local search has the first turn."""
        return self._failed[step] + (0.0 if step == "local_search" else max(self._last_work[step], 0.05))

    def _width(self, relaxation: Relaxation) -> float:
        """The gap as a share of a wide one, up to 1."""
        incumbent = self._run.incumbent
        gap = incumbent.cutoff - max(relaxation.node.bound, self._run.lower_bound)
        return (
            min(1.0, gap / (self._tuning.wide_gap * incumbent.magnitude))
            if 0 < incumbent.magnitude < inf
            else 1.0
        )

    def _earn(self, relaxation: Relaxation) -> None:
        """More while the gap is wide; less once the best solution has long stood, as then the bound lags."""
        run, tuning, incumbent = self._run, self._tuning, self._run.incumbent
        if incumbent.cost < self._best:
            self._best, self._spent_at_best = incumbent.cost, self._spent
        doubt = min(1.0, tuning.patience * (self._spent_at_best + self._short) / max(self._spent, 1e-9))
        least, usual, most = tuning.heuristic_shares
        share = max(least, (usual + (most - usual) * self._width(relaxation)) * doubt)
        if relaxation.cutoff < incumbent.cutoff < inf:
            share *= tuning.under_provisional_cutoff
        self._balance += share * (run.ledger.work - self._counted)
        self._counted = self._last_turn = run.ledger.work

    def _take(self, step: str, relaxation: Relaxation, start: list[Tour] | None, length: float) -> None:
        run, improver = self._run, self._improver
        cost, before = run.incumbent.cost, run.ledger.work + improver.work
        if step == "local_search":
            improver.improve_now(start, max(1, int(length / ITERATION_WORK)))
        elif step == "recovery":
            self._remember_elite()
            self._recovery.recover(
                relaxation, int(np.clip(60 * run.ledger.work, *self._tuning.recovery_columns)), 50
            )
        elif step == "regions":
            self._regions.replan(relaxation)
        elif not self._regions.dive(relaxation) or (
            run.incumbent.cost == cost and self._width(relaxation) == 1
        ):
            dive(relaxation, self._pricing, self._balance / 3)
        has_paid = run.incumbent.cost < cost
        if has_paid and step != "local_search" and improver.is_on and not improver.busy:
            # The last few paths of a dive are often poor.
            improver.improve_now(run.incumbent.best, max(1, int(self._short / 4 / ITERATION_WORK)))
        self._last_work[step] = work = max(run.ledger.work + improver.work - before, 0.01)
        # A gain counts by the share of the gap that it closes.
        gap = cost - max(relaxation.node.bound, run.lower_bound)
        closed = (cost - run.incumbent.cost) / gap if 0 < gap < inf else float(has_paid)
        failure = exp(-closed / self._tuning.paying_gain)
        self._failed[step] = (self._failed[step] + work) * failure
        self._balance -= work * max(failure, self._tuning.paying_share)
        logger.debug("%.2f s: %s took %.2f, and left %.2f", run.deadline.seconds, step, work, self._balance)
        self._spent, self._counted = self._spent + work, run.ledger.work
        run.ledger.counts[f"turns_of_{step}"] += 1

    def _remember_elite(self) -> None:
        if self._run.options.uses("recovery") and (tours := self._improver.elite_tours(1000)):
            self._recovery.remember(self._run.translator.columns(tours))

    def _rounded(self, relaxation: Relaxation) -> list[Tour]:
        """The fullest columns that do not overlap: a partial solution near the node's."""
        columns, values = relaxation.support()
        offsets, items = columns.visits(relaxation.graph)
        served, chosen = np.zeros(relaxation.graph.item_count, bool), []
        for column in np.argsort(-values * elementary(columns, relaxation.graph), kind="stable").tolist():
            visited = items[offsets[column] : offsets[column + 1]]
            if not served[visited].any():
                served[visited] = True
                chosen += [column] * max(1, int(min(values[column], _MOST_COPIES) + 1e-6))
        return self._run.translator.tours(columns.take(np.array(chosen, dtype=int)))
