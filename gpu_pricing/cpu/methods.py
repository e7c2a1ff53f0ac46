"""A resource's methods as machine code of their own, which the loops call through pointers.

So the loops are compiled once for all resources, and a resource once for all combinations.
"""

from functools import cache
from typing import Any

from gpu_pricing.resources.declaring import RULE_METHODS, compiled_parts, display_name
from gpu_pricing_jit import choice, workshop
from gpu_pricing_jit.fingerprints import source_digest
from gpu_pricing_jit.kernels import RESOURCES, declare
from gpu_pricing_jit.layouts import declared_layout, layout_of
from gpu_pricing_jit.machine import Binary, Loaded
from gpu_pricing_jit.marks import declared_kinds
from gpu_pricing_jit.units import Unit

_COMPILER = "method_compiler", "method_protocol"


class _ResourceUnit(Unit):
    def __init__(self, kind: type, layout: Any) -> None:
        super().__init__("resource", f"the resource {display_name(kind)}", layout)
        self.kind = kind

    def sources(self) -> Any:
        return compiled_parts(self.kind), *(source_digest(f"gpu_pricing.cpu.{name}") for name in _COMPILER)

    def compile(self) -> Binary:
        from gpu_pricing.cpu.method_compiler import compile_methods

        return compile_methods(self.kind, self.layout)

    def plain(self) -> Any:
        from gpu_pricing.cpu.plain_methods import PlainMethods

        return PlainMethods(self.kind, self.layout)


@cache
def declared_unit(kind: type) -> _ResourceUnit:
    return _ResourceUnit(kind, declared_layout(kind))


def _declared_units() -> list[Unit]:
    return [declared_unit(kind) for kind in declared_kinds]


declare(RESOURCES, _declared_units)


_loaded: dict[Any, tuple[Any, tuple[int, ...]]] = {}


class Methods:
    """The compiled methods of one class, for fields of one layout.

    A user's class is compiled at once, and raises TypeError if it cannot be. The project's own compile in
    the background until `addresses` is asked for.
    """

    def __init__(self, rule: Any) -> None:
        kind: Any = type(rule)
        self.layout = layout_of(rule)
        self._is_declared = kind in declared_kinds and declared_unit(kind).layout == self.layout
        self.unit = declared_unit(kind) if self._is_declared else _ResourceUnit(kind, self.layout)
        if not self._is_declared:
            self.addresses()

    def addresses(self) -> tuple[int, ...]:
        """One for each of `RULE_METHODS`; 0 where the class has none."""
        unit, here = self.unit, not self._is_declared
        key = choice.file_name(unit) or (compiled_parts(unit.kind), self.layout)
        if key not in _loaded:
            loaded = choice.compiled(unit, lambda: Loaded(workshop.obtain(unit, here)))
            found = tuple(loaded.address(name) if hasattr(unit.kind, name) else 0 for name in RULE_METHODS)
            _loaded.setdefault(key, (loaded, found))
        return _loaded[key][1]
