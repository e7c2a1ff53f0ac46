"""What a resource's class says about it."""

from typing import Any

# The methods of a resource that are compiled.
RULE_METHODS = ("start", "extend", "start_back", "extend_back", "dominate", "cover", "join", "partner_limit")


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
