"""How the search's kernels are compiled."""

import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

from numba import njit

# Kernels never allocate, so they can do without reference counts, which would dominate their small calls.
# Only entry points need the wrappers that Python calls through, and those are slow to compile.
_COMMON = {"_nrt": False, "no_cfunc_wrapper": True, "error_model": "numpy"}
_SOURCES = b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
_DIGEST = hashlib.sha256(_SOURCES).hexdigest()[:12]


def kernel(function: Callable[..., Any]) -> Any:
    """Compile a function that only other kernels call."""
    return njit(no_cpython_wrapper=True, **_COMMON)(function)


def inlined(function: Callable[..., Any]) -> Any:
    """Compile a kernel that does less work than passing its arguments would."""
    return njit(no_cpython_wrapper=True, forceinline=True, **_COMMON)(function)


def entry_point(function: Callable[..., Any]) -> Any:
    """Compile a function that Python calls, and cache it on disk."""
    # Numba watches only the function's own file, but names the cache after the function.
    function.__qualname__ += f"_{_DIGEST}"
    return njit(cache=True, nogil=True, **_COMMON)(function)
