"""The definitions of `intrinsics` for plain Numba: pointers are spans, and vectors are loops."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic, register_jitable

from gpu_pricing.cpu.intrinsics import BLOCK
from gpu_pricing_jit.machine import SLEEP_UNIT, SYSTEM_FUNCTIONS
from gpu_pricing_jit.plain.spans import Span, span_value

_WORD = ir.IntType(64)
_yield = types.ExternalFunction(SYSTEM_FUNCTIONS[0], types.none())
_sleep = types.ExternalFunction(SYSTEM_FUNCTIONS[1], types.none(types.uint32))


def _viewed_as(wanted: Any) -> Any:
    """With None, as what it is. An address outside the array is no fault until it is read."""

    @intrinsic
    def view(typing_context: Any, array: Any, offset: Any) -> Any:
        span = Span(array.dtype if wanted is None else wanted)

        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            whole, skipped = arguments
            if isinstance(array, Span):
                address, size = (builder.extract_value(whole, at) for at in range(2))
            else:
                parts = context.make_array(array)(context, builder, whole)
                address, size = builder.ptrtoint(parts.data, _WORD), parts.nitems
            old, new = (_WORD(context.get_abi_sizeof(context.get_data_type(x.dtype))) for x in (array, span))
            left = builder.udiv(builder.mul(builder.sub(size, skipped), old), new)
            left = builder.select(builder.icmp_unsigned("<", skipped, size), left, _WORD(0))
            return span_value(context, builder, span, builder.add(address, builder.mul(skipped, old)), left)

        return span(array, types.int64), generate

    return view


pointer, as_int64, as_uint32 = _viewed_as(None), _viewed_as(types.int64), _viewed_as(types.uint32)


@intrinsic
def stack_floats(typing_context: Any, count: Any) -> Any:
    if not isinstance(count, types.IntegerLiteral):
        return None

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        with builder.goto_entry_block():
            room = builder.alloca(ir.FloatType(), count.literal_value)
        address = builder.ptrtoint(room, _WORD)
        return span_value(context, builder, signature.return_type, address, _WORD(count.literal_value))

    return Span(types.float32)(count), generate


@intrinsic
def _call(typing_context: Any, address: Any, values: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        passed = [
            builder.extract_value(arguments[1], [at, 0] if isinstance(kind, Span) else at)
            for at, kind in enumerate(values)
        ]
        kind = ir.FunctionType(ir.DoubleType(), [value.type for value in passed])
        return builder.call(builder.inttoptr(arguments[0], kind.as_pointer()), passed)

    return types.float64(types.int64, values), generate


@register_jitable
def call_at(address: int, *arguments: Any) -> float:
    return _call(address, arguments)


@register_jitable
def yield_core() -> None:
    _yield()


@register_jitable
def sleep(microseconds: int) -> None:
    _sleep(np.uint32(microseconds // SLEEP_UNIT))


@intrinsic
def bit_count(typing_context: Any, word: Any) -> Any:
    return types.int64(types.int64), lambda context, builder, _, arguments: builder.ctpop(arguments[0])


def _word_at(builder: Any, span: Any) -> Any:
    return builder.inttoptr(builder.extract_value(span, 0), _WORD.as_pointer())


@intrinsic
def atomic_load(typing_context: Any, address: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load_atomic(_word_at(builder, arguments[0]), "acquire", 8)

    return types.int64(address), generate


@intrinsic
def atomic_add(typing_context: Any, address: Any, amount: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.atomic_rmw("add", _word_at(builder, arguments[0]), arguments[1], "acq_rel")

    return types.int64(address, types.int64), generate


@intrinsic
def compare_and_swap(typing_context: Any, address: Any, expected: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        outcome = builder.cmpxchg(_word_at(builder, arguments[0]), *arguments[1:], "acq_rel", "acquire")
        return builder.extract_value(outcome, 1)

    return types.boolean(address, types.int64, types.int64), generate


@register_jitable
def at_most(row: Any, limit: float) -> int:
    hits = 0
    for at in range(BLOCK):
        hits |= int(row[at] <= np.float32(limit)) << at
    return hits


@register_jitable
def avoiding(row: Any, bits: int) -> int:
    masks, hits = as_uint32(row, 0), 0
    for at in range(BLOCK):
        hits |= int(masks[at] & np.uint32(bits) == 0) << at
    return hits


@register_jitable
def affordable(costs: Any, rows: Any, sums: Any, groups: int, limit: float) -> int:
    hits = 0
    for at in range(BLOCK):
        total = costs[at]
        for group in range(groups):
            excess = rows[group * BLOCK + at] - sums[group]
            if excess > 0:
                total += excess
        hits |= int(total <= np.float32(limit)) << at
    return hits
