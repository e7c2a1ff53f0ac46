"""A kernel as a function of CPython's: it checks its arguments' layout, and runs without the lock."""

from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.core.compiler_lock import global_compiler_lock

from gpu_pricing_jit.compiler.back_end import assembled
from gpu_pricing_jit.compiler.front_end import Draft, shared_front_end
from gpu_pricing_jit.compiler.references import WORD, load, numba_type
from gpu_pricing_jit.kernels import ENTRY
from gpu_pricing_jit.layouts import Array, Group, Layout, Number, word_count
from gpu_pricing_jit.linking import jit_enabled
from gpu_pricing_jit.machine import Binary

_BODY = "body"
_INT, _BYTE, _DOUBLE, _VOID = ir.IntType(32), ir.IntType(8), ir.DoubleType(), ir.VoidType()
_OBJECT, _WORDS = _BYTE.as_pointer(), WORD.as_pointer()
# Positions in the tuple that the function is bound to. Each array's dtype follows.
_NOT_IMPLEMENTED, _NONE, _ERROR, _ARRAY_TYPE, _DTYPES = range(5)
# NumPy's PyArrayObject, after the object's header, whose last word is its type.
_ARRAY = ir.LiteralStructType([WORD, _INT, _WORDS, _WORDS, _OBJECT, _OBJECT, _INT])
_DATA, _NDIM, _SHAPE, _STRIDES, _BASE, _DTYPE, _FLAGS = range(7)
_C_ORDER, _EQUAL = 1, 2


@global_compiler_lock
@jit_enabled()
def compile_kernel(function: Any, layout: Group, reorders: bool) -> Binary:
    compiled = shared_front_end(reorders).translate(function, tuple(map(numba_type, layout.parts)))
    context, returned = compiled.target_context, types.unliteral(compiled.signature.return_type)
    results = (
        [] if returned == types.none else [*returned] if isinstance(returned, types.BaseTuple) else [returned]
    )
    draft = Draft(context, function.__name__)
    draft.add_ir_module(_body(compiled, layout, results))
    draft.add_linking_library(compiled.library)
    wrapper = _Wrapper(context.create_module("wrapper"))
    wrapper.define(layout, results, f"the kernel {function.__name__} failed")
    return assembled(draft, {_BODY}, wrapper.module)


def _body(compiled: Any, layout: Group, results: list[Any]) -> Any:
    """``body(arguments, results)`` reads and writes words, and returns whether the function raised."""
    context, signature = compiled.target_context, compiled.signature
    module = context.create_module(_BODY)
    body = ir.Function(module, ir.FunctionType(_INT, [_WORDS, _WORDS]), _BODY)
    body.args[0].attributes.dereferenceable = 8 * word_count(layout)
    body.args[0].attributes.align = 8
    builder = ir.IRBuilder(body.append_basic_block())
    whole = load(context, builder, layout, numba_type(layout), body.args[0])
    status, value = context.call_internal_no_propagate(
        builder, compiled.fndesc, signature, cgutils.unpack_tuple(builder, whole)
    )
    several = isinstance(signature.return_type, types.BaseTuple)
    for at, kind in enumerate(results):
        wide = types.float64 if isinstance(kind, types.Float) else types.int64
        part = context.cast(builder, builder.extract_value(value, at) if several else value, kind, wide)
        builder.store(builder.bitcast(part, WORD), builder.gep(body.args[1], [WORD(at)]))
    builder.ret(builder.zext(status.is_error, _INT))
    return module


class _Wrapper:
    """Writes ``entry(known, arguments)``."""

    def __init__(self, module: Any) -> None:
        self.module = module
        self._read_array = self._define_read_array()

    def define(self, layout: Group, results: list[Any], failure: str) -> None:
        entry = ir.Function(self.module, ir.FunctionType(_OBJECT, [_OBJECT, _OBJECT]), ENTRY)
        builder = self._builder = ir.IRBuilder(entry.append_basic_block())
        self._known, self._mismatch = entry.args[0], entry.append_basic_block()
        self._words = builder.alloca(WORD, size=word_count(layout) + len(results) + 1)
        self._at, self._arrays = 0, 0
        self._array_type = self._item(self._known, _ARRAY_TYPE)
        self._read(layout, entry.args[1])
        self._require(cgutils.is_null(builder, self._call("PyErr_Occurred", _OBJECT)))

        thread = self._call("PyEval_SaveThread", _OBJECT)
        failed = self._call(_BODY, _INT, self._words, self._word(self._at))
        self._call("PyEval_RestoreThread", _VOID, thread)
        with builder.if_then(cgutils.is_not_null(builder, failed)):
            text = cgutils.global_constant(
                self.module, "failure", cgutils.make_bytearray(f"{failure}\0".encode())
            )
            self._call(
                "PyErr_SetString", _VOID, self._item(self._known, _ERROR), builder.bitcast(text, _OBJECT)
            )
            builder.ret(_OBJECT(None))
        builder.ret(self._returned(results))

        builder.position_at_end(self._mismatch)
        self._call("PyErr_Clear", _VOID)
        builder.ret(self._new_reference(_NOT_IMPLEMENTED))

    def _call(self, name: str, returns: Any, *arguments: Any) -> Any:
        kind = ir.FunctionType(returns, [argument.type for argument in arguments])
        return self._builder.call(cgutils.get_or_insert_function(self.module, kind, name), arguments)

    def _item(self, whole: Any, at: int) -> Any:
        return self._call("PyTuple_GetItem", _OBJECT, whole, WORD(at))

    def _new_reference(self, at: int) -> Any:
        value = self._item(self._known, at)
        self._call("Py_IncRef", _VOID, value)
        return value

    def _word(self, at: int) -> Any:
        return self._builder.gep(self._words, [WORD(at)])

    def _require(self, condition: Any) -> None:
        onward = self._builder.append_basic_block()
        self._builder.cbranch(condition, onward, self._mismatch)
        self._builder.position_at_end(onward)

    def _read(self, layout: Layout, value: Any) -> None:
        builder = self._builder
        if isinstance(layout, Group):
            size = self._call("PyTuple_Size", WORD, value)
            self._require(builder.icmp_signed("==", size, WORD(len(layout.parts))))
            for at, part in enumerate(layout.parts):
                self._read(part, self._item(value, at))
            return
        if isinstance(layout, Array):
            dtype = self._item(self._known, _DTYPES + self._arrays)
            form = _INT(layout.ndim), _INT(_C_ORDER * layout.contiguous)
            self._require(
                builder.call(self._read_array, [value, self._array_type, dtype, *form, self._word(self._at)])
            )
            self._arrays += 1
        else:
            builder.store(self._number(layout, value), self._word(self._at))
        self._at += word_count(layout)

    def _number(self, layout: Number, value: Any) -> Any:
        if layout.dtype == "bool":
            return self._builder.zext(self._call("PyObject_IsTrue", _INT, value), WORD)
        if layout.dtype == "float64":
            return self._builder.bitcast(self._call("PyFloat_AsDouble", _DOUBLE, value), WORD)
        return self._call(f"PyLong_As{'Unsigned' * (layout.dtype == 'uint64')}LongLong", WORD, value)

    def _returned(self, results: list[Any]) -> Any:
        builder, boxed = self._builder, []
        for at, kind in enumerate(results):
            word = builder.load(self._word(self._at + at))
            if isinstance(kind, types.Float):
                boxed.append(self._call("PyFloat_FromDouble", _OBJECT, builder.bitcast(word, _DOUBLE)))
            else:
                name = "PyBool_FromLong" if isinstance(kind, types.Boolean) else "PyLong_FromLongLong"
                boxed.append(self._call(name, _OBJECT, word))
        if len(boxed) < 2:
            return boxed[0] if boxed else self._new_reference(_NONE)
        whole = self._call("PyTuple_New", _OBJECT, WORD(len(boxed)))
        with builder.if_then(cgutils.is_not_null(builder, whole)):
            for at, part in enumerate(boxed):
                self._call("PyTuple_SetItem", _INT, whole, WORD(at), part)
        return whole

    def _define_read_array(self) -> Any:
        """``read_array(value, array_type, dtype, ndim, flags, words)`` returns whether the value fits."""
        kind = ir.FunctionType(ir.IntType(1), [_OBJECT, _OBJECT, _OBJECT, _INT, _INT, _WORDS])
        function = ir.Function(self.module, kind, "read_array")
        value, array_type, dtype, ndim, flags, words = function.args
        builder = self._builder = ir.IRBuilder(function.append_basic_block())
        self._mismatch = function.append_basic_block()
        ir.IRBuilder(self._mismatch).ret(cgutils.false_bit)
        members = builder.gep(value, [WORD(object.__basicsize__)])
        own_type = builder.load(builder.gep(builder.bitcast(members, _OBJECT.as_pointer()), [WORD(-1)]))
        is_array = self._call("PyType_IsSubtype", _INT, own_type, array_type)
        self._require(cgutils.is_not_null(builder, is_array))
        array = builder.bitcast(members, _ARRAY.as_pointer())

        def member(at: int) -> Any:
            return builder.load(cgutils.gep_inbounds(builder, array, 0, at))

        self._require(builder.icmp_signed("==", member(_NDIM), ndim))
        self._require(builder.icmp_signed("==", builder.and_(member(_FLAGS), flags), flags))
        same = self._call("PyObject_RichCompareBool", _INT, member(_DTYPE), dtype, _INT(_EQUAL))
        self._require(builder.icmp_signed("==", same, _INT(1)))
        builder.store(member(_DATA), words)
        axes = builder.sext(ndim, WORD)
        with cgutils.for_range(builder, axes, intp=WORD) as loop:
            length = builder.gep(words, [builder.add(loop.index, WORD(1))])
            builder.store(builder.load(builder.gep(member(_SHAPE), [loop.index])), length)
            with builder.if_then(cgutils.is_null(builder, flags)):
                builder.store(
                    builder.load(builder.gep(member(_STRIDES), [loop.index])), builder.gep(length, [axes])
                )
        builder.ret(cgutils.true_bit)
        return function
