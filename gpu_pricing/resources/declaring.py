"""Giving a resource its class constants in a way that type checkers do not mistake for fields."""

from collections.abc import Callable
from typing import TypeVar

Kind = TypeVar("Kind", bound=type)


def declares(**constants: int | bool) -> Callable[[Kind], Kind]:
    """``@declares(ordered=3)`` is the same as ``ordered = 3`` in the body of the class."""

    def declare(kind: Kind) -> Kind:
        for name, value in constants.items():
            setattr(kind, name, value)
        return kind

    return declare
