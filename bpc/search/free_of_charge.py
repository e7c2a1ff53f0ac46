"""Resources for phase 1, which asks only whether a path is feasible."""

from functools import cache
from math import inf
from typing import Any

_UNBEATABLE_LEAD = 1e200


def free_of_charge(rule: Any) -> Any:
    """The rule that refuses the same paths, and charges the others nothing."""
    kind: Any = type(rule)
    return rule if kind.__module__.startswith("gpu_pricing.") else _free_kind(kind)(*rule)


@cache
def _free_kind(kind: Any) -> type:
    makers = {"start": _start, "start_back": _start, "dominate": _dominate, "cover": _cover}
    makers |= dict.fromkeys(("extend", "extend_back", "join"), _step)
    methods = {name: make(getattr(kind, name)) for name, make in makers.items() if hasattr(kind, name)}
    return type(f"Free{kind.__name__}", (kind,), {"__slots__": (), "__module__": __name__, **methods})


def _start(method: Any) -> Any:
    def start(self: Any, state: Any, vertex: int) -> float:
        return 0.0 if method(self, state, vertex) < inf else inf

    return start


def _step(method: Any) -> Any:
    def step(self: Any, first: Any, second: Any, arc: int, tail: int, head: int) -> float:
        return 0.0 if method(self, first, second, arc, tail, head) < inf else inf

    return step


def _dominate(method: Any) -> Any:
    def dominate(self: Any, first: Any, second: Any, vertex: int) -> float:
        return 0.0 if method(self, first, second, vertex) < inf else inf

    return dominate


def _cover(method: Any) -> Any:
    def cover(self: Any, first: Any, second: Any, vertex: int, margin: float) -> bool:
        return method(self, first, second, vertex, _UNBEATABLE_LEAD)

    return cover
