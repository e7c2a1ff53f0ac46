"""The exact solver as a neighbourhood: keep most paths of the best solution, and solve the rest anew.

Where paths are short, a *shortlist* of those with the very least reduced costs takes the place of labeling.
It is far shorter than a proof would need, and a good solution finds most of its paths in it.
"""

from dataclasses import replace

import numpy as np

from bpc.heuristics.diving import Descent
from bpc.model.columns import Columns
from bpc.search.column_generation import ColumnGeneration
from bpc.search.node import Node
from bpc.search.pricing import Pricing
from bpc.search.reduction import with_enumerated
from bpc.search.relaxation import Relaxation
from bpc.search.run import Run

_WIDEST_LIST = 10.0  # in units; the first list reaches one
_FIRST_ROUNDS = 8


class Regions:
    def __init__(self, run: Run, pricing: Pricing) -> None:
        self._run, self._network, self._pricing = run, run.network, pricing
        self._random = np.random.default_rng(run.options.seed)
        self._listed: Node | None = None
        self._width = 1.0

    def dive(self, relaxation: Relaxation) -> bool:
        """Make a new shortlist and dive over it, if paths are short. Returns whether there is one."""
        run = self._run
        is_short = 0 < relaxation.graph.item_count <= run.tuning.short_path * relaxation.path_count()
        # Dives that price are likelier to end in a solution, so they find the first.
        suits = run.traits.enumerable and not self._network.is_sparse and run.incumbent.best is not None
        self._listed = (
            self._list(relaxation) if is_short and suits and run.options.uses("shortlist") else None
        )
        if self._listed is not None:
            run.ledger.counts["shortlist_dives"] += 1
            Descent(run, self._listed, self._pricing).finish()
        return self._listed is not None

    def replan(self, relaxation: Relaxation) -> None:
        run = self._run
        if self._listed is None and self.dive(relaxation):
            return
        best = run.translator.columns(run.incumbent.best)
        if not (best := best.take(self._network.is_path(best))).size:
            return
        node = self._listed or self._unbranched(relaxation.snapshot())
        size = self._random.integers(
            *(run.tuning.freed_items if node.enumerated is None else run.tuning.listed_items)
        )
        run.ledger.counts["regions"] += 1
        Descent(run, node, self._pricing, "regions").finish(self._kept(relaxation, best, int(size)))

    def _kept(self, relaxation: Relaxation, best: Columns, size: int) -> Columns:
        """Free a path that the duals find dear, and then those that the master's paths tie to it."""
        graph, (support, values) = relaxation.graph, relaxation.support()
        (offsets, items), (ends, visited) = best.visits(graph), support.visits(graph)
        sizes, owner = np.diff(offsets), np.full(graph.item_count, best.size)
        owner[items] = np.repeat(np.arange(best.size), sizes)
        columns, owners = np.repeat(np.arange(support.size), np.diff(ends)), owner[visited]
        excess = np.maximum(best.costs - relaxation.rows.coefficients(best) @ relaxation.solution.duals, 0.0)
        excess += 0.1 * excess.mean() or 1.0
        freed, ties = np.zeros(best.size, bool), np.zeros(best.size)
        path = self._random.choice(best.size, p=excess / excess.sum())
        apart = self._random.random(best.size)
        if not self._network.is_sparse and sizes[path]:
            apart = np.full(best.size + 1, np.inf)
            np.minimum.at(
                apart, owner, self._network.nearness[items[offsets[path] : offsets[path + 1]]].mean(axis=0)
            )
        nearness = 1 / (2.0 + np.argsort(np.argsort(apart[: best.size], kind="stable")))
        while True:
            freed[path] = True
            if freed.sum() >= min(2, best.size) and np.maximum(sizes, 1)[freed].sum() >= min(
                size, 0.7 * len(items)
            ):
                return best.take(~freed)
            shares = values * np.bincount(columns, owners == path, support.size) / max(1, sizes[path])
            ties += np.bincount(owners, shares[columns], best.size + 1)[:-1] / np.maximum(sizes, 1)
            path = int(
                np.where(freed, -1.0, (ties + nearness) * self._random.uniform(0.3, 1, best.size)).argmax()
            )

    def _unbranched(self, node: Node) -> Node:
        """The best solution need not obey a node's branches."""
        is_cut = np.array([row.is_cut for row in node.rows], bool)
        kept = is_cut | (np.cumsum(~is_cut) <= sum(not row.is_cut for row in self._network.rows))
        return replace(
            node,
            rows=tuple(row for row, stays in zip(node.rows, kept, strict=True) if stays),
            basis=node.basis and (node.basis[0], node.basis[1][kept]),
            active=np.ones_like(node.active),
        )

    def _list(self, relaxation: Relaxation) -> Node | None:
        run, tuning, node = self._run, self._run.tuning, relaxation.snapshot()
        if node.enumerated is None:
            width, duals = self._width * relaxation.unit, relaxation.solution.duals
            gap = min(width, (run.incumbent.cutoff - relaxation.solution.objective) / 2)
            listed = with_enumerated(
                relaxation, self._pricing, duals, gap, tuning.shortlist_labels, tuning.shortlist_paths
            )
            if listed is None or listed.enumerated is None:
                self._width *= 0.5 * gap / width
                return None
            growth = (0.7 * tuning.shortlist_paths / (1 + listed.enumerated.size)) ** 0.25
            self._width, node = min(self._width * float(np.clip(growth, 0.7, 2.0)), _WIDEST_LIST), listed
            run.ledger.counts["shortlists"] += 1
        # Every dive starts from this solution.
        solved = Relaxation(run, self._unbranched(node))
        ColumnGeneration(solved, self._pricing).estimate(_FIRST_ROUNDS, "quick")
        solved.keep_best_columns(2 * len(solved.rows.rows))
        return solved.snapshot()
