"""Making the plain functions that a function calls callable from compiled code, for any target."""

import importlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import CellType, FunctionType, ModuleType
from typing import Any

from gpu_pricing_jit.fingerprints import globals_in, is_library, names_in
from gpu_pricing_jit.marks import Compiled, rebound


@contextmanager
def jit_enabled() -> Iterator[None]:
    """Kernels cannot run as Python, so NUMBA_DISABLE_JIT is left to the user's own functions."""
    from numba import config

    if not config.DISABLE_JIT:
        yield
        return
    config.DISABLE_JIT = 0
    try:
        yield
    finally:
        config.DISABLE_JIT = 1


def has_overload(function: FunctionType) -> bool:
    """Whether its author has told Numba how to compile the function."""
    from numba.core.registry import cpu_target

    context = cpu_target.typing_context
    context.refresh()
    return context._get_global_type(function) is not None


class Linker:
    """Copies a function, with each function that it refers to replaced by its compiled form.

    Parameters
    ----------
    compile_function
        Makes one function callable from the target's code.
    builtins
        What the target has in place of some of Python's own functions, by name.
    is_known
        Whether the target can call a function as it is.
    plain
        Whether the target is plain Numba, for which some intrinsics have other definitions.
    """

    def __init__(
        self,
        compile_function: Callable[[Any], Any],
        builtins: dict[str, Any] | None = None,
        is_known: Callable[[Any], bool] = has_overload,
        plain: bool = False,
    ) -> None:
        self._compile, self._builtins, self._is_known = compile_function, builtins or {}, is_known
        self._plain = plain
        self._linked: dict[Any, Any] = {}

    def link(self, function: Any) -> Any:
        if hasattr(function, "lowered_in"):
            module = function.lowered_in[self._plain]
            return getattr(importlib.import_module(module), function.__name__)
        if function not in self._linked:
            scope = self._builtins | function.__globals__
            cells = tuple(CellType() for _ in function.__closure__ or ())
            # Entered before its callees, one of which may be itself.
            self._linked[function] = self._compile(rebound(function, scope, cells))
            names = tuple(names_in(function.__code__))
            for name in scope.keys() & set(globals_in(function.__code__)):
                scope[name] = self._replaced(scope[name], names)
            for cell, original in zip(cells, function.__closure__ or (), strict=True):
                cell.cell_contents = self._replaced(original.cell_contents, names)
        return self._linked[function]

    def _replaced(self, value: Any, names: tuple[str, ...], above: tuple[ModuleType, ...] = ()) -> Any:
        if is_library(value) or any(value is module for module in above):
            return value
        if isinstance(value, ModuleType):
            # Numba looks up a module's attributes while it compiles.
            module, members = ModuleType(value.__name__), vars(value)
            for name in members.keys() & set(names):
                setattr(module, name, self._replaced(members[name], names, (*above, value)))
            return module
        if isinstance(value, Compiled):
            return self.link(value.function)
        if isinstance(value, FunctionType) and not self._is_known(value):
            return self.link(value)
        return value
