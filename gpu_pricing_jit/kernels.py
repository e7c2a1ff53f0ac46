"""Compiled functions that Python calls."""

import ctypes
import importlib
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from gpu_pricing_jit import choice, workshop
from gpu_pricing_jit.layouts import Group, declared_layout, dtypes_of, layout_of
from gpu_pricing_jit.machine import Binary, Loaded
from gpu_pricing_jit.marks import Compiled
from gpu_pricing_jit.units import Unit

ENTRY = "entry"
RESOURCES = "resources"  # in place of a package: the methods of all the classes that `declares` has marked
_POSITIONAL_ARGUMENTS = 1  # METH_VARARGS

# By module: what makes the units that it declares.
_declared: dict[str, list[Callable[[], Iterable[Unit]]]] = {}


class _Method(ctypes.Structure):
    """CPython's PyMethodDef."""

    _fields_ = (
        ("name", ctypes.c_char_p),
        ("address", ctypes.c_void_p),
        ("flags", ctypes.c_int),
        ("doc", ctypes.c_char_p),
    )


_new_function = ctypes.PYFUNCTYPE(ctypes.py_object, ctypes.c_void_p, ctypes.py_object, ctypes.c_void_p)(
    ("PyCFunction_NewEx", ctypes.pythonapi)
)


class _KernelUnit(Unit):
    is_kept_plainly = True

    def __init__(self, kernel: "Kernel", layout: Group) -> None:
        super().__init__(kernel.function.__name__.strip("_"), kernel.label, layout)
        self._kernel, self.is_long = kernel, kernel.is_long

    def sources(self) -> Any:
        return self._kernel.function, self._kernel.reorders

    def compile(self) -> Binary:
        from gpu_pricing_jit.compiler.entries import compile_kernel

        return compile_kernel(self._kernel.function, self.layout, self._kernel.reorders)

    def function(self) -> Callable[..., Any]:
        """It returns NotImplemented for arguments of another layout."""
        return choice.compiled(self, self._own_function)

    def plain(self) -> Callable[..., Any]:
        from gpu_pricing_jit.plain.functions import kernel_function

        return kernel_function(self, self._kernel.function, self._kernel.reorders)

    def _own_function(self) -> Callable[..., Any]:
        loaded = Loaded(workshop.obtain(self))
        method = _Method(b"kernel", loaded.address(ENTRY), _POSITIONAL_ARGUMENTS)
        # The order is that which `compiler.entries` reads. The last two only need to be kept alive.
        known = NotImplemented, None, RuntimeError, np.ndarray, *dtypes_of(self.layout), method, loaded
        return _new_function(ctypes.addressof(method), known, None)


class Kernel(Compiled):
    """Runs without the interpreter's lock. It allocates nothing, divides by zero, and checks no index."""

    def __init__(self, function: Any, label: str, reorders: bool, is_long: bool) -> None:
        self.function, self.label, self.reorders, self.is_long = function, label, reorders, is_long
        self.__doc__ = function.__doc__
        self._unit: _KernelUnit | None = None
        self._call: Callable[..., Any] | None = None
        self._undeclared: dict[Any, Callable[..., Any]] = {}

    def unit(self) -> _KernelUnit:
        self._unit = self._unit or _KernelUnit(self, declared_layout(self.function))
        return self._unit

    def __call__(self, *arguments: Any) -> Any:
        self._call = self._call or self.unit().function()
        result = self._call(*arguments)
        return self.call_undeclared(arguments) if result is NotImplemented else result

    def call_undeclared(self, arguments: tuple[Any, ...]) -> Any:
        """Arguments that belie the annotations cost a compilation, but not the answer."""
        layout: Any = layout_of(arguments)
        if layout not in self._undeclared:
            self._undeclared[layout] = _KernelUnit(self, layout).function()
        return self._undeclared[layout](*arguments)

    def __reduce__(self) -> Any:
        return _imported, (self.function.__module__, self.function.__qualname__)


def _imported(module: str, name: str) -> Kernel:
    return getattr(importlib.import_module(module), name)


def kernel(label: str, *, reorders: bool = False, is_long: bool = False) -> Callable[[Any], Kernel]:
    """Compile a function for Python to call, for the types that its annotations give.

    Parameters
    ----------
    label
        What a user who waits is told is compiling.
    reorders
        Whether floating-point sums may be reordered and fused.
    is_long
        Whether it takes so long to compile that it should be begun before the others.
    """

    def declare_kernel(function: Any) -> Kernel:
        made = Kernel(function, label, reorders, is_long)
        declare(function.__module__, lambda: [made.unit()])
        return made

    return declare_kernel


def declare(module: str, units: Callable[[], Iterable[Unit]]) -> None:
    _declared.setdefault(module, []).append(units)


def declared_units(packages: Iterable[str]) -> list[Unit]:
    """Those of the modules imported so far that are, or lie in, one of the packages."""
    return [
        unit
        for package in packages
        for module, makers in list(_declared.items())
        if f"{module}.".startswith(f"{package}.")
        for units in makers
        for unit in units()
    ]


def prefetch(*packages: str) -> None:
    """Start to compile, beside the caller, what these packages declare and the cache lacks."""
    choice.order(sorted(declared_units(packages), key=lambda unit: not unit.is_long))
