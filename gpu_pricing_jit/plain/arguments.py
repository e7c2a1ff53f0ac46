"""Reading arguments from the words that `gpu_pricing_jit.layouts` describes.

So each function has one version, whether its arrays can be written or not. A named tuple stays where it is,
and its address is passed, since Numba takes several times as long to compile one that is passed whole.
"""

import hashlib
from functools import cache
from typing import Any

import numba
from numba import types
from numba.extending import intrinsic, models, overload_attribute, register_jitable, register_model
from numpy.lib.stride_tricks import as_strided

from gpu_pricing_jit.layouts import Array, Group, Layout, word_count
from gpu_pricing_jit.plain.keeping import uniquely_named
from gpu_pricing_jit.plain.spans import pointer_to


class _Fields(types.Type):
    """The address of a named tuple's words. Its name is the same in every process."""

    def __init__(self, layout: Group) -> None:
        self.layout = layout
        super().__init__(f"Fields{hashlib.sha256(repr(layout).encode()).hexdigest()[:16]}")


@register_model(_Fields)
class _FieldsModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _Fields) -> None:
        super().__init__(manager, kind, manager.lookup(types.int64).get_value_type())


@cache
def reader(layout: Group, kind: type | None = None) -> Any:
    """For compiled code: a function from the address of the words to the tuple, a `kind` if given."""
    source = _Source(types.int64)
    return register_jitable(forceinline=True)(source.function(source.whole(layout, 0, kind)))


@cache
def _recast(given: Any, wanted: Any) -> Any:
    @intrinsic
    def recast(typing_context: Any, address: Any) -> Any:
        return wanted(given), lambda context, builder, signature, arguments: arguments[0]

    return recast


@cache
def _define_field(name: str) -> None:
    @overload_attribute(_Fields, name, strict=False, jit_options={"forceinline": True})
    def field(place: Any) -> Any:
        parts, names = place.layout
        if name not in names:
            return None
        source, index = _Source(place), names.index(name)
        return source.function(source.value(parts[index], sum(map(word_count, parts[:index]))))


class _Source:
    """Writes a function of the place where some words are, as Python."""

    def __init__(self, place: Any) -> None:
        self._scope = {"__name__": __name__, "address_of": _recast(place, types.int64)}

    def function(self, result: str) -> Any:
        words = f"{self._named(pointer_to(types.int64))}(address)"
        exec(f"def read(place): address = address_of(place); words = {words}; return {result}", self._scope)
        return uniquely_named(self._scope["read"])

    def whole(self, group: Group, at: int, kind: type | None = None) -> str:
        listed = ""
        for part in group.parts:
            listed, at = f"{listed}{self.value(part, at)}, ", at + word_count(part)
        return f"{self._named(kind) if kind else ''}({listed})"

    def value(self, layout: Layout, at: int) -> str:
        if isinstance(layout, Group):
            if layout.fields is None:
                return self.whole(layout, at)
            for name in layout.fields:
                _define_field(name)
            return f"{self._named(_recast(types.int64, _Fields(layout)))}(address + {8 * at})"
        if isinstance(layout, Array):
            data = f"{self._named(pointer_to(numba.from_dtype(layout.dtype)))}(words[{at}])"
            shape, strides = _words(at + 1, layout.ndim), _words(at + 1 + layout.ndim, layout.ndim)
            array = f"{self._named(numba.carray)}({data}, {shape})"
            return array if layout.contiguous else f"{self._named(as_strided)}({array}, {shape}, {strides})"
        if layout.dtype == "bool":
            return f"words[{at}] != 0"
        return f"{self._named(pointer_to(getattr(types, layout.dtype)))}(address)[{at}]"

    def _named(self, value: Any) -> str:
        self._scope[name := f"global_{len(self._scope)}"] = value
        return name


def _words(at: int, count: int) -> str:
    return f"({''.join(f'words[{index}], ' for index in range(at, at + count))})"
