"""From a kernel's Python to a GPU's machine code, which is kept in the same cache as the CPU's."""

import importlib.metadata
import pickle
import re
from functools import cache
from typing import Any, NamedTuple

from cuda.bindings import nvjitlink

from gpu_pricing.cuda.kernels.launching import shape_of
from gpu_pricing.cuda.kernels.layout import HALT, PAIRS, Block
from gpu_pricing.cuda.linking import Function, integer_rows, source_key
from gpu_pricing.resources.declaring import compiled_parts
from gpu_pricing_jit import workshop
from gpu_pricing_jit.layouts import Group
from gpu_pricing_jit.machine import Binary
from gpu_pricing_jit.units import Unit

# The first of these with which a kernel does not spill. With 96, five blocks of 128 share a multiprocessor.
_REGISTER_LIMITS = (96, 128, 255)


class Assembly(NamedTuple):
    entry: str
    ptx: str
    cubin: bytes
    registers: int
    spilled_bytes: int
    stack_bytes: int


class _GpuUnit(Unit):
    def __init__(
        self, kernel: Function, kinds: tuple[type, ...], layout: Group, capability: tuple[int, int]
    ) -> None:
        super().__init__(f"gpu-{kernel.__name__}", "the GPU's kernels", layout)
        self._kernel, self._kinds, self._capability = kernel, kinds, capability

    def sources(self) -> Any:
        own = self._kernel, shape_of(self._kernel), integer_rows(self._kinds), Block, HALT, PAIRS
        return source_key(), own, tuple(map(compiled_parts, self._kinds)), self._capability, _versions()

    def compile(self) -> Binary:
        from gpu_pricing.cuda import toolkit

        code = toolkit.translate(self._kernel, self._kinds, self.layout, self._capability)
        # A fused multiply-add rounds once where the CPU rounds twice, so a resource might decide otherwise.
        # The low limit on registers is only an aim here, which makes the optimiser hoist less out of loops.
        ptx = _link(
            nvjitlink.InputType.LTOIR, code, self._capability, "-lto", "-ptx", "-fma=0", "-maxrregcount=64"
        )[0]
        return Binary(pickle.dumps(tuple(assemble(ptx.rstrip(b"\0").decode(), self._capability))))


@cache
def _versions() -> tuple[Any, ...]:
    return importlib.metadata.version("numba-cuda"), tuple(nvjitlink.version())


def compiled(
    kernel: Function, kinds: tuple[type, ...], layout: Group, capability: tuple[int, int]
) -> Assembly:
    """The wait is announced, and stops the clock. With a full cache, Numba is never imported."""
    return Assembly(
        *pickle.loads(workshop.obtain(_GpuUnit(kernel, kinds, layout, capability), here=True).code)
    )


def assemble(ptx: str, capability: tuple[int, int]) -> Assembly:
    for limit in _REGISTER_LIMITS:
        # The assembler ignores a limit on registers beside one on threads.
        limited = re.sub(r"\.maxntid[^\n]*", f".maxnreg {limit}", ptx).encode()
        cubin, log = _link(
            nvjitlink.InputType.PTX, limited, capability, "-Xptxas=-v", "-verbose", "-no-cache"
        )
        figures = (r"Used (\d+) registers", r"(\d+) bytes spill", r"(\d+) bytes stack frame")
        registers, spilled, stack = (max(map(int, re.findall(each, log)), default=0) for each in figures)
        if not spilled:
            break
    return Assembly(re.findall(r"\.entry\s+([\w$]+)", ptx)[0], ptx, cubin, registers, spilled, stack)


def _link(kind: Any, code: bytes, capability: tuple[int, int], *options: str) -> tuple[bytes, str]:
    """The output, and the linker's report."""
    flags = ["-arch=sm_{}{}".format(*capability), *options]
    handle, output = nvjitlink.create(len(flags), flags), "ptx" if "-ptx" in flags else "cubin"

    def fetched(what: str) -> bytes:
        buffer = bytearray(getattr(nvjitlink, f"get_{what}_size")(handle))
        getattr(nvjitlink, f"get_{what}")(handle, buffer)
        return bytes(buffer)

    try:
        nvjitlink.add_data(handle, kind, code, len(code), "kernel")
        nvjitlink.complete(handle)
        return fetched(f"linked_{output}"), fetched("info_log").decode()
    finally:
        nvjitlink.destroy(handle)
