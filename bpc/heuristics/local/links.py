"""The ways from one item to the next. Vertices with no item of their own are *connectors* within them."""

from math import inf
from typing import Annotated, NamedTuple

import numpy as np

from bpc.core.deadline import check_set_up
from bpc.heuristics.local.layout import CELL, LINK, NONE
from gpu_pricing import Graph
from gpu_pricing_jit import kernel
from gpu_pricing_jit.arrays import Flags, Floats, Integers

_MOST_DETOURS = 3_000_000  # links through connectors, and the arcs that they share
_MOST_LINKS, _LEAST_SAMPLED = 400_000, 3
_CELLS_PER_LINK, _FEW_CELLS = 4, 2_000_000


class Arcs(NamedTuple):
    """A network's, with what each adds to a link."""

    tails: Integers
    heads: Integers
    cost: Floats
    bias: Floats
    lag: Floats
    has_rows: Flags


class Vertices(NamedTuple):
    """`leaving` is what a link from one is filed under, and `own` its number in its own graph."""

    items: Integers
    leaving: Integers
    tables: Integers
    own: Integers
    open: Floats
    close: Floats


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


def _short_arcs(graph: Graph, is_item: np.ndarray) -> np.ndarray:
    """Flags for all arcs, but for the dearer ones between items. A sample gives each vertex its limit."""
    sample = np.random.default_rng(0).integers(graph.arc_count, size=_MOST_LINKS // 4)
    sample = sample[np.lexsort((graph.costs[sample], graph.tails[sample]))]
    first = np.searchsorted(graph.tails[sample], np.arange(graph.vertex_count + 1))
    ranks = np.maximum(np.diff(first) * _MOST_LINKS // graph.arc_count, _LEAST_SAMPLED)
    limits = np.append(graph.costs[sample], inf)[np.minimum(first[:-1] + ranks, len(sample))]
    limits[~is_item | (ranks >= np.diff(first))] = inf
    return (graph.costs <= limits[graph.tails]) | (graph.costs <= limits[graph.heads])


def _ways(graph: Graph, vertices: Vertices, may_thin: bool) -> tuple[np.ndarray, ...]:
    """The arcs into connectors, chain by chain; and for each link the span of its chain, and its last arc.

    One chain leads from a vertex to a connector: the cheapest of those with the fewest arcs.
    """
    items = vertices.items
    is_source, is_sink = (np.isin(np.arange(len(items)), ends) for ends in (graph.sources, graph.sinks))
    is_connector = (items < 0) & ~is_source & ~is_sink
    usable = (is_sink | ~is_source)[graph.heads] & ((is_source | ~is_sink) & (vertices.tables >= 0))[
        graph.tails
    ]
    if may_thin and graph.arc_count > 2 * _MOST_LINKS:
        usable &= _short_arcs(graph, items >= 0)
    arcs, onward = (np.flatnonzero(usable & (is_connector == flag)[graph.tails]) for flag in (False, True))
    onward = onward[np.argsort(graph.tails[onward], kind="stable")]
    first = np.searchsorted(graph.tails[onward], np.arange(len(items) + 1))
    chains, owners, found = np.zeros((1, 0), np.int64), np.zeros(len(arcs), np.int64), []
    seen, room, stored = np.zeros(0, np.int64), _MOST_DETOURS, 0
    while True:
        check_set_up()
        goes_on = is_connector[graph.heads[arcs]]
        starts, stored = stored + chains.shape[1] * owners[~goes_on], stored + chains.size
        found.append((chains.ravel(), starts, starts + chains.shape[1], arcs[~goes_on]))
        chains = np.column_stack((chains[owners[goes_on]], arcs[goes_on]))
        chains = chains[np.argsort(graph.costs[chains].sum(axis=1), kind="stable")]
        ends = graph.heads[chains[:, -1]]
        codes, best = np.unique(graph.tails[chains[:, 0]] * len(items) + ends, return_index=True)
        is_new = ~np.isin(codes, seen, assume_unique=True)
        chains, ends, seen = chains[best[is_new]], ends[best[is_new]], np.append(seen, codes[is_new])
        counts = first[ends + 1] - first[ends]
        if not len(chains) or (room := room - counts.sum() - chains.size - len(seen)) < 0:
            return tuple(map(np.concatenate, zip(*found, strict=True)))
        owners, arcs = np.repeat(np.arange(len(chains)), counts), onward[spans(first[ends], counts)]


def links_of(graph: Graph, vertices: Vertices, arcs: Arcs, sink: int, size: int, may_thin: bool) -> Links:
    """A table has `size` rows and columns, and sinks are filed under the item `sink`.

    If it `may_thin` a large graph, that loses its dearer arcs between items.
    """
    chains, first, end, last = _ways(graph, vertices, may_thin)
    origins = graph.tails[np.where(first < end, np.append(chains, 0)[first], last)]
    keys = ((vertices.tables * size + vertices.leaving) * size)[origins]
    keys += np.where(vertices.items < 0, sink, vertices.items)[graph.heads[last]]
    order = np.argsort(keys, kind="stable")
    check_set_up()
    is_first = np.diff(keys := keys[order], prepend=-1, append=-1) != 0
    shared = order[is_shared := ~(is_first[:-1] & is_first[1:])]
    sums = np.append(0.0, np.cumsum(arcs.cost[chains]))
    costs = sums[end[shared]] - sums[first[shared]] + arcs.cost[last[shared]]
    own = np.where(vertices.items < 0, NONE, vertices.own)[origins[shared]]
    order[is_shared] = shared[np.lexsort((costs, own, keys[is_shared]))]
    check_set_up()

    distinct, all_cells = keys[is_first[:-1]], (vertices.tables.max() + 1) * size * size
    is_dense = all_cells <= max(_CELLS_PER_LINK * len(keys), _FEW_CELLS)
    links = np.zeros(len(keys) + len(chains) + 1, LINK)  # the chains follow, and the link of an empty path
    cells = np.zeros((all_cells if is_dense else len(distinct) + 1) + 1, CELL)
    places = keys if is_dense else np.cumsum(is_first[:-1]) - 1
    _fill(vertices, arcs, (chains, first, end, last), order, places, links, cells)
    used = distinct if is_dense else np.arange(len(distinct))
    has_links = cells["cost"][used] < inf
    first_cell = np.searchsorted(distinct, np.arange(0, 0 if is_dense else all_cells + 1, size))
    return Links(
        links, cells, first_cell, (distinct % size).astype(np.int32), distinct[has_links], used[has_links]
    )


@kernel("local search")
def _fill(
    vertices: Vertices,
    arcs: Arcs,
    ways: tuple[Integers, Integers, Integers, Integers],
    order: Integers,
    places: Integers,
    links: Annotated[np.ndarray, LINK, 1],
    cells: Annotated[np.ndarray, CELL, 1],
) -> None:
    """Those ways that the clock allows become links, in this order and in these cells."""
    chains, firsts, ends, lasts = ways
    count = done = 0
    for number in range(len(cells)):
        cell = cells[number]
        cell.first, cell.cost, cell.lag = count, inf, inf
        while done < len(order) and places[done] == number:
            link, way, done = links[count], order[done], done + 1
            link.cost = link.bias = link.lag = 0.0
            link.first, link.end, link.last, link.has_rows = (
                len(order) + firsts[way],
                len(order) + ends[way],
                inf,
                False,
            )
            origin = arcs.tails[chains[firsts[way]] if firsts[way] < ends[way] else lasts[way]]
            link.origin = vertices.own[origin] if vertices.items[origin] >= 0 else NONE
            link.open, is_open = vertices.open[origin], vertices.open[origin] <= vertices.close[origin]
            for at in range(firsts[way], ends[way] + 1):
                arc, step = (chains[at], links[len(order) + at]) if at < ends[way] else (lasts[way], link)
                head = arcs.heads[arc]
                step.arc, step.tail, step.head = arc, vertices.own[arcs.tails[arc]], vertices.own[head]
                link.cost, link.bias = link.cost + arcs.cost[arc] + arcs.bias[arc], link.bias + arcs.bias[arc]
                link.lag, link.has_rows = link.lag + arcs.lag[arc], link.has_rows | arcs.has_rows[arc]
                link.open = max(link.open + arcs.lag[arc], vertices.open[head])
                link.last = min(link.last, vertices.close[head] - link.lag)
                is_open &= link.open <= vertices.close[head]
            if is_open:
                # Single precision must not round the least lag up.
                cell.cost, cell.lag, count = (
                    min(cell.cost, link.cost),
                    min(cell.lag, link.lag * (1 - 2e-7)),
                    count + 1,
                )
        for at in range(cell.first, count):
            links[at].premium = links[at].cost - cell.cost
