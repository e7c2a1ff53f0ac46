"""Compiling kernels, once for each combination of resources, into Numba's disk cache."""

import hashlib
import inspect
from collections.abc import Callable
from functools import cache
from pathlib import Path
from types import FunctionType, ModuleType
from typing import Any

from numba import njit
from numba.extending import overload

from gpu_pricing.composition import StateFunctions, compose
from gpu_pricing.cpu.intrinsics import as_int64, pointer
from gpu_pricing.fingerprints import fingerprint

_PACKAGE = Path(__file__).parents[1]
# Without Numba's runtime, passing an array counts no references; nothing can be allocated either.
_BARE = {"_nrt": False, "error_model": "numpy"}
_PRIVATE = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, **_BARE}

inlined: Callable[..., Any] = njit(forceinline=True, **_PRIVATE)
# For a large function with one caller: LLVM would otherwise optimise it again at each level above it.
spliced: Callable[..., Any] = njit(inline="always", **_PRIVATE)
called: Callable[..., Any] = njit(**_PRIVATE)


@cache
def _part(function: Callable[..., Any]) -> Any:
    return inlined(function)


@cache
def _composed(kinds: tuple[type, ...]) -> StateFunctions:
    return compose(kinds, _part, pointer, as_int64)


def _state_function(name: str, arguments: str) -> Any:
    """A function that kernels call, and that stands for the one composed for the resources at hand."""
    scope: dict[str, Any] = {}

    def choose(rules: Any) -> Any:
        return getattr(_composed(tuple(kind.instance_class for kind in rules.types[0].types)), name)

    # Numba wants the stand-in and the chooser to name their arguments as the implementation does.
    source = f"def {name}({arguments}): ...\ndef chooser({arguments}): return choose(rules)"
    exec(source, {"choose": choose, "__name__": __name__}, scope)
    overload(scope[name], jit_options={"forceinline": True, **_PRIVATE}, prefer_literal=False)(
        scope["chooser"]
    )
    return scope[name]


# Kernels write `states.extend(...)`. Numba resolves attributes of a module while it compiles.
states: Any = ModuleType("states")
for _name, _function in _composed(())._asdict().items():
    setattr(states, _name, _state_function(_name, ", ".join(inspect.signature(_function).parameters)))


@cache
def _source_key() -> bytes:
    """Numba notices edits to a kernel's own file only, but kernels are built from all of these."""
    files = [*_PACKAGE.glob("cpu/*.py"), *_PACKAGE.glob("resources/*.py")]
    files += [_PACKAGE / "composition.py", _PACKAGE / "job.py"]
    return b"".join(hashlib.sha256(file.read_bytes()).digest() for file in sorted(files))


@cache
def kernel(function: Any, kinds: tuple[type, ...] = ()) -> Any:
    """`function` as an entry point for these resource classes, with cache files of its own."""
    prints = [fingerprint(kind) for kind in kinds]
    key = hashlib.sha256(_source_key() + repr(prints).encode()).hexdigest()[:16]
    twin = FunctionType(function.__code__, function.__globals__, function.__name__)
    twin.__qualname__ = f"{function.__name__}_{key}"
    return njit(cache=None not in prints, nogil=True, no_cfunc_wrapper=True, **_BARE)(twin)
