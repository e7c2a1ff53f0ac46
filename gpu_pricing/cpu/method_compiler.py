"""Compiling a resource's methods to C functions, and saying in one line why one cannot be."""

import re
from types import FunctionType
from typing import Any

from llvmlite import ir
from numba import from_dtype
from numba.core import types
from numba.core.compiler_lock import global_compiler_lock

from gpu_pricing.resources.declaring import RULE_METHODS, display_name, has_integer_state, ordered_fields
from gpu_pricing_jit.compiler.back_end import assembled
from gpu_pricing_jit.compiler.front_end import Draft, FrontEnd
from gpu_pricing_jit.compiler.references import WORD, load, numba_type
from gpu_pricing_jit.layouts import Group, dtypes_of
from gpu_pricing_jit.machine import Binary

_DOUBLE = ir.DoubleType()
# After ``self``: each letter is a state, a whole number or a float.
_PARAMETERS = {
    "start": "si",
    "start_back": "si",
    "extend": "ssiii",
    "extend_back": "ssiii",
    "dominate": "ssi",
    "cover": "ssif",
    "join": "ssiii",
    "partner_limit": "siiii",
}


@global_compiler_lock
def compile_methods(kind: type, layout: Group) -> Binary:
    """Each function takes the resource's data first and returns a float64: NaN if the method raised."""
    rule_type, front_end = _rule_type(kind, layout), FrontEnd()
    state = types.CPointer(types.int64 if has_integer_state(kind) else types.float64)
    letters = {"s": state, "i": types.int64, "f": types.float64}
    names, draft = [name for name in RULE_METHODS if hasattr(kind, name)], None
    for name in names:
        method = getattr(getattr(kind, name), "py_func", getattr(kind, name))
        try:
            if not isinstance(method, FunctionType):
                raise TypeError("it is not a plain function")
            compiled = front_end.translate(method, (rule_type, *map(letters.get, _PARAMETERS[name])))
            _require_result(compiled.signature.return_type, name)
        except Exception as error:
            raise TypeError(
                f"{display_name(kind)}.{name} cannot be compiled: {_cause(error, kind)}"
            ) from None
        draft = draft or Draft(compiled.target_context, kind.__name__)
        draft.add_ir_module(_c_function(name, compiled, layout, ordered_fields(kind)))
        draft.add_linking_library(compiled.library)
    assert draft is not None
    binary = assembled(draft, names)
    return binary._replace(portable=False) if front_end.saw_overloads else binary


def _rule_type(kind: type, layout: Group) -> Any:
    """A true named tuple, which a method may unpack, or pass to a function that Numba's own jit compiled."""
    for field, part in zip(layout.fields or (), layout.parts, strict=True):
        for dtype in dtypes_of(part):
            try:
                from_dtype(dtype)
                supported = dtype.isnative and dtype.char != "e"
            except Exception:
                supported = False
            if not supported:
                raise TypeError(f"{display_name(kind)}.{field} cannot be compiled: convert it from {dtype}")
    return types.BaseTuple.from_types([numba_type(part) for part in layout.parts], kind)


def _require_result(returned: Any, name: str) -> None:
    allowed = types.Integer | types.Float | (types.Boolean if name == "cover" else types.Float)
    if not isinstance(returned, allowed):
        found = (
            "nothing on some branch" if isinstance(returned, types.Optional | types.NoneType) else returned
        )
        raise TypeError(
            f"it must return {'True or False' if name == 'cover' else 'a cost'}, but returns {found}"
        )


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


def _cause(error: Exception, kind: type) -> str:
    """The gist of one of Numba's messages, which run to dozens of lines, and the place in the user's code."""
    text = re.sub(r"\x1b\[[0-9;]*m", "", str(error))
    lines = [line.strip() for line in text.splitlines()]
    gist = next((line for line in lines if line and not line.startswith("Failed in ")), type(error).__name__)
    if re.search(r"\bNRT\b|Only accept returning of array", text):
        gist = "it makes an array, a list or a string, and compiled methods cannot allocate"
    elif found := re.match(r"Unknown attribute '(\w+)' of type " + re.escape(kind.__name__), gist):
        gist = f"self.{found[1]} is not a field" + (
            "; make it a plain function or constant outside the class" if hasattr(kind, found[1]) else ""
        )
    elif found := re.match(r"Untyped global name '(\w+)'.*<class '([\w.]+)'>", gist):
        gist = f"the global {found[1]} is a {found[2]}; use a number, a tuple, an array or a plain function"
    elif gist.startswith("No implementation of function") and (found := re.search(r">>> (.*)", text)):
        gist = f"compiled code has no {found[1]}"
    places = re.findall(r'File "([^"]+)", line (\d+)', text)
    own = [f" ({file}, line {line})" for file, line in places if not re.search(r"[/\\]numba[/\\]", file)]
    return gist.rstrip(".:") + "".join(own[:1])
