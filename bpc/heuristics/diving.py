"""Diving: require the fullest column, price what is left, and go on until the solution is a plan."""

from dataclasses import replace

import numpy as np

from bpc.columns import elementary
from bpc.rows import RankOneRow
from bpc.search.column_generation import ColumnGeneration
from bpc.search.pricing import Pricing
from bpc.search.relaxation import Relaxation
from master.restricted import InfeasibleError

_ROUNDS = 4


def dive(parent: Relaxation, pricing: Pricing) -> None:
    """Offers a plan if the dive ends in one."""
    run, graph, node = parent.run, parent.graph, parent.snapshot()
    if node.listed is None:
        # Without rank-1 cuts the LP and pricing are quicker, and with full memory each column is a route.
        rows = tuple(row for row in node.rows if not isinstance(row, RankOneRow))
        columns = node.columns.take(elementary(node.columns, graph))
        node = replace(
            node, rows=rows, columns=columns, basis=None, memory=np.ones((graph.item_count,) * 2, bool)
        )
    relaxation = Relaxation(run, parent.network, node)
    generation = ColumnGeneration(relaxation, pricing, lambda _: None)
    run.counts["dives"] += 1
    served = np.zeros(graph.item_count + 1, bool)
    required: set[bytes] = set()
    try:
        while generation.estimate(_ROUNDS, "quick") < run.line:
            if relaxation.is_integral():
                relaxation.offer_plan("diving")
                return
            keys, values = relaxation.columns.keys(), relaxation.solution.values
            free = [
                at
                for at in np.argsort(-values, kind="stable").tolist()
                if values[at] > 1e-6 and keys[at] not in required
            ]
            if not free:
                return
            for at in [at for at in free if values[at] > 0.95] or free[:1]:
                relaxation.master.require_column(at, 1.0)
                required.add(keys[at])
                served[graph.items[graph.heads[relaxation.columns.path(at)]]] = True
            served[-1] = False
            active = relaxation.node.active = relaxation.node.active & ~served[graph.items[graph.heads]]
            relaxation.drop_columns(
                ~relaxation.columns.within(active) & np.array([key not in required for key in keys])
            )
            if relaxation.node.listed is not None:
                relaxation.node.listed = relaxation.node.listed.take(relaxation.node.listed.within(active))
    except InfeasibleError:
        return
