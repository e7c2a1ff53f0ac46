"""What can be told from a model's graphs and resources, for a user who says nothing more."""

from collections.abc import Sequence
from math import inf
from typing import Any

import numpy as np

import gpu_pricing as gp
from bpc.core.deadline import checking
from bpc.core.errors import InputError
from bpc.core.numbers import common_step
from bpc.model.network import Network, Part, Room, Structure
from bpc.model.rows import ItemRow, Row, WeightedRow
from bpc.model.traits import Traits
from gpu_pricing.stepping import Rule, rules_of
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
_FIXED_COST_ARCS = 10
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
    return _with_loads(Structure(groups, nearness), whole, parts) if routes else Structure(groups, nearness)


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
        if not depends_on_one_end(graph, values):
            lengths += (values - min(0.0, values.min())) / np.abs(values).mean()
    return lengths


def depends_on_one_end(graph: gp.Graph, values: np.ndarray) -> bool:
    """Whether the arcs out of the items say nothing of their order."""
    return any(_depends_only_on(ends, values) for ends in (graph.tails, graph.heads))


def components_of(graph: gp.Graph) -> np.ndarray:
    """For each vertex, the number of its connected part; -1 if that has no arc out of a source."""
    labels = np.arange(graph.vertex_count)
    while (apart := labels[graph.tails] != labels[graph.heads]).any():
        ends = labels[graph.tails[apart]], labels[graph.heads[apart]]
        np.minimum.at(labels, np.maximum(*ends), np.minimum(*ends))
        while not np.array_equal(labels[labels], labels):
            labels = labels[labels]
    used = np.unique(labels[graph.sources[np.isin(graph.sources, graph.tails)]])
    return np.where(np.isin(labels, used), np.searchsorted(used, labels), -1)


def _depends_only_on(ends: np.ndarray, values: np.ndarray) -> bool:
    by_end = np.zeros(ends.max(initial=0) + 1)
    by_end[ends] = values
    return np.array_equal(by_end[ends], values)


def is_inner(graph: gp.Graph) -> np.ndarray:
    return ~np.isin(np.arange(graph.vertex_count), np.append(graph.sources, graph.sinks))


def shipped_rules(part: Part) -> list[Rule]:
    """Those of its loads and windows."""
    kinds = gp.Capacity | gp.Redistribution | gp.TimeWindows
    try:
        return rules_of(part.path_set.graph, [each for each in _strict(part) if isinstance(each, kinds)])
    except (TypeError, ValueError) as error:
        raise InputError(f"{part.path_set.name}: {error}") from error


def loads_of(part: Part, items: np.ndarray, size: int) -> list[tuple[np.ndarray, float]]:
    """For each sum that a shipped resource limits: each item's least use, or inf, and the limit."""
    found = []
    for use, limit, _ in (load for rule in shipped_rules(part) for load in rule.loads):
        np.minimum.at(least := np.full(size + 1, inf), items, use)
        if least[-1] >= 0 and 0 < limit.max() < inf:
            found.append((least[:-1], float(limit.max())))
    return found


def _with_loads(structure: Structure, whole: gp.Graph, parts: list[Part]) -> Structure:
    """An item needs its least share of a path. If graphs differ in limits, each is a type of vehicle."""
    size = whole.item_count
    found = [loads_of(part, whole.items[part.vertices], size) for part in checking(parts, 1)]
    if not (count := min(map(len, found))):
        return structure._replace(needs=np.zeros((1, size)), capacity=1.0)
    if any(len(own) > count for own in found):
        found = [
            sorted(own, key=lambda load: -load[0][load[0] < inf].sum() / load[1])[:count] for own in found
        ]
    uses, limits = (np.array([[load[at] for load in own] for own in found]) for at in range(2))
    needs = np.nan_to_num((uses / limits[:, :, None]).min(axis=0), posinf=0.0)
    structure, least = structure._replace(needs=needs, capacity=1.0), uses.min(axis=0)
    if len(np.unique(limits, axis=0)) < 2 or not (least < inf).all():
        return structure
    if any(_reaches_a_sink(part.graph, whole.items[part.vertices][part.graph.heads] < 0) for part in parts):
        return structure._replace(fleets=np.arange(len(parts)))
    room = Room(limits.T, np.array([min(part.path_set.most, size) for part in parts]), least.sum(axis=1))
    return structure._replace(fleets=np.arange(len(parts)), room=room)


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
        counts_first=not is_acyclic and any(map(_has_fixed_cost, checking(parts, 1))),
        branches_on_links=not is_acyclic,
        is_acyclic=is_acyclic,
        search_iterations=min(len(network.visit_limits) ** 2, graph.arc_count),
    )


def _has_fixed_cost(part: Part) -> bool:
    """Whether even the cheapest path's ends cost as much as very many short arcs between items do."""
    graph, inner = part.graph, is_inner(part.graph)
    ends = np.isin(graph.tails, graph.sources), np.isin(graph.heads, graph.sinks)
    between = inner[graph.tails] & inner[graph.heads]
    np.minimum.at(least := np.full(graph.vertex_count, inf), graph.heads[between], graph.costs[between])
    if not (len(least := least[least < inf]) and all(end.any() for end in ends)):
        return False
    return bool(sum(graph.costs[end].min() for end in ends) > _FIXED_COST_ARCS * least.mean() >= 0)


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
