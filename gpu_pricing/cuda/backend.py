"""The host side of the CUDA back end: the launches of a wave, and what its one synchronisation decides."""

from math import inf

import numpy as np

from gpu_pricing.cuda.device import Device, Runtime
from gpu_pricing.cuda.kernels import dominance, extension, planning
from gpu_pricing.cuda.kernels import layout as at
from gpu_pricing.cuda.kernels.dominance import Round
from gpu_pricing.cuda.kernels.extension import GLANCE
from gpu_pricing.cuda.kernels.layout import Setting, Wave
from gpu_pricing.cuda.linking import integer_rows
from gpu_pricing.cuda.pairing import Pairing
from gpu_pricing.cuda.storage import Report, Storage
from gpu_pricing.engine.job import (
    KEEP_ALL,
    MEET,
    STALLED_WAVES,
    Job,
    Joined,
    Limits,
    Outcome,
    Rules,
    Topology,
)
from gpu_pricing.errors import bad_cost_error, cycle_error
from gpu_pricing.statistics import Statistics

_ALL = 2**62
# Enough threads to fill a large GPU.
_WANTED_THREADS = 2**16
# From this many pairs on, it pays to compact the living candidates between near rivals and far ones.
LARGE_WAVE = 20_000
_NEAR = GLANCE + 4 * dominance.TILE
_MOST_MOVERS = 256


class CudaBackend:
    """Implements `gpu_pricing.engine.job.Backend`.

    If the device's memory runs out, `advance` says so, and the other operations raise MemoryError.
    """

    def __init__(
        self, runtime: Runtime, topology: Topology, kinds: tuple[type, ...], memory_bytes: int
    ) -> None:
        self._device, self._topology, self._kinds = Device(runtime, kinds), topology, kinds
        with runtime.activated():
            self._storage = Storage(self._device, topology, memory_bytes)
        # `cover` keeps notes in a candidate, so one thread must meet all of its rivals in turn.
        self._wanted_threads = 0 if any(hasattr(kind, "cover") for kind in kinds) else _WANTED_THREADS

    def open(self, limits: Limits, statistics: Statistics) -> None:
        self._limits, self._device.statistics = limits, statistics
        with self._device.runtime.activated():
            self._device.fill(self._storage.tables.bounds[at.BOUND], -inf)

    @property
    def bounds(self) -> np.ndarray:
        """The completion bounds, for handing a call from one back end to the other."""
        with self._device.runtime.activated():
            return self._device.download(self._storage.tables.bounds[at.BOUND])

    @bounds.setter
    def bounds(self, bounds: np.ndarray) -> None:
        with self._device.runtime.activated():
            self._device.copy(self._device.upload(bounds), self._storage.tables.bounds[at.BOUND])

    def release(self) -> None:
        """Give the labels' memory back to the device."""
        with self._device.runtime.activated():
            self._storage.drop_labels()
            self._device.runtime.release()

    def begin(self, job: Job, rules: Rules) -> None:
        device, storage, topology = self._device, self._storage, self._topology
        span = topology.last - topology.first
        self._setting = Setting(
            len(topology.role),
            int(topology.bins),
            topology.bins / span if span > 0.0 else 0.0,
            float(topology.origin),
            float(topology.first),
            float(topology.last),
            float(job.tolerance),
            inf,
            int(job.comparison),
            int(job.beam),
            MEET,
            bool(job.symmetric),
            bool(job.records_bounds),
        )
        self._counted, self._published = np.zeros(3, np.int64), False
        device.statistics.backend = "cuda"
        device.statistics.passes += 1
        device.expect(rules)
        with device.runtime.activated():
            storage.lay_out(job, rules, integer_rows(self._kinds, len(rules.cuts.bias) > 0))
            network = storage.network
            device.launch(planning.reset_slots, storage.slot_count, network, device.bound(storage.arc_cost))
            device.launch(
                planning.start, len(topology.low), network, storage.arena, self._setting, storage.rules
            )

    def advance(self, goal: int, threshold: float) -> Outcome:
        self._setting = self._setting._replace(goal=int(goal), threshold=float(threshold))
        with self._device.runtime.activated():
            try:
                return self._advance()
            except MemoryError:
                return Outcome.OUT_OF_MEMORY

    def sharpen(self) -> None:
        lanes = self._setting.size * (1 if self._setting.symmetric else 2)
        with self._device.runtime.activated():
            self._device.launch(planning.sharpen, lanes, self._storage.network, self._setting)

    def join(self, threshold: float, count: int, every: bool) -> Joined | None:
        with self._device.runtime.activated():
            return self._pairing(threshold).paths(count, every)

    def usable_arcs(self, threshold: float) -> np.ndarray | None:
        with self._device.runtime.activated():
            return self._pairing(threshold).usable_arcs()

    def _pairing(self, threshold: float) -> Pairing:
        self._storage.drop_candidates()
        setting = self._setting._replace(threshold=float(threshold))
        return Pairing(self._device, self._storage, setting, self._report, self._limits.should_stop)

    def _advance(self) -> Outcome:
        if not self._published:
            self._publish(0)
            self._published = True
        self._report, stalled = self._plan(), 0
        while True:
            report = self._report
            self._count(report)
            if report.control[at.BAD_COST]:
                raise bad_cost_error(int(report.control[at.BAD_COST]) - 1)
            if report.pairs == 0:
                return Outcome.DONE
            if report.labels > self._limits.labels:
                return Outcome.TOO_MANY_LABELS
            if self._limits.should_stop():
                return Outcome.STOPPED
            if stalled > STALLED_WAVES + 10 * self._setting.size:
                raise cycle_error(self._newest_walk())
            # The slots that do not fit stay due. A single one always fits.
            pairs = min(report.pairs, max(self._storage.most_pairs, int(report.control[at.LARGEST_SLOT])))
            self._report = self._run_wave(pairs)
            stalled = stalled + (pairs == report.pairs) if self._report.frontier == report.frontier else 0

    def _run_wave(self, pairs: int) -> Report:
        device, storage, setting, network = self._device, self._storage, self._setting, self._storage.network
        wave, marks = storage.wave(pairs)
        alive, ranks = marks[at.ALIVE, :pairs], marks[at.RANKS, :pairs]
        device.statistics.waves += 1
        device.launch(extension.extend, pairs, network, storage.arena, wave, setting, storage.rules)
        device.scan(alive, ranks)
        for turn in self._rounds(pairs):
            device.launch(dominance.compact, pairs, wave.marks)
            # Only the device knows how many candidates live, so the grid is sized for the most.
            threads = max(pairs, min(pairs * dominance.MOST_SHARES, turn.wanted_threads))
            device.launch(dominance.sift, threads, network, storage.arena, wave, setting, storage.rules, turn)
            device.scan(alive, ranks)
        device.launch(extension.reserve, 2 * setting.size, network, wave, setting, self._report.frontier)
        report = self._settle(wave)
        if report.control[at.USED] > storage.labels.reals.shape[1]:
            storage.grow(int(report.control[at.USED]))
            report = self._settle(wave)
        return report

    def _rounds(self, pairs: int) -> list[Round]:
        threads = self._wanted_threads
        if self._setting.comparison == KEEP_ALL:
            return []
        if self._setting.beam:
            # A place in the beam is counted by one thread, among the peers that no settled label beats.
            return [Round(GLANCE, _ALL, False, threads), Round(0, 0, True, 0)]
        if pairs < LARGE_WAVE:
            return [Round(GLANCE, _ALL, True, threads)]
        return [Round(GLANCE, _NEAR, False, threads), Round(_NEAR, _ALL, True, threads)]

    def _settle(self, wave: Wave) -> Report:
        lanes, storage = 2 * self._setting.size, self._storage
        movers = max(1, min(self._report.labels // lanes, _MOST_MOVERS))
        self._device.launch(
            extension.settle, wave.pairs + lanes * movers, storage.network, storage.arena, wave, movers
        )
        self._publish(wave.pairs)
        return self._plan()

    def _publish(self, pairs: int) -> None:
        storage = self._storage
        self._device.launch(
            planning.publish, storage.slot_count, storage.network, storage.arena, self._setting, pairs
        )

    def _plan(self) -> Report:
        storage = self._storage
        self._device.launch(planning.plan, storage.slot_count, storage.network, storage.arena, self._setting)
        self._device.scan(storage.tables.sizes, storage.tables.ends)
        return storage.report()

    def _count(self, report: Report) -> None:
        extensions, tests = report.control[at.EXTENSIONS :].reshape(2, at.STRIPES).sum(axis=1)
        totals, statistics = np.array([report.labels, extensions, tests]), self._device.statistics
        labels, extensions, tests = (totals - self._counted).tolist()
        statistics.labels += labels
        statistics.extensions += extensions
        statistics.dominance_tests += tests
        self._counted = totals

    def _newest_walk(self) -> list[int]:
        """The vertices, in the order of the arcs, of the newest label in the fullest lane."""
        lanes, size = self._device.download(self._storage.tables.lane_integers), self._setting.size
        arcs, parents = self._device.download(self._storage.labels.integers[at.ARC : at.PARENT + 1])
        lane = int(lanes[at.COUNT].argmax())
        back, position, walk = lane >= size, lanes[at.COUNT, lane] - 1, []
        while position >= 0:
            walk.append(lane % size)
            label = lanes[at.BASE, lane] + position
            position = parents[label]
            lane = (
                int(self._topology.head[arcs[label]]) + size
                if back
                else int(self._topology.tail[arcs[label]])
            )
        return walk if back else walk[::-1]
