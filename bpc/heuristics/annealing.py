"""Simulated annealing for any problem: its cooling, its clock, its random numbers and its elite solutions."""

import time
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from bpc.model.task import Tour
from gpu_pricing_jit.clock import working_time

Stop = Callable[[], bool]
Found = tuple[float, list[Tour]]  # a whole solution, after its cost

_ELITE_SOLUTIONS, _SAMPLES_PER_RUN, _STEPS_PER_SAMPLE = 400, 200, 300
_SLICE_SECONDS = 0.02


class Schedule(NamedTuple):
    """A run has `steps`, in stages of `stage`. It cools from `hot` to `cold` times a stage's unit."""

    steps: int
    stage: int
    hot: float
    cold: float


class Annealer(ABC):
    """Implements `bpc.model.task.LocalSearch`, given a problem's own moves.

    Results depend only on the seed and the sequence of calls, unless a call is stopped or given seconds. An
    instance serves one thread at a time.

    Attributes
    ----------
    generator, random
        Random numbers for Python, and the state for `bpc.heuristics.chance`.
    """

    def __init__(self, seed: int) -> None:
        self.generator = np.random.default_rng(seed % 2**64)
        self.random = self.generator.integers(2**63, size=1)
        self._elite: dict[tuple[Tour, ...], float] = {}

    @abstractmethod
    def begin(self, start: list[Tour], iterations: int, stop: Stop) -> Schedule:
        """Make the current solution from `start`, which may be partial, or break rules."""

    @abstractmethod
    def adapt(self, progress: float, steps: int) -> float:
        """Begin a stage, `steps` after the last one began. Returns the unit of its temperature."""

    @abstractmethod
    def advance(self, steps: int, temperature: float) -> None:
        """How a stage is cut into calls must not change its result."""

    @abstractmethod
    def best(self) -> Found | None:
        """Of this run."""

    def sample(self) -> Found | None:
        """A solution for the elite. The current one serves best: a run's records differ too little."""
        return self.best()

    def greedy(self, stop: Stop) -> list[Tour] | None:
        return self.improve(None, 0, stop)

    def improve(
        self, start: list[Tour] | None, iterations: int, stop: Stop, seconds: float | None = None
    ) -> list[Tour] | None:
        """Make one run, and return its best solution. None proves nothing.

        `stop` is asked about every 20 ms. With `seconds`, cooling follows the steps or the clock, whichever
        is further along.
        """
        began = working_time()
        steps, stage, hot, cold = self.begin(start or [], iterations, stop)
        longest = _SLICE_SECONDS if seconds is None else min(_SLICE_SECONDS, seconds / _SAMPLES_PER_RUN)

        def clock() -> float:
            return 0.0 if seconds is None else (working_time() - began) / seconds if seconds > 0 else 1.0

        done, staged, sampled, size = 0, 0, 0, 1
        while done < steps and (progress := max(done / steps, clock())) < 1 and not stop():
            temperature = self.adapt(progress, done - staged) * hot * (cold / hot) ** progress
            staged, end, until = done, min(steps, done + stage), clock() + 1 / _SAMPLES_PER_RUN
            while done < end and (done == staged or (clock() < until and not stop())):
                taken, before = min(end - done, size), time.perf_counter()
                self.advance(taken, temperature)
                rate = taken / max(time.perf_counter() - before, 1e-6)
                done, size = done + taken, max(1, min(4 * size, int(rate * longest)))
            if done - sampled >= max(_STEPS_PER_SAMPLE, steps // _SAMPLES_PER_RUN):
                sampled = done
                self.remember(self.sample())
        return self.remember(self.best())

    def remember(self, found: Found | None) -> list[Tour] | None:
        if found is None:
            return None
        self._elite[tuple(found[1])] = found[0]
        if len(self._elite) > 2 * _ELITE_SOLUTIONS:
            self._elite = dict(sorted(self._elite.items(), key=lambda entry: entry[1])[:_ELITE_SOLUTIONS])
        return found[1]

    def elite_tours(self, limit: int) -> list[Tour]:
        """Up to `limit` distinct paths of the best solutions met, the best one's first."""
        tours: dict[Tour, None] = {}
        for solution, _ in sorted(self._elite.items(), key=lambda entry: entry[1]):
            if len(tours) < limit:
                tours |= dict.fromkeys(solution)
        return list(tours)[:limit]
