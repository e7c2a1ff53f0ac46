"""A model as the search sees it: all its graphs as one, and its rules as the master's rows."""

from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from math import inf
from typing import Any, NamedTuple

import numpy as np

from bpc.core.deadline import checking
from bpc.core.errors import InputError
from bpc.model.columns import Columns
from bpc.model.expressions import Constraint, Expression, Variable, Visits
from bpc.model.paths import Path, PathSet
from bpc.model.rows import Row, WeightedRow
from gpu_pricing import Elementary, Graph, NgMemory


class Part(NamedTuple):
    """One `PathSet`, and its place in the whole graph.

    Attributes
    ----------
    graph, resources
        What its pricer gets: costs to minimise, items numbered without gaps, and no rule against cycles.
        The resources speak of the user's graph, so they must be prepared on that.
    items
        The search's number for each of that graph's items, or -1 if solutions may visit it more than once.
    memory
        The model's own rule against cycles, if it has one, in the numbers of `graph`.
    """

    path_set: PathSet
    graph: Graph
    resources: tuple[Any, ...]
    vertices: slice
    arcs: slice
    items: np.ndarray
    memory: NgMemory | Elementary | None
    oracle: Callable[..., Any] | None


class Variables(NamedTuple):
    """Each variable is a path of one arc, with a use of 0 or more, so the search needs nothing else for it.

    Attributes
    ----------
    columns, integer, most
        For each such path.
    parts
        A variable's value is a constant, plus or minus the use of each of these arcs.
    constant
        What those constants cost, if that is outsize. Otherwise a last column carries it.
    """

    columns: Columns
    integer: np.ndarray
    most: np.ndarray
    parts: Mapping[Variable, tuple[float, list[int], list[float]]]
    constant: float = 0.0


def listed(answer: Any) -> list[Any]:
    """An extension point may return one thing, several or None."""
    return [] if answer is None else list(answer) if isinstance(answer, Iterable) else [answer]


class Room(NamedTuple):
    """`capacities` by unit and type of vehicle; the `most` of each type; the `loads` to carry, by unit."""

    capacities: np.ndarray
    most: np.ndarray
    loads: np.ndarray


class Structure(NamedTuple):
    """What is known of the graphs beyond their arcs. It serves cuts, branching and memory.

    Attributes
    ----------
    groups
        For each vertex, a number for the depot, vehicle type or graph that it lies in. Paths stay in one.
    nearness
        A distance between items. None for many items with few arcs, where no table by pairs of them is made:
        paths then remember every item, and there are no rank-1 or capacity cuts.
    needs, capacity
        For capacity cuts: one passage through a set of items meets at most `capacity` of each row of `needs`.
        `needs` is None unless every solution visits every item.
    all_packed
        Whether the rows imply that no item is visited twice, though no limit on visits says so.
    shared
        Objects that rows refer to, by the names under which checkpoints know them.
    fleets
        For each group, a number for its type of vehicle, or -1 if its paths are no vehicles'.
    room
        For cuts on the mix of those types.
    """

    groups: np.ndarray
    nearness: np.ndarray | None
    needs: np.ndarray | None = None
    capacity: float = inf
    all_packed: bool = False
    shared: Mapping[str, Any] = {}
    fleets: np.ndarray | None = None
    room: Room | None = None


@dataclass(frozen=True)
class Network:
    """The items of `graph` are those that solutions visit at most once: the packing sets.

    `rows` are those of the `visit_limits`, and then the `side_rows`.
    """

    graph: Graph
    parts: tuple[Part, ...]
    variables: Variables
    item_names: Sequence[Hashable]
    structure: Structure
    sense: float
    visit_limits: Mapping[Hashable, tuple[int, float]]
    rows: list[Row] = field(default_factory=list)
    side_rows: list[Row] = field(default_factory=list)

    @property
    def path_arcs(self) -> int:
        """The arcs from this one on stand for variables."""
        return self.graph.arc_count - self.variables.columns.size

    @cached_property
    def labels_itself(self) -> bool:
        """Whether the graphs and resources alone give paths their costs, so that any row can be priced."""
        return not any(getattr(part.oracle, "sets_resources", False) for part in self.parts)

    @property
    def is_sparse(self) -> bool:
        return self.structure.nearness is None

    @property
    def nearness(self) -> np.ndarray:
        assert self.structure.nearness is not None
        return self.structure.nearness

    def is_path(self, columns: Columns) -> np.ndarray:
        return columns.first_arcs() < self.path_arcs

    def fleet_sizes(self, columns: Columns, uses: np.ndarray) -> np.ndarray:
        """The vehicles in use, by type."""
        structure, is_path = self.structure, self.is_path(columns)
        if structure.fleets is None:
            return np.array([uses @ is_path])
        fleets = structure.fleets[structure.groups[self.graph.tails[columns.first_arcs()[is_path]]]]
        return np.bincount(fleets + 1, uses[is_path], structure.fleets.max() + 2)[1:]

    def path_ends(self, within: np.ndarray | bool) -> np.ndarray:
        """Of the flagged arcs, those out of a source and those into a sink: two for each path."""
        graph, paths = self.graph, slice(self.path_arcs)
        ends = np.isin(graph.tails[paths], graph.sources), np.isin(graph.heads[paths], graph.sinks)
        return np.concatenate([np.flatnonzero(end & within) for end in ends])

    def is_whole(self, columns: Columns) -> np.ndarray:
        """Which of the columns solutions use a whole number of times."""
        return np.append(True, self.variables.integer)[
            np.maximum(columns.first_arcs() + 1 - self.path_arcs, 0)
        ]

    def part_of(self, columns: Columns) -> np.ndarray:
        """A variable's is the number of parts."""
        return np.searchsorted(self.last_arcs, columns.first_arcs())

    @cached_property
    def last_arcs(self) -> np.ndarray:
        return np.array([part.arcs.stop - 1 for part in self.parts], np.int64)

    def rows_of(self, constraints: Any, is_cut: bool = False) -> list[Row]:
        """The rows that stand for constraints, or that are given as rows already."""
        rows: list[Row] = []
        for each in listed(constraints):
            if isinstance(each, Row):
                rows.append(each)
            elif not isinstance(each, Constraint):
                raise InputError(f"expected a comparison such as x + y <= 1, not {each!r}")
            elif each.lower > -inf or each.upper < inf:
                arcs, weights, constant = self.linear(each.expression)
                # The solvers' tolerances are absolute, and would let a row of tiny numbers go.
                scale = 1 / min(1.0, 2.0 ** np.ceil(np.log2(np.abs(weights).max(initial=0.0) or 1.0)))
                sides = [(each.lower, inf), (-inf, each.upper)]
                for lower, upper in (
                    sides if -inf < each.lower < each.upper < inf else [(each.lower, each.upper)]
                ):
                    lower, upper = float((lower - constant) * scale), float((upper - constant) * scale)
                    rows.append(WeightedRow(arcs, weights * scale, lower=lower, upper=upper, is_cut=is_cut))
        return rows

    def linear(self, expression: Expression) -> tuple[np.ndarray, np.ndarray, float]:
        """The expression as weights on distinct arcs of the whole graph, and a constant."""
        if not isinstance(expression, Expression):
            raise InputError(f"expected a variable or an expression, not {expression!r}")
        pieces: list[tuple[Any, Any]] = [(np.zeros(0, np.int64), np.zeros(0))]
        constant = expression._constant
        for owner, arcs, weights in checking(expression._terms):
            if isinstance(owner, Visits):
                if owner.item not in self._arcs_into:
                    raise InputError(f"{owner.item!r} is no item of any graph")
                pieces.append(
                    (self._arcs_into[owner.item], np.full(len(self._arcs_into[owner.item]), weights))
                )
            elif owner in self._first_arcs:
                pieces.append((np.asarray(arcs) + self._first_arcs[owner], weights))
            elif owner in self.variables.parts:
                base, own, signs = self.variables.parts[owner]
                pieces.append((np.array(own, np.int64), weights * np.array(signs)))
                constant += weights * base
            else:
                raise InputError(f"{owner.name} belongs to another model")
        arcs, places = np.unique(np.concatenate([arcs for arcs, _ in pieces]), return_inverse=True)
        weights = np.bincount(places, np.concatenate([weights for _, weights in pieces]), len(arcs))
        return arcs[weights != 0], weights[weights != 0].astype(np.float64), constant

    def paths_of(self, columns: Columns, uses: np.ndarray) -> tuple[Path, ...]:
        """The columns that are paths, in the model's own terms."""
        paths = []
        for column, number in enumerate(self.part_of(columns).tolist()):
            if number < len(self.parts):
                part, cost = self.parts[number], self.sense * columns.costs[column] + 0.0
                times = uses[column].item()
                arcs = columns.path(column) - part.arcs.start
                paths.append(part.path_set._path(arcs, cost, times if times % 1 else int(times)))
        return tuple(paths)

    def values_of(self, columns: Columns, uses: np.ndarray) -> dict[Variable, float]:
        used = dict(zip(columns.first_arcs().tolist(), uses.tolist(), strict=True))
        return {
            variable: float(
                base + sum(sign * used.get(arc, 0.0) for arc, sign in zip(arcs, signs, strict=True))
            )
            for variable, (base, arcs, signs) in self.variables.parts.items()
        }

    def arcs_of(self, path: Path) -> np.ndarray:
        if not isinstance(path, Path) or path.path_set not in self._first_arcs:
            raise InputError(f"expected a path of this model, as PathSet.path gives it, not {path!r}")
        return np.array(path.arcs) + self._first_arcs[path.path_set]

    @cached_property
    def _first_arcs(self) -> dict[PathSet, int]:
        return {part.path_set: part.arcs.start for part in self.parts}

    @cached_property
    def _arcs_into(self) -> dict[Hashable, np.ndarray]:
        found: dict[Hashable, list[np.ndarray]] = {}
        for part in checking(self.parts, 1):
            graph, names = part.path_set.graph, part.path_set._item_names()
            items = graph.items[graph.heads]
            order = np.argsort(items, kind="stable")
            own = part.path_set._items
            groups = np.split(order + part.arcs.start, np.searchsorted(items[order], own))[1:]
            for item, arcs in zip(own.tolist(), groups, strict=True):
                found.setdefault(names[item], []).append(arcs)
        return {item: np.concatenate(pieces) for item, pieces in found.items()}
