"""What solving a model returns."""

from collections import Counter
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from bpc.core.errors import InputError
from bpc.core.plan import Progress, relative_gap
from bpc.model.expressions import Expression, Variable, Visits
from bpc.model.paths import Path, PathSet


class Valued:
    """Paths with their uses, and the values of the variables."""

    paths: tuple[Path, ...]
    _variables: Mapping[Variable, float]

    def value(self, expression: Expression) -> float:
        """The value of a variable, or of any other expression."""
        if not isinstance(expression, Expression):
            raise InputError(f"expected a variable or an expression, not {expression!r}")
        total = expression._constant
        for owner, arcs, weights in expression._terms:
            if isinstance(owner, Visits):
                total += weights * self._visits[owner.item]
            elif isinstance(owner, PathSet):
                total += float(weights @ self._flows[owner][arcs]) if owner in self._flows else 0.0
            elif owner in self._variables:
                total += weights * self._variables[owner]
            else:
                raise InputError(f"{owner.name} has no value: there is no solution, or it is another model's")
        return total

    def flows(self, path_set: PathSet) -> np.ndarray:
        """How many times each arc of a `PathSet`'s graph is used."""
        return self._flows[path_set].copy() if path_set in self._flows else np.zeros(path_set.graph.arc_count)

    @cached_property
    def _flows(self) -> dict[PathSet, np.ndarray]:
        flows = {each: np.zeros(each.graph.arc_count) for each in {path.path_set for path in self.paths}}
        for path in self.paths:
            np.add.at(flows[path.path_set], list(path.arcs), path.uses)
        return flows

    @cached_property
    def _visits(self) -> Mapping[Hashable, float]:
        visits: Any = Counter()
        for path in self.paths:
            graph, names = path.path_set.graph, path.path_set._item_names()
            for item in graph.items[graph.heads[list(path.arcs)]].tolist():
                if item >= 0:
                    visits[names[item]] += path.uses
        return visits


@dataclass(frozen=True, eq=False, kw_only=True)
class Solution(Valued):
    """Paths and values for a `Model`, and what is proved about them.

    Attributes
    ----------
    status
        ``"optimal"`` (proved), ``"feasible"`` (stopped with a solution), ``"infeasible"`` (proved) or
        ``"unknown"`` (stopped without one).
    objective
        That of the solution, or None if none was found.
    bound
        No solution is better than this. None if no bound was proved.
    paths
        Each `Path` that is used, once, with its number of uses.
    seconds, message, statistics, history
        As in a `Plan`. Under ``maximise``, the history has the objective and the bound negated.
    unservable
        If there is no solution: the items to be visited once that no path visits.
    """

    status: str
    objective: float | None
    bound: float | None
    paths: tuple[Path, ...] = ()
    seconds: float = 0.0
    message: str = ""
    unservable: tuple[Hashable, ...] = ()
    statistics: Mapping[str, Any] = field(default_factory=dict, repr=False)
    history: tuple[Progress, ...] = field(default=(), repr=False)
    _variables: Mapping[Variable, float] = field(default_factory=dict, repr=False)

    @property
    def gap(self) -> float | None:
        """The relative gap between objective and bound, or None without both."""
        if self.objective is None or self.bound is None:
            return None
        return relative_gap(max(self.objective, self.bound), min(self.objective, self.bound))
