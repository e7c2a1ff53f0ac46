"""Diving: require the fullest column, price what is left, and go on until the solution is a plan."""

from collections import Counter
from dataclasses import replace
from math import inf

import numpy as np

from bpc.model.columns import NO_COLUMNS, Columns, elementary
from bpc.model.rows import RankOneRow
from bpc.search.column_generation import ColumnGeneration
from bpc.search.node import Node
from bpc.search.pricing import Pricing
from bpc.search.reduction import best_solution_among, binding_rows, with_enumerated
from bpc.search.relaxation import Relaxation
from bpc.search.run import Run
from master.restricted import InfeasibleError

_MOST_COPIES = 10_000  # of one column, in one step


def dive(parent: Relaxation, pricing: Pricing, allowance: float = 0.0) -> None:
    """Dive, and then backtrack to each choice in turn and go another way (Joncour et al. 2010).

    Backtracking ends with a better plan, or once `allowance` of work is spent. With no plan yet it may double
    the run's work.
    """
    run, graph, node = parent.run, parent.graph, parent.snapshot()
    if node.enumerated is None:
        # Without rank-1 cuts the LP and pricing are quicker, and with full memory each column is a route.
        rows = tuple(row for row in node.rows if not isinstance(row, RankOneRow))
        columns = node.columns.take(elementary(node.columns, graph))
        memory = None if parent.network.is_sparse else np.ones((graph.item_count,) * 2, bool)
        node = replace(node, rows=rows, columns=columns, basis=None, memory=memory)
    run.ledger.counts["dives"] += 1
    cost, deadline = run.incumbent.cost, run.ledger.work + allowance
    if cost == inf:
        deadline = 2 * run.ledger.work + 0.5
    choices = Descent(run, node, pricing).finish()
    for depth, key in enumerate(choices.keys()):
        if run.incumbent.cost < cost or run.ledger.work >= deadline:
            return
        run.ledger.counts["backtracks"] += 1
        Descent(run, node, pricing).finish(choices.take(np.arange(depth)), key)


class Descent:
    """One way down from a node. It offers a plan if it ends in one."""

    def __init__(self, run: Run, node: Node, pricing: Pricing, source: str = "diving") -> None:
        self._relaxation, self._pricing, self._source = Relaxation(run, node), pricing, source
        self._most_left = (
            run.tuning.dive_mip_items if node.enumerated is not None else run.tuning.freed_items[1]
        )
        self._required, self._times = NO_COLUMNS, dict[bytes, int]()

    def finish(self, start: Columns = NO_COLUMNS, avoided: bytes = b"") -> Columns:
        """Begin with `start`, and never choose the column with the key `avoided`. Returns all choices."""
        relaxation, run = self._relaxation, self._relaxation.run
        generation = ColumnGeneration(relaxation, self._pricing)
        # A dive with no solution to fall back on must price with more care. On acyclic graphs that is cheap.
        effort = "heuristic" if run.incumbent.best is None or run.traits.is_acyclic else "quick"
        # Under a licence's limit, room is made first, since making it may drop columns of the start.
        if start.size and not relaxation.has_room_for(start.size):
            start = NO_COLUMNS
        relaxation.add_columns(relaxation.unseen(start))
        try:
            self._require(start)
            # Under equations, each column that is required may call for one more, without end.
            for _ in range(run.tuning.dive_steps + 2 * len(relaxation.network.rows)):
                if not generation.estimate(run.tuning.dive_rounds, effort) < run.incumbent.cutoff:
                    break
                if relaxation.is_integral():
                    relaxation.offer(self._source)
                    break
                if relaxation.try_heuristic(self._source) or self._ends_by_mip():
                    break
                if not (chosen := self._choose(avoided)).size:
                    self._settle_variables()
                    break
                self._require(chosen)
        except InfeasibleError:
            pass
        return self._required

    def _choose(self, avoided: bytes) -> Columns:
        """The columns that are nearly used once more than is required, or else the nearest to that."""
        columns, values = self._relaxation.support()
        keys = columns.keys()
        beyond = values - [self._times.get(key, 0) for key in keys]
        beyond[[key == avoided for key in keys]] = 0.0
        beyond[~elementary(columns, self._relaxation.graph) | ~self._relaxation.network.is_path(columns)] = (
            0.0
        )
        full = np.count_nonzero(beyond >= self._relaxation.run.tuning.nearly_whole)
        order = np.argsort(-beyond, kind="stable")[: max(1, full)]
        order = order[beyond[order] > 1e-6]
        return columns.take(np.repeat(order, np.clip(beyond[order] + 1e-6, 1, _MOST_COPIES).astype(int)))

    def _settle_variables(self) -> None:
        relaxation = self._relaxation
        if relaxation.network.variables.integer.any():
            best_solution_among(
                relaxation,
                relaxation.rows,
                relaxation.support()[0],
                relaxation.run.tuning.dive_mip_nodes,
                self._source,
            )

    def _require(self, columns: Columns) -> None:
        if not columns.size:
            return
        relaxation, graph, node = self._relaxation, self._relaxation.graph, self._relaxation.node
        keys = relaxation.columns.keys()
        positions = {key: at for at, key in enumerate(keys)}
        for key, times in Counter(columns.keys()).items():
            self._times[key] = self._times.get(key, 0) + times
            relaxation.master.require_column(positions[key], self._times[key])
        self._required = self._required.plus(columns)
        served = np.zeros(graph.item_count + 1, bool)
        served[columns.visits(graph)[1]] = True
        node.active = node.active & ~served[graph.items[graph.heads]]
        counts = np.bincount(relaxation.network.part_of(self._required))
        for part, count in zip(relaxation.network.parts, counts.tolist(), strict=False):
            if count >= part.path_set.most:
                node.active[part.arcs] = False
        free = np.array([key not in self._times for key in keys])
        relaxation.drop_columns(~relaxation.columns.within(node.active) & free)
        if node.enumerated is not None:
            node.enumerated = node.enumerated.take(node.enumerated.within(node.active))

    def _ends_by_mip(self) -> bool:
        """Once few items are left: by a MIP over their paths within the gap, or the best of those."""
        relaxation, run, enumerated = self._relaxation, self._relaxation.run, self._relaxation.node.enumerated
        left = relaxation.graph.item_count - len(self._required.visits(relaxation.graph)[1])
        if left > self._most_left or not run.options.uses("recovery"):
            return False
        if enumerated is None:
            if self._source != "regions":
                return False
            ColumnGeneration(relaxation, self._pricing).estimate(run.tuning.region_rounds, "heuristic")
        gap, duals = run.incumbent.cutoff - relaxation.solution.objective, relaxation.solution.duals
        if enumerated is None:
            limits = run.tuning.region_labels, run.tuning.dive_mip_paths
            listed = with_enumerated(relaxation, self._pricing, duals, gap, *limits) if gap > 0 else None
            if listed is None or (enumerated := listed.enumerated) is None:
                self._most_left = int(0.7 * left)
                return gap <= 0
        else:
            reduced = self._pricing.reduced_costs(enumerated, relaxation.rows, duals, gap)
            best = np.argsort(reduced, kind="stable")[: run.tuning.dive_mip_paths]
            enumerated = enumerated.take(best[reduced[best] < gap])
        columns = relaxation.support()[0].plus(enumerated)
        if run.incumbent.best is not None:
            known = run.translator.columns(run.incumbent.best)
            columns = columns.plus(known.take(known.within(relaxation.node.active)))
        columns = columns.distinct()
        best_solution_among(
            relaxation,
            binding_rows(relaxation),
            columns,
            run.tuning.dive_mip_nodes,
            self._source,
            proving=True,
        )
        return True
