"""What a pricing call returns."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, overload

import numpy as np

from gpu_pricing.graph import Graph
from gpu_pricing.statistics import Statistics


class Path(NamedTuple):
    """One path from a source to a sink.

    Attributes
    ----------
    vertices
        By their names, in order.
    arcs
        By their numbers, in order.
    cost
        Of the arcs and the resources.
    reduced_cost
        That cost, less every dual.
    """

    vertices: tuple[Any, ...]
    arcs: tuple[int, ...]
    cost: float
    reduced_cost: float


class Paths(Sequence[Path]):
    """Paths by rising reduced cost. Path ``k`` has the arcs ``arcs[offsets[k]:offsets[k + 1]]``.

    Parameters
    ----------
    graph
        The one that they lie in.
    offsets, arcs
        Arrays of all the paths, one after another.
    costs, reduced_costs
        Arrays with an entry for each path.
    """

    def __init__(
        self,
        graph: Graph,
        offsets: np.ndarray,
        arcs: np.ndarray,
        costs: np.ndarray,
        reduced_costs: np.ndarray,
    ) -> None:
        self._graph = graph
        self.offsets, self.arcs, self.costs, self.reduced_costs = offsets, arcs, costs, reduced_costs

    def __len__(self) -> int:
        return len(self.costs)

    @overload
    def __getitem__(self, index: int) -> Path: ...
    @overload
    def __getitem__(self, index: slice) -> "Paths": ...
    def __getitem__(self, index: int | slice) -> "Path | Paths":
        if isinstance(index, slice):
            return self._take(np.arange(len(self))[index])
        index = range(len(self))[index]
        graph, arcs = self._graph, self.arcs[self.offsets[index] : self.offsets[index + 1]]
        vertices = (
            graph.names[vertex] for vertex in [int(graph.tails[arcs[0]]), *graph.heads[arcs].tolist()]
        )
        return Path(
            tuple(vertices), tuple(arcs.tolist()), float(self.costs[index]), float(self.reduced_costs[index])
        )

    def __repr__(self) -> str:
        return f"<{len(self)} paths{f', the best {self[0]}' if self else ''}>"

    def _take(self, chosen: np.ndarray) -> "Paths":
        lengths = self.offsets[chosen + 1] - self.offsets[chosen]
        offsets = np.concatenate(([0], np.cumsum(lengths)))
        arcs = self.arcs[np.repeat(self.offsets[chosen] - offsets[:-1], lengths) + np.arange(offsets[-1])]
        return Paths(self._graph, offsets, arcs, self.costs[chosen], self.reduced_costs[chosen])

    def _merged(self, other: "Paths", count: int) -> "Paths":
        """The `count` best of both, each once."""
        if not self or not other:
            return self or other
        both = Paths(
            self._graph,
            np.concatenate((self.offsets, other.offsets[1:] + self.offsets[-1])),
            np.concatenate((self.arcs, other.arcs)),
            np.concatenate((self.costs, other.costs)),
            np.concatenate((self.reduced_costs, other.reduced_costs)),
        )
        offsets, first = both.offsets.tolist(), {}  # type: list[int], dict[bytes, int]
        for index in np.argsort(both.reduced_costs, kind="stable").tolist():
            first.setdefault(both.arcs[offsets[index] : offsets[index + 1]].tobytes(), index)
        return both._take(np.array(list(first.values())[:count]))


def no_paths(graph: Graph) -> Paths:
    return Paths(graph, np.zeros(1, np.int64), np.zeros(0, np.int32), np.zeros(0), np.zeros(0))


@dataclass(frozen=True)
class Result:
    """The answer to one call.

    Attributes
    ----------
    paths
        Distinct feasible paths below the threshold, best first.
    status
        ``"exact"`` if the call proved what it was asked. Otherwise ``"heuristic"``, or what cut it short:
        ``"stopped"`` (the time limit or ``stop``), ``"memory_limit"``, ``"label_limit"`` or ``"path_limit"``.
    lower_bound
        No path has a lower reduced cost. It is at most the threshold, and ``-inf`` if nothing was proved.
    statistics
        The work that it took.
    """

    paths: Paths
    status: str
    lower_bound: float
    statistics: Statistics

    @property
    def exact(self) -> bool:
        return self.status == "exact"
