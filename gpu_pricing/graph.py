"""The directed graph that paths are priced on."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from functools import cached_property
from numbers import Integral
from typing import Any

import numpy as np

from gpu_pricing.engine.validation import indices, reals

_MOST_VERTICES = 2**30


def _looked_up(nodes: Iterable[Any], numbers: dict[Hashable, int], name: str) -> list[int]:
    try:
        return [numbers[node] for node in nodes]
    except KeyError as error:
        raise ValueError(f"{name} names {error.args[0]!r}, which is not a node of the graph") from None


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
        if vertex_count is not None and not (isinstance(vertex_count, Integral) and vertex_count > 0):
            raise ValueError(f"vertex_count must be a positive whole number, not {vertex_count!r}")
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
        self.vertex_count = int(vertex_count or 1 + max(part.max(initial=0) for part in named))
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
        self._numbers: dict[Hashable, int] | None = None  # by name, if the names are not the numbers
        self._attributes: dict[str, list[dict[str, Any]]] = {"vertex": [], "arc": []}
        for array in (*named, self.costs, self.items):
            array.flags.writeable = False

    @classmethod
    def from_matrix(cls, costs: Any, *, sources: Any, sinks: Any, items: Any = None) -> "Graph":
        """The graph of a square cost matrix, with arcs in row order.

        A dense matrix has an arc for each entry off the diagonal that is not ``inf``. A SciPy sparse matrix
        has one for each stored entry, zeros included.

        Parameters
        ----------
        costs
            The matrix, with a row for each tail.
        sources, sinks, items
            As for the constructor.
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
        if not np.isfinite(values).all():
            at = np.isfinite(values).argmin()
            raise ValueError(f"the cost matrix holds {values[at]} in row {tails[at]}, column {heads[at]}")
        return cls(tails, heads, values, sources=sources, sinks=sinks, vertex_count=size, items=items)

    @classmethod
    def from_networkx(cls, graph: Any, *, sources: Any, sinks: Any, cost: str = "weight") -> "Graph":
        """The graph of a NetworkX ``DiGraph`` or ``MultiDiGraph``, with arcs in the order of its edges.

        Vertex ``v`` is the node ``names[v]``. Nodes keep their order, unless they are 0 to n - 1, which keep
        their numbers. Paths, cuts, ng memory and the keys of dictionaries all speak of nodes.

        Parameters
        ----------
        graph
            It is copied, with its attributes.
        sources, sinks
            A node, or several.
        cost
            The edges' attribute that holds their cost.
        """
        if not graph.is_directed():
            raise ValueError("the NetworkX graph must be directed; call to_directed() on it")
        plain = set(graph.nodes) == set(range(len(graph)))
        number = {node: vertex for vertex, node in enumerate(sorted(graph) if plain else graph)}

        def numbered(nodes: Any, name: str) -> list[int]:
            single = nodes in graph or isinstance(nodes, str) or not isinstance(nodes, Iterable)
            return _looked_up([nodes] if single else nodes, number, name)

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
        made.names, made._numbers = list(number), None if plain else number
        made._attributes = {
            "vertex": [graph.nodes[node] for node in number],
            "arc": [edge[2] for edge in edges],
        }
        return made

    def arc_values(self, values: Any) -> np.ndarray:
        """A float for each arc.

        Parameters
        ----------
        values
            A number for all; a list in the arcs' order; a square matrix by vertex; a dictionary by pairs of
            vertices, where the others get 0; or the name of a NetworkX attribute.
        """
        return reals(self._values(values, "arc"), self.arc_count, "the value", "arc")

    def vertex_values(self, values: Any) -> np.ndarray:
        """A float for each vertex.

        Parameters
        ----------
        values
            A number for all; a list in the order of `names`; a dictionary, where the others get 0; or the
            name of a NetworkX attribute.
        """
        return reals(self._values(values, "vertex"), self.vertex_count, "the value", "vertex")

    def replace(self, *, costs: Any = None, items: Any = None) -> "Graph":
        """A graph with the same vertices, arcs, names and attributes, and these costs or items.

        Parameters
        ----------
        costs
            In any form that `arc_values` takes; None keeps them.
        items
            One for each vertex; None keeps them.
        """
        made = Graph(
            self.tails,
            self.heads,
            self.costs if costs is None else self._values(costs, "arc"),
            sources=self.sources,
            sinks=self.sinks,
            vertex_count=self.vertex_count,
            items=self.items if items is None else items,
        )
        made.item_count = self.item_count if items is None else made.item_count
        made.names, made._numbers, made._attributes = self.names, self._numbers, self._attributes
        return made

    def _numbered(self, named: Any, name: str, end: int) -> np.ndarray:
        """The numbers of vertices or items that the user gave by their names."""
        return indices(named if self._numbers is None else _looked_up(named, self._numbers, name), name, end)

    def _key(self, each: str, at: int) -> Hashable:
        """What the user calls a vertex or an arc."""
        return (
            self.names[at] if each == "vertex" else (self.names[self.tails[at]], self.names[self.heads[at]])
        )

    def _values(self, values: Any, each: str, missing: float = 0.0) -> Any:
        """Per-vertex or per-arc values, which may come as a dictionary, an attribute's name or a matrix."""
        if isinstance(values, str):
            if not self._attributes["vertex"]:
                raise ValueError(f"{values!r} can name an attribute only in a graph made from NetworkX")
            for at, data in enumerate(self._attributes[each]):
                if values not in data:
                    raise ValueError(f"{each} {self._key(each, at)!r} has no NetworkX attribute {values!r}")
            return [data[values] for data in self._attributes[each]]
        if isinstance(values, Mapping):
            keys = self.names if each == "vertex" else [self._key(each, at) for at in range(self.arc_count)]
            for key in values.keys() - set(keys):
                raise ValueError(f"there is a value for {each} {key!r}, which is not in the graph")
            return [values.get(key, missing) for key in keys]
        if each == "arc" and self.arc_count and np.shape(values) == (self.vertex_count, self.vertex_count):
            matrix = values.tocsr() if hasattr(values, "tocsr") else np.asarray(values)
            return np.asarray(matrix[self.tails, self.heads]).ravel()
        return values if self.arc_count or each == "vertex" or np.ndim(values) < 2 else []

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
