"""A graph's resources for compiled code that walks single paths, as local search does. For `bpc` alone."""

from collections.abc import Iterable, Sequence
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np

from gpu_pricing.cpu.intrinsics import pointer
from gpu_pricing.cpu.method_protocol import data_of, raise_noted
from gpu_pricing.cpu.methods import Methods
from gpu_pricing.cpu.rule_table import CALLS, extend_each, join_each, start_each
from gpu_pricing.engine.preparation import prepared, state_width
from gpu_pricing.engine.validation import reals
from gpu_pricing.graph import Graph
from gpu_pricing.lazy import Lazy
from gpu_pricing.resources.declaring import is_two_way, ordered_fields
from gpu_pricing.resources.duration import DurationRule
from gpu_pricing.resources.redistribution import RedistributionRule
from gpu_pricing.resources.windows import Load, TimeWindows, Window

__all__ = [
    "CALLS",
    "Load",
    "RedistributionRule",
    "Rule",
    "Steps",
    "Window",
    "extend_each",
    "join_each",
    "limits_of",
    "pointer",
    "rules_of",
    "start_each",
]


class Rule(NamedTuple):
    """A prepared resource, and the sums that it implies. `is_timed` marks time windows."""

    rule: Any
    loads: list[Load]
    is_timed: bool

    @property
    def is_local(self) -> bool:
        """Whether it is known to tie no vertex to one that may be far away."""
        return isinstance(self.rule, Window | RedistributionRule | DurationRule)


def rules_of(graph: Graph, resources: Iterable[Any]) -> list[Rule]:
    """Raises TypeError or ValueError as a `Pricer` would."""
    rules = []
    for each in resources:
        resource = each.resource if isinstance(each, Lazy) else each
        rule = prepared(resource, graph)
        loads: list[Load] = next(
            (own._loads(graph) for own in (resource, rule) if "_loads" in vars(type(own))), []
        )
        rules.append(Rule(rule, loads, isinstance(resource, TimeWindows)))
    return rules


def limits_of(graph: Graph, limit: Any) -> np.ndarray:
    """One for each vertex, where a dictionary leaves the others without."""
    return reals(
        graph._values(limit, "vertex", np.inf), graph.vertex_count, "a limit", "vertex", infinite=True
    )


class Steps:
    """Keeps alive what `calls` points to.

    Attributes
    ----------
    clock
        The time windows, or else any rule of that form; or None. The caller applies it, so it is not in
        `calls`.
    """

    def __init__(self, rules: Sequence[Rule]) -> None:
        rules = sorted(rules, key=lambda each: (not each.is_timed, not isinstance(each.rule, Window)))
        own = [each.rule for each in rules]
        self.clock: Window | None = own.pop(0) if own and isinstance(own[0], Window) else None
        self._rules = own
        self.is_timed = any(each.is_timed for each in rules)
        self.is_two_way = all(is_two_way(type(rule)) for rule in own)
        self._data = [data_of(rule, state_width(rule)) for rule in own]
        *offsets, self.width = accumulate(map(state_width, own), initial=0)
        self.calls = np.array(
            [
                (data.ctypes.data, at, ordered_fields(type(rule)), 0, *Methods(rule).addresses())
                for rule, data, at in zip(own, self._data, offsets, strict=True)
            ],
            CALLS,
        )

    def raise_noted(self) -> None:
        """Raise what a method raised, if one did."""
        for data in self._data:
            raise_noted(data)
