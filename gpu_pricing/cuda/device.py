"""The few things that the host asks of a device. They all pass through here, where they are counted."""

import importlib.util
from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import Any, Protocol

import numpy as np
from numba import config

from gpu_pricing.cuda.linking import Function, as_defined_now, kinds_of, numba_type
from gpu_pricing.engine.job import Rules
from gpu_pricing.errors import BackendError
from gpu_pricing.statistics import Statistics

# (threads, arguments). The arguments have the same types at every launch.
Launcher = Callable[[int, tuple[Any, ...]], None]

_INSTALL = (
    "the cuda back end needs an NVIDIA GPU with its driver, CuPy and numba-cuda: "
    "pip install 'gpu-pricing[cuda13]', or 'gpu-pricing[cuda12]' if nvidia-smi shows CUDA 12"
)


class Runtime(Protocol):
    """A GPU, or something that stands in for one."""

    name: str
    arrays: Any  # CuPy, or NumPy

    def activated(self) -> AbstractContextManager[None]:
        """Everything else is called within this."""

    def limit_memory(self, wanted: int) -> int:
        """Allow this many bytes, or as many as the device can spare. Returns the limit."""

    def release(self) -> None:
        """Give back the memory that no array holds."""

    def view(self, array: Any) -> Any:
        """The array as kernels take it."""

    def download(self, array: Any) -> np.ndarray: ...

    def launcher(self, kernel: Function, kinds: tuple[type, ...], arguments: tuple[Any, ...]) -> Launcher: ...


def open_runtime(number: int) -> Runtime:
    """GPU `number`, or the simulator if NUMBA_ENABLE_CUDASIM is set. Raises BackendError if neither works."""
    needed = ("numba_cuda",) if config.ENABLE_CUDASIM else ("numba_cuda", "cupy")
    if not all(map(importlib.util.find_spec, needed)):
        raise BackendError(_INSTALL)
    try:
        from gpu_pricing.cuda import toolkit

        return toolkit.Simulator() if config.ENABLE_CUDASIM else toolkit.open_gpu(number)
    except BackendError:
        raise
    except Exception as error:
        # A broken installation fails in many ways: in imports, in loading libraries, in the driver.
        cause = next(filter(str.strip, str(error).splitlines()), type(error).__name__).strip()
        raise BackendError(f"{_INSTALL} ({cause})") from error


class Device:
    """A runtime with one pricer's kernels. A CuPy operation counts as one launch."""

    def __init__(self, runtime: Runtime, kinds: tuple[type, ...]) -> None:
        self.runtime, self.statistics = runtime, Statistics()
        self._arrays, self._kinds = runtime.arrays, tuple(map(as_defined_now, kinds))
        self._launchers: dict[Function, Launcher] = {}
        self._rules_type: Any = None

    def expect(self, rules: Rules) -> None:
        """Launches check no types, and a resource that was replaced may hold arrays of other types."""
        rules_type = numba_type(rules)
        if rules_type != self._rules_type:
            self._launchers, self._rules_type = {}, rules_type

    def empty(self, shape: int | tuple[int, int], dtype: type = np.float64) -> Any:
        return self._arrays.empty(shape, dtype=dtype)

    def fill(self, array: Any, value: float) -> None:
        self.statistics.launches += 1
        array.fill(value)

    def copy(self, source: Any, target: Any) -> None:
        self.statistics.launches += 1
        self._arrays.copyto(target, source)

    def upload(self, array: np.ndarray) -> Any:
        """CuPy stages the data in pinned memory, and does not wait for the copy."""
        if not array.size:
            return self._arrays.empty(array.shape, dtype=array.dtype)
        self.statistics.bytes_moved += array.nbytes
        return self._arrays.array(array, order="C")

    def download(self, array: Any) -> np.ndarray:
        self.statistics.synchronisations += 1
        self.statistics.bytes_moved += array.nbytes
        return self.runtime.download(array)

    def scan(self, values: Any, sums: Any) -> None:
        """Running sums, between contiguous arrays."""
        self.statistics.launches += 1
        self._arrays.cumsum(values, dtype=sums.dtype, out=sums)

    def order(self, keys: Any) -> Any:
        """The stable order of a table's columns, its last row counting most. Thrust waits for the device."""
        self.statistics.launches += 1
        self.statistics.synchronisations += 1
        return self._arrays.lexsort(keys)

    def take(self, table: Any, columns: Any) -> Any:
        self.statistics.launches += 1
        return self._arrays.take(table, columns, axis=1)

    def bound(self, value: Any) -> Any:
        """An array, or tuples of arrays and numbers, as kernels take them. Worth keeping between launches."""
        return mapped(self.runtime.view, value)

    def launch(self, kernel: Function, threads: int, *arguments: Any) -> None:
        """Run a kernel on arguments that are `bound`."""
        if not threads:
            return
        if kernel not in self._launchers:
            self._launchers[kernel] = self.runtime.launcher(kernel, kinds_of(kernel, self._kinds), arguments)
        self.statistics.launches += 1
        self._launchers[kernel](threads, arguments)


def mapped(function: Callable[[Any], Any], value: Any) -> Any:
    """`value` with the function applied to each array in it, however deep in tuples."""
    if isinstance(value, tuple):
        parts = [mapped(function, part) for part in value]
        return type(value)(*parts) if hasattr(value, "_fields") else tuple(parts)
    return function(value) if getattr(value, "ndim", 0) else value
