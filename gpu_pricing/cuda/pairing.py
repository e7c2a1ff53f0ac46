"""The host side of the join. Labels stay on the device; only the chosen paths come down."""

from collections.abc import Callable
from math import inf
from typing import Any

import numpy as np

from gpu_pricing.cuda.device import Device
from gpu_pricing.cuda.kernels import joining
from gpu_pricing.cuda.kernels import layout as at
from gpu_pricing.cuda.kernels.joining import Crossings, JoinContext, Partners
from gpu_pricing.cuda.kernels.lanes import least_progress
from gpu_pricing.cuda.kernels.layout import Setting
from gpu_pricing.cuda.storage import Report, Storage
from gpu_pricing.engine.job import Joined
from gpu_pricing.errors import bad_cost_error

FIRST_ROOM = 4096  # for paths


class Pairing:
    """One join, of the labels that `report` describes."""

    def __init__(
        self,
        device: Device,
        storage: Storage,
        setting: Setting,
        report: Report,
        should_stop: Callable[[], bool],
    ) -> None:
        self._device, self._storage, self._setting = device, storage, setting
        self._report, self._should_stop = report, should_stop
        self._labeled = storage.network, storage.arena, device.bound(setting)

    def usable_arcs(self) -> np.ndarray | None:
        if self._search(joining.USABLE_ARCS, 1) is None:
            return None
        return self._device.download(self._storage.arcs[joining.USABLE]) != 0

    def paths(self, count: int, every: bool) -> Joined | None:
        found = self._search(joining.EVERY_PATH if every else joining.CHEAPEST_PATHS, count)
        if found is None:
            return None
        device, count = self._device, found.shape[1]
        if not count:
            return Joined(np.zeros(1, np.int64), np.zeros(0, np.int32), np.zeros(0))
        lengths, ends = device.empty((2, count), np.int64), device.empty(count, np.int64)
        work = device.bound((found, lengths, ends, device.empty(1, np.int32), False))
        device.launch(joining.trace, count, *self._labeled, self._crossings, work)
        device.scan(lengths[1], ends)
        offsets = np.concatenate(([0], device.download(ends)))
        arcs = device.empty(int(offsets[-1]), np.int32)
        work = device.bound((found, lengths, ends, arcs, True))
        device.launch(joining.trace, count, *self._labeled, self._crossings, work)
        return Joined(offsets, device.download(arcs), device.download(found[joining.PATH_COST]))

    def _count_crossings(self, aim: int) -> int:
        device, storage, arcs = self._device, self._storage, len(self._storage.step)
        sizes, ends = device.empty(arcs, np.int64), device.empty(arcs, np.int64)
        middle = inf if aim == joining.USABLE_ARCS else self._report.frontier[0]
        self._crossings = device.bound(
            Crossings(storage.arcs, storage.step, storage.arc_cost, sizes, ends, middle, aim)
        )
        if not arcs:
            return 0
        device.launch(joining.count_crossings, arcs, *self._labeled, self._crossings)
        device.scan(sizes, ends)
        return int(device.download(ends[-1:])[0])

    def _sort_partners(self) -> Any:
        device, setting, size = self._device, self._setting, self._setting.size
        direction = 0 if setting.symmetric else 1
        count, least = (
            int(self._report.control[at.LABELS + direction]),
            least_progress(setting, direction == 1),
        )
        span = min(self._report.frontier[direction] - least, setting.last - setting.first)
        band_sizes, band_ends = (device.empty(size * joining.BANDS, np.int64) for _ in range(2))
        table = device.empty((joining.PARTNER_ROWS, count))
        partners = device.bound(
            Partners(table, band_ends, least, joining.BANDS / span if span > 0.0 else 0.0)
        )
        device.fill(band_sizes, 0)
        if count:
            # The sort keys borrow the table that the sorted labels then fill.
            lane_ends, keys = device.empty(size, np.int64), table[:2]
            counts = self._storage.tables.lane_integers[at.COUNT, direction * size : (direction + 1) * size]
            device.scan(counts, lane_ends)
            work = device.bound((lane_ends, keys, band_sizes))
            device.launch(joining.band_partners, count, *self._labeled, partners, work)
            work = device.bound((lane_ends, device.order(keys)))
            device.launch(joining.list_partners, count, *self._labeled, partners, work)
        device.scan(band_sizes, band_ends)
        return partners

    def _search(self, aim: int, count: int) -> Any:
        """The table of the `count` best paths, in order; None if stopped.

        Threads append paths in any order. When the table overflows, its best paths give a cutoff under which
        the same crossings are searched again. No two paths have one sort key, so the outcome never varies.
        """
        device, storage = self._device, self._storage
        total = self._count_crossings(aim)
        if not total:
            return device.empty((joining.PATH_ROWS, 0))
        tables = (*self._labeled, storage.rules, self._crossings, self._sort_partners())
        part = min(total, storage.most_pairs)
        spare = device.empty((storage.width, part))
        found, counter = (
            device.empty((joining.PATH_ROWS, FIRST_ROOM)),
            storage.tables.control[at.FOUND : at.FOUND + 1],
        )
        first, kept, cutoff = 0, 0, (self._setting.threshold, -1.0, -1.0)
        while first < total:
            if self._should_stop():
                return None
            device.fill(counter, kept)
            context = device.bound(JoinContext(first, found, cutoff, spare))
            device.launch(joining.join, min(part, total - first), *tables, context)
            control, room = storage.report().control, found.shape[1]
            if control[at.BAD_COST]:
                raise bad_cost_error(int(control[at.BAD_COST]) - 1)
            if control[at.FOUND] <= room:
                first, kept = first + part, int(control[at.FOUND])
                if kept > 2 * count and first < total:
                    best = self._best(found, kept, count)
                    device.copy(best, found[:, :count])
                    kept, cutoff = count, min(cutoff, self._last_key(best))
            elif room < 4 * count:
                old, found = found, device.empty((joining.PATH_ROWS, min(8 * room, 4 * count)))
                device.copy(old, found[:, :room])
            else:
                cutoff = min(cutoff, self._last_key(self._best(found, room, count)))
        return self._best(found, kept, count) if kept else device.empty((joining.PATH_ROWS, 0))

    def _best(self, found: Any, filled: int, count: int) -> Any:
        return self._device.take(found, self._device.order(found[:, :filled])[:count])

    def _last_key(self, best: Any) -> tuple[float, float, float]:
        partner, crossing, cost = self._device.download(best[:, -1]).tolist()
        return cost, crossing, partner
