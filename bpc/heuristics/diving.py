"""Diving: require the fullest column, price what is left, and go on until the solution is a plan."""

from dataclasses import replace
from math import inf

import numpy as np

from bpc.columns import NO_COLUMNS, Columns, elementary
from bpc.formulation import Network
from bpc.rows import RankOneRow
from bpc.search.column_generation import ColumnGeneration
from bpc.search.node import Node
from bpc.search.pricing import Pricing
from bpc.search.reduction import best_plan_among, binding_rows
from bpc.search.relaxation import Relaxation
from bpc.search.run import Run
from master.restricted import InfeasibleError

_ROUNDS = 4
_NEARLY_WHOLE = 0.95
# Over listed routes, a MIP on the most promising so many takes over once this few items are left.
_MIP_ROUTES, _MIP_ITEMS, _MIP_NODES = 700, 80, 100


def dive(parent: Relaxation, pricing: Pricing, allowance: float = 0.0) -> None:
    """Dive, and then backtrack to each choice in turn and go another way (Joncour et al. 2010).

    Backtracking ends with a better plan or, if the run has a plan, once `allowance` of effort is spent.
    """
    run, graph, node = parent.run, parent.graph, parent.snapshot()
    if node.listed is None:
        # Without rank-1 cuts the LP and pricing are quicker, and with full memory each column is a route.
        rows = tuple(row for row in node.rows if not isinstance(row, RankOneRow))
        columns = node.columns.take(elementary(node.columns, graph))
        node = replace(
            node, rows=rows, columns=columns, basis=None, memory=np.ones((graph.item_count,) * 2, bool)
        )
    run.counts["dives"] += 1
    cost, deadline = run.cost, run.effort + allowance
    choices = Descent(run, parent.network, node, pricing).finish()
    for depth, key in enumerate(choices.keys()):
        if run.cost < cost or (run.cost < inf and run.effort >= deadline):
            return
        run.counts["backtracks"] += 1
        Descent(run, parent.network, node, pricing).finish(choices.take(np.arange(depth)), key)


class Descent:
    """One way down from a node. It offers a plan if it ends in one."""

    def __init__(self, run: Run, network: Network, node: Node, pricing: Pricing) -> None:
        self._relaxation, self._pricing = Relaxation(run, network, node), pricing
        self._required, self._times = NO_COLUMNS, dict[bytes, int]()

    def finish(self, start: Columns = NO_COLUMNS, avoided: bytes = b"") -> Columns:
        """Begin with `start`, and never choose the column with the key `avoided`. Returns all choices."""
        relaxation, run = self._relaxation, self._relaxation.run
        generation = ColumnGeneration(relaxation, self._pricing)
        # Under a licence's limit, room is made first, since making it may drop columns of the start.
        if start.size and not relaxation.has_room_for(start.size):
            start = NO_COLUMNS
        relaxation.add_columns(relaxation.unseen(start))
        try:
            self._require(start)
            while generation.estimate(_ROUNDS, "quick") < run.line:
                if relaxation.is_integral():
                    relaxation.offer_plan("diving")
                    break
                if run.offer(run.formulation.plan_near(relaxation), "diving") or self._ends_by_mip():
                    break
                if not (chosen := self._choose(avoided)).size:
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
        beyond[~elementary(columns, self._relaxation.graph)] = 0.0
        order = np.argsort(-beyond, kind="stable")[: max(1, np.count_nonzero(beyond >= _NEARLY_WHOLE))]
        return columns.take(order[beyond[order] > 1e-6])

    def _require(self, columns: Columns) -> None:
        if not columns.size:
            return
        relaxation, graph, node = self._relaxation, self._relaxation.graph, self._relaxation.node
        keys = relaxation.columns.keys()
        for key in columns.keys():  # noqa: SIM118
            self._times[key] = self._times.get(key, 0) + 1
            relaxation.master.require_column(keys.index(key), self._times[key])
        self._required = self._required.plus(columns)
        served = np.zeros(graph.item_count + 1, bool)
        served[columns.visits(graph)[1]] = True
        node.active = node.active & ~served[graph.items[graph.heads]]
        free = np.array([key not in self._times for key in keys])
        relaxation.drop_columns(~relaxation.columns.within(node.active) & free)
        if node.listed is not None:
            node.listed = node.listed.take(node.listed.within(node.active))

    def _ends_by_mip(self) -> bool:
        relaxation, run, listed = self._relaxation, self._relaxation.run, self._relaxation.node.listed
        left = relaxation.graph.item_count - len(self._required.visits(relaxation.graph)[1])
        if listed is None or left > _MIP_ITEMS or not run.options.uses("recovery"):
            return False
        gap = run.line - relaxation.solution.objective
        reduced = self._pricing.reduced_costs(listed, relaxation.rows, relaxation.solution.duals, gap)
        best = np.argsort(reduced, kind="stable")[:_MIP_ROUTES]
        columns = relaxation.support()[0].plus(listed.take(best[reduced[best] < gap]))
        if run.tours is not None:
            known = run.formulation.columns(run.tours)
            columns = columns.plus(known.take(known.within(relaxation.node.active)))
        columns = columns.take(np.unique(np.array(columns.keys(), object), return_index=True)[1])
        best_plan_among(relaxation, binding_rows(relaxation), columns, _MIP_NODES, "diving", proving=True)
        return True
