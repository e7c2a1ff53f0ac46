"""The one module that imports numba-cuda and CuPy: a real GPU, and numba-cuda's simulator in its place."""

import contextlib
import logging
import sys
import threading
from collections.abc import Callable, Iterator
from functools import cache, partial
from typing import Any

import numpy as np
from numba import cuda, int32

from gpu_pricing.cuda.device import Launcher
from gpu_pricing.cuda.kernels.dominance import TILE, Block, sift
from gpu_pricing.cuda.kernels.primitives import index
from gpu_pricing.cuda.linking import Function, Linker, entry_point, integer_rows, numba_type
from gpu_pricing.cuda.views import VIEWS
from gpu_pricing.errors import BackendError
from gpu_pricing_jit import clock
from gpu_pricing_jit.marks import rebound

logger = logging.getLogger("gpu_pricing")

_PLAIN_BLOCK = 128
# Numba warns of a smaller grid, and blocks with no work leave at once. Threads stride over a larger job.
_FEWEST_BLOCKS, _MOST_BLOCKS = 128, 16384
# The oldest GPUs that the kernels are compiled for in the tests.
_OLDEST = (7, 5)
# Their errors mean a fault of the device, or a resource that compiles for the CPU alone.
_LIBRARIES = ("cupy", "cupy_backends", "numba", "numba_cuda", "cuda")

# The templates below find these among the globals of their copies.
body: Any = None
ROWS = 0


def _each_thread(count: int, arguments: tuple[Any, ...]) -> None:
    for thread in range(cuda.grid(1), count, cuda.gridsize(1)):
        body(thread, *arguments)


def _each_block(count: int, arguments: tuple[Any, ...]) -> None:
    tile = cuda.shared.array((ROWS, TILE), int32)
    probes = cuda.shared.array((ROWS, TILE), int32)
    number, blocks, width = index(cuda.blockIdx.x), index(cuda.gridDim.x), index(cuda.blockDim.x)
    body(Block(number, blocks, width, (index(cuda.threadIdx.x),), tile, probes), *arguments)


def _atomic_add(array: Any, index: Any, value: Any) -> Any:
    return cuda.atomic.add(array, index, value)


def _atomic_min(array: Any, index: Any, value: Any) -> Any:
    # Most offers lose, and a plain read is far cheaper. A stale one is only ever too high.
    held = array[index]
    return cuda.atomic.min(array, index, value) if value < held else held


def _atomic_max(array: Any, index: Any, value: Any) -> Any:
    return cuda.atomic.max(array, index, value)


def _barrier() -> None:
    cuda.syncthreads()


def _barrier_any(flag: int) -> int:
    return cuda.syncthreads_or(flag)


@cache
def _linker(simulated: bool) -> Linker:
    device_function = cuda.jit(device=True, forceinline=True) if not simulated else cuda.jit(device=True)
    # The simulator swaps the global `cuda` of a function while it runs, so these have globals of their own.
    supplied = {
        function.__name__[1:]: device_function(rebound(function, {"cuda": cuda, "__name__": __name__}))
        for function in (_atomic_add, _atomic_min, _atomic_max, _barrier, _barrier_any)
    }
    return Linker(None, supplied) if simulated else Linker(device_function, supplied | VIEWS)


def _entry(kernel: Function, kinds: tuple[type, ...], simulated: bool) -> tuple[Function, bool]:
    linked = _linker(simulated).body(kernel, kinds)
    if simulated:
        linked = np.errstate(all="ignore")(linked)  # a GPU computes with inf and says nothing
    template = _each_block if kernel is sift else _each_thread
    return entry_point(template, kernel, kinds, body=linked, ROWS=integer_rows(kinds))


def _block_width(kernel: Function) -> int:
    return TILE if kernel is sift else _PLAIN_BLOCK


@cache
def compiled(kernel: Function, kinds: tuple[type, ...], signature: Any, capability: tuple[int, int]) -> Any:
    """The kernel for the current GPU, which has this compute capability.

    Given a signature, Numba does not type the arguments again at each launch. Launch bounds let the
    assembler use all the registers that such a block may have.
    """
    entry, cacheable = _entry(kernel, kinds, simulated=False)
    jit = partial(cuda.jit, signature, lto=False, launch_bounds=(_block_width(kernel), 1))
    with clock.paused():
        clock.count_compilation()
        if cacheable:
            try:
                return jit(cache=True)(entry)
            except Exception as error:
                # Numba's cache fails in many ways. If the fault is the kernel's, it shows again below.
                uncached = jit()(entry)
                logger.warning("cannot use the cache of GPU kernels (%r); set NUMBA_CACHE_DIR", error)
                return uncached
        return jit()(entry)


class Gpu:
    """Implements `gpu_pricing.cuda.device.Runtime`. Both libraries work on the legacy default stream."""

    def __init__(self, cupy: Any, number: int) -> None:
        count = cupy.cuda.runtime.getDeviceCount()
        if number >= count:
            raise BackendError(f"there is no GPU {number}: this machine has {count}, numbered from 0")
        self.arrays, self._number, self._pool = cupy, number, cupy.cuda.MemoryPool()
        properties = cupy.cuda.runtime.getDeviceProperties(number)
        self._capability = properties["major"], properties["minor"]
        self.name = "{}, compute capability {}.{}, {:.1f} GB".format(
            properties["name"].decode(), *self._capability, properties["totalGlobalMem"] / 1e9
        )
        if self._capability < _OLDEST:
            raise BackendError(
                f"the cuda back end needs compute capability 7.5 or later, but found {self.name}"
            )

    @contextlib.contextmanager
    def activated(self) -> Iterator[None]:
        api = self.arrays.cuda
        try:
            with (
                api.Device(self._number),
                api.Stream.null,
                api.using_allocator(self._pool.malloc),
                self._context(),
            ):
                yield
        except Exception as error:
            library = type(error).__module__.partition(".")[0]
            if isinstance(error, MemoryError) or library not in _LIBRARIES:
                raise
            raise BackendError(f"the cuda back end failed: {type(error).__name__}: {error}") from error

    def _context(self) -> Any:
        return cuda.gpus[self._number]

    def limit_memory(self, wanted: int) -> int:
        free, _ = self.arrays.cuda.runtime.memGetInfo()
        limit = max(1, min(wanted, int(0.9 * free)))  # to CuPy, 0 means no limit
        self._pool.set_limit(size=limit)
        return limit

    def release(self) -> None:
        self._pool.free_all_blocks()

    def view(self, array: Any) -> Any:
        # By default Numba would wait for CuPy's stream, which is its own.
        return cuda.as_cuda_array(array, sync=False)

    def download(self, array: Any) -> np.ndarray:
        return self.arrays.asnumpy(array)

    def launcher(self, kernel: Function, kinds: tuple[type, ...], arguments: tuple[Any, ...]) -> Launcher:
        dispatcher = compiled(kernel, kinds, (numba_type(0), numba_type(arguments)), self._capability)
        width = _block_width(kernel)

        def launch(count: int, arguments: tuple[Any, ...]) -> None:
            # Powers of two, because Numba keeps an object for each size of grid.
            blocks = min(max(1 << ((count - 1) // width).bit_length(), _FEWEST_BLOCKS), _MOST_BLOCKS)
            dispatcher[blocks, width](count, arguments)

        return launch


class Simulator:
    """Implements `Runtime` with NumPy. Each simulated thread is a Python thread, so grids are tiny."""

    name = "numba-cuda's simulator"
    arrays: Any = np
    _one_launch_at_a_time = threading.Lock()

    def activated(self) -> Any:
        return contextlib.nullcontext()

    def limit_memory(self, wanted: int) -> int:
        return wanted

    def release(self) -> None:
        """NumPy keeps no pool."""

    def view(self, array: np.ndarray) -> np.ndarray:
        return array

    def download(self, array: np.ndarray) -> np.ndarray:
        return array.copy()

    def launcher(self, kernel: Function, kinds: tuple[type, ...], arguments: tuple[Any, ...]) -> Launcher:
        simulated: Callable[..., None] = cuda.jit(_entry(kernel, kinds, simulated=True)[0])[
            (2, 3) if kernel is sift else (1, 2)
        ]

        def launch(count: int, arguments: tuple[Any, ...]) -> None:
            with self._one_launch_at_a_time:
                # The simulator polls at barriers, and would hold the interpreter for 5 ms at each.
                interval = sys.getswitchinterval()
                sys.setswitchinterval(1e-5)
                try:
                    simulated(count, arguments)
                finally:
                    sys.setswitchinterval(interval)

        return launch


def open_gpu(number: int) -> Gpu:
    """Raises BackendError, with what to install, if this GPU cannot be used."""
    import cupy

    if not cuda.is_available():
        if cuda.cuda_error() is not None:
            raise BackendError(
                "the cuda back end found no usable NVIDIA GPU: install NVIDIA's driver, "
                "and see that nvidia-smi lists a device"
            )
        raise ImportError("numba-cuda cannot find NVVM")
    gpu = Gpu(cupy, number)
    with gpu.activated():
        cupy.empty(1, dtype=np.int64).fill(1)  # fails now if CuPy cannot compile its own kernels
    return gpu
