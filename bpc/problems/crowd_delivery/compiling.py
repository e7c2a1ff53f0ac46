"""How the kernels of the local search and of the search for skeletons are compiled."""

import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

from numba import njit

_FILES = ("arrays.py", "insertion.py", "ruin_recreate.py", "skeletons.py")
_CHECKSUM = zlib.crc32(b"".join(Path(__file__).with_name(name).read_bytes() for name in _FILES))

# For functions that only other kernels call. Nothing is allocated, so no references need counting.
kernel: Callable[..., Any] = njit(_nrt=False, no_cpython_wrapper=True, no_cfunc_wrapper=True)


def callable_kernel(function: Callable[..., Any]) -> Any:
    """Compile for Python to call, into a cache that notices an edit to any of the kernels' files."""
    function.__qualname__ += f"_{_CHECKSUM:x}"
    return njit(cache=True, nogil=True, _nrt=False, no_cfunc_wrapper=True)(function)
