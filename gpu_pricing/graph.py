"""The directed graph that paths are priced on."""

from collections.abc import Hashable, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from gpu_pricing.validation import indices, reals

_MOST_VERTICES = 2**30


class Graph:
    """A directed graph with arc costs, sources and sinks.

    A path runs from a source to a sink and passes through neither on its way. One vertex may be both, as
    a depot is. Parallel arcs are allowed. Several unconnected graphs given as one are priced together.

    Parameters
    ----------
    tails, heads, costs
        One entry for each arc. Arcs keep this order in every per-arc array.
    sources, sinks
        A vertex, or several.
    vertex_count
        By default, one more than the largest vertex named.
    items
        What each vertex stands for, or -1 for nothing. Elementarity, ng memory and cuts speak of items, so
        copies of one customer share one. By default a vertex is its own item; sources and sinks have none.
    """

    def __init__(
        self,
        tails: Any,
        heads: Any,
        costs: Any,
        *,
        sources: Any,
        sinks: Any,
        vertex_count: int | None = None,
        items: Any = None,
    ) -> None:
        end = _MOST_VERTICES if vertex_count is None else vertex_count
        self.tails = indices(tails, "tails", end)
        self.heads = indices(heads, "heads", end)
        self.sources = np.unique(indices(sources, "sources", end))
        self.sinks = np.unique(indices(sinks, "sinks", end))
        if len(self.heads) != len(self.tails):
            raise ValueError(f"there are {len(self.tails)} tails but {len(self.heads)} heads")
        if not len(self.sources) or not len(self.sinks):
            raise ValueError("a graph needs at least one source and one sink")
        named = (self.tails, self.heads, self.sources, self.sinks)
        self.vertex_count = vertex_count or 1 + max(int(part.max(initial=0)) for part in named)
        self.arc_count = len(self.tails)
        self.costs = reals(costs, self.arc_count, "costs", "arc")
        if items is None:
            self.items = np.arange(self.vertex_count)
            self.item_count = self.vertex_count
        else:
            self.items = indices(items, "items", _MOST_VERTICES, first=-1)
            if len(self.items) != self.vertex_count:
                raise ValueError(f"items needs one value for each vertex ({self.vertex_count})")
            self.item_count = int(self.items.max()) + 1
        self.items[self.sources] = self.items[self.sinks] = -1
        self.names: Sequence[Hashable] = range(self.vertex_count)
        self._attributes: dict[str, list[dict[str, Any]]] = {"vertex": [], "arc": []}
        for array in (*named, self.costs, self.items):
            array.flags.writeable = False

    @classmethod
    def from_matrix(cls, costs: Any, *, sources: Any, sinks: Any, items: Any = None) -> "Graph":
        """The graph of a square cost matrix, with arcs in row order.

        A dense matrix has an arc for each entry off the diagonal that is not ``inf``. A SciPy sparse matrix
        has one for each stored entry, zeros included.
        """
        sparse = hasattr(costs, "tocsr")
        matrix = costs.tocsr().sorted_indices().tocoo() if sparse else np.asarray(costs, dtype=np.float64)
        if len(matrix.shape) != 2 or matrix.shape[0] != matrix.shape[1]:
            raise ValueError(f"the cost matrix must be square, but has shape {matrix.shape}")
        size = matrix.shape[0]
        if sparse:
            tails, heads, values = matrix.row, matrix.col, matrix.data  # type: ignore[union-attr]
        else:
            tails, heads = np.nonzero((matrix != np.inf) & ~np.eye(size, dtype=bool))
            values = matrix[tails, heads]
        return cls(tails, heads, values, sources=sources, sinks=sinks, vertex_count=size, items=items)

    @classmethod
    def from_networkx(cls, graph: Any, *, sources: Any, sinks: Any, cost: str = "weight") -> "Graph":
        """The graph of a NetworkX ``DiGraph`` or ``MultiDiGraph``. Vertex ``v`` is its node ``names[v]``."""
        if not graph.is_directed():
            raise ValueError("the NetworkX graph must be directed; call to_directed() on it")
        number = {node: vertex for vertex, node in enumerate(graph.nodes)}

        def numbered(nodes: Any, name: str) -> list[int]:
            listed = list(nodes) if nodes not in graph and isinstance(nodes, list | tuple | set) else [nodes]
            for node in listed:
                if node not in number:
                    raise ValueError(f"{name} names {node!r}, which is not a node of the graph")
            return [number[node] for node in listed]

        edges = list(graph.edges(data=True))
        for tail, head, data in edges:
            if cost not in data:
                raise ValueError(f"the edge from {tail!r} to {head!r} has no {cost!r}")
        made = cls(
            [number[edge[0]] for edge in edges],
            [number[edge[1]] for edge in edges],
            [edge[2][cost] for edge in edges],
            sources=numbered(sources, "sources"),
            sinks=numbered(sinks, "sinks"),
            vertex_count=len(number),
        )
        made.names = list(number)
        made._attributes = {
            "vertex": [graph.nodes[node] for node in number],
            "arc": [edge[2] for edge in edges],
        }
        return made

    def _values(self, values: Any, each: str) -> Any:
        """Per-vertex or per-arc values, which may also come as a NetworkX attribute's name or a matrix."""
        if isinstance(values, str):
            attributes = self._attributes[each]
            for at, data in enumerate(attributes or [{}]):
                if values not in data:
                    raise ValueError(f"{each} {at} has no NetworkX attribute {values!r}")
            return [data[values] for data in attributes]
        if each == "arc" and np.shape(values) == (self.vertex_count, self.vertex_count):
            matrix = values.tocsr() if hasattr(values, "tocsr") else np.asarray(values)
            return np.asarray(matrix[self.tails, self.heads]).ravel()
        return values

    @cached_property
    def _twins(self) -> np.ndarray | None:
        """Each arc's reverse, if every path read backwards is a path too."""
        if not np.array_equal(self.sources, self.sinks):
            return None
        forward = self.tails * self.vertex_count + self.heads
        backward = self.heads * self.vertex_count + self.tails
        by_forward, by_backward = np.argsort(forward, kind="stable"), np.argsort(backward, kind="stable")
        if not np.array_equal(forward[by_forward], backward[by_backward]):
            return None
        twins = np.empty(self.arc_count, dtype=np.int64)
        twins[by_backward] = by_forward
        return twins
