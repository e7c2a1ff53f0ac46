"""Python's own functions, where Numba's take a compilation of their own for each type of argument."""

from typing import Any

from numba import version_info
from numba.core import types
from numba.cpython import builtins
from numba.extending import intrinsic


def _extreme(general: Any, of_tuple: Any) -> Any:
    @intrinsic
    def extreme(typing_context: Any, *values: Any) -> Any:
        numbers = len(values) > 1 and all(isinstance(kind, types.Integer | types.Float) for kind in values)
        packed = types.StarArgTuple([types.unliteral(kind) for kind in values])
        callee = typing_context.resolve_value_type(of_tuple if numbers else general)
        inner = typing_context.resolve_function_type(callee, (packed,) if numbers else tuple(packed), {})
        if inner is None:
            return None

        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            whole = arguments[0]
            if numbers:
                return context.get_function(callee, inner)(builder, [whole])
            if len(inner.args) == 1 and isinstance(inner.args[0], types.StarArgTuple | types.StarArgUniTuple):
                return context.get_function(callee, inner)(builder, [whole])
            parts = [builder.extract_value(whole, at) for at in range(len(packed))]
            return context.get_function(callee, inner)(builder, parts)

        return inner.return_type(packed), generate

    return extreme


BUILTINS = {}
if version_info.short >= (0, 66):  # earlier ones cost no compilation
    BUILTINS = {"min": _extreme(min, builtins.min_vararg), "max": _extreme(max, builtins.max_vararg)}
