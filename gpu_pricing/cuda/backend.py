"""The host side of the CUDA back end: waves in batches, and what a synchronisation decides."""

import weakref
from math import inf

import numpy as np

from gpu_pricing.cuda.device import Device, Runtime
from gpu_pricing.cuda.kernels import layout as at
from gpu_pricing.cuda.kernels import planning
from gpu_pricing.cuda.kernels.layout import Setting
from gpu_pricing.cuda.linking import integer_rows
from gpu_pricing.cuda.pairing import Pairing
from gpu_pricing.cuda.storage import Report, Storage
from gpu_pricing.cuda.waves import Waves
from gpu_pricing.engine.job import (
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

# Enough threads to fill a large GPU.
_WANTED_THREADS = 2**16
# Between synchronisations, which alone see a request to stop.
MOST_WAVES, _MOST_PAIRS = 16, 2**23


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
        weakref.finalize(self, self._storage.close).atexit = False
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
            self._device.release()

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
        self._counted, self._published = np.zeros(4, np.int64), False
        device.statistics.backend = "cuda"
        device.statistics.passes += 1
        with device.runtime.activated():
            storage.lay_out(job, rules, integer_rows(self._kinds, len(rules.cuts.bias) > 0))
            network, setting = storage.network, device.bound(self._setting)
            device.launch(planning.reset_slots, storage.slot_count, network, device.bound(storage.arc_cost))
            device.launch(planning.start, len(topology.low), network, storage.arena, setting, storage.rules)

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
            self._device.launch(
                planning.sharpen, lanes, self._storage.network, self._device.bound(self._setting)
            )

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
        device, storage, control = self._device, self._storage, self._storage.tables.control
        stalls, batch = STALLED_WAVES + 10 * self._setting.size, 1
        waves = self._waves(0, stalls)
        device.fill(control[at.HALT : at.STALLED + 1], 0)
        device.run(waves.planning if self._published else waves.publishing)
        self._published = True
        while True:
            report = self._report = storage.report()
            if report.control[at.USED] > storage.labels.reals.shape[1]:
                del waves
                storage.grow(int(report.control[at.USED]))
                waves = self._waves(0, stalls)
                device.fill(control[at.HALT : at.HALT + 1], 0)
                device.run(waves.rechaining(report) + waves.settling(report))
                continue
            self._count(report)
            if report.control[at.BAD_COST]:
                raise bad_cost_error(int(report.control[at.BAD_COST]) - 1)
            if not (pairs := int(planning.next_pairs(report.control, storage.most_pairs))):
                return Outcome.DONE
            if report.labels > self._limits.labels:
                return Outcome.TOO_MANY_LABELS
            if self._limits.should_stop():
                return Outcome.STOPPED
            if report.control[at.STALLED] > stalls:
                raise cycle_error(self._newest_walk())
            if report.control[at.HALT]:
                del waves
                waves = self._waves(pairs, stalls)
                device.fill(control[at.HALT : at.HALT + 1], 0)
                device.run(waves.deciding)
            batch = max(1, min(2 * batch, MOST_WAVES, _MOST_PAIRS // pairs))
            device.run(batch * waves.whole(report))

    def _waves(self, pairs: int, stalls: int) -> Waves:
        """With room for at least this many pairs."""
        storage = self._storage
        if pairs >= storage.room:
            storage.make_room(pairs)
        allowance = planning.Allowance(storage.room, storage.most_pairs, self._limits.labels, stalls)
        return Waves(self._device, storage, self._setting, allowance, self._wanted_threads)

    def _count(self, report: Report) -> None:
        extensions, tests = report.control[at.EXTENSIONS :].reshape(2, at.STRIPES).sum(axis=1)
        totals, statistics = (
            np.array([report.control[at.WAVES], report.labels, extensions, tests]),
            self._device.statistics,
        )
        waves, labels, extensions, tests = (totals - self._counted).tolist()
        statistics.waves += waves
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
