"""A model's rows on arcs, with its variables turned into prices for missing a row's sides."""

from math import inf
from typing import Any

import numpy as np

from bpc.core.deadline import checking
from bpc.heuristics.local.layout import ROW
from bpc.model.network import Network


def side_rows_of(network: Network, items: np.ndarray, size: int) -> tuple[Any, Any, Any, Any, Any, Any]:
    """`Space.rows` and the five arrays after it. A variable in several rows is paid for in each."""
    graph, variables, rows = network.graph, network.variables, list[tuple[float, ...]]()
    entries = [(np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros(0))]
    for row in checking(network.side_rows):
        if (
            row.is_cut
            or (own := row.by_arc(graph)) is None
            or not (on_path := own[0] < network.path_arcs).any()
        ):
            continue
        arcs, weights = own[0], own[1] / (unit := np.abs(own[1][on_path]).max() or 1.0)
        entries.append((arcs[on_path], np.full(on_path.sum(), len(rows)), weights[on_path]))
        sides, at = [row.lower / unit, row.upper / unit], arcs[~on_path] - network.path_arcs
        room, rates = [0.0, 0.0], [inf, inf]
        for weight, cost, most in zip(
            weights[~on_path], variables.columns.costs[at], variables.most[at], strict=True
        ):
            if cost < 0 and most < inf:  # it is best at its limit, so it is counted down from there
                sides, weight, cost = [side - weight * most for side in sides], -weight, -cost
            room[int(weight < 0)] += abs(weight) * most
            rates[int(weight < 0)] = min(rates[int(weight < 0)], max(cost, 0.0) / abs(weight))
        rows.append((*sides, sides[0] - room[0], sides[1] + room[1], *(r if r < inf else 0.0 for r in rates)))
    arcs, numbers, weights = map(np.concatenate, zip(*entries, strict=True))
    order, entered = np.argsort(arcs, kind="stable"), items[graph.heads[arcs]]
    pairs = np.unique((entered * len(rows) + numbers)[entered >= 0])
    return (
        np.array(rows, ROW),
        np.append(0, np.cumsum(np.bincount(arcs, minlength=graph.arc_count))),
        numbers[order],
        weights[order],
        np.searchsorted(pairs, np.arange(size + 1) * len(rows)),
        pairs % max(1, len(rows)),
    )
