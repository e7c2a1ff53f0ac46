"""Notes to the compiler on plain functions. Any function that a kernel calls is compiled with it."""

from collections.abc import Callable
from types import FunctionType
from typing import Any, TypeVar

Function = TypeVar("Function", bound=Callable[..., Any])


class Compiled:
    """Wraps a `function` for Python. Compiled code that calls the wrapper gets the function compiled in."""

    function: Any


def inlined(function: Function) -> Function:
    """For a function that does less work than calling it would."""
    function.is_inlined = True  # type: ignore[attr-defined]
    return function


def lowered_in(module: str, plain: str | None = None) -> Callable[[Function], Function]:
    """For a function whose compiled form is the Numba intrinsic of the same name in `module`.

    Plain Numba takes it from the module `plain`, if that is given.
    """

    def mark(function: Function) -> Function:
        function.lowered_in = module, plain or module  # type: ignore[attr-defined]
        return function

    return mark


def rebound(function: Any, scope: dict[str, Any], closure: Any = None) -> Any:
    """A copy of the function that finds its globals in `scope`."""
    copy = FunctionType(
        function.__code__, scope, function.__name__, function.__defaults__, closure or function.__closure__
    )
    copy.__kwdefaults__, copy.__qualname__ = function.__kwdefaults__, function.__qualname__
    vars(copy).update(vars(function))
    return copy


Kind = TypeVar("Kind", bound=type)
declared_kinds: list[type] = []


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
