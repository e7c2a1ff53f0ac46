"""Compiling a resource's methods to C functions, with the project's own compiler."""

from typing import Any

from llvmlite import ir
from numba.core import types
from numba.core.compiler_lock import global_compiler_lock

from gpu_pricing.cpu.method_errors import method_of, require_fields, require_result
from gpu_pricing.cpu.method_protocol import PARAMETERS
from gpu_pricing.resources.declaring import RULE_METHODS, has_integer_state, ordered_fields
from gpu_pricing_jit.compiler.back_end import assembled
from gpu_pricing_jit.compiler.front_end import Draft, FrontEnd
from gpu_pricing_jit.compiler.references import WORD, load, numba_type
from gpu_pricing_jit.layouts import Group
from gpu_pricing_jit.linking import jit_enabled
from gpu_pricing_jit.machine import Binary

_DOUBLE = ir.DoubleType()


@global_compiler_lock
@jit_enabled()
def compile_methods(kind: type, layout: Group) -> Binary:
    """Each function takes the resource's data first and returns a float64: NaN if the method raised."""
    rule_type, front_end = _rule_type(kind, layout), FrontEnd()
    state = types.CPointer(types.int64 if has_integer_state(kind) else types.float64)
    letters = {"s": state, "i": types.int64, "f": types.float64}
    names, draft = [name for name in RULE_METHODS if hasattr(kind, name)], None
    for name in names:
        with method_of(kind, name) as method:
            compiled = front_end.translate(method, (rule_type, *map(letters.get, PARAMETERS[name])))
            require_result(compiled.signature.return_type, name)
        draft = draft or Draft(compiled.target_context, kind.__name__)
        draft.add_ir_module(_c_function(name, compiled, layout, ordered_fields(kind)))
        draft.add_linking_library(compiled.library)
    assert draft is not None
    binary = assembled(draft, names)
    return binary._replace(portable=False) if front_end.saw_overloads else binary


def _rule_type(kind: type, layout: Group) -> Any:
    """A true named tuple, which a method may unpack, or pass to a function that Numba's own jit compiled."""
    require_fields(kind, layout)
    return types.BaseTuple.from_types([numba_type(part) for part in layout.parts], kind)


def _c_function(name: str, compiled: Any, layout: Group, ordered: int) -> Any:
    """`partner_limit` takes float32 keys in place of a field, and fills them for every ordered field."""
    context, signature = compiled.target_context, compiled.signature
    parameters = [WORD.as_pointer(), *map(context.get_value_type, signature.args[1:])]
    if name == "partner_limit":
        parameters[2] = ir.FloatType().as_pointer()
    module = context.create_module(name)
    function = ir.Function(module, ir.FunctionType(_DOUBLE, parameters), name)
    builder, (data, *arguments) = ir.IRBuilder(function.append_basic_block()), function.args
    rule = load(context, builder, layout, signature.args[0], builder.gep(data, [WORD(1)]))

    def result(*given: Any) -> Any:
        status, value = context.call_internal_no_propagate(
            builder, compiled.fndesc, signature, [rule, *given]
        )
        with builder.if_then(status.is_error, likely=False):
            builder.store(builder.ptrtoint(status.excinfoptr, WORD), data)
            builder.ret(_DOUBLE(float("nan")))
        if isinstance(signature.return_type, types.Boolean | types.BooleanLiteral):
            return builder.uitofp(value, _DOUBLE)
        number = context.cast(builder, value, signature.return_type, types.float64)
        if name == "cover":
            return builder.uitofp(builder.fcmp_unordered("!=", number, _DOUBLE(0.0)), _DOUBLE)
        return number

    if name == "partner_limit":
        for field in range(ordered):
            limit = builder.fptrunc(result(arguments[0], WORD(field), *arguments[2:]), ir.FloatType())
            builder.store(limit, builder.gep(arguments[1], [WORD(field)]))
    builder.ret(_DOUBLE(0.0) if name == "partner_limit" else result(*arguments))
    return module
