"""From drafts to an object file: link them, optimise the whole once, and assemble it."""

from collections.abc import Collection
from typing import Any

from numba.core.cgutils import normalize_ir_text
from numba.core.environment import lookup_environment
from numba.core.runtime import rtsys

from gpu_pricing_jit.compiler.front_end import Draft
from gpu_pricing_jit.machine import PYTHON_FUNCTIONS, SYSTEM_FUNCTIONS, Binary, llvm, target_machine

_ENVIRONMENT, _ADDRESS = "_ZN08NumbaEnv", "numba.dynamic.globals"
_ALWAYS_THERE = {*PYTHON_FUNCTIONS, *SYSTEM_FUNCTIONS}


def assembled(draft: Draft, exported: Collection[str], wrapper: Any = None) -> Binary:
    """`wrapper` is a module that joins after optimisation, and may call what is exported."""
    machine, module = target_machine(), _linked(draft)
    for function in module.functions:
        if not function.is_declaration and function.name not in exported:
            function.linkage = "internal"
    for variable in module.global_variables:
        if not variable.is_declaration and not variable.name.startswith("llvm."):
            # These two may go if they are unused, but their values must not be assumed.
            variable.linkage = (
                "linkonce_any" if variable.name.startswith((_ENVIRONMENT, _ADDRESS)) else "internal"
            )
    _optimise(module, machine)
    if wrapper is not None:
        module.link_in(_parsed(str(wrapper)))
    module.verify()

    variables = [variable.name for variable in module.global_variables]
    constants = tuple((name, lookup_environment(name)) for name in variables if name.startswith(_ENVIRONMENT))
    wanted = {part.name for part in (*module.functions, *module.global_variables) if part.is_declaration}
    return Binary(
        machine.emit_object(module),
        any(name not in _ALWAYS_THERE and not name.startswith("llvm.") for name in wanted),
        not any(name.startswith((_ENVIRONMENT, _ADDRESS)) for name in variables),
        constants,
    )


def _optimise(module: Any, machine: Any) -> None:
    if not hasattr(llvm(), "create_pass_builder"):  # llvmlite 0.43 has only LLVM's older kind of pipeline
        passes, recipe = llvm().create_module_pass_manager(), llvm().create_pass_manager_builder()
        recipe.opt_level, recipe.inlining_threshold, recipe.loop_vectorize = 3, 275, True
        machine.add_analysis_passes(passes)
        recipe.populate(passes)
        passes.run(module)
        return
    tuning = llvm().create_pipeline_tuning_options(speed_level=3)
    tuning.loop_vectorization, tuning.slp_vectorization = True, False
    builder = llvm().create_pass_builder(machine, tuning)
    builder.getModulePassManager().run(module, builder)


def _parsed(text: str) -> Any:
    return llvm().parse_assembly(normalize_ir_text(text))


def _linked(draft: Draft) -> Any:
    libraries = [draft]
    for library in libraries:
        callees = library.callees if isinstance(library, Draft) else ()
        libraries += [callee for callee in dict.fromkeys(callees) if callee not in libraries]
    texts = [text for library in libraries if isinstance(library, Draft) for text in library.texts]
    module = _parsed(texts[0])
    for text in texts[1:]:
        module.link_in(_parsed(text))
    # Numba's own libraries give up only the functions that are wanted by then, so they come last.
    for library in sorted(libraries, key=lambda library: library is rtsys.library):
        if not isinstance(library, Draft):
            module.link_in(library._get_module_for_linking(), preserve=True)
    return module
