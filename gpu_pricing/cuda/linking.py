"""Building the kernels for a target and a set of resources, from the one source in `kernels`."""

from collections.abc import Callable, Mapping
from functools import cache
from types import FunctionType
from typing import Any

from gpu_pricing.cuda.composition import composed
from gpu_pricing.cuda.kernels import (
    dominance,
    extension,
    hashing,
    joining,
    lanes,
    layout,
    planning,
    primitives,
    scanning,
)
from gpu_pricing.engine.states import bound_states
from gpu_pricing.resources.cuts import GROUPS
from gpu_pricing.resources.declaring import compiled_parts, ordered_fields
from gpu_pricing_jit import linking
from gpu_pricing_jit.fingerprints import fingerprint, source_digest
from gpu_pricing_jit.marks import rebound

Function = Callable[..., Any]

# In the order in which they import each other.
_MODULES = (lanes, scanning, planning, dominance, hashing, extension, joining)


def integer_rows(kinds: tuple[type, ...], has_cuts: bool = True) -> int:
    return layout.KEYS + sum(map(ordered_fields, kinds)) + GROUPS * has_cuts


@cache
def _version(kind: type, print: str | None) -> type:
    return type(kind.__name__, (kind,), {"__slots__": ()})


def as_defined_now(kind: type) -> type:
    """A stand-in for a resource's class that changes whenever its helpers or constants are redefined."""
    return _version(kind, fingerprint(compiled_parts(kind)))


class Linker:
    """Copies the kernels' modules, with each function compiled and each primitive replaced.

    Parameters
    ----------
    compile_part
        Makes a function callable from the target's kernels. None leaves them all as Python.
    supplied
        The target's own `primitives`, by name.
    """

    def __init__(
        self, compile_part: Callable[[Function], Function] | None, supplied: Mapping[str, Any]
    ) -> None:
        self._compiles, self._supplied = compile_part is not None, vars(primitives) | dict(supplied)
        self._compile = compile_part or (lambda function: function)
        self._linked: dict[tuple[type, ...], dict[Function, Function]] = {}

    def body(self, kernel: Function, kinds: tuple[type, ...]) -> Function:
        if kinds not in self._linked:
            self._linked[kinds] = self._link(kinds)
        return self._linked[kinds][kernel]

    def _link(self, kinds: tuple[type, ...]) -> dict[Function, Function]:
        parts = composed(kinds, *(self._supplied[name] for name in ("reals", "words", "as_rule")))
        states = (
            bound_states(parts, linking.Linker(self._compile).link) if self._compiles else bound_states(parts)
        )
        supplied = {name: value for name, value in self._supplied.items() if not name.startswith("__")}
        supplied |= {"states": states, "KEY_COUNT": sum(map(ordered_fields, kinds))}
        linked: dict[Function, Function] = {}
        for module in _MODULES:
            scope = vars(module) | supplied
            for name, value in list(scope.items()):
                if isinstance(value, FunctionType) and value.__module__ == module.__name__:
                    # Nothing in `lanes` depends on the resources, so all sets of them share its code.
                    shared = kinds and module is lanes
                    linked[value] = self.body(value, ()) if shared else self._compile(rebound(value, scope))
                if isinstance(value, FunctionType) and value in linked:
                    scope[name] = linked[value]
        return linked


@cache
def source_key() -> str:
    """Of all that linking and compiling add to a kernel's own functions."""
    modules = [f"cuda.{name}" for name in ("assembly", "composition", "linking", "lowering", "toolkit")]
    return "".join(source_digest(f"gpu_pricing.{name}") for name in (*modules, "resources", "engine.states"))
