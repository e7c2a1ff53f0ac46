"""What a resource's class says about it."""

from collections.abc import Callable
from typing import Any, TypeVar

Kind = TypeVar("Kind", bound=type)

# The methods of a resource that are compiled.
RULE_METHODS = ("start", "extend", "start_back", "extend_back", "dominate", "cover", "join", "partner_limit")


def declares(**constants: int | bool) -> Callable[[Kind], Kind]:
    """For the project's own rules, whose fields have exact annotations, so that they compile ahead.

    ``@declares(ordered=3)`` also does what ``ordered = 3`` in the body of the class does, in a way that type
    checkers do not mistake for a field.
    """

    def declare(kind: Kind) -> Kind:
        for name, value in constants.items():
            setattr(kind, name, value)
        declared_kinds.append(kind)
        return kind

    return declare


declared_kinds: list[type] = []


def ordered_fields(kind: type) -> int:
    return int(getattr(kind, "ordered", 0))


def is_two_way(kind: type) -> bool:
    return hasattr(kind, "extend_back")


def has_integer_state(kind: type) -> bool:
    return bool(getattr(kind, "integer", False))


def compiled_parts(kind: type) -> tuple[Any, ...]:
    """All of a class that its compiled code depends on."""
    methods = tuple(getattr(kind, name, None) for name in RULE_METHODS)
    return kind._fields, ordered_fields(kind), has_integer_state(kind), methods  # type: ignore[attr-defined]


def display_name(kind: type) -> str:
    return kind.__qualname__.rpartition(".")[2]
