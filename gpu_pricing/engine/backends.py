"""Choosing the back end for each pass."""

import importlib.util
import logging
import os
import warnings
from collections.abc import Callable
from dataclasses import replace
from numbers import Integral
from typing import Any, NamedTuple, TypeVar

import numpy as np

from gpu_pricing.cpu.backend import CpuBackend
from gpu_pricing.engine.choice import Calibrated, Threshold
from gpu_pricing.engine.job import CutShortError, Job, Joined, Limits, Outcome, Rules
from gpu_pricing.engine.prepared_graph import PreparedGraph
from gpu_pricing.errors import BackendError, FallbackWarning
from gpu_pricing.statistics import Statistics

logger = logging.getLogger("gpu_pricing")

_NAMES = ("auto", "cpu", "cuda")
_Answer = TypeVar("_Answer")


class GpuOptions(NamedTuple):
    device: int
    threshold: int | None  # labels in one pass
    memory_limit: float  # gigabytes


def _gpu_is_conceivable() -> bool:
    """Imports nothing. The simulator is never worth choosing."""
    return os.environ.get("NUMBA_ENABLE_CUDASIM", "0") == "0" and importlib.util.find_spec("cupy") is not None


class Backends:
    """Implements `gpu_pricing.engine.job.Backend`, on the CPU, on the GPU, or on whichever suits each pass.

    Under ``auto``, a pass begins on the CPU, and begins again on the GPU once it is seen to suit it.
    It goes straight there if the pass before it did, or, being a call's first, if the last call's first did.
    Heuristic passes always begin on the CPU. Completion bounds follow the passes.
    """

    def __init__(self, prepared: PreparedGraph, name: str, threads: int, options: GpuOptions) -> None:
        if name not in _NAMES:
            raise ValueError(f"backend must be one of {', '.join(_NAMES)}, not {name!r}")
        threshold = 0 if options.threshold is None else options.threshold
        for setting, value in (("device", options.device), ("gpu_threshold", threshold)):
            if not isinstance(value, Integral) or value < 0:
                raise ValueError(f"{setting} must be a whole number of at least 0, not {value!r}")
        if not options.memory_limit > 0:
            raise ValueError(f"device_memory_limit must be positive, not {options.memory_limit!r}")
        self.cpu = CpuBackend(prepared.topology, prepared.resources, threads)
        self._prepared, self._options, self.only_gpu = prepared, options, name == "cuda"
        self._gpu: Any = None
        self._may_use_gpu = name == "auto" and _gpu_is_conceivable()
        self._choice = (
            Calibrated(options.device, threads) if options.threshold is None else Threshold(threshold)
        )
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
        self._active.open(limits, statistics)

    def check(self) -> None:
        """Between long steps outside a pass. Raises CutShortError if the call is to stop."""
        if self._limits.should_stop():
            raise CutShortError(Outcome.STOPPED)

    def begin(self, job: Job, rules: Rules) -> None:
        self._job, self._rules, self._before = job, rules, replace(self._statistics)
        self._aim: tuple[int, float] | None = None
        self._exact_passes += not job.beam
        self._look, self._judged = self._choice.first_look, False
        wants_gpu = self._choosing and self._large and not job.beam
        if self._choosing and wants_gpu != (self._active is self._gpu):
            self._move(wants_gpu)
        else:
            self._attempt(lambda: self._active.begin(job, rules), repeats=False)

    def advance(self, goal: int, threshold: float) -> Outcome:
        while True:
            looks = self._choosing and self._active is self.cpu and self._look < self._limits.labels
            if self._active is self.cpu:
                self.cpu.allow_labels(self._look if looks else self._limits.labels)
            outcome = self._attempt(lambda: self._active.advance(goal, threshold))
            self._aim = None  # a pass that begins again has no need of its earlier goals
            if looks and outcome == Outcome.TOO_MANY_LABELS:
                self._look = 2 * self._look + 1
                if self._suits_gpu(is_over=False):
                    self._move(to_gpu=True)
            elif self._choosing and self._active is self._gpu and outcome == Outcome.OUT_OF_MEMORY:
                self._fall_back(MemoryError())
            else:
                break
        self._aim = goal, threshold
        if self._choosing and not self._job.beam:
            self._large, self._judged = self._suits_gpu(is_over=not self._judged), True
            self._first_was_large = self._large if self._exact_passes == 1 else self._first_was_large
        return outcome

    def _suits_gpu(self, is_over: bool) -> bool:
        counts = ("waves", "extensions", "labels", "dominance_tests")
        work = Statistics(
            **{name: getattr(self._statistics, name) - getattr(self._before, name) for name in counts}
        )
        try:
            return self._choice.suits_gpu(work, self._active is self._gpu, is_over)
        except (BackendError, MemoryError, ImportError) as error:
            logger.info("pricing stays on the CPU: %s", error)
            self._may_use_gpu = self._choosing = False
            return False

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
        self._gpu = CudaBackend(runtime, self._prepared.topology, self._prepared.kinds, memory_bytes)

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
        self._active, self._before = backend, replace(self._statistics)
        backend.open(self._limits, self._statistics)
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
