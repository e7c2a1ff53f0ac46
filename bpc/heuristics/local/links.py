"""The ways from one item to the next. Vertices with no item of their own are *connectors* within them."""

from math import inf
from typing import Any, NamedTuple

import numpy as np

from bpc.core.deadline import check_set_up
from bpc.heuristics.local.layout import CELL, LINK, NONE
from gpu_pricing import Graph

_MOST_DETOURS = 3_000_000  # links through connectors, and the arcs that they share
_CELLS_PER_LINK, _FEW_CELLS = 4, 2_000_000


class Arcs(NamedTuple):
    """What each arc of a network adds to a link."""

    cost: np.ndarray
    bias: np.ndarray
    has_rows: np.ndarray
    lag: np.ndarray


class Vertices(NamedTuple):
    """`leaving` is what a link from one is filed under, and `own` its number in its own graph."""

    items: np.ndarray
    leaving: np.ndarray
    tables: np.ndarray
    own: np.ndarray
    open: np.ndarray
    close: np.ndarray


class Links(NamedTuple):
    """The first four are as in `Space`. `keys` and `used` say what the cells with links are, and where."""

    links: np.ndarray
    cells: np.ndarray
    first_cell: np.ndarray
    targets: np.ndarray
    keys: np.ndarray
    used: np.ndarray


def spans(first: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """The numbers from each of `first` on, so many of each."""
    return np.repeat(first - np.cumsum(counts) + counts, counts) + np.arange(counts.sum())


def _walks(graph: Graph, items: np.ndarray, costs: np.ndarray) -> list[Any]:
    """By number of connectors: the chains of arcs into them; and each link's chain and last arc.

    One chain leads from a vertex to a connector: the cheapest of those with the fewest arcs.
    """
    is_source, is_sink = (np.isin(np.arange(len(items)), ends) for ends in (graph.sources, graph.sinks))
    is_connector = (items < 0) & ~is_source & ~is_sink
    usable = (is_sink | ~is_source)[graph.heads] & (is_source | ~is_sink)[graph.tails]
    arcs, onward = (np.flatnonzero(usable & (is_connector[graph.tails] == flag)) for flag in (False, True))
    onward = onward[np.argsort(graph.tails[onward], kind="stable")]
    first = np.searchsorted(graph.tails[onward], np.arange(len(items) + 1))
    chains, owners, walks = np.zeros((1, 0), np.int64), np.zeros(len(arcs), np.int64), []
    seen, room = np.zeros(0, np.int64), _MOST_DETOURS
    while True:
        check_set_up()
        goes_on = is_connector[graph.heads[arcs]]
        walks.append((chains, owners[~goes_on], arcs[~goes_on]))
        chains = np.column_stack((chains[owners[goes_on]], arcs[goes_on]))
        chains = chains[np.argsort(costs[chains].sum(axis=1), kind="stable")]
        ends = graph.heads[chains[:, -1]]
        codes, best = np.unique(graph.tails[chains[:, 0]] * len(items) + ends, return_index=True)
        is_new = ~np.isin(codes, seen, assume_unique=True)
        chains, ends, seen = chains[best[is_new]], ends[best[is_new]], np.append(seen, codes[is_new])
        counts = first[ends + 1] - first[ends]
        if not len(chains) or (room := room - counts.sum() - chains.size - len(seen)) < 0:
            return walks
        owners, arcs = np.repeat(np.arange(len(chains)), counts), onward[spans(first[ends], counts)]


def links_of(graph: Graph, vertices: Vertices, arcs: Arcs, sink: int, size: int) -> Links:
    """A table has `size` rows and columns. Sinks are filed under the item `sink`."""
    items, leaving, tables, own = vertices[:4]
    columns, steps = [], [np.zeros(0, np.int64)]
    for chains, owners, last in _walks(graph, items, arcs.cost):
        depth = chains.shape[1]
        first = sum(map(len, steps)) + depth * owners
        sums = [values[chains].sum(axis=1, dtype=values.dtype)[owners] + values[last] for values in arcs]
        lags, passed = arcs.lag[chains].cumsum(axis=1), graph.heads[chains]
        opens, closes = (
            np.maximum.accumulate(vertices.open[passed] - lags, axis=1),
            vertices.close[passed] - lags,
        )
        # Both are reckoned at the link's start.
        opens, closes = (
            opens.max(axis=1, initial=-inf)[owners],
            np.where((opens > closes).any(axis=1), -inf, closes.min(axis=1, initial=inf))[owners],
        )
        origin, heads = graph.tails[chains[owners, 0] if depth else last], graph.heads[last]
        opens = np.maximum(opens, np.where(items[origin] < 0, vertices.open[origin], -inf))
        closes = np.minimum(closes, vertices.close[heads] - sums[-1])
        is_open = (vertices.open[origin] <= closes) & (opens + sums[-1] <= vertices.close[heads])
        is_open &= (vertices.open <= vertices.close)[heads] & (tables[origin] >= 0)
        window = np.maximum(opens + sums[-1], vertices.open[heads]), closes
        columns.append([each[is_open] for each in (origin, first, first + depth, last, *sums, *window)])
        steps.append(chains.ravel())
    origin, first, end, last, cost, bias, has_rows, lag, opens, closes = map(
        np.concatenate, zip(*columns, strict=True)
    )
    keys = (tables[origin] * size + leaving[origin]) * size + np.where(items < 0, sink, items)[
        graph.heads[last]
    ]
    origin = np.where(items[origin] < 0, NONE, own[origin])
    order = np.argsort(keys, kind="stable")
    is_same = np.diff(keys[order]) == 0
    shared = order[
        is_shared := np.append(is_same, False)[: len(order)] | np.append(False, is_same)[: len(order)]
    ]
    order[is_shared] = shared[np.lexsort((cost[shared], origin[shared], keys[shared]))]
    keys, count = keys[order], len(order)
    check_set_up()
    links = np.zeros(count + sum(map(len, steps)) + 1, LINK)  # the last is that of an empty path
    every = np.concatenate((last[order], *steps))
    for name, values in (
        ("arc", every),
        ("tail", own[graph.tails[every]]),
        ("head", own[graph.heads[every]]),
    ):
        links[name][:-1] = values
    fields = {
        "cost": cost,
        "bias": bias,
        "has_rows": has_rows,
        "origin": origin,
        "lag": lag,
        "open": opens,
        "last": closes,
    }
    for name, values in (fields | {"first": first + count, "end": end + count}).items():
        links[name][:count] = values[order]

    starts = np.flatnonzero(np.diff(keys, prepend=-1))
    keys, all_cells = keys[starts], (tables.max() + 1) * size * size
    is_dense = all_cells <= max(_CELLS_PER_LINK * count, _FEW_CELLS)
    cells = np.zeros((all_cells if is_dense else len(keys) + 1) + 1, CELL)
    used = keys if is_dense else np.arange(len(keys))
    cells["cost"], cells["first"][used + 1] = inf, np.diff(starts, append=count)
    cells["first"] = np.cumsum(cells["first"])
    for name, values in (("cost", cost), ("lag", lag * (1 - 2e-7))):  # single precision must not round up
        cells[name][used] = np.minimum.reduceat(values[order], starts)
    links["premium"][:count] = cost[order] - np.repeat(cells["cost"][used], np.diff(starts, append=count))
    first_cell = np.searchsorted(keys, np.arange(0, 0 if is_dense else all_cells + 1, size))
    return Links(links, cells, first_cell, (keys % size).astype(np.int32), keys, used)
