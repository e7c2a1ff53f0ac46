"""Going on with a node whose exact pricing does not fit in memory."""

from dataclasses import replace
from functools import partial

import numpy as np

from bpc.model.extensions import Candidate
from bpc.model.rows import ArcRow, RankOneRow
from bpc.search.node import Node
from bpc.search.pricing import Pricing
from bpc.search.relaxation import Relaxation


def weakened(relaxation: Relaxation, pricing: Pricing) -> Node | None:
    """The node without its rank-1 cuts, or else with half its ng memory; None if it has neither."""
    node = replace(relaxation.snapshot(), basis=None)
    rows = tuple(row for row in node.rows if not isinstance(row, RankOneRow))
    if len(rows) < len(node.rows):
        return replace(node, rows=rows)
    if node.memory is None:
        return None
    smaller = node.memory & pricing.memory_of(int(node.memory.sum(axis=1).mean()) // 2)
    return None if np.array_equal(smaller, node.memory) else replace(node, memory=smaller)


def halving(relaxation: Relaxation) -> Candidate | None:
    """A branch that shrinks the graph on both sides, and needs no solution; None if there is none.

    An item is entered at most once: over one of its cheaper arcs, or over one of the others.
    """
    graph = relaxation.graph
    arcs = np.flatnonzero(relaxation.node.active & (graph.items[graph.heads] >= 0))
    entered = graph.items[graph.heads[arcs]]
    if (counts := np.bincount(entered, minlength=1)).max() < 2:
        return None
    arcs = arcs[entered == counts.argmax()]
    cheap, dear = np.array_split(arcs[np.argsort(graph.costs[arcs], kind="stable")], 2)
    return Candidate(("halves", int(counts.argmax())), 0.5, partial(ArcRow, cheap), partial(ArcRow, dear))
