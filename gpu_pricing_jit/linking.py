"""Making the plain functions that a function calls callable from compiled code, for any target."""

import importlib
from collections.abc import Callable
from types import CellType, FunctionType, ModuleType
from typing import Any

from gpu_pricing_jit.fingerprints import globals_in, is_library, names_in
from gpu_pricing_jit.marks import Compiled, rebound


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
    """

    def __init__(
        self,
        compile_function: Callable[[Any], Any],
        builtins: dict[str, Any] | None = None,
        is_known: Callable[[Any], bool] = has_overload,
    ) -> None:
        self._compile, self._builtins, self._is_known = compile_function, builtins or {}, is_known
        self._linked: dict[Any, Any] = {}

    def link(self, function: Any) -> Any:
        if hasattr(function, "lowered_in"):
            return getattr(importlib.import_module(function.lowered_in), function.__name__)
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
