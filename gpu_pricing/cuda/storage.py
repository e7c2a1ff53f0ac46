"""A pricer's arrays on the device, and the budget that they share."""

from contextlib import suppress
from math import inf
from typing import Any, NamedTuple

import numpy as np

from gpu_pricing.cuda.device import LABELS, LASTING, Device, mapped
from gpu_pricing.cuda.kernels import joining, scanning
from gpu_pricing.cuda.kernels import layout as at
from gpu_pricing.cuda.kernels.extension import ALIGNMENT
from gpu_pricing.cuda.kernels.hashing import NONE
from gpu_pricing.cuda.kernels.layout import Labels, Network, Wave
from gpu_pricing.engine.job import SAME_ITEMS, SINK, SOURCE, Job, Rules, Topology
from gpu_pricing.errors import BackendError

# A lane's width, as a share of all progress, however short or long its arcs.
NARROWEST, WIDEST = 1 / 256, 1 / 24
# A wave with more pairs than this, or than an eighth of the memory holds, is done in parts.
MOST_PAIRS = 2**22
FIRST_CAPACITY = FIRST_PAIRS = 2**16
# Tiles name labels by int32.
_MOST_LABELS = 2**31 - ALIGNMENT


class Report(NamedTuple):
    """What the host learns at a synchronisation."""

    control: np.ndarray
    frontier: tuple[float, float]

    @property
    def labels(self) -> int:
        return int(self.control[at.LABELS] + self.control[at.LABELS + 1])


def _slots(topology: Topology) -> np.ndarray:
    """The int32 table of the arcs that a label can cross: forward ones first, by the lane that they enter."""
    size, role = len(topology.role), topology.role
    tail, head = topology.tail.astype(np.int64), topology.head.astype(np.int64)
    source, target = np.concatenate((tail, head + size)), np.concatenate((head, tail + size))
    crossable = np.concatenate(
        ((role[head] == 0) & (role[tail] != SINK), (role[tail] == 0) & (role[head] != SOURCE))
    )
    crossable &= topology.low[source] + np.tile(topology.step, 2) <= topology.high[target]
    chosen = np.flatnonzero(crossable)
    chosen = chosen[np.argsort(target[chosen], kind="stable")]
    # One slot more, which nothing visits, spares every array the case of being empty.
    table = np.zeros((at.SLOT_INTEGERS, len(chosen) + 1), np.int32)
    table[at.SOURCE_LANE, :-1], table[at.TARGET_LANE, :-1] = source[chosen], target[chosen]
    table[at.SLOT_ARC, :-1] = np.tile(np.arange(len(tail)), 2)[chosen]
    return table


class Storage:
    """`tables`, `labels` and `marks` are CuPy's. `network`, `arena`, `wave` and `rules` are for kernels."""

    def __init__(self, device: Device, topology: Topology, memory_bytes: int) -> None:
        self._device, self._topology = device, topology
        self._memory_bytes = device.runtime.limit_memory(memory_bytes)
        slots, lanes = _slots(topology), len(topology.low)
        self._slot_arcs, self._slot_lanes = slots[at.SLOT_ARC, :-1].copy(), slots[at.TARGET_LANE, :-1].copy()
        self._first_slots = np.searchsorted(self._slot_lanes, np.arange(lanes + 1))
        count = len(self._slot_arcs)
        slot_reals = np.zeros((at.SLOT_REALS, count + 1))
        slot_reals[at.SLOT_STEP, :-1] = topology.step[self._slot_arcs]
        arcs = np.zeros((joining.ARC_ROWS, len(topology.tail)), np.int32)
        arcs[joining.TAIL], arcs[joining.HEAD] = topology.tail, topology.head
        arcs[joining.TWIN, : len(topology.twin)] = topology.twin
        with device.runtime.allocating(LASTING):
            self._report = device.empty(at.CONTROL_SIZE + at.FRONTIER_SIZE, np.int64)
            self.tables = Network(
                device.upload(slots),
                device.upload(slot_reals),
                device.empty((at.LANE_INTEGERS, lanes), np.int64),
                device.empty((at.LANE_REALS, lanes)),
                device.empty((2, lanes * topology.bins)),
                device.empty(count + 1, np.int64),
                device.empty(count + 1, np.int64),
                self._report[: at.CONTROL_SIZE],
                self._report[at.CONTROL_SIZE :].view(np.float64),
                device.empty(scanning.SUMS, np.int64),
            )
            self.arcs, self.step = device.upload(arcs), device.upload(topology.step)
        self.network = device.bound(self.tables)
        self._memory_bytes -= sum(array.nbytes for array in (*self.tables, self.arcs, self.step))
        self._uploads: dict[int, tuple[np.ndarray, Any]] = {}
        self._wanted_room = FIRST_PAIRS
        self.drop_labels()

    def close(self) -> None:
        """Free everything while its GPU is current: later, freeing would open a context on another."""
        with suppress(BackendError, MemoryError), (device := self._device).runtime.activated():
            vars(self).clear()
            device.release()

    def drop_labels(self) -> None:
        self._block: Any = None
        self.labels: Any = None
        self.arena: Any = None
        self.drop_candidates()

    def drop_candidates(self) -> None:
        self.wave: Any = None
        self.marks: Any = None
        self.room = 0

    def lay_out(self, job: Job, rules: Rules, integer_rows: int) -> None:
        """Empty every lane, and send up whichever of the pass's arrays the last pass did not have."""
        device, tables = self._device, self.tables
        self.drop_candidates()
        kept, self._uploads = self._uploads, {}

        def resident(array: np.ndarray) -> Any:
            self._uploads[id(array)] = kept.get(id(array)) or (array, device.upload(array))
            return self._uploads[id(array)][1]

        with device.runtime.allocating(LASTING):
            self.arc_cost = resident(job.arc_cost)
            self.rules, self.width = device.bound(mapped(resident, rules)), rules.offsets[-1]
        self.slot_count = int(self._first_slots[len(self._topology.role) * (1 if job.symmetric else 2)])
        integers, reals = self._lanes(job)
        device.copy(device.upload(integers), tables.lane_integers)
        device.copy(device.upload(reals), tables.lane_reals)
        report = np.zeros(len(self._report), np.int64)
        used = report[at.USED] = int(integers[at.ROOM].sum())
        report[at.CONTROL_SIZE :].view(np.float64)[:] = inf
        device.copy(device.upload(report), self._report)
        device.fill(tables.sizes, 0)
        if job.records_bounds:
            device.fill(tables.bounds[at.REACH], inf)

        self._rows = at.STATE + self.width, integer_rows, at.CHAIN_ROWS * (job.comparison == SAME_ITEMS)
        self._label_bytes = 8 * self._rows[0] + 4 * sum(self._rows[1:])
        self._spare_bytes = self._memory_bytes - sum(host.nbytes for host, _ in self._uploads.values())
        self.most_pairs = max(
            1, min(MOST_PAIRS, self._spare_bytes // 8 // (self._label_bytes + 4 * at.MARKS))
        )
        capacity = _aligned(max(used, 1, min(FIRST_CAPACITY, self._most_labels() // 8)))
        if self._block is None or self._block.nbytes < capacity * self._label_bytes:
            self._allocate(capacity)
        self._divide(capacity)

    def _lanes(self, job: Job) -> tuple[np.ndarray, np.ndarray]:
        topology, lanes = self._topology, len(self._topology.low)
        starts = (job.start_cost < inf) & (topology.low <= topology.high)
        if job.symmetric:
            starts[lanes // 2 :] = False
        integers = np.zeros((at.LANE_INTEGERS, lanes), np.int64)
        integers[at.ROLE] = np.tile(topology.role, 2)
        integers[at.FIRST_SLOT], integers[at.END_SLOT] = self._first_slots[:-1], self._first_slots[1:]
        integers[at.ROOM] = ALIGNMENT * starts
        integers[at.BASE] = np.cumsum(integers[at.ROOM]) - integers[at.ROOM]
        reals = np.full((at.LANE_REALS, lanes), inf)
        reals[at.LOW], reals[at.HIGH], reals[at.LANE_ROOF] = topology.low, topology.high, -inf
        reals[at.START_COST], reals[at.VERTEX_COST] = job.start_cost, np.tile(job.vertex_cost, 2)
        steps = np.where(job.arc_cost < inf, topology.step, inf)[self._slot_arcs]
        np.minimum.at(reals[at.LEAST_STEP], self._slot_lanes, steps)
        span = topology.last - topology.first
        reals[at.WIDTH] = np.clip(reals[at.LEAST_STEP] * (1 - 1e-9), span * NARROWEST, span * WIDEST)
        return integers, reals

    def report(self) -> Report:
        words = self._device.download(self._report)
        forward, backward = words[at.CONTROL_SIZE :].view(np.float64)[: at.NOW].tolist()
        return Report(words[: at.CONTROL_SIZE], (forward, backward))

    def make_room(self, pairs: int) -> None:
        """For this many candidates, and for more if memory allows."""
        device = self._device
        self._wanted_room = max(self._wanted_room, 4 * pairs)
        room = _aligned(max(pairs, min(self._wanted_room, self.most_pairs)))
        self.drop_candidates()
        candidates = Labels(
            device.empty((self._rows[0], room)),
            device.empty((self._rows[1], room), np.int32),
            device.empty((0, room), np.int32),
        )
        marks = device.empty((at.MARKS, room), np.int32)
        self.wave, self.marks, self.room = device.bound(Wave(candidates, marks)), device.bound(marks), room

    def grow(self, needed: int) -> None:
        """Move the labels to an arena with at least this many columns, or raise MemoryError.

        Whether they fit depends on their number alone, and not on the sizes of earlier arenas.
        """
        device, most, held = self._device, self._most_labels(), self.labels.reals.shape[1]
        if needed > most:
            raise MemoryError
        capacity, old = min(_aligned(4 * needed), most), self.labels[:2]
        # Both arenas exist for a moment. If they cannot, the labels wait on the host.
        by_host = self._block.nbytes + capacity * self._label_bytes > self._spare_bytes * 4 // 5
        if by_host:
            old = [device.download(table) for table in old]
        self._allocate(capacity)
        self._divide(capacity)
        for source, target in zip(old, self.labels[:2], strict=True):
            if by_host:
                for row in range(len(source)):
                    device.copy(device.upload(source[row]), target[row, :held])
            else:
                device.copy(source, target[:, :held])

    def _most_labels(self) -> int:
        # An eighth is for candidates, and another for the join's sorting.
        return min(self._spare_bytes * 3 // 4 // self._label_bytes, _MOST_LABELS) & -ALIGNMENT

    def _allocate(self, capacity: int) -> None:
        self._block = self.labels = self.arena = None
        self._device.release()  # lest the new block be cut from a larger one
        with self._device.runtime.allocating(LABELS):
            self._block = self._device.empty(capacity * self._label_bytes // 8)

    def _divide(self, least: int) -> None:
        """Lay the tables out in as much of the block as they may have."""
        capacity = max(least, min(self._block.nbytes // self._label_bytes & -ALIGNMENT, self._most_labels()))
        reals, integers, chains = (rows * capacity for rows in self._rows)
        halves = self._block[reals:].view(np.int32)
        parts = self._block[:reals], halves[:integers], halves[integers : integers + chains]
        self.labels = Labels(
            *(part.reshape(rows, capacity) for part, rows in zip(parts, self._rows, strict=True))
        )
        self.arena = self._device.bound(self.labels)
        if chains:
            self._device.fill(self.labels.chains[at.HEAD], NONE)


def _aligned(count: int) -> int:
    return (count + ALIGNMENT - 1) & -ALIGNMENT
