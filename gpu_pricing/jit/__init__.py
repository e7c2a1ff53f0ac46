"""Compiling Python functions to machine code with Numba, and running that code without it.

See "Compilation" in docs/architecture.md.
"""

from gpu_pricing.jit.kernels import kernel, prefetch
from gpu_pricing.jit.marks import inlined

__all__ = ["inlined", "kernel", "prefetch"]
