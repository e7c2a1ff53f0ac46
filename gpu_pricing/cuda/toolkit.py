"""The one module that imports numba-cuda: its compiler, and its simulator of a GPU."""

import contextlib
import sys
import threading
from collections.abc import Callable
from functools import cache, partial
from typing import Any

import numpy as np
from numba import cuda, int32, types

from gpu_pricing.cuda.kernels.launching import shape_of
from gpu_pricing.cuda.kernels.layout import HALT, PAIRS, Block
from gpu_pricing.cuda.kernels.primitives import index
from gpu_pricing.cuda.linking import Function, Linker, integer_rows
from gpu_pricing.cuda.lowering import VIEWS, unpacking
from gpu_pricing_jit.layouts import Group, word_count
from gpu_pricing_jit.marks import rebound

# The templates below find these among the globals of their copies.
body: Any = None
unpacked: Any = None
control_of: Any = None
ROWS = WIDTH = 0
HALTS = ADDS_PAIRS = False


def _each_thread(count: int, words: Any) -> None:
    arguments = unpacked(words)
    if HALTS and control_of(arguments, HALT):
        return
    if ADDS_PAIRS:
        count += control_of(arguments, PAIRS)
    thread = index(cuda.grid(1))
    while thread < count:  # a range with a step would divide
        body(thread, *arguments)
        thread += cuda.gridsize(1)


def _each_block(count: int, words: Any) -> None:
    shared, arguments = cuda.shared.array((ROWS, WIDTH), int32), unpacked(words)
    if HALTS and control_of(arguments, HALT):
        return
    number, blocks, width = index(cuda.blockIdx.x), index(cuda.gridDim.x), index(cuda.blockDim.x)
    body(Block(number, blocks, width, index(cuda.threadIdx.x), shared), *arguments)


def _control_of(arguments: Any, entry: int) -> int:
    return arguments[0].control[entry]


def _no_control(arguments: Any, entry: int) -> int:
    return 0


def _atomic_add(array: Any, index: Any, value: Any) -> Any:
    return cuda.atomic.add(array, index, value)


def _atomic_min(array: Any, index: Any, value: Any) -> Any:
    # Most offers lose, and a plain read is far cheaper. A stale one is only ever too high.
    held = array[index]
    return cuda.atomic.min(array, index, value) if value < held else held


def _atomic_max(array: Any, index: Any, value: Any) -> Any:
    return cuda.atomic.max(array, index, value)


def _atomic_swap(array: Any, index: Any, value: Any) -> Any:
    return cuda.atomic.exch(array, index, value)


def _barrier() -> None:
    cuda.syncthreads()


def _barrier_any(flag: int) -> int:
    return cuda.syncthreads_or(flag)


@cache
def _device_function(function: Function) -> Function:
    return cuda.jit(device=True, forceinline=True)(function)


@cache
def _linker(simulated: bool) -> Linker:
    device_function = cuda.jit(device=True) if simulated else _device_function
    # The simulator swaps the global `cuda` of a function while it runs, so these have globals of their own.
    supplied = {
        function.__name__[1:]: device_function(rebound(function, {"cuda": cuda, "__name__": __name__}))
        for function in (_atomic_add, _atomic_min, _atomic_max, _atomic_swap, _barrier, _barrier_any)
    }
    return Linker(None, supplied) if simulated else Linker(device_function, supplied | VIEWS)


def _entry(kernel: Function, kinds: tuple[type, ...], layout: Group | None) -> Function:
    """With no layout, for the simulator."""
    shape, linked = shape_of(kernel), _linker(layout is None).body(kernel, kinds)
    control = _control_of if shape.halts else _no_control
    names = {"HALTS": shape.halts, "ADDS_PAIRS": shape.pairs, "WIDTH": shape.width}
    parts: dict[str, Any]
    if layout is None:
        # A GPU computes with inf and says nothing.
        parts = {"body": np.errstate(all="ignore")(linked), "unpacked": tuple, "control_of": control}
    else:
        parts = {"body": linked, "unpacked": unpacking(layout), "control_of": _device_function(control)}
    rows = shape.shared_rows(integer_rows(kinds)) if shape.shared_rows else 0
    entry = rebound(_each_block if rows else _each_thread, globals() | names | parts | {"ROWS": rows})
    entry.__qualname__ = kernel.__name__
    return entry


def translate(kernel: Function, kinds: tuple[type, ...], layout: Group, capability: tuple[int, int]) -> bytes:
    """The kernel as LTO-IR. Its parameters are a count and the layout's words. It needs a current context."""
    signature = types.void(types.int64, types.UniTuple(types.int64, word_count(layout)))
    code, _ = cuda.compile(
        _entry(kernel, kinds, layout),
        signature,
        device=False,
        cc=capability,
        abi="numba",
        output="ltoir",
        launch_bounds=shape_of(kernel).width,
    )
    return bytes(code)


class Simulator:
    """Implements `Runtime` with NumPy. Each simulated thread is a Python thread, so grids are tiny."""

    name = "numba-cuda's simulator"
    arrays: Any = np
    _one_launch_at_a_time = threading.Lock()

    def activated(self) -> Any:
        return contextlib.nullcontext()

    def allocating(self, purpose: str) -> Any:
        return contextlib.nullcontext()

    def limit_memory(self, wanted: int) -> int:
        return wanted

    def release(self) -> None:
        """NumPy keeps no pool."""

    def bound(self, value: Any) -> Any:
        return value

    def download(self, array: np.ndarray) -> np.ndarray:
        return array.copy()

    def prepared(self, kernel: Function, kinds: Any, count: int, threads: int, arguments: Any) -> Any:
        return partial(self._launch, kernel, kinds, count, arguments)

    def _launch(self, kernel: Function, kinds: Any, count: int, arguments: Any) -> None:
        shape = shape_of(kernel)
        if shape.halts and arguments[0].control[HALT]:
            return
        with self._one_launch_at_a_time:
            # The simulator polls at barriers, and would hold the interpreter for 5 ms at each.
            interval = sys.getswitchinterval()
            sys.setswitchinterval(1e-5)
            try:
                _simulated(kernel, kinds)(count, arguments)
            finally:
                sys.setswitchinterval(interval)


@cache
def _simulated(kernel: Function, kinds: tuple[type, ...]) -> Callable[..., None]:
    shape = shape_of(kernel)
    return cuda.jit(_entry(kernel, kinds, None))[1, 2 if shape.shared_rows and shape.resources else 1]
