"""The paths of one graph, as a part of a model."""

from collections.abc import Callable, Hashable, Sequence
from functools import cached_property
from itertools import pairwise
from math import inf
from typing import Any, NamedTuple

import numpy as np

from bpc.core.errors import InputError
from bpc.model.expressions import Expression, Term, expression
from gpu_pricing import Graph
from gpu_pricing.testing import path_costs


class PathSet:
    """The paths of one graph that obey its resources, from `Model.add_paths`.

    Its attributes `graph`, `resources`, `least`, `most`, `name` and `pricing` are that method's arguments.

    Attributes
    ----------
    sense
        1 if the model minimises, and -1 if it maximises.
    """

    def __init__(
        self,
        graph: Graph,
        resources: tuple[Any, ...],
        least: int,
        most: float,
        name: str,
        pricing: Callable[[Any], Any] | None,
        sense: float,
    ) -> None:
        self.graph, self.resources, self.least, self.most = graph, resources, least, most
        self.name, self.pricing, self._sense = name, pricing, sense

    def __repr__(self) -> str:
        return f"<path set {self.name}>"

    @property
    def count(self) -> Expression:
        """The number of these paths in a solution."""
        graph = self.graph
        # Half at each end keeps a symmetric graph's duals symmetric.
        return self.arcs((np.isin(graph.tails, graph.sources) + 1.0 * np.isin(graph.heads, graph.sinks)) / 2)

    def arcs(self, coefficients: Any) -> Expression:
        """The sum of a coefficient for each use of an arc, by any of these paths.

        Parameters
        ----------
        coefficients
            One for each arc, in any form that `gpu_pricing.Graph.arc_values` takes.
        """
        weights = self._checked(self.graph.arc_values, coefficients, "an arc's coefficient")
        arcs = np.flatnonzero(weights)
        return expression((Term(self, arcs, weights[arcs]),))

    def vertices(self, coefficients: Any) -> Expression:
        """The sum of a coefficient for each visit to a vertex. A source that is also a sink counts once.

        Parameters
        ----------
        coefficients
            One for each vertex, in any form that `gpu_pricing.Graph.vertex_values` takes.
        """
        graph = self.graph
        weights = self._checked(graph.vertex_values, coefficients, "a vertex's coefficient")
        is_source = np.isin(np.arange(graph.vertex_count), graph.sources)
        return self.arcs((weights * is_source)[graph.tails] + (weights * ~is_source)[graph.heads])

    def path(
        self, vertices: Sequence[Hashable] | None = None, *, arcs: Sequence[int] | None = None
    ) -> "Path":
        """One of these paths, to give to the solver as part of a start, or from an extension point.

        Parameters
        ----------
        vertices
            From a source to a sink. Between parallel arcs the first is taken.
        arcs
            In place of the vertices, the arcs' numbers.

        Raises
        ------
        InputError
            If the graph has no such path, or a resource refuses it.
        """
        if (vertices is None) == (arcs is None):
            raise InputError("give a path as its vertices or as its arcs")
        try:
            steps = [self._arc_between[step] for step in pairwise(vertices)] if arcs is None else list(arcs)  # type: ignore[arg-type]
        except KeyError as error:
            raise InputError(
                f"{self.name} has no arc from {error.args[0][0]!r} to {error.args[0][1]!r}"
            ) from None
        return self._paths([steps])[0]

    def _paths(self, walks: Sequence[Sequence[int]]) -> list["Path"]:
        """Many at once, since each call reads all the resources' data."""
        costs = self._checked(self._costs_of, walks, "a path")
        paths = [self._path(arcs, cost, 1) for arcs, cost in zip(walks, costs, strict=True)]
        for path in paths:
            if abs(path.cost) == inf:
                raise InputError(f"{self.name}: a resource refuses the path {list(path.vertices)}")
        return paths

    def _costs_of(self, paths: Sequence[Sequence[int]]) -> list[float]:
        """In the model's sense: what resources charge counts against a greatest objective."""
        plain = [float(self.graph.costs[list(arcs)].sum()) for arcs in paths]
        whole = path_costs(self.graph, self.resources, paths)
        return [own + self._sense * (cost - own) for own, cost in zip(plain, whole, strict=True)]

    def _path(self, arcs: Sequence[int], cost: float, uses: float) -> "Path":
        graph, arcs = self.graph, tuple(map(int, arcs))
        vertices = [int(graph.tails[arcs[0]]), *graph.heads[list(arcs)].tolist()]
        return Path(self, tuple(graph.names[vertex] for vertex in vertices), arcs, float(cost), uses)

    @cached_property
    def _items(self) -> np.ndarray:
        """The numbers of the items that the graph's vertices have, rising."""
        return np.unique(self.graph.items[self.graph.items >= 0])

    def _item_names(self) -> Sequence[Hashable]:
        """What the model calls each of the graph's items: in a NetworkX graph its node, else its number."""
        graph = self.graph
        return range(graph.item_count) if isinstance(graph.names, range) else graph.names

    @cached_property
    def _arc_between(self) -> dict[tuple[Hashable, Hashable], int]:
        names, ends = self.graph.names, zip(self.graph.tails.tolist(), self.graph.heads.tolist(), strict=True)
        return {(names[tail], names[head]): arc for arc, (tail, head) in reversed(list(enumerate(ends)))}

    def _checked(self, read: Callable[[Any], Any], value: Any, subject: str) -> Any:
        try:
            return read(value)
        except (ValueError, IndexError) as error:
            raise InputError(f"{self.name}: {subject} is wrong: {error}") from None


def checked_paths(stated: Sequence[tuple[PathSet, Sequence[int]]]) -> list["Path"]:
    """The path with these arcs in each of these sets. Raises InputError if there is none."""
    walks: dict[PathSet, list[Sequence[int]]] = {}
    for path_set, arcs in stated:
        walks.setdefault(path_set, []).append(list(arcs))
    found = {path_set: iter(path_set._paths(own)) for path_set, own in walks.items()}
    return [next(found[path_set]) for path_set, _ in stated]


class Path(NamedTuple):
    """A path in a solution.

    Attributes
    ----------
    path_set
        The `PathSet` that it belongs to.
    vertices, arcs
        In order, by the names and the numbers of that set's graph.
    cost
        What one use adds to the objective, with what resources charge.
    uses
        How many times the solution uses it: a whole number, except in a node's relaxation.
    """

    path_set: PathSet
    vertices: tuple[Any, ...]
    arcs: tuple[int, ...]
    cost: float
    uses: float = 1
