"""Reading arguments from the words that `gpu_pricing_jit.layouts` describes.

Numba passes a named tuple as all of its numbers, of which an array has seven. A kernel's tuples hold dozens
of arrays, and most of the compiler's time would go into copying them. A `Reference` is one address instead.
"""

from functools import cache
from typing import Any

from llvmlite import ir
from numba import from_dtype
from numba.core import types
from numba.core.typing.templates import AttributeTemplate, infer_getattr
from numba.extending import lower_getattr_generic, models, register_model

from gpu_pricing_jit.layouts import Array, Group, Layout, Number, word_count

WORD = ir.IntType(64)
_GLOBAL_MEMORY = 1  # a GPU's address space for arrays


class Reference(types.Type):
    """A named tuple whose fields are read by name, and do not change during a call."""

    def __init__(self, layout: Group, number: int) -> None:
        self.layout = layout
        super().__init__(f"Reference{number}")


@register_model(Reference)
class _ReferenceModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, WORD.as_pointer())


@infer_getattr
class _Fields(AttributeTemplate):
    key = Reference

    def generic_resolve(self, reference: Reference, name: str) -> Any:
        parts, fields = reference.layout
        return numba_type(parts[fields.index(name)]) if fields and name in fields else None


@lower_getattr_generic(Reference)
def _field(context: Any, builder: Any, reference: Reference, words: Any, name: str) -> Any:
    parts, fields = reference.layout
    index = (fields or ()).index(name)
    at = builder.gep(words, [WORD(sum(map(word_count, parts[:index])))], inbounds=True)
    return load(context, builder, parts[index], numba_type(parts[index]), at)


_references: dict[Group, Reference] = {}


@cache
def numba_type(layout: Layout) -> Any:
    if isinstance(layout, Number):
        return getattr(types, layout.dtype.replace("bool", "boolean"))
    if isinstance(layout, Array):
        return types.Array(from_dtype(layout.dtype), layout.ndim, "C" if layout.contiguous else "A")
    if layout.fields is None:
        return types.BaseTuple.from_types([numba_type(part) for part in layout.parts])
    return _references.setdefault(layout, Reference(layout, len(_references)))


def load(context: Any, builder: Any, layout: Layout, kind: Any, words: Any) -> Any:
    """The value, of Numba's type `kind`, whose words begin at this address."""
    on_gpu = builder.module.triple.startswith("nvptx")

    def word(at: int, as_type: Any = WORD) -> Any:
        address = builder.gep(words, [WORD(at)], inbounds=True)
        value = builder.load(builder.bitcast(address, as_type.as_pointer()), align=8)
        if not on_gpu:  # there, the kernel itself has just written the words
            value.set_metadata("invariant.load", builder.module.add_metadata([]))
        return value

    if isinstance(kind, Reference):
        return words
    whole = context.get_value_type(kind)
    if isinstance(layout, Number):
        return builder.trunc(word(0), whole) if layout.dtype == "bool" else word(0, whole)
    if isinstance(layout, Group):
        value, at = whole(None), 0
        for index, part in enumerate(layout.parts):
            start = builder.gep(words, [WORD(at)], inbounds=True)
            value = builder.insert_value(value, load(context, builder, part, kind[index], start), index)
            at += word_count(part)
        return value
    place = context.data_model_manager[kind].get_field_position
    pointer = whole.elements[place("data")]
    if on_gpu:
        data = builder.inttoptr(word(0), pointer.pointee.as_pointer(_GLOBAL_MEMORY))
        data = builder.addrspacecast(data, pointer)
    else:
        data = word(0, pointer)
    value = builder.insert_value(whole(None), data, place("data"))
    size, count = WORD(layout.dtype.itemsize), WORD(1)
    for axis in reversed(range(layout.ndim)):
        length = word(1 + axis)
        stride = builder.mul(size, count) if layout.contiguous else word(1 + layout.ndim + axis)
        value = builder.insert_value(value, length, [place("shape"), axis])
        value = builder.insert_value(value, stride, [place("strides"), axis])
        count = builder.mul(count, length)
    return builder.insert_value(builder.insert_value(value, size, place("itemsize")), count, place("nitems"))
