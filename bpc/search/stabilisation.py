"""Where to put the box that holds a master's duals."""

from math import inf

import numpy as np

from bpc.model.columns import Columns
from bpc.model.rows import ItemRow
from bpc.search.relaxation import Relaxation
from gpu_pricing import Graph
from master.box import Box


def cheapest_ways_in(graph: Graph) -> np.ndarray:
    """For each item, the least cost of an arc into it; 0 if it has none."""
    cheapest = np.full(graph.item_count + 1, inf)
    np.minimum.at(cheapest, graph.items[graph.heads], graph.costs)
    return np.where(cheapest < inf, cheapest, 0.0)[:-1]


def shared_cost(plan: Columns, graph: Graph) -> np.ndarray:
    """For each item, a guess at its dual: its cheapest way in, and an even share of the rest of its route."""
    offsets, items = plan.visits(graph)
    shares, sizes = cheapest_ways_in(graph), np.diff(offsets)
    route = np.repeat(np.arange(plan.size), sizes)
    rest = plan.costs - np.bincount(route, shares[items], plan.size)
    shares[items] += (rest / np.maximum(sizes, 1))[route]
    return shares


def box_for(relaxation: Relaxation) -> Box | None:
    """A box on the rows of the items that every plan visits once; None if it would have no centre."""
    run, node, master = relaxation.run, relaxation.node, relaxation.master
    served = {
        at: row.item
        for at, row in enumerate(relaxation.network.rows)
        if isinstance(row, ItemRow) and row.lower == row.upper == 1
    }
    if not served or node.enumerated is not None or master.in_phase_one or not run.options.uses("dual_box"):
        return None
    rows, unit = np.array(list(served)), relaxation.unit
    if not relaxation.has_room_for(len(rows)):
        return None
    if node.centre is not None:
        return Box(master, rows, node.centre[rows], run.tuning.narrow_box * unit)
    # Shares of a plan's cost are a poor guess where visits pay, or where the master splits vehicles of a mix.
    fleets = relaxation.network.structure.fleets
    is_mixed = run.traits.counts_first and fleets is not None and fleets.max() > 0
    if run.incumbent.best is None or is_mixed or run.traits.largest_gain > 0:
        return None
    if relaxation.network.is_sparse:
        return None  # under even duals every path cycles, and pricing would have to remember all items
    shares = shared_cost(run.translator.columns(run.incumbent.best), relaxation.graph)
    return Box(master, rows, shares[list(served.values())], run.tuning.wide_box * unit)


def first_duals(relaxation: Relaxation) -> np.ndarray:
    """A guess for every row: the duals that last converged, or else shares of the best plan's cost."""
    run, node, network = relaxation.run, relaxation.node, relaxation.network
    duals = np.zeros(len(relaxation.rows.rows))
    own = next((at for at, row in enumerate(network.rows) if row.is_cut), len(network.rows))
    if node.centre is not None:
        # Other rows have come and gone since, so they take the master's last duals.
        duals[own:], duals[:own] = relaxation.solution.duals[own:], node.centre[:own]
    elif run.incumbent.best is not None:
        shares = shared_cost(run.translator.columns(run.incumbent.best), relaxation.graph)
        for at, row in enumerate(network.rows):
            if isinstance(row, ItemRow) and row.lower == row.upper == 1:
                duals[at] = shares[row.item]
    return duals
