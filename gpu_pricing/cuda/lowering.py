"""The compiled forms of `kernels.primitives`, and of a kernel's arguments. Views skip a slice's checks."""

from typing import Any

from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from gpu_pricing_jit.compiler.references import WORD, load, numba_type
from gpu_pricing_jit.layouts import Group


def _view(dtype: Any, context: Any, builder: Any, address: Any, length: Any, stride: Any) -> Any:
    """The members that are not set stay null: the view owns nothing."""
    view = context.make_array(types.Array(dtype, 1, "A"))(context, builder)
    view.data = builder.bitcast(address, view.data.type)
    view.itemsize = context.get_constant(types.intp, dtype.bitwidth // 8)
    view.nitems = length
    view.shape = builder.insert_value(view.shape, length, 0)
    view.strides = builder.insert_value(view.strides, stride, 0)
    return view._getvalue()


def _column_as(dtype: Any) -> Any:
    @intrinsic(target="generic")
    def column(typing_context: Any, table: Any, row: Any, at: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            array = context.make_array(table)(context, builder, arguments[0])
            rows, columns = (builder.extract_value(array.shape, axis) for axis in range(2))
            offset = builder.add(builder.mul(arguments[1], columns), arguments[2])
            address, length = builder.gep(array.data, [offset]), builder.sub(rows, arguments[1])
            stride = builder.mul(columns, columns.type(dtype.bitwidth // 8))
            return _view(dtype, context, builder, address, length, stride)

        return types.Array(dtype, 1, "A")(table, types.int64, types.int64), generate

    return column


def _fields_as(dtype: Any) -> Any:
    @intrinsic(target="generic")
    def fields(typing_context: Any, state: Any, offset: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            array = context.make_array(state)(context, builder, arguments[0])
            length, stride = builder.extract_value(array.shape, 0), builder.extract_value(array.strides, 0)
            elements = builder.mul(arguments[1], builder.ashr(stride, stride.type(3)))
            address = builder.gep(array.data, [elements])
            return _view(dtype, context, builder, address, builder.sub(length, arguments[1]), stride)

        return types.Array(dtype, 1, "A")(state, types.int64), generate

    return fields


@intrinsic(target="generic")
def _halves(typing_context: Any, table: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        upper, lower = (context.make_array(table)(context, builder, arguments[0]) for _ in range(2))
        rows, columns = (builder.extract_value(upper.shape, axis) for axis in range(2))
        lower.data = builder.gep(lower.data, [builder.mul(builder.ashr(rows, rows.type(1)), columns)])
        return context.make_tuple(builder, signature.return_type, [upper._getvalue(), lower._getvalue()])

    return types.UniTuple(table, 2)(table), generate


def _as_rule(kind: type) -> Any:
    @intrinsic(target="generic")
    def as_rule(typing_context: Any, reference: Any) -> Any:
        named = types.BaseTuple.from_types([numba_type(part) for part in reference.layout.parts], kind)

        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return load(context, builder, reference.layout, named, arguments[0])

        return named(reference), generate

    return as_rule


def unpacking(layout: Group) -> Any:
    """A function from a kernel's parameters, which are words, to its arguments.

    Named tuples stay in the words, and are passed by address, which makes typing several times quicker. Once
    all is inlined, the compiler sees through this, and reads each parameter where it is needed.
    """

    @intrinsic(target="generic")
    def unpacked(typing_context: Any, words: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            held = cgutils.alloca_once_value(builder, arguments[0])
            first = builder.bitcast(held, WORD.as_pointer())
            return load(context, builder, layout, signature.return_type, first)

        return numba_type(layout)(words), generate

    return unpacked


VIEWS = {
    "halves": _halves,
    "as_rule": _as_rule,
    "column": _column_as(types.float64),
    "rough_column": _column_as(types.float32),
    "reals": _fields_as(types.float64),
    "words": _fields_as(types.int64),
}
