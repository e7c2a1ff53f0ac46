"""The few things that the host asks of a device. They all pass through here, where they are counted."""

import importlib.util
import os
from collections.abc import Callable
from contextlib import AbstractContextManager
from functools import wraps
from typing import Any, Protocol, TypeVar

import numpy as np

from gpu_pricing.cuda.kernels.launching import shape_of
from gpu_pricing.cuda.linking import Function, as_defined_now
from gpu_pricing.errors import BackendError
from gpu_pricing.statistics import Statistics
from gpu_pricing_jit import clock

# What memory is for: arrays that outlive a pass, the arena, and those that all go at once.
LASTING, LABELS, SCRATCH = "lasting", "labels", "scratch"

_INSTALL = (
    "the cuda back end needs an NVIDIA GPU with its driver, CuPy and numba-cuda: "
    "pip install 'gpu-pricing[cuda13]', or 'gpu-pricing[cuda12]' if nvidia-smi shows CUDA 12"
)
Launch = Callable[[], None]
_Method = TypeVar("_Method", bound=Callable[..., Any])


class Runtime(Protocol):
    """A GPU, or the simulator."""

    name: str
    arrays: Any  # CuPy, or NumPy

    def activated(self) -> AbstractContextManager[None]:
        """Everything else is called within this."""

    def allocating(self, purpose: str) -> AbstractContextManager[None]:
        """Outside this, new arrays are SCRATCH."""

    def limit_memory(self, wanted: int) -> int:
        """Allow this many bytes, or as many as the device can spare. Returns the limit."""

    def release(self) -> None:
        """Give back the memory that no array holds."""

    def bound(self, value: Any) -> Any:
        """An array, a number, or tuples of them, as kernels take them. Worth keeping between launches."""

    def download(self, array: Any) -> np.ndarray: ...

    def prepared(self, kernel: Function, kinds: Any, count: int, threads: int, arguments: Any) -> Launch:
        """Each call of this queues the kernel, on a grid of up to `threads`."""


def open_runtime(number: int) -> Runtime:
    """GPU `number`, or the simulator if NUMBA_ENABLE_CUDASIM is set. Raises BackendError if neither works."""
    simulated = os.environ.get("NUMBA_ENABLE_CUDASIM", "0") != "0"
    if not all(map(importlib.util.find_spec, ("numba_cuda",) if simulated else ("numba_cuda", "cupy"))):
        raise BackendError(_INSTALL)
    try:
        with clock.paused():
            if simulated:
                from gpu_pricing.cuda.toolkit import Simulator

                return Simulator()
            from gpu_pricing.cuda.gpu import Gpu

            return Gpu(number)
    except BackendError:
        raise
    except Exception as error:
        # A broken installation fails in many ways: in imports, in loading libraries, in the driver.
        cause = next(filter(str.strip, str(error).splitlines()), type(error).__name__).strip()
        raise BackendError(f"{_INSTALL} ({cause})") from error


def _guarded(method: _Method) -> _Method:
    """The libraries fail with errors of every class, at import, in compiling and at launch."""

    @wraps(method)
    def guarded(*arguments: Any, **named: Any) -> Any:
        try:
            return method(*arguments, **named)
        except (MemoryError, BackendError):
            raise
        except Exception as error:
            raise BackendError(f"the cuda back end failed: {type(error).__name__}: {error}") from error

    return guarded  # type: ignore[return-value]


class Device:
    """A runtime with one pricer's kernels. A CuPy operation counts as one launch."""

    def __init__(self, runtime: Runtime, kinds: tuple[type, ...]) -> None:
        self.runtime, self.statistics = runtime, Statistics()
        self._arrays, self._kinds = runtime.arrays, tuple(map(as_defined_now, kinds))

    @_guarded
    def empty(self, shape: int | tuple[int, int], dtype: type = np.float64) -> Any:
        return self._arrays.empty(shape, dtype=dtype)

    @_guarded
    def release(self) -> None:
        self.runtime.release()

    @_guarded
    def fill(self, array: Any, value: float) -> None:
        self.statistics.launches += 1
        array.fill(value)

    @_guarded
    def copy(self, source: Any, target: Any) -> None:
        self.statistics.launches += 1
        self._arrays.copyto(target, source)

    @_guarded
    def upload(self, array: np.ndarray) -> Any:
        """CuPy stages the data in pinned memory, and does not wait for the copy."""
        if not array.size:
            return self._arrays.empty(array.shape, dtype=array.dtype)
        self.statistics.bytes_moved += array.nbytes
        return self._arrays.array(array, order="C")

    @_guarded
    def download(self, array: Any) -> np.ndarray:
        self.statistics.synchronisations += 1
        self.statistics.bytes_moved += array.nbytes
        return self.runtime.download(array)

    @_guarded
    def scan(self, values: Any, sums: Any) -> None:
        """Running sums, between contiguous arrays."""
        self.statistics.launches += 1
        self._arrays.cumsum(values, dtype=sums.dtype, out=sums)

    @_guarded
    def order(self, keys: Any) -> Any:
        """The stable order of a table's columns, its last row counting most. Thrust waits for the device."""
        self.statistics.launches += 1
        self.statistics.synchronisations += 1
        return self._arrays.lexsort(keys)

    @_guarded
    def take(self, table: Any, columns: Any) -> Any:
        self.statistics.launches += 1
        return self._arrays.take(table, columns, axis=1)

    def bound(self, value: Any) -> Any:
        return self.runtime.bound(value)

    @_guarded
    def prepared(self, kernel: Function, count: int, *arguments: Any, threads: int = 0) -> Launch:
        """For a kernel on arguments that are `bound`. Up to `threads` are of use, or else `count`."""
        kinds = self._kinds if shape_of(kernel).resources else ()
        return self.runtime.prepared(kernel, kinds, count, max(1, threads or count), arguments)

    @_guarded
    def run(self, launches: list[Launch]) -> None:
        self.statistics.launches += len(launches)
        for launch in launches:
            launch()

    def launch(self, kernel: Function, count: int, *arguments: Any) -> None:
        self.run([self.prepared(kernel, count, *arguments)])


def mapped(function: Callable[[Any], Any], value: Any) -> Any:
    """`value` with the function applied to each array in it, however deep in tuples."""
    if isinstance(value, tuple):
        parts = [mapped(function, part) for part in value]
        return type(value)(*parts) if hasattr(value, "_fields") else tuple(parts)
    return function(value) if getattr(value, "ndim", 0) else value
