"""A span: a pointer that knows how many elements follow it, so that its indices can be checked."""

import operator
from functools import cache
from typing import Any

from numba import types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from gpu_pricing_jit.settings import checks_bounds

# One answer for the whole process, since helpers are compiled once.
CHECKS_BOUNDS = checks_bounds()


class Span(types.Type):
    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(f"Span({dtype})")


@register_model(Span)
class _SpanModel(models.StructModel):
    def __init__(self, manager: Any, kind: Span) -> None:
        super().__init__(manager, kind, [("address", types.int64), ("size", types.int64)])


def span_value(context: Any, builder: Any, kind: Span, address: Any, size: Any) -> Any:
    return builder.insert_value(builder.insert_value(context.get_value_type(kind)(None), address, 0), size, 1)


@cache
def span_of(dtype: Any) -> Any:
    """For compiled code: a function from an address and a number of elements to a span."""

    @intrinsic
    def span(typing_context: Any, address: Any, size: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return span_value(context, builder, signature.return_type, *arguments)

        return Span(dtype)(types.int64, types.int64), generate

    return span


@cache
def pointer_to(dtype: Any) -> Any:
    """For compiled code: a function from an address to a bare pointer."""

    @intrinsic
    def pointer(typing_context: Any, address: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return builder.inttoptr(arguments[0], context.get_value_type(signature.return_type))

        return types.CPointer(dtype)(types.int64), generate

    return pointer


def _is_indexed(span: Any, index: Any) -> bool:
    return isinstance(span, Span) and isinstance(index, types.Integer)


# As overloads, which are compiled one by one, these two would take as long as the kernels themselves.
@type_callable(operator.getitem)
def _type_get(typing_context: Any) -> Any:
    return lambda span, index: span.dtype if _is_indexed(span, index) else None


@type_callable(operator.setitem)
def _type_set(typing_context: Any) -> Any:
    def typer(span: Any, index: Any, value: Any) -> Any:
        fits = _is_indexed(span, index) and typing_context.can_convert(value, span.dtype)
        return types.none if fits else None

    return typer


def _element(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    index = context.cast(builder, arguments[1], signature.args[1], types.int64)
    if CHECKS_BOUNDS:
        with builder.if_then(builder.icmp_unsigned(">=", index, builder.extract_value(arguments[0], 1))):
            context.call_conv.return_user_exc(builder, IndexError, ("index is out of bounds",))
    kind = context.get_data_type(signature.args[0].dtype).as_pointer()
    return builder.gep(builder.inttoptr(builder.extract_value(arguments[0], 0), kind), [index])


@lower_builtin(operator.getitem, Span, types.Integer)
def _get(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    element = _element(context, builder, signature, arguments)
    return context.unpack_value(builder, signature.return_type, element)


@lower_builtin(operator.setitem, Span, types.Integer, types.Any)
def _set(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    span, _, given = signature.args
    value = context.cast(builder, arguments[2], given, span.dtype)
    context.pack_value(builder, span.dtype, value, _element(context, builder, signature, arguments))
    return context.get_dummy_value()
