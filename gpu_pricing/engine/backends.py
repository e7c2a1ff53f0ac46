"""Choosing the back end for each pass."""

import importlib.util
import logging
import os
import warnings
from collections.abc import Callable
from functools import cache
from numbers import Integral
from typing import Any, NamedTuple, TypeVar

import numpy as np

from gpu_pricing.cpu.backend import CpuBackend
from gpu_pricing.engine.job import CutShortError, Job, Joined, Limits, Outcome, Rules
from gpu_pricing.engine.model import Model
from gpu_pricing.errors import BackendError, FallbackWarning
from gpu_pricing.statistics import Statistics

logger = logging.getLogger("gpu_pricing")

_NAMES = ("auto", "cpu", "cuda")
_Answer = TypeVar("_Answer")


class GpuOptions(NamedTuple):
    device: int
    threshold: int  # labels in one pass
    memory_limit: float  # gigabytes


@cache
def _gpu_is_conceivable() -> bool:
    """Imports nothing. The simulator is never worth choosing."""
    return os.environ.get("NUMBA_ENABLE_CUDASIM", "0") == "0" and importlib.util.find_spec("cupy") is not None


class Backends:
    """Implements `gpu_pricing.engine.job.Backend`, on the CPU, on the GPU, or on whichever suits each pass.

    Under ``auto``, a pass begins on the CPU, and begins again on the GPU once it has more labels than the
    threshold. It goes straight there if the pass before it was that large, or, being a call's first, if the
    last call's first was. Heuristic passes always begin on the CPU. Completion bounds follow the passes.
    """

    def __init__(self, model: Model, name: str, threads: int, options: GpuOptions) -> None:
        if name not in _NAMES:
            raise ValueError(f"backend must be one of {', '.join(_NAMES)}, not {name!r}")
        for setting, value in (("device", options.device), ("gpu_threshold", options.threshold)):
            if not isinstance(value, Integral) or value < 0:
                raise ValueError(f"{setting} must be a whole number of at least 0, not {value!r}")
        if not options.memory_limit > 0:
            raise ValueError(f"device_memory_limit must be positive, not {options.memory_limit!r}")
        self.cpu = CpuBackend(model.topology, model.resources, threads)
        self._model, self._options, self.only_gpu = model, options, name == "cuda"
        self._gpu: Any = None
        self._may_use_gpu = name == "auto" and _gpu_is_conceivable()
        self._first_was_large = False
        if self.only_gpu:
            try:
                self._open_gpu()
            except MemoryError as error:
                raise BackendError("the graph alone does not fit in the GPU's memory or its limit") from error

    def open(self, limits: Limits, statistics: Statistics) -> None:
        self._limits, self._statistics, self._choosing = limits, statistics, self._may_use_gpu
        self._large, self._exact_passes, self._has_bounds = self._first_was_large, 0, False
        self._active: Any = self._gpu if self.only_gpu else self.cpu
        self._open_active()

    def begin(self, job: Job, rules: Rules) -> None:
        self._job, self._rules, self._labels_before = job, rules, self._statistics.labels
        self._aim: tuple[int, float] | None = None
        self._exact_passes += not job.beam
        wants_gpu = self._choosing and self._large and not job.beam
        if self._choosing and wants_gpu != (self._active is self._gpu):
            self._move(wants_gpu)
        else:
            self._attempt(lambda: self._active.begin(job, rules), repeats=False)

    def advance(self, goal: int, threshold: float) -> Outcome:
        outcome = self._attempt(lambda: self._active.advance(goal, threshold))
        capped = self._choosing and self._active is self.cpu and self._options.threshold < self._limits.labels
        self._aim = None  # a pass that begins again has no need of its earlier goals
        if capped and outcome == Outcome.TOO_MANY_LABELS:
            self._move(to_gpu=True)
            return self.advance(goal, threshold)
        if self._choosing and self._active is self._gpu and outcome == Outcome.OUT_OF_MEMORY:
            self._fall_back(MemoryError())
            return self.advance(goal, threshold)
        self._aim = goal, threshold
        if self._choosing and not self._job.beam:
            self._large = self._statistics.labels - self._labels_before > self._options.threshold
            self._first_was_large = self._large if self._exact_passes == 1 else self._first_was_large
        return outcome

    def sharpen(self) -> None:
        self._attempt(lambda: self._active.sharpen())
        self._has_bounds = True

    def set_bounds(self, bounds: np.ndarray) -> None:
        """Completion bounds from elsewhere, before the call's first pass."""
        self._attempt(lambda: setattr(self._active, "bounds", bounds))
        self._has_bounds = True

    def join(self, threshold: float, count: int, every: bool) -> Joined | None:
        return self._attempt(lambda: self._active.join(threshold, count, every))

    def usable_arcs(self, threshold: float) -> np.ndarray | None:
        return self._attempt(lambda: self._active.usable_arcs(threshold))

    def costs_of(self, paths: Joined, rules: Rules) -> np.ndarray:
        """Finished paths are few, so the CPU walks them, whichever back end found them."""
        return self.cpu.costs_of(paths, rules)

    def _open_gpu(self) -> None:
        from gpu_pricing.cuda import device
        from gpu_pricing.cuda.backend import CudaBackend

        runtime = device.open_runtime(int(self._options.device))
        memory_bytes = int(min(self._options.memory_limit * 1e9, 2**62))
        self._gpu = CudaBackend(runtime, self._model.topology, self._model.kinds, memory_bytes)

    def _open_active(self) -> None:
        limits = self._limits
        if self._choosing and self._active is self.cpu:
            limits = limits._replace(labels=min(limits.labels, self._options.threshold))
        self._active.open(limits, self._statistics)

    def _attempt(self, operation: Callable[[], _Answer], repeats: bool = True) -> _Answer:
        """Do something on the active back end; if the GPU fails under ``auto``, go on without it."""
        try:
            return operation()
        except (MemoryError, BackendError) as error:
            if self.only_gpu and isinstance(error, MemoryError):
                raise CutShortError(Outcome.OUT_OF_MEMORY) from error
            if self.only_gpu or self._active is self.cpu:
                raise
            self._fall_back(error)
        return operation() if repeats else None  # type: ignore[return-value]

    def _move(self, to_gpu: bool) -> None:
        """Begin the current pass on this back end, or on the CPU if there turns out to be no GPU."""
        if to_gpu and self._gpu is None:
            try:
                self._open_gpu()
            except BackendError as error:
                logger.info("pricing stays on the CPU: %s", error)
                self._may_use_gpu = self._choosing = to_gpu = False
            except MemoryError as error:
                self._fall_back(error)
                return
        self._attempt(lambda: self._begin_on(self._gpu if to_gpu else self.cpu), repeats=False)

    def _begin_on(self, backend: Any) -> None:
        bounds = self._active.bounds if self._has_bounds else None
        self._active, self._labels_before = backend, self._statistics.labels
        self._open_active()
        if bounds is not None:
            backend.bounds = bounds
        backend.begin(self._job, self._rules)

    def _fall_back(self, error: Exception) -> None:
        """Bring the CPU to where the pass stood. It keeps the call, and all later ones if the GPU broke."""
        broken = isinstance(error, BackendError)
        cause = str(error) if broken else "the GPU ran out of memory"
        warnings.warn(f"{cause}; pricing goes on on the CPU", FallbackWarning, stacklevel=2)
        self._choosing = self._first_was_large = False
        if broken:
            # Its bounds may be beyond reach, and a pass is correct without any.
            self._may_use_gpu = self._has_bounds = False
        elif self._gpu is not None:
            self._gpu.release()
        self._begin_on(self.cpu)
        outcome = Outcome.DONE if self._aim is None else self.cpu.advance(*self._aim)
        if outcome != Outcome.DONE:
            raise CutShortError(outcome)
