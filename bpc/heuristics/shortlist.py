"""Plans from a list of the routes with the very least reduced costs, where a good plan finds most of its own.

The list is far shorter than a proof would need. Dives over it price by inspection, so many can be made.
"""

from dataclasses import replace

import numpy as np

from bpc.heuristics.diving import Descent
from bpc.model.columns import NO_COLUMNS, Columns
from bpc.search.column_generation import ColumnGeneration
from bpc.search.node import Node
from bpc.search.pricing import Pricing
from bpc.search.reduction import with_enumerated
from bpc.search.relaxation import Relaxation
from bpc.search.run import Run

# The first list reaches this share of an item's typical cost. Later ones adapt.
_FIRST_REACH = 1.0
_FIRST_ROUNDS = 8


class Shortlist:
    def __init__(self, run: Run, pricing: Pricing) -> None:
        self._run, self._network, self._pricing = run, run.network, pricing
        self._random = np.random.default_rng(run.options.seed)
        self._node: Node | None = None
        self._reach, self._list_work, self._failures, self._wasted = _FIRST_REACH, 0.0, 0, 0.0

    @property
    def has_list(self) -> bool:
        return self._node is not None

    def dive(self, relaxation: Relaxation) -> None:
        """Dive once: over a new list from nothing, or over the last one from most of the best plan."""
        run, cost, before, kept = self._run, self._run.incumbent.cost, self._run.ledger.work, NO_COLUMNS
        if is_new := self._node is None or (
            self._failures >= run.tuning.shortlist_patience and self._wasted >= self._list_work
        ):
            self._node = self._list(relaxation)
        elif run.incumbent.best is not None:
            kept = self._far_routes(run.translator.columns(run.incumbent.best))
        if self._node is not None:
            run.ledger.counts["shortlist_dives"] += 1
            Descent(run, self._node, self._pricing).finish(kept)
        self._failures, self._wasted = self._failures + 1, self._wasted + run.ledger.work - before
        if is_new:
            self._list_work = run.ledger.work - before
        if is_new or run.incumbent.cost < cost:
            self._failures, self._wasted = 0, 0.0

    def _list(self, relaxation: Relaxation) -> Node | None:
        """The node with a short list, and free of its branches, which the best plan need not obey."""
        run, node = self._run, relaxation.snapshot()
        if node.enumerated is None:
            reach = self._reach * relaxation.unit
            gap = min(reach, (run.incumbent.cutoff - relaxation.solution.objective) / 2)
            enumerated = with_enumerated(
                relaxation,
                self._pricing,
                relaxation.solution.duals,
                gap,
                run.tuning.shortlist_labels,
                run.tuning.shortlist_paths,
            )
            if enumerated is None or enumerated.enumerated is None:
                self._reach *= 0.5 * gap / reach
                return None
            self._reach *= float(
                np.clip(
                    (0.7 * run.tuning.shortlist_paths / (1 + enumerated.enumerated.size)) ** 0.25, 0.7, 2.0
                )
            )
            self._reach, node = min(self._reach, 10 * _FIRST_REACH), enumerated
            run.ledger.counts["shortlists"] += 1
        is_cut = np.array([row.is_cut for row in node.rows], bool)
        kept = is_cut | (np.cumsum(~is_cut) <= sum(not row.is_cut for row in self._network.rows))
        node = replace(
            node,
            rows=tuple(row for row, stays in zip(node.rows, kept, strict=True) if stays),
            basis=node.basis and (node.basis[0], node.basis[1][kept]),
            active=np.ones_like(node.active),
        )
        # Every dive starts from this solution.
        solved = Relaxation(run, node)
        ColumnGeneration(solved, self._pricing).estimate(_FIRST_ROUNDS, "quick")
        solved.keep_best_columns(2 * len(node.rows))
        return solved.snapshot()

    def _far_routes(self, plan: Columns) -> Columns:
        offsets, items = plan.visits(self._network.graph)
        sizes, away = (
            np.diff(offsets),
            self._network.nearness[self._random.integers(len(self._network.nearness))],
        )
        nearest = np.full(plan.size, np.inf)
        np.minimum.at(nearest, np.repeat(np.arange(plan.size), sizes), away[items])
        order = np.argsort(nearest, kind="stable")
        freed = min(self._random.integers(*self._run.tuning.freed_items), 0.7 * len(items))
        return plan.take(order[np.cumsum(sizes[order]) - sizes[order] >= freed])
