"""First duals by the volume algorithm (Barahona and Anbil 2000), where pricing is far cheaper than the LP."""

from dataclasses import replace
from math import inf

import numpy as np

from bpc.model.columns import joined
from bpc.model.rows import ItemRow, RowSet
from bpc.search.labeler import PricingQuery
from bpc.search.node import Node
from bpc.search.pricing import Pricing
from bpc.search.relaxation import typical_item_cost
from bpc.search.run import Run
from bpc.search.stabilisation import cheapest_ways_in

_DEFLECTION = 0.1  # the newest subgradient's share of the direction
_GROWTH, _SHRINKING, _PATIENCE = 1.3, 0.6, 6


def with_ascent(run: Run, pricing: Pricing, node: Node) -> Node:
    """The root with a bound, a centre for its duals and the last columns met; or as it is, if that is no use.

    It moves the duals of the items that are visited once, and needs a limit on each graph's paths.
    """
    network = run.network
    moved = np.array([isinstance(row, ItemRow) and row.lower == row.upper == 1 for row in node.rows], bool)
    most = np.array([part.path_set.most for part in network.parts] + [0.0])
    if moved.sum() < run.tuning.ascent_items or (most == inf).any() or not run.traits.is_acyclic:
        return node
    rows, unit = RowSet(node.rows, network.graph), typical_item_cost(run, -inf)
    centre = cheapest_ways_in(network.graph)[[getattr(row, "item", 0) for row in node.rows]] * moved
    query, met = PricingQuery("quick", 0.0, 1, None), []
    duals, direction, best, step, failures = centre, np.zeros(len(centre)), -inf, 0.3 * unit, 0
    for _ in range(run.tuning.ascent_rounds):
        found = pricing.price(node, rows, duals, query)
        if found.loss == -inf:
            break
        parts, first = np.unique(network.part_of(found.columns), return_index=True)
        met.append(leaders := found.columns.take(first))
        slope = (1 - most[parts] @ rows.coefficients(leaders)) * moved
        value, agrees = duals.sum() + found.loss, slope @ direction >= 0
        direction += (slope - direction) * (_DEFLECTION if best > -inf else 1.0)
        if value > best:
            best, centre, step, failures = value, duals, step * (_GROWTH if agrees else 1.0), 0
        elif (failures := failures + 1) >= _PATIENCE:
            step, failures = step * _SHRINKING, 0
        if (
            step < run.tuning.ascent_precision * unit
            or not slope.any()
            or not direction.any()
            or best >= run.incumbent.cutoff
        ):
            break
        duals = centre + step * direction / np.sqrt(np.mean(direction[moved] ** 2))
        run.ledger.counts["ascent_rounds"] += 1
    if not met:
        return node
    columns = joined([node.columns, *met[-max(1, 2 * len(centre) // len(most)) :]]).distinct()
    bound = max(node.bound, best - 1e-11 * float(np.abs(centre).sum()))
    return replace(
        node, columns=columns, centre=centre, bound=bound, penalty=max(node.penalty, 4 * np.abs(centre).max())
    )
