"""The inner loop of a min-plus product, in explicit vectors: left to itself, LLVM is several times slower."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

RUN = 32
_LANES = 4


@intrinsic
def lower_run(
    typing_context: Any, best: Any, values: Any, shift: Any, legs: Any, offsets: Any, count: Any
) -> Any:
    """Lower ``best[shift + at]`` to ``legs[k] + values.flat[offsets[k] + shift + at]`` for k < `count`.

    `at` runs up to `RUN`. The arrays are contiguous, float64 but for the int64 `offsets`, and long enough.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector, first = ir.VectorType(ir.DoubleType(), _LANES), arguments[2]
        best, values, legs, offsets = (
            context.make_array(signature.args[at])(context, builder, arguments[at]).data
            for at in (0, 1, 3, 4)
        )

        def run_from(base: Any, offset: Any) -> list[Any]:
            start = builder.bitcast(builder.gep(base, [offset]), vector.as_pointer())
            return [builder.gep(start, [ir.IntType(64)(part)]) for part in range(RUN // _LANES)]

        targets = run_from(best, first)
        held = [cgutils.alloca_once_value(builder, builder.load(target, align=8)) for target in targets]
        with cgutils.for_range(builder, arguments[5]) as loop:
            leg, legs_wide = builder.load(builder.gep(legs, [loop.index])), ir.Constant(vector, ir.Undefined)
            for lane in range(_LANES):
                legs_wide = builder.insert_element(legs_wide, leg, ir.IntType(32)(lane))
            offset = builder.add(builder.load(builder.gep(offsets, [loop.index])), first)
            for register, source in zip(held, run_from(values, offset), strict=True):
                old, new = builder.load(register), builder.fadd(legs_wide, builder.load(source, align=8))
                builder.store(builder.select(builder.fcmp_ordered("<", old, new), old, new), register)
        for register, target in zip(held, targets, strict=True):
            builder.store(builder.load(register), target, align=8)
        return context.get_dummy_value()

    return types.void(best, values, types.int64, legs, offsets, types.int64), generate
