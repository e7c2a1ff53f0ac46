"""Compiling a resource's methods with plain Numba, to the C functions that `method_compiler` would make."""

import ctypes
from collections.abc import Callable
from math import nan
from typing import Any

import numba
from numba import types
from numba.extending import intrinsic

from gpu_pricing.cpu.method_errors import method_of, require_fields, require_result
from gpu_pricing.cpu.method_protocol import PARAMETERS, note_raised
from gpu_pricing.resources.declaring import RULE_METHODS, display_name, has_integer_state, ordered_fields
from gpu_pricing_jit.layouts import Group, word_count
from gpu_pricing_jit.linking import jit_enabled
from gpu_pricing_jit.marks import declared_kinds
from gpu_pricing_jit.plain.arguments import reader
from gpu_pricing_jit.plain.functions import new_linker, options, shared_linker
from gpu_pricing_jit.plain.spans import pointer_to, span_of

_CALL = """
def call(data, {parameters}):
    rule, width = read(data + 8), words(data)[WIDTH_AT]
    {body}

def guarded(data, {parameters}):
    try:
        return call(data, {parameters})
    except Exception:
        report(data, {parameters})
        return nan
"""
_BODIES = {
    "cover": "return 1.0 if result(method(rule, {arguments})) else 0.0",
    "partner_limit": """for field in range(ORDERED):
        keys(x1)[field] = result(method(rule, state(x0, width), field, x2, x3, x4))
    return 0.0""",
}


class PlainMethods:
    """Its addresses are valid while it lives."""

    @jit_enabled()
    def __init__(self, kind: type, layout: Group) -> None:
        require_fields(kind, layout)
        linker = shared_linker(False) if kind in declared_kinds else new_linker()
        self._functions = {}
        for name in RULE_METHODS:
            if hasattr(kind, name):
                with method_of(kind, name) as method:
                    self._functions[name] = _c_function(kind, name, linker.link(method), layout)

    def address(self, name: str) -> int:
        return self._functions[name][0].address


def _c_function(kind: type, name: str, method: Any, layout: Group) -> tuple[Any, Any]:
    """The function, and the callback that must live as long."""
    letters = PARAMETERS[name]
    names = [f"x{at}" for at in range(len(letters))]
    passed = [f"state(x{at}, width)" if letter == "s" else f"x{at}" for at, letter in enumerate(letters)]
    body = _BODIES.get(name, "return result(method(rule, {arguments}))").format(arguments=", ".join(passed))
    scope = {
        "__name__": __name__,
        "method": method,
        "read": reader(layout, kind),
        "result": _result(name),
        "state": span_of(types.int64 if has_integer_state(kind) else types.float64),
        "words": pointer_to(types.int64),
        "keys": pointer_to(types.float32),
        "WIDTH_AT": 1 + word_count(layout),
        "ORDERED": ordered_fields(kind),
        "nan": nan,
    }
    exec(_CALL.format(parameters=", ".join(names), body=body), scope)
    # As an overload it would bury the cause of a mistake in Numba's list of candidates.
    scope["call"] = numba.njit(**options(), forceinline=True)(scope["call"])
    c_types = [ctypes.c_double if letter == "f" else ctypes.c_int64 for letter in f"i{letters}"]
    report = _reporter(scope["call"], f"{display_name(kind)}.{name}")
    scope["report"] = ctypes.CFUNCTYPE(None, *c_types)(report)
    signature = types.float64(*(types.float64 if letter == "f" else types.int64 for letter in f"i{letters}"))
    return numba.cfunc(signature, **options())(scope["guarded"]), scope["report"]


def _result(name: str) -> Any:
    @intrinsic
    def result(typing_context: Any, returned: Any) -> Any:
        require_result(returned, name)
        return types.float64(types.float64), lambda context, builder, signature, arguments: arguments[0]

    return result


def _reporter(call: Any, place: str) -> Callable[..., None]:
    """Compiled code can catch an exception but not see it, so Python calls the method once more."""

    def report(data: int, *arguments: Any) -> None:
        error: BaseException = RuntimeError("the method raised an exception, but not when called again")
        try:
            call(data, *arguments)
        except BaseException as raised:
            error = raised
        error.add_note(f"in {place}")
        note_raised(data, error)

    return report
