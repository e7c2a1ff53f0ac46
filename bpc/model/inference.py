"""What can be told from a model's graphs and resources, for a user who says nothing more."""

from collections.abc import Sequence
from math import inf
from typing import Any

import numpy as np

import gpu_pricing as gp
from bpc.core.deadline import checking
from bpc.core.numbers import common_step, loosened
from bpc.model.network import Network, Part, Structure
from bpc.model.rows import ItemRow, Row, WeightedRow
from bpc.model.traits import Traits
from gpu_pricing_jit.clock import paused

# Beyond so many items there are no tables by pairs of items, unless they have this few cells for each arc.
_DENSE_ITEMS = 2000
_CELLS_PER_ARC = 16
_FREE_OF_CHARGE = (
    gp.Capacity,
    gp.TimeWindows,
    gp.Duration,
    gp.Redistribution,
    gp.NoTwoCycles,
    gp.Lazy,
    gp.PickupAndDelivery,
    gp.Pairs,
    gp.Level,
    gp.Timetable,
)
_LARGEST_SIZE = 10_000
# A graph that so many sweeps over its arcs do not settle is deep, and worth the import of SciPy.
_SWEEPS = 16
_LINKS = 3  # a variable may be driven through a chain of so many rows


def may_charge(resource: Any) -> bool:
    return not isinstance(resource, _FREE_OF_CHARGE)


def has_cycles(graph: gp.Graph) -> bool:
    """Whether a path could come back to a vertex."""
    inner = ~np.isin(graph.heads, graph.sinks) & ~np.isin(graph.heads, graph.sources)
    tails, heads = graph.tails[inner], graph.heads[inner]
    if (tails < heads).all():
        return False
    for _ in range(_SWEEPS):
        onward = np.bincount(heads, minlength=graph.vertex_count)[tails] > 0
        if onward.all():
            return len(tails) > 0
        tails, heads = tails[onward], heads[onward]
    csgraph, links = _for_scipy(tails, heads, graph.vertex_count)
    parts = csgraph.connected_components(links, connection="strong")[1]
    return bool((parts[tails] == parts[heads]).any())


def _reaches_a_sink(graph: gp.Graph, usable: np.ndarray) -> bool:
    tails, heads, reached = graph.tails[usable], graph.heads[usable], np.zeros(graph.vertex_count, bool)
    frontier = np.isin(np.arange(graph.vertex_count), graph.sources)
    for _ in range(_SWEEPS):
        onward = np.zeros_like(reached)
        onward[heads[frontier[tails]]] = True
        frontier, reached = onward & ~reached, reached | onward
        if reached[graph.sinks].any() or not frontier.any():
            return bool(reached[graph.sinks].any())
    csgraph, links = _for_scipy(tails, heads, graph.vertex_count)
    steps = csgraph.dijkstra(links, indices=np.flatnonzero(frontier), unweighted=True, min_only=True)
    return bool((steps[graph.sinks] < inf).any())


def _for_scipy(tails: np.ndarray, heads: np.ndarray, size: int) -> tuple[Any, Any]:
    with paused():
        from scipy.sparse import csgraph, csr_array

    return csgraph, csr_array(
        (np.ones(len(tails)), (tails.astype(np.int32), heads.astype(np.int32))), (size, size)
    )


def may_revisit(graph: gp.Graph) -> bool:
    """Whether a path could come back to an item."""
    items = graph.items[graph.items >= 0]
    return len(items) > 0 and (len(np.unique(items)) < len(items) or has_cycles(graph))


def is_sparse(graph: gp.Graph) -> bool:
    """Whether a table by pairs of items would be large, and far larger than the graph."""
    size = graph.item_count
    return size > _DENSE_ITEMS and size * size > _CELLS_PER_ARC * graph.arc_count


def structure_of(whole: gp.Graph, parts: list[Part], required: bool) -> Structure:
    """`required` says whether every solution visits every item."""
    groups, size = np.zeros(whole.vertex_count, np.int64), whole.item_count
    for number, part in enumerate(parts):
        groups[part.vertices] = number
    if is_sparse(whole):
        return Structure(groups, None)
    nearness = np.full((size + 1, size + 1), inf)
    for part in checking(parts, 1):
        items = whole.items[part.vertices]
        np.minimum.at(nearness, (items[part.graph.tails], items[part.graph.heads]), _lengths(part))
    nearness = np.minimum(nearness, nearness.T)[:-1, :-1]
    nearness[nearness == inf] = 2 * nearness[nearness < inf].max(initial=0.5)
    np.fill_diagonal(nearness, 0.0)
    routes = required and size > 0 and all(has_cycles(part.graph) for part in checking(parts, 1))
    return Structure(groups, nearness, *(_loads(whole, parts) if routes else ()))


def _strict(part: Part) -> list[Any]:
    return [each.resource if isinstance(each, gp.Lazy) else each for each in part.resources]


def _lengths(part: Part) -> np.ndarray:
    """How far each arc leads: by its cost and its use of resources, where they depend on both ends."""
    graph, lengths = part.graph, np.zeros(part.graph.arc_count)
    uses = [each.arc_use for each in _strict(part) if isinstance(each, gp.Capacity)]
    uses += [each.travel for each in _strict(part) if isinstance(each, gp.TimeWindows)]
    for values in (
        graph.costs,
        *(part.path_set._checked(graph.arc_values, use, "a resource") for use in uses),
    ):
        if not any(_depends_only_on(ends, values) for ends in (graph.tails, graph.heads)):
            lengths += (values - min(0.0, values.min())) / np.abs(values).mean()
    return lengths


def _depends_only_on(ends: np.ndarray, values: np.ndarray) -> bool:
    by_end = np.zeros(ends.max(initial=0) + 1)
    by_end[ends] = values
    return np.array_equal(by_end[ends], values)


def _loads(whole: gp.Graph, parts: list[Part]) -> tuple[Any, ...]:
    """Each item's least share of a path's capacity, if every graph has a `Capacity` that items use."""
    shares = np.full(whole.item_count + 1, inf)
    for part in checking(parts, 1):
        own = np.zeros(part.graph.vertex_count)
        for each in _strict(part):
            if isinstance(each, gp.Capacity) and np.ndim(each.limit) == 0 and np.isreal(each.limit):
                use = part.path_set._checked(part.graph.vertex_values, each.vertex_use, "a resource")
                if isinstance(each.limit, int | float | np.number) and 0 < each.limit < inf:
                    own = max(own, use / loosened(float(each.limit)), key=np.sum)
        np.minimum.at(shares, whole.items[part.vertices], own)
    return shares[None, :-1], 1.0


def traits_of(network: Network, is_lazy: bool) -> Traits:
    """`is_lazy` says whether the model has lazy constraints, which may tell any two paths apart."""
    graph, variables, parts = network.graph, network.variables, network.parts
    most_paths = sum(_most_paths(network, part) for part in checking(parts, 1))
    charges = any(may_charge(each) for part in parts for each in part.resources)
    has_steps = not charges and not variables.columns.costs[~variables.integer].any()
    never_pays = bool((graph.costs >= 0).all())
    sizes = np.abs(graph.costs[graph.costs != 0])
    sides = sum(max(row.lower, 0.0) for row in network.rows)
    spread = most_paths if most_paths < inf else sides
    # One path for each set of items is sound only if the pricer's items never repeat.
    repeats = any(isinstance(part.memory, gp.NgMemory) and not part.memory.neighbours.all() for part in parts)
    is_acyclic = not any(has_cycles(part.graph) for part in checking(parts, 1))
    return Traits(
        size=int(max(1, graph.item_count, len(network.rows), min(spread, _LARGEST_SIZE))),
        most_paths=most_paths,
        least_cost=0.0 if never_pays else -inf,
        least_path_cost=min(map(_least_path_cost, checking(parts, 1)), default=0.0) if never_pays else -inf,
        cost_step=common_step(graph.costs) if has_steps else 0.0,
        least_magnitude=float(max(sizes.min(), 1e-9 * sizes.max())) if len(sizes) and not never_pays else 0.0,
        largest_gain=-float(graph.costs.min(initial=0.0)),
        constant=variables.constant,
        interchangeable=not is_lazy and not repeats,
        labels_carry_cuts=all(part.oracle is None for part in parts),
        branches_on_links=not is_acyclic,
        is_acyclic=is_acyclic,
    )


def _least_path_cost(part: Part) -> float:
    """Where no arc pays, a path costs at least its first arc, and at least its last."""
    graph = part.graph
    ends = np.isin(graph.tails, graph.sources), np.isin(graph.heads, graph.sinks)
    return max(float(graph.costs[end].min(initial=np.finfo(float).max)) for end in ends)


def _most_paths(network: Network, part: Part) -> float:
    """If each path visits an item that is visited at most once, there are no more paths than such items."""
    graph, items = part.graph, network.graph.items[part.vertices]
    if _reaches_a_sink(graph, items[graph.heads] < 0):
        return part.path_set.most
    return min(part.path_set.most, len(np.unique(items[items >= 0])))


def variable_ranges(network: Network, rows: Sequence[Row], size: int) -> np.ndarray:
    """How far the rows could drive each variable's column, if a solution uses about `size` arcs."""
    first, most = network.path_arcs, network.variables.most
    ranges = np.full(len(most), float(size))
    linked = [row for row in rows if isinstance(row, WeightedRow) and (row.arcs >= first).any()]
    for _ in range(_LINKS):
        before = np.append(np.full(first, float(size)), np.minimum(ranges, most))
        for row in linked:
            terms, own = np.abs(row.weights) * before[row.arcs], (row.arcs >= first) & (row.weights != 0)
            side = max(abs(each) for each in (row.lower, row.upper, 0.0) if abs(each) < inf)
            second, largest = np.sort(np.append(terms, 0.0))[-2:]
            others = np.maximum(np.where(terms[own] == largest, second, largest), side)
            np.maximum.at(ranges, row.arcs[own] - first, others / np.abs(row.weights[own]))
        if np.array_equal(before[first:], np.minimum(ranges, most)):
            break
    return ranges


def required_items(network: Network) -> list[int]:
    return [row.item for row in network.rows if isinstance(row, ItemRow) and row.lower > 0]


def clusters_of(nearness: np.ndarray) -> np.ndarray:
    """Groups of near items, at every size. Their inflow settles more than a single edge does."""
    size = len(nearness)
    if size < 6:
        return np.zeros((0, size), bool)
    with paused():
        from scipy.cluster.hierarchy import linkage

    sets = list(np.eye(size, dtype=bool))
    for first, second, *_ in linkage(nearness[np.triu_indices(size, 1)], "average"):
        sets.append(sets[int(first)] | sets[int(second)])
    return np.array([members for members in sets[size:-1] if members.sum() >= 3]).reshape(-1, size)
