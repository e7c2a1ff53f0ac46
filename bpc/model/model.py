"""What a user, or one of the five problems, builds."""

import copy
from collections.abc import Callable, Hashable, Iterable
from math import ceil, floor, inf
from typing import Any, TypeVar

from bpc.core.deadline import checking
from bpc.core.errors import InputError
from bpc.model.expressions import Constraint, Expression, Term, Variable, Visits, expression, number
from bpc.model.paths import PathSet
from bpc.model.rows import Row
from gpu_pricing import Graph

EXTENSION_POINTS = ("presolve", "lazy_constraints", "cuts", "branching", "heuristic")


Entry = TypeVar("Entry")


class _Growing(list[Entry]):
    """It only grows, and makes its tuple when that is asked for, since a new one for each entry is slow."""

    _frozen: tuple[Entry, ...] = ()

    def frozen(self) -> tuple[Entry, ...]:
        if len(self._frozen) != len(self):
            self._frozen = tuple(self)
        return self._frozen


class Model:
    """A choice of paths in graphs, and of values for variables, under linear constraints.

    The objective is the sum of the costs of the paths and of the variables. Solve it with `bpc.solve`.
    docs/modelling.md is the guide.

    Parameters
    ----------
    maximise
        Whether the objective is to be greatest. Costs that resources charge are then subtracted from it.

    Attributes
    ----------
    presolve
        ``presolve(model, search)`` is given a copy of the model, and returns it with more constraints. They
        may cut off solutions, if a best one stays or none is better than ``search.cutoff``.
    lazy_constraints
        ``lazy_constraints(solution)`` returns constraints that a would-be solution violates, or none.
    cuts
        ``cuts(relaxation)`` returns constraints that every solution obeys.
    branching
        ``branching(relaxation)`` returns expressions that are whole in every solution, to branch on.
    heuristic
        ``heuristic(relaxation)`` returns the paths of a solution, or None.

    All five are optional, and None at first.
    """

    __slots__ = (
        "_default_rule",
        "_rows",
        "_rules",
        "_path_sets",
        "_variables",
        "maximise",
        *EXTENSION_POINTS,
    )

    def __init__(self, *, maximise: bool = False) -> None:
        self.maximise = bool(maximise)
        self._path_sets, self._variables = _Growing[PathSet](), _Growing[Variable]()
        self.presolve: Callable[..., Any] | None = None
        self.lazy_constraints: Callable[..., Any] | None = None
        self.cuts: Callable[..., Any] | None = None
        self.branching: Callable[..., Any] | None = None
        self.heuristic: Callable[..., Any] | None = None
        self._rules: dict[Hashable, tuple[int, float]] = {}
        self._default_rule: tuple[int, float] | None = None
        self._rows: list[tuple[str, Constraint | Row]] = []

    @property
    def path_sets(self) -> tuple[PathSet, ...]:
        """Those that `add_paths` has returned, in order."""
        return self._path_sets.frozen()

    @property
    def variables(self) -> tuple[Variable, ...]:
        """Those that `add_variable` has returned, in order."""
        return self._variables.frozen()

    def add_paths(
        self,
        graph: Graph,
        resources: Iterable[Any] = (),
        *,
        least: int = 0,
        most: int | None = None,
        name: str | None = None,
        pricing: Callable[..., Any] | None = None,
    ) -> PathSet:
        """Let solutions use the paths of a graph, each as often as the other rules allow.

        Parameters
        ----------
        graph
            Its arcs' costs make the objective. Items with the same number in several graphs, or the same
            node in NetworkX graphs, are one item.
        resources
            As a `gpu_pricing.Pricer` takes them. An item that solutions visit at most once needs no
            `Elementary`; for any other, it keeps a single path from returning to it.
        least, most
            Limits on the number of these paths in a solution. By default there is none.
        name
            For messages.
        pricing
            An oracle. ``pricing(request)`` returns some paths of low reduced cost, and a bound on all.
        """
        name = f"graph {len(self._path_sets)}" if name is None else str(name)
        if not isinstance(graph, Graph):
            raise InputError(f"{name}: expected a gpu_pricing.Graph, not a {type(graph).__name__}")
        if hasattr(resources, "_fields") or not isinstance(resources, Iterable):
            raise InputError(f"{name}: resources must be a list: write [{type(resources).__name__}(...)]")
        if pricing is not None and not callable(pricing):
            raise InputError(f"{name}: pricing must be a function, not {pricing!r}")
        limits = _counts(least, most, f"the number of paths of {name}")
        made = PathSet(graph, tuple(resources), *limits, name, pricing, -1.0 if self.maximise else 1.0)
        if graph.item_count > len(made._item_names()):
            raise InputError(
                f"{name}: in a NetworkX graph an item is the number of the node that names it, but there is "
                f"no node {graph.item_count - 1}"
            )
        self._path_sets.append(made)
        return made

    def add_variable(
        self,
        cost: float = 0.0,
        *,
        lower: float = 0.0,
        upper: float = inf,
        integer: bool = False,
        name: str | None = None,
    ) -> Variable:
        """Add a variable beside the paths.

        Parameters
        ----------
        cost
            Its coefficient in the objective.
        lower, upper
            Its bounds. An integer variable needs one that is finite.
        integer
            Whether it must be whole.
        name
            For messages.
        """
        name = f"variable {len(self._variables)}" if name is None else str(name)
        lower, upper = (number(side, f"a bound of {name}", infinite=True) for side in (lower, upper))
        if integer:
            if lower == -inf and upper == inf:
                raise InputError(f"{name} is an integer, so it needs a finite lower or upper bound")
            lower = ceil(lower - 1e-9) if abs(lower) < inf else lower
            upper = floor(upper + 1e-9) if abs(upper) < inf else upper
        if lower > upper or lower == inf or upper == -inf:
            raise InputError(f"{name} has no value from {lower:g} to {upper:g}")
        made = Variable(number(cost, f"the cost of {name}"), lower, upper, bool(integer), name)
        self._variables.append(made)
        return made

    def visit(self, items: Any, *, least: int = 0, most: int | None = None) -> None:
        """Limit how often all the paths together visit an item. This replaces any earlier limits on it.

        Parameters
        ----------
        items
            An item; or a list, range, set or array of them, each of which gets these limits.
        least, most
            The limits. By default there is none. For an exact number, give both.
        """
        several = isinstance(items, Iterable) and not isinstance(items, str | bytes | tuple)
        limits = _counts(least, most, "the number of visits")
        for item in items if several else [items]:
            self._rules[item.item() if hasattr(item, "item") else item] = limits

    def visit_each_item_once(self) -> None:
        """Require exactly one visit to every item of every graph, except where `visit` says otherwise."""
        self._default_rule = 1, 1

    def visits(self, item: Hashable) -> Expression:
        """The number of visits to an item, by all the paths together.

        Parameters
        ----------
        item
            Its number, or its node in a NetworkX graph.
        """
        return expression((Term(Visits(item), None, 1.0),))

    def add(self, constraint: Constraint | Row, name: str | None = None) -> None:
        """Add a row.

        Parameters
        ----------
        constraint
            An expression compared by ``<=``, ``>=`` or ``==`` with a number or another expression.
        name
            For messages.
        """
        name = f"constraint {len(self._rows)}" if name is None else str(name)
        if not isinstance(constraint, Constraint | Row):
            raise InputError(f"{name}: expected a comparison such as x + y <= 1, not {constraint!r}")
        self._rows.append((name, constraint))

    def _copy(self) -> "Model":
        """With the same path sets and variables, so that expressions serve both."""
        twin = copy.copy(self)
        twin._rules, twin._rows = dict(self._rules), list(self._rows)
        twin._path_sets, twin._variables = _Growing(self._path_sets), _Growing(self._variables)
        return twin

    def _visit_limits(self) -> dict[Hashable, tuple[int, float]]:
        """For each item that has any, in the order of the graphs' own numbers."""
        known: dict[Hashable, None] = {}
        for paths in checking(self.path_sets, 1):
            names = paths._item_names()
            known |= dict.fromkeys(names[item] for item in paths._items.tolist())
        for item in self._rules.keys() - known.keys():
            raise InputError(f"there are limits on the visits to {item!r}, which is no item of any graph")
        limits = {item: self._rules.get(item, self._default_rule) for item in known}
        return {item: rule for item, rule in limits.items() if rule is not None and rule != (0, inf)}


def _counts(least: Any, most: Any, subject: str) -> tuple[int, float]:
    least, most = number(least, subject), number(inf if most is None else most, subject, infinite=True)
    if least % 1 or (most < inf and most % 1) or not 0 <= least <= most:
        raise InputError(f"{subject} must lie between whole numbers from 0 up, not {least:g} and {most:g}")
    return int(least), int(most) if most < inf else inf
