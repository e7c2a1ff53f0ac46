"""A pricer's arrays on the device, and the budget that they share."""

from math import inf
from typing import Any, NamedTuple

import numpy as np

from gpu_pricing.cuda.device import Device, mapped
from gpu_pricing.cuda.kernels import joining
from gpu_pricing.cuda.kernels import layout as at
from gpu_pricing.cuda.kernels.extension import ALIGNMENT
from gpu_pricing.cuda.kernels.layout import Labels, Network, Wave
from gpu_pricing.engine.job import SINK, SOURCE, Job, Rules, Topology

# A lane's width, as a share of all progress, however short or long its arcs.
NARROWEST, WIDEST = 1 / 256, 1 / 24
# A wave with more pairs than this, or than an eighth of the memory holds, is done in parts.
MOST_PAIRS = 2**22
FIRST_CAPACITY = 2**16
# Tiles name labels by int32.
_MOST_LABELS = 2**31 - ALIGNMENT


class Report(NamedTuple):
    """What the host learns at a wave's one synchronisation."""

    pairs: int  # in the next wave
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
    """`tables` holds CuPy's arrays. `network`, `arena` and `rules` are as kernels take them."""

    def __init__(self, device: Device, topology: Topology, memory_bytes: int) -> None:
        self._device, self._topology = device, topology
        self._memory_bytes = device.runtime.limit_memory(memory_bytes)
        slots, lanes = _slots(topology), len(topology.low)
        self._slot_arcs, self._slot_lanes = slots[at.SLOT_ARC, :-1].copy(), slots[at.TARGET_LANE, :-1].copy()
        self._first_slots = np.searchsorted(self._slot_lanes, np.arange(lanes + 1))
        count = len(self._slot_arcs)
        slot_reals = np.zeros((at.SLOT_REALS, count + 1))
        slot_reals[at.SLOT_STEP, :-1] = topology.step[self._slot_arcs]
        # The slots' running sums, the last of which is the size of the next wave, lead up to the control.
        record = device.upload(np.zeros(count + 1 + at.CONTROL_SIZE + 2, np.int64))
        self._report = record[count:]
        self.tables = Network(
            device.upload(slots),
            device.upload(slot_reals),
            device.empty((at.LANE_INTEGERS, lanes), np.int64),
            device.empty((at.LANE_REALS, lanes)),
            device.empty((2, lanes * topology.bins)),
            device.empty(count + 1, np.int64),
            record[: count + 1],
            record[count + 1 : -2],
            record[-2:].view(np.float64),
        )
        self.network: Network = device.bound(self.tables)
        arcs = np.zeros((joining.ARC_ROWS, len(topology.tail)), np.int32)
        arcs[joining.TAIL], arcs[joining.HEAD] = topology.tail, topology.head
        arcs[joining.TWIN, : len(topology.twin)] = topology.twin
        self.arcs, self.step = device.upload(arcs), device.upload(topology.step)
        self._memory_bytes -= sum(array.nbytes for array in (*self.tables, self.arcs, self.step))
        self._uploads: dict[int, tuple[np.ndarray, Any]] = {}
        self._capacity = FIRST_CAPACITY
        self.drop_labels()

    def drop_labels(self) -> None:
        self.labels: Any = None
        self.arena: Any = None
        self.drop_candidates()

    def drop_candidates(self) -> None:
        self._marks: Any = None
        self._wave: Any = None
        self._room = 0

    def lay_out(self, job: Job, rules: Rules, integer_rows: int) -> None:
        """Empty every lane, and send up whichever of the pass's arrays the last pass did not have."""
        device, tables = self._device, self.tables
        kept, self._uploads = self._uploads, {}

        def resident(array: np.ndarray) -> Any:
            self._uploads[id(array)] = kept.get(id(array)) or (array, device.upload(array))
            return self._uploads[id(array)][1]

        self.arc_cost = resident(job.arc_cost)
        self.rules: Rules = device.bound(mapped(resident, rules))
        self.slot_count = int(self._first_slots[len(self._topology.role) * (1 if job.symmetric else 2)])
        integers, reals = self._lanes(job)
        device.copy(device.upload(integers), tables.lane_integers)
        device.copy(device.upload(reals), tables.lane_reals)
        report = np.zeros(len(self._report), np.int64)
        used = report[1 + at.USED] = int(integers[at.ROOM].sum())
        report[-2:].view(np.float64)[:] = inf
        device.copy(device.upload(report), self._report)
        device.fill(tables.sizes, 0)
        if job.records_bounds:
            device.fill(tables.bounds[at.REACH], inf)

        # Only now, lest the pool cut a small array out of the old arena and so pin all of it.
        self.drop_labels()
        self._rows = at.STATE + rules.offsets[-1], integer_rows
        self._label_bytes = 8 * self._rows[0] + 4 * self._rows[1]
        self._spare_bytes = self._memory_bytes - sum(host.nbytes for host, _ in self._uploads.values())
        self.most_pairs = max(
            1, min(MOST_PAIRS, self._spare_bytes // 8 // (self._label_bytes + 4 * at.MARKS))
        )
        self._allocate(max(used, ALIGNMENT, min(self._capacity, self._most_labels() // 8)))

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
        forward, backward = words[-2:].view(np.float64).tolist()
        return Report(int(words[0]), words[1:-2], (forward, backward))

    def wave(self, pairs: int) -> tuple[Wave, Any]:
        """Room for this many candidates, and CuPy's array of their marks."""
        if pairs > self._room:
            room = _aligned(max(pairs, min(4 * pairs + 1024, self.most_pairs)))
            self.drop_candidates()
            self._marks = self._device.empty((at.MARKS, room), np.int32)
            self._wave = self._device.bound((self._table(room), self._marks))
            self._room = room
        return Wave(self._wave[0], self._wave[1], pairs), self._marks

    def grow(self, needed: int) -> None:
        """Move the labels to an arena with at least this many columns, or raise MemoryError."""
        old, held, most = self.labels, self._capacity, self._most_labels()
        # Both arenas exist for a moment. The last step takes all that is left.
        capacity = 4 * needed if 12 * needed <= most else min(most - held, _MOST_LABELS)
        if capacity < needed:
            raise MemoryError
        self._device.runtime.release()
        self._allocate(capacity)
        for source, target in zip(old, self.labels, strict=True):
            self._device.copy(source, target[:, :held])

    def _most_labels(self) -> int:
        # An eighth is for candidates, and another for the join's sorting.
        return min(self._spare_bytes * 3 // 4 // self._label_bytes, _MOST_LABELS)

    def _table(self, columns: int) -> Labels:
        empty = self._device.empty
        return Labels(empty((self._rows[0], columns)), empty((self._rows[1], columns), np.int32))

    def _allocate(self, capacity: int) -> None:
        self.labels = self._table(_aligned(capacity))
        self.arena, self._capacity = self._device.bound(self.labels), _aligned(capacity)


def _aligned(count: int) -> int:
    return (count + ALIGNMENT - 1) & -ALIGNMENT
