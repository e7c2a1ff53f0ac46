"""Compiling Python functions to machine code with Numba, and running that code without it.

Internal: it serves `gpu_pricing` and `bpc` alike. See "Compilation" in docs/architecture.md.
"""

from gpu_pricing_jit.kernels import kernel, prefetch
from gpu_pricing_jit.marks import declares, inlined

__all__ = ["declares", "inlined", "kernel", "prefetch"]
