"""The definitions of `intrinsics`, in LLVM's language.

The vector code is portable LLVM: it becomes AVX-512, AVX2, SSE or NEON, whichever the host has.
"""

import operator
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model

from gpu_pricing.cpu.intrinsics import BLOCK
from gpu_pricing_jit.machine import SLEEP_UNIT

_INT32, _INT64 = ir.IntType(32), ir.IntType(64)
_FLOATS, _INTEGERS = ir.VectorType(ir.FloatType(), BLOCK), ir.VectorType(_INT32, BLOCK)


class RecordPointer(types.CPointer):
    """Indexing it gives a reference to a record, as indexing an array does."""

    def __init__(self, dtype: Any) -> None:
        super().__init__(dtype)
        self.name = f"{dtype}&"


register_model(RecordPointer)(models.PointerModel)


@lower_builtin(operator.getitem, RecordPointer, types.Integer)
def _record_at(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    index = context.cast(builder, arguments[1], signature.args[1], types.int64)
    return builder.gep(arguments[0], [index], inbounds=True)


@intrinsic
def pointer(typing_context: Any, array: Any, offset: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = arguments[0]
        if isinstance(array, types.Array):
            data = context.make_array(array)(context, builder, data).data
        return builder.gep(data, [arguments[1]], inbounds=True)

    kind = RecordPointer if isinstance(array.dtype, types.Record) else types.CPointer
    return kind(array.dtype)(array, types.int64), generate


def _retyped(dtype: Any) -> Any:
    @intrinsic
    def retyped(typing_context: Any, address: Any, offset: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            moved = builder.gep(arguments[0], [arguments[1]], inbounds=True)
            return builder.bitcast(moved, context.get_value_type(signature.return_type))

        return types.CPointer(dtype)(address, types.int64), generate

    return retyped


as_int64 = _retyped(types.int64)
as_uint32 = _retyped(types.uint32)


@intrinsic
def stack_floats(typing_context: Any, count: Any) -> Any:
    if not isinstance(count, types.IntegerLiteral):
        return None

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return cgutils.alloca_once(builder, ir.FloatType(), size=count.literal_value)

    return types.CPointer(types.float32)(count), generate


@intrinsic
def call_at(typing_context: Any, address: Any, *values: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        passed = cgutils.unpack_tuple(builder, arguments[1])
        kind = ir.FunctionType(ir.DoubleType(), [value.type for value in passed])
        return builder.call(builder.inttoptr(arguments[0], kind.as_pointer()), passed)

    return types.float64(types.int64, types.StarArgTuple(values)), generate


def _call_system(builder: Any, name: str, *arguments: Any) -> None:
    kind = ir.FunctionType(ir.VoidType(), [argument.type for argument in arguments])
    builder.call(cgutils.get_or_insert_function(builder.module, kind, name), arguments)


@intrinsic
def yield_core(typing_context: Any) -> Any:
    return types.none(), lambda context, builder, *_: _call_system(builder, "gpu_pricing_yield")


@intrinsic
def sleep(typing_context: Any, microseconds: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        time = builder.udiv(arguments[0], _INT32(SLEEP_UNIT))
        _call_system(builder, "gpu_pricing_sleep", time)

    return types.none(types.uint32), generate


@intrinsic
def bit_count(typing_context: Any, word: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.ctpop(arguments[0])

    return types.int64(types.int64), generate


@intrinsic
def atomic_load(typing_context: Any, address: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load_atomic(arguments[0], "acquire", 8)

    return types.int64(address), generate


@intrinsic
def atomic_add(typing_context: Any, address: Any, amount: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.atomic_rmw("add", arguments[0], arguments[1], "acq_rel")

    return types.int64(address, types.int64), generate


@intrinsic
def compare_and_swap(typing_context: Any, address: Any, expected: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.extract_value(builder.cmpxchg(*arguments, "acq_rel", "acquire"), 1)

    return types.boolean(address, types.int64, types.int64), generate


def _load(builder: Any, address: Any, kind: Any, row: int = 0) -> Any:
    moved = builder.gep(address, [_INT64(row * BLOCK)])
    return builder.load(builder.bitcast(moved, kind.as_pointer()), align=4)


def _splat(builder: Any, value: Any, kind: Any) -> Any:
    single = builder.insert_element(kind(ir.Undefined), value, _INT32(0))
    return builder.shuffle_vector(single, single, _INTEGERS([0] * BLOCK))


def _as_bits(builder: Any, flags: Any) -> Any:
    return builder.zext(builder.bitcast(flags, ir.IntType(BLOCK)), _INT64)


@intrinsic
def at_most(typing_context: Any, row: Any, limit: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        values, limits = _load(builder, arguments[0], _FLOATS), _splat(builder, arguments[1], _FLOATS)
        return _as_bits(builder, builder.fcmp_ordered("<=", values, limits))

    return types.int64(row, types.float32), generate


@intrinsic
def avoiding(typing_context: Any, row: Any, bits: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        common = builder.and_(
            _load(builder, arguments[0], _INTEGERS), _splat(builder, arguments[1], _INTEGERS)
        )
        return _as_bits(builder, builder.icmp_unsigned("==", common, _INTEGERS([0] * BLOCK)))

    return types.int64(row, types.uint32), generate


@intrinsic
def affordable(typing_context: Any, costs: Any, rows: Any, sums: Any, groups: Any, limit: Any) -> Any:
    if not isinstance(groups, types.IntegerLiteral):
        return None

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        zero = _FLOATS([0.0] * BLOCK)
        terms = []
        for group in range(groups.literal_value):
            own = _splat(builder, builder.load(builder.gep(arguments[2], [_INT64(group)])), _FLOATS)
            excess = builder.fsub(_load(builder, arguments[1], _FLOATS, group), own)
            terms.append(builder.select(builder.fcmp_ordered(">", excess, zero), excess, zero))
        while len(terms) > 1:
            terms = [builder.fadd(*terms[at : at + 2]) for at in range(0, len(terms), 2)]
        total = builder.fadd(terms[0], _load(builder, arguments[0], _FLOATS))
        return _as_bits(builder, builder.fcmp_ordered("<=", total, _splat(builder, arguments[4], _FLOATS)))

    return types.int64(costs, rows, sums, groups, types.float32), generate
