"""Numba as a front end: from Python to LLVM's language, with nothing optimised and no machine code.

Left to itself, Numba optimises and assembles every helper on its own, and again inside each of its callers.
"""

from functools import cache
from typing import Any

from numba.core import codegen, compiler, types
from numba.core.compiler_machinery import LoweringPass, PassManager, register_pass
from numba.core.registry import CPUDispatcher
from numba.core.typed_passes import AnnotateTypes, NativeLowering, NopythonRewrites

from gpu_pricing_jit.compiler.builtins import BUILTINS
from gpu_pricing_jit.linking import Linker, has_overload

# Without Numba's runtime, passing an array counts no references; nothing can be allocated either.
_OPTIONS = {
    "nopython": True,
    "_nrt": False,
    "error_model": "numpy",
    "boundscheck": False,
    "no_cpython_wrapper": True,
    "no_cfunc_wrapper": True,
}


class Draft(codegen.CodeLibrary):
    """Keeps a function's code as text, and a list of the libraries that it calls."""

    def __init__(self, context: Any, name: str) -> None:
        super().__init__(context.codegen(), name)
        self.texts: list[str] = []
        self.callees: list[Any] = []
        self._reload_init: set[Any] = set()  # Numba 0.63.0 expects it of every library

    def add_linking_library(self, library: Any) -> None:
        self.callees.append(library)

    def add_ir_module(self, module: Any) -> None:
        self.texts.append(str(module))

    def finalize(self) -> None:
        self._finalized = True

    def get_llvm_str(self, *_: Any) -> Any:
        raise NotImplementedError("a draft is only ever linked")

    get_function = get_asm_str = get_llvm_str


@register_pass(mutates_CFG=False, analysis_only=True)
class _MakeCallable(LoweringPass):
    """Numba finds a callee by its entry point, which a draft lacks, so any object stands for it."""

    _name = "gpu_pricing_make_callable"

    def __init__(self) -> None:
        LoweringPass.__init__(self)

    def run_pass(self, state: Any) -> bool:
        stand_in = object()
        state.targetctx.insert_user_function(stand_in, state.cr.fndesc, [state.library])
        state.cr = state.cr._replace(cfunc=stand_in)
        return False


class _Pipeline(compiler.CompilerBase):
    def define_pipelines(self) -> list[Any]:
        state = self.state
        state.flags.no_compile = True
        state.library = Draft(state.targetctx, state.func_id.func_qualname)
        pipeline = PassManager("nopython")
        for step, description in compiler.DefaultPassBuilder.define_nopython_pipeline(state).passes:
            if step not in (AnnotateTypes, NopythonRewrites):
                pipeline.add_pass(step, description)
            if step is NativeLowering:
                pipeline.add_pass(_MakeCallable, "make callable")
        pipeline.finalize()
        return [pipeline]


class _Function(CPUDispatcher):
    def add_overload(self, cres: Any) -> None:
        """Python cannot call it, so it stays out of the table of entry points."""
        self.overloads[tuple(cres.signature.args)] = cres

    def get_call_template(self, args: Any, kws: Any) -> Any:
        """One version serves all constants."""
        plain = {name: types.unliteral(kind) for name, kind in kws.items()}
        return super().get_call_template(tuple(map(types.unliteral, args)), plain)


class FrontEnd:
    """Translates functions, and each of their helpers once.

    Attributes
    ----------
    saw_overloads
        Whether any of them calls a function whose compiled form no fingerprint covers.
    """

    def __init__(self, **options: Any) -> None:
        self._options, self.saw_overloads = _OPTIONS | options, False
        self._linker = Linker(self._function, BUILTINS, self._is_known)

    def translate(self, function: Any, arguments: tuple[Any, ...], returns: Any = None) -> Any:
        """Numba's record of the result, whose library is a `Draft`."""
        linked = self._linker.link(function)
        linked.compile(arguments if returns is None else returns(*arguments))
        return linked.overloads[arguments]

    def _function(self, function: Any) -> Any:
        options = self._options | {"forceinline": hasattr(function, "is_inlined")}
        return _Function(function, {}, options, _Pipeline)

    def _is_known(self, function: Any) -> bool:
        known = has_overload(function)
        self.saw_overloads |= known
        return known


@cache
def shared_front_end(reorders: bool) -> FrontEnd:
    """For the project's own code, whose globals never change."""
    return FrontEnd(fastmath={"reassoc", "contract"} if reorders else False)
