"""The launches that make a wave. Their grids are sized for the most that the wave can hold."""

from functools import cached_property
from itertools import pairwise
from typing import Any

from gpu_pricing.cuda.device import Device, Launch
from gpu_pricing.cuda.kernels import dominance, extension, hashing, planning, scanning
from gpu_pricing.cuda.kernels import layout as at
from gpu_pricing.cuda.kernels.dominance import GLANCE, Round
from gpu_pricing.cuda.kernels.layout import Setting
from gpu_pricing.cuda.storage import Report, Storage
from gpu_pricing.engine.job import LOOSE, SAME_ITEMS

_ALL = 2**62
# The first round of sifting reaches this far back in a lane, and each further one so many times as far.
_NEAR, _FARTHER = GLANCE + 2 * dominance.TILE, 4
# Most beaten candidates have many peers that beat them, and so fall to a sample.
SAMPLES = (16, 64, 256)
_MOST_MOVERS = 128


def _scanning_threads(values: int) -> int:
    return min(-(-values // scanning.SHORTEST_RUN), scanning.WIDTH * scanning.MOST_BLOCKS)


class Waves:
    """Launches hold on to arrays, so this must be dropped before the storage replaces any.

    `threads` is how many a round of sifting should keep busy.
    """

    def __init__(
        self, device: Device, storage: Storage, setting: Setting, allowance: planning.Allowance, threads: int
    ) -> None:
        self._device, self._storage, self._setting, self._threads = device, storage, setting, threads
        network, slots, bound = storage.network, storage.slot_count, device.bound(setting)
        self._tables = network, storage.arena, storage.wave, bound, storage.rules
        self._sifts: dict[Round, Launch] = {}
        self._settles: dict[int, Launch] = {}
        self.deciding = [device.prepared(planning.decide, 1, network, device.bound(allowance))]
        self.planning = [
            device.prepared(planning.plan, slots, network, storage.arena, bound),
            device.prepared(scanning.count_pairs, _scanning_threads(slots + 1), network),
            device.prepared(scanning.place_pairs, _scanning_threads(slots + 1), network),
            *self.deciding,
        ]
        self.publishing = [
            device.prepared(planning.publish, slots, network, storage.arena, bound),
            *self.planning,
        ]

    def whole(self, report: Report) -> list[Launch]:
        launches = [*self._extending]
        for turn in self._rounds(report):
            if turn not in self._sifts:
                arguments, threads = (
                    (*self._tables, self._device.bound(turn)),
                    max(self._storage.room, self._threads),
                )
                self._sifts[turn] = self._device.prepared(dominance.sift, 0, *arguments, threads=threads)
            launches += *self._listing, self._sifts[turn]
        return [*launches, *self._listing, self._reserving, *self.settling(report)]

    def settling(self, report: Report) -> list[Launch]:
        """The steps that are run again once an arena that overflowed has grown."""
        if (each := self._movers(report)) not in self._settles:
            count, arguments = 2 * self._setting.size * each, (*self._tables[:3], self._device.bound(each))
            threads = count + self._storage.room
            self._settles[each] = self._device.prepared(extension.settle, count, *arguments, threads=threads)
        return [self._settles[each], *self.publishing]

    def rechaining(self, report: Report) -> list[Launch]:
        if self._setting.comparison != SAME_ITEMS:
            return []
        each = self._movers(report)
        arguments = (*self._tables[:2], self._device.bound(each))
        return [self._device.prepared(hashing.rechain, 2 * self._setting.size * each, *arguments)]

    def _movers(self, report: Report) -> int:
        """The threads that move each lane."""
        return min(1 << (report.labels // (2 * self._setting.size)).bit_length(), _MOST_MOVERS)

    def _for_pairs(self, kernel: Any, *arguments: Any) -> Launch:
        return self._device.prepared(kernel, 0, *(arguments or self._tables), threads=self._storage.room)

    @cached_property
    def _extending(self) -> list[Launch]:
        launches, storage = [self._for_pairs(extension.extend)], self._storage
        if self._setting.comparison == SAME_ITEMS:
            launches += (
                self._for_pairs(hashing.enlist, storage.network, storage.wave),
                self._for_pairs(hashing.match),
            )
        elif self._setting.comparison <= LOOSE:
            launches.append(self._for_pairs(dominance.glance))
        return launches

    @cached_property
    def _listing(self) -> list[Launch]:
        storage, kernels = self._storage, (scanning.count_living, scanning.list_living)
        threads = _scanning_threads(storage.room)
        return [self._device.prepared(kernel, threads, storage.network, storage.marks) for kernel in kernels]

    @cached_property
    def _reserving(self) -> Launch:
        network, _, wave, setting, _ = self._tables
        return self._device.prepared(extension.reserve, 2 * self._setting.size, network, wave, setting)

    def _rounds(self, report: Report) -> list[Round]:
        """The dead are dropped between rounds, and most die young. Peers come last, when they are fewest."""
        if self._setting.comparison > LOOSE:
            return []
        edges, threads = [GLANCE, _NEAR], self._threads
        while edges[-1] < report.control[at.LONGEST_LANE]:
            edges.append(_FARTHER * edges[-1])
        rounds = [Round(*ends, 0, threads) for ends in pairwise((*edges[:-1], _ALL))]
        if self._setting.beam:
            # A place in the beam is counted by one thread, among the peers that no settled label beats.
            return [*rounds, Round(0, 0, _ALL, 0)]
        samples = [size for size in SAMPLES if size * size < report.control[at.WANTED]]
        return rounds + [Round(0, 0, size, threads) for size in (*samples, _ALL)]
