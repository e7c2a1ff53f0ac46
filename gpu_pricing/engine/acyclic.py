"""Whether paths can return to a vertex, and to which."""

import numpy as np

from gpu_pricing.graph import Graph
from gpu_pricing_jit import kernel
from gpu_pricing_jit.arrays import Integers


def inner_arcs(graph: Graph) -> np.ndarray:
    """Flags for the arcs that touch no source or sink."""
    is_inner = np.ones(graph.vertex_count, bool)
    is_inner[graph.sources] = is_inner[graph.sinks] = False
    return is_inner[graph.tails] & is_inner[graph.heads]


@kernel("tables for acyclic graphs")
def _peel(first: Integers, heads: Integers, waiting: Integers, order: Integers, depths: Integers) -> int:
    """Kahn's algorithm. Returns how many vertices it could order."""
    count = done = 0
    for vertex in range(len(waiting)):
        order[count], count = vertex, count + (waiting[vertex] == 0)
    while done < count:
        vertex, done = order[done], done + 1
        for at in range(first[vertex], first[vertex + 1]):
            head = heads[at]
            depths[head], waiting[head] = max(depths[head], depths[vertex] + 1), waiting[head] - 1
            if waiting[head] == 0:
                order[count], count = head, count + 1
    return count


def depths_of(graph: Graph) -> np.ndarray | None:
    """From 1 up, such that every arc between inner vertices leads deeper; None if there is a cycle."""
    inner, size = inner_arcs(graph), graph.vertex_count
    tails, heads = graph.tails[inner], graph.heads[inner]
    # Most graphs with cycles have one of two arcs at their first or their middle arc's tail.
    for vertex in tails[[0, len(tails) // 2]] if len(tails) else ():
        if np.isin(heads[tails == vertex], tails[heads == vertex]).any():
            return None
    first, depths = np.append(0, np.cumsum(np.bincount(tails, minlength=size))), np.ones(size, np.int64)
    waiting, onward = np.bincount(heads, minlength=size), heads[np.argsort(tails, kind="stable")]
    return depths if _peel(first, onward, waiting, np.empty(size + 1, np.int64), depths) == size else None


def cyclic_parts(graph: Graph, arcs: np.ndarray) -> np.ndarray:
    """For each vertex, its strongly connected part under the flagged arcs, or -1 if it lies on no cycle."""
    tails, heads, size = graph.tails[arcs], graph.heads[arcs], graph.vertex_count
    for _ in range(8):  # short chains are peeled off, which mostly spares SciPy's slow import
        follows = np.bincount(heads, minlength=size)[tails] > 0
        tails, heads = tails[follows], heads[follows]
    if not len(tails):
        return np.full(size, -1)
    from scipy.sparse import coo_array, csgraph

    links = coo_array((np.ones(len(tails)), (tails, heads)), (size, size))
    parts = csgraph.connected_components(links, connection="strong")[1]
    return np.where(np.isin(parts, parts[tails[parts[tails] == parts[heads]]]), parts, -1)
