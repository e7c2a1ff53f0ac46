"""When to look for better plans, and with how much work."""

from collections import defaultdict
from math import inf

import numpy as np

from bpc.heuristics.diving import dive
from bpc.heuristics.improver import ITERATION_WORK, Improver
from bpc.heuristics.recovery import Recovery
from bpc.heuristics.shortlist import Shortlist
from bpc.model.columns import elementary
from bpc.model.task import Tour
from bpc.search.pricing import Pricing
from bpc.search.relaxation import Relaxation
from bpc.search.run import Run


def _has_short_routes(relaxation: Relaxation) -> bool:
    return 0 < relaxation.graph.item_count <= relaxation.run.tuning.short_path * relaxation.path_count()


def first_plans(run: Run, improver: Improver) -> None:
    """Find a plan before any graph is built, and start a longer search for a better one."""
    size, short = run.traits.size, run.traits.search_iterations
    if improver.heuristic is not None and run.options.uses("greedy"):
        with run.ledger.timing("heuristics"):
            run.offer(improver.heuristic.greedy(run.deadline.has_passed), "greedy")
    if improver.is_on:
        improver.improve_now(run.incumbent.best, min(50 * size, short))
        long = run.traits.first_search_runs * short
        if run.options.threads > 1 or long * ITERATION_WORK > run.tuning.most_postponed:
            improver.launch(run.incumbent.best, long * min(run.options.threads, 2))
        else:
            improver.postponed = long


class Primal:
    def __init__(self, run: Run, pricing: Pricing, improver: Improver) -> None:
        self._run, self._pricing, self._improver = run, pricing, improver
        self._recovery = Recovery(run.network, run.traits.interchangeable, run.tuning.recovery_pool)
        self._shortlist = Shortlist(run, pricing)
        self._spent, self._list_spent, self._turn = defaultdict[str, float](float), 0.0, 0

    def after_round(self, relaxation: Relaxation) -> None:
        """Called after every solve of the master, so it must be cheap."""
        improver = self._improver
        improver.collect()
        if 0 < improver.postponed * ITERATION_WORK < self._run.ledger.work:
            improver.launch(self._run.incumbent.best, improver.postponed)
        if relaxation.solution.objective < self._run.incumbent.cutoff and relaxation.is_integral():
            relaxation.offer("master")

    def after_convergence(self, relaxation: Relaxation) -> None:
        run, improver = self._run, self._improver
        short = run.traits.search_iterations
        with run.ledger.timing("heuristics"):
            if run.options.uses("recovery"):
                self._recovery.remember(relaxation.support()[0])
            allowance = (
                run.tuning.local_search_alone if run.options.threads == 1 else run.tuning.local_search_beside
            ) * run.ledger.work
            if improver.is_on and not improver.busy and improver.work < allowance + self._head_start(short):
                if run.options.uses("recovery"):
                    self._recovery.remember(run.translator.columns(improver.elite_tours(300)))
                iterations = int(np.clip(0.1 * run.ledger.work / ITERATION_WORK, short, 15 * short))
                improver.launch(self._rounded(relaxation), iterations)
            if self._suits_shortlist(relaxation):
                self._search_shortlist(relaxation)
            if self._shortlist.has_list:
                return  # it does the work of both of these, and sooner
            uses = run.options.uses
            if run.task.local_search is None:
                # They are then the only sources of plans, so each has a share of its own.
                self._take_turn(relaxation, "diving", "diving")
                self._take_turn(relaxation, "recovery", "recovery")
            elif self._take_turn(
                relaxation, "recovery" if self._turn % 2 or not uses("diving") else "diving", "both"
            ):
                self._turn += 1

    def _take_turn(self, relaxation: Relaxation, technique: str, account: str) -> bool:
        """A dive or the recovery MIP. Returns whether the account's share of the work allowed it."""
        run, before, cost = self._run, self._run.ledger.work, self._run.incumbent.cost
        spare = (
            run.tuning.master_heuristics * self._worth(relaxation) * run.ledger.work - self._spent[account]
        )
        if spare < 0.1 * (run.incumbent.cost < inf):
            return False
        if run.options.uses(technique) and not relaxation.is_closed():
            if technique == "diving":
                dive(relaxation, self._pricing, spare)
            else:
                most = run.tuning.recovery_columns[run.task.local_search is not None]
                self._recovery.recover(relaxation, int(np.clip(60 * run.ledger.work, 600, most)), 50)
        is_fruitless = run.task.local_search is None and run.incumbent.cost == cost < inf
        self._spent[account] += (run.ledger.work - before) * (run.tuning.fruitless if is_fruitless else 1.0)
        return True

    def _suits_shortlist(self, relaxation: Relaxation) -> bool:
        """Dives that price are likelier to end in a plan, so with no other source they come first."""
        run = self._run
        has_start = run.incumbent.cost < inf or run.task.local_search is not None
        return (
            has_start
            and run.options.uses("shortlist")
            and run.traits.enumerable
            and not run.network.is_sparse
            and _has_short_routes(relaxation)
        )

    def _worth(self, relaxation: Relaxation) -> float:
        """Under a provisional cutoff, few better plans would prune anything."""
        return (
            self._run.tuning.under_provisional_cutoff
            if relaxation.cutoff < self._run.incumbent.cutoff and self._run.incumbent.cost < inf
            else 1.0
        )

    def _search_shortlist(self, relaxation: Relaxation) -> None:
        run = self._run
        while not relaxation.is_closed():
            gap = (
                (run.incumbent.cutoff - relaxation.solution.objective) / run.incumbent.magnitude
                if 0 < run.incumbent.magnitude < inf
                else 1
            )
            share = np.clip(
                run.tuning.shortlist_shares[1] * gap / run.tuning.wide_gap, *run.tuning.shortlist_shares
            )
            if self._list_spent + 0.05 > share * self._worth(relaxation) * run.ledger.work:
                return
            before, cost = run.ledger.work, run.incumbent.cost
            self._shortlist.dive(relaxation)
            if run.incumbent.cost < cost and self._improver.is_on:
                # The last few routes of a dive are often poor, since the list lacks better ones.
                self._improver.collect(early=True)
                self._improver.improve_now(run.incumbent.best, run.traits.search_iterations)
            # A dive that finds a better plan has nearly paid for itself.
            self._list_spent += (run.ledger.work - before) * (0.3 if run.incumbent.cost < cost else 1.0)

    def _head_start(self, short: int) -> float:
        return (4 if self._run.options.threads == 1 else 8) * short * ITERATION_WORK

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
        return self._run.translator.tours(columns.take(np.array(chosen, dtype=int)))
