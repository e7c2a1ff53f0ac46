"""The compiled forms of the views in `kernels.primitives`: address arithmetic, without a slice's checks."""

from typing import Any

from numba import types
from numba.extending import intrinsic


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


VIEWS = {
    "column": _column_as(types.float64),
    "rough_column": _column_as(types.float32),
    "reals": _fields_as(types.float64),
    "words": _fields_as(types.int64),
}
