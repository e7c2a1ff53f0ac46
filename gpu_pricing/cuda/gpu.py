"""A real GPU: CuPy owns its memory, and kernels are launched through the driver's own interface."""

import contextlib
import struct
from collections.abc import Iterator
from functools import cache
from typing import Any, NamedTuple

import cupy
import numpy as np
from cuda.bindings import driver

from gpu_pricing.cuda import assembly
from gpu_pricing.cuda.device import LABELS, LASTING, SCRATCH
from gpu_pricing.cuda.kernels.launching import shape_of
from gpu_pricing.cuda.linking import Function
from gpu_pricing.errors import BackendError
from gpu_pricing_jit import clock
from gpu_pricing_jit.layouts import Array, Group, Layout, layout_of

# The oldest GPUs that the kernels are compiled for in the tests.
_OLDEST = (7, 5)
# Threads stride over a larger job.
_THREADS_PER_MULTIPROCESSOR = 2048
_LEGACY_STREAM = driver.CUstream(1)

_numbered_layouts: dict[Layout, int] = {}


class Packed(NamedTuple):
    """An argument as kernels take it. It keeps alive the arrays whose addresses it holds."""

    words: np.ndarray
    layout: Layout
    kind: int  # stands for the layout, and is far quicker to hash
    value: Any


def _flattened(value: Any, words: list[int]) -> Layout:
    if isinstance(value, tuple):
        return Group(tuple([_flattened(part, words) for part in value]), getattr(value, "_fields", None))
    if isinstance(value, cupy.ndarray):
        assert value.flags.c_contiguous
        words += value.data.ptr, *value.shape
        return Array(value.dtype, value.ndim)
    layout = layout_of(value)
    words += struct.unpack(
        "q", struct.pack("d" if isinstance(value, float) else "Q" if value > 0 else "q", value)
    )
    return layout


def _checked(outcome: tuple[Any, ...]) -> Any:
    if outcome[0] == driver.CUresult.CUDA_ERROR_OUT_OF_MEMORY:
        raise MemoryError
    if outcome[0]:
        raise BackendError(f"the cuda back end failed: the driver answered {outcome[0].name}")
    return outcome[-1]


@cache
def _context(number: int) -> Any:
    """The primary context, which CuPy and numba-cuda share. It is kept for the life of the process."""
    return _checked(driver.cuDevicePrimaryCtxRetain(_checked(driver.cuDeviceGet(number))))


@cache
def _function(number: int, capability: tuple[int, int], kernel: Function, kinds: Any, layout: Group) -> Any:
    with clock.paused():
        built = assembly.compiled(kernel, kinds, layout, capability)
        module = _checked(driver.cuModuleLoadData(built.cubin))
        return _checked(driver.cuModuleGetFunction(module, built.entry.encode()))


class _Launch:
    """A kernel with its grid and its parameters, packed once. Calling it costs the host a single call."""

    def __init__(
        self, function: Any, blocks: int, width: int, count: int, arguments: tuple[Packed, ...]
    ) -> None:
        words = np.concatenate([(count,), *[argument.words for argument in arguments]])
        first = words.ctypes.data
        pointers = np.arange(first, first + words.nbytes, 8, dtype=np.int64)
        self._held = words, pointers, arguments
        self._call = function, blocks, 1, 1, width, 1, 1, 0, _LEGACY_STREAM, pointers.ctypes.data, 0

    def __call__(self) -> None:
        if (outcome := driver.cuLaunchKernel(*self._call))[0]:
            _checked(outcome)


class Gpu:
    """Implements `gpu_pricing.cuda.device.Runtime`. Everything runs on the legacy default stream.

    CuPy's pool cuts small arrays out of large free blocks, and cannot give back a block that is cut. So
    arrays with different lifetimes have different pools, which share one limit.
    """

    arrays: Any = cupy

    def __init__(self, number: int) -> None:
        try:
            _checked(driver.cuInit(0))
        except (BackendError, RuntimeError, OSError) as error:
            raise BackendError(
                "the cuda back end found no usable NVIDIA GPU: install NVIDIA's driver, "
                "and see that nvidia-smi lists a device"
            ) from error
        if number >= (count := _checked(driver.cuDeviceGetCount())):
            raise BackendError(f"there is no GPU {number}: this machine has {count}, numbered from 0")
        self._number, device = number, _checked(driver.cuDeviceGet(number))

        def attribute(name: str) -> int:
            code = getattr(driver.CUdevice_attribute, f"CU_DEVICE_ATTRIBUTE_{name}")
            return _checked(driver.cuDeviceGetAttribute(code, device))

        self._capability = attribute("COMPUTE_CAPABILITY_MAJOR"), attribute("COMPUTE_CAPABILITY_MINOR")
        self._most_threads = attribute("MULTIPROCESSOR_COUNT") * _THREADS_PER_MULTIPROCESSOR
        self.name = "{}, compute capability {}.{}, {:.1f} GB".format(
            _checked(driver.cuDeviceGetName(256, device)).partition(b"\0")[0].decode(),
            *self._capability,
            _checked(driver.cuDeviceTotalMem(device)) / 1e9,
        )
        if self._capability < _OLDEST:
            raise BackendError(
                f"the cuda back end needs compute capability 7.5 or later, but found {self.name}"
            )
        self._functions: dict[Any, Any] = {}
        self._pools = {purpose: cupy.cuda.MemoryPool() for purpose in (LASTING, LABELS, SCRATCH)}
        self._purpose, self._limit = SCRATCH, 2**62
        with self.activated():
            cupy.empty(1, dtype=np.int64).fill(1)  # fails now if CuPy cannot compile its own kernels
            self.release()

    @contextlib.contextmanager
    def activated(self) -> Iterator[None]:
        # On leaving CuPy's own `Device`, the GPU from before is selected, which opens a context on GPU 0.
        _checked(driver.cuCtxPushCurrent(_context(self._number)))
        try:
            with cupy.cuda.Stream.null, cupy.cuda.using_allocator(self._allocate):
                yield
        finally:
            driver.cuCtxPopCurrent()

    @contextlib.contextmanager
    def allocating(self, purpose: str) -> Iterator[None]:
        self._purpose = purpose
        try:
            yield
        finally:
            self._purpose = SCRATCH

    def _allocate(self, size: int) -> Any:
        pool = self._pools[self._purpose]

        def attempt() -> Any:
            held = sum(other.total_bytes() for other in self._pools.values() if other is not pool)
            pool.set_limit(size=max(1, self._limit - held))  # to CuPy, 0 means no limit
            return pool.malloc(size)

        try:
            return attempt()
        except MemoryError:
            self.release()
        return attempt()

    def limit_memory(self, wanted: int) -> int:
        outcome = driver.cuMemGetInfo()
        _checked(outcome)
        self._limit = min(wanted, int(0.9 * outcome[1]))
        return self._limit

    def release(self) -> None:
        for pool in self._pools.values():
            pool.free_all_blocks()

    def bound(self, value: Any) -> Packed:
        words: list[int] = []
        layout = _flattened(value, words)
        kind = _numbered_layouts.setdefault(layout, id(layout))
        return Packed(np.array(words, np.int64), layout, kind, value)

    def download(self, array: Any) -> np.ndarray:
        return cupy.asnumpy(array)

    def prepared(self, kernel: Function, kinds: Any, count: int, threads: int, arguments: Any) -> _Launch:
        key, width = (kernel, kinds, *[argument.kind for argument in arguments]), shape_of(kernel).width
        if (function := self._functions.get(key)) is None:
            layout = Group(tuple(argument.layout for argument in arguments))
            function = self._functions[key] = _function(self._number, self._capability, kernel, kinds, layout)
        return _Launch(function, -(-min(threads, self._most_threads) // width), width, count, arguments)
