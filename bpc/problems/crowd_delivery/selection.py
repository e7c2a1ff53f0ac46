"""Choosing the sets of open tasks that a pricing call needs. They are very few of those that fit."""

from collections.abc import Callable, Iterator
from math import inf
from typing import NamedTuple

import numpy as np

from bpc.core.errors import StoppedError
from bpc.core.geometry import least_ways
from bpc.problems.crowd_delivery import skeletons
from bpc.problems.crowd_delivery.arrays import NO_DEPOT, Arrays
from bpc.problems.crowd_delivery.layout import Layout
from bpc.problems.crowd_delivery.program import least_rest, work_of
from bpc.problems.crowd_delivery.skeletons import FOUND, STEPS, Gaps, Travel
from bpc.problems.crowd_delivery.stages import CROWD, Key, gap_stages

# The most entries that a table of bounds may have, which is a gigabyte with its scratch.
MOST_ENTRIES = 3.5e7
# A step of the search takes as long as this many additions in a table.
_WORK_PER_STEP = 100.0
# With more room than this, a step takes longer by its square, so checks come after fewer steps.
_STEPS_BETWEEN_CHECKS, _SMALL_ROOM = 1_000_000, 10


class Selection(NamedTuple):
    """An elementary route with a stage that is not among `keys` has a reduced cost of at least `floor`."""

    keys: set[Key]
    floor: float
    work: float


class Selector:
    def __init__(self, arrays: Arrays, layout: Layout) -> None:
        self._arrays, self._layout, graph = arrays, layout, layout.graph
        self._stops = np.arange(arrays.first_pickup, arrays.first_driver)
        self._units = layout.units[arrays.first_pickup : arrays.first_dropoff]
        self._time = least_ways(arrays.time, self._stops)
        self._distance = least_ways(arrays.distance, self._stops)
        # The last row stands for a driver, who has no way home.
        homeward = least_ways(arrays.distance, np.arange(arrays.first_customer))[self._stops].T
        self._homeward = np.vstack((homeward, np.zeros(len(self._stops))))
        self._direct = np.zeros((graph.vertex_count, graph.vertex_count))
        self._direct[graph.heads, graph.tails] = layout.distance
        self._gap_stages, self._gap_numbers = gap_stages(arrays, layout)
        self._homes = np.unique(arrays.home).tolist()
        sets = np.zeros(layout.room.max() + 1)  # how many sets of tasks take each number of units
        sets[0] = 1.0
        for units in self._units.tolist():
            sets[units:] = sets[units:] + sets[: max(0, len(sets) - units)]
        contexts = len(self._homes) + (NO_DEPOT in self._homes)
        self._all_entries = contexts * float(sets @ np.arange(len(sets), 0, -1)) * layout.first_sink

    def select(
        self,
        legs: np.ndarray,
        rates: np.ndarray,
        late_penalty: float,
        threshold: float,
        most: int,
        steps: float,
        check_time: Callable[[], None],
    ) -> Selection:
        """The stages of the best skeletons below the threshold: up to twice `most`, in so many steps.

        `legs` is by fleet, head and tail. `rates` gives the cost of distance that each fleet's legs hold.
        """
        arrays, layout = self._arrays, self._layout
        if not len(self._units):
            return Selection(set(), inf, 0.0)
        # Once the search has cost as much as a table with every set would, that table takes its place.
        enough = self._all_entries * arrays.first_pickup if self._all_entries <= MOST_ENTRIES else inf
        if self._gap_stages.first_row[-1] * layout.first_sink > MOST_ENTRIES:
            raise StoppedError("routes can be so long that pricing's bounds do not fit in a gigabyte")
        stride = int(min(steps, max(1, _STEPS_BETWEEN_CHECKS / max(1, layout.room.max() / _SMALL_ROOM) ** 2)))
        work = work_of(self._gap_stages, layout.first_sink)
        table = least_rest(self._gap_stages, legs, layout.units, layout.first_sink, check_time)
        table = table.reshape(len(self._gap_stages.goal), -1, layout.first_sink)
        keys, floor = set[Key](), inf
        for fleet in np.unique(self._gap_stages.fleet).tolist():
            carriers = np.flatnonzero((arrays.home == NO_DEPOT) == (fleet == CROWD))
            sources, homes, rooms = (
                layout.graph.sources[carriers],
                arrays.home[carriers],
                layout.room[carriers],
            )
            ends = sources.astype(np.int64), np.array([layout.sink_of(home) for home in homes.tolist()])
            gaps = Gaps(
                legs[fleet],
                table,
                self._gap_numbers[fleet],
                *ends,
                rooms,
                fleet == CROWD,
                arrays.first_pickup,
            )
            travel = self._travel(gaps, carriers, float(rates[fleet]), late_penalty)
            search, limit = skeletons.new_search(travel, int(rooms.max()), 2 * most), threshold
            counts, found, values = search.counts, search.found, search.found_values
            while not skeletons.advance(travel, gaps, search, limit, stride):
                check_time()
                if counts[STEPS] * _WORK_PER_STEP > enough:
                    return Selection(set(self._every_key()), inf, work + enough)
                if counts[STEPS] >= steps:
                    floor = -inf
                    break
                if counts[FOUND] > 2 * most:
                    order = np.argsort(values[: counts[FOUND]], kind="stable")
                    limit, counts[FOUND] = float(values[order[most]]), most
                    found[:most], values[:most] = found[order[:most]], values[order[:most]]
            floor, work = min(floor, limit), work + float(counts[STEPS]) * _WORK_PER_STEP
            for carrier, *stops in found[: counts[FOUND]].tolist():
                home, tasks = int(homes[carrier]), 0
                for stop in stops[: stops.index(-1)]:
                    tasks ^= 1 << (stop % len(self._units))
                    keys.add((home, tasks))
        return Selection(keys, floor, work)

    def _every_key(self) -> Iterator[Key]:
        sets, room = [(0, 0)], self._layout.room.max()
        for task, units in enumerate(self._units.tolist()):
            sets += [(tasks | 1 << task, taken + units) for tasks, taken in sets if taken + units <= room]
        return ((home, tasks) for home in self._homes for tasks, _ in sets)

    def _travel(self, gaps: Gaps, carriers: np.ndarray, rate: float, late_penalty: float) -> Travel:
        """Split each leg into distance, less a prize at its head, plus a toll if it leaves a source."""
        arrays, units, stops = self._arrays, self._layout.units, self._stops
        excess = gaps.legs - rate * self._direct
        prize = -excess[:, : arrays.first_driver].min(axis=1)
        prize[prize == -inf] = 0.0  # only sources lead there, and their tolls make up for it
        tolls = (excess[:, gaps.source] + prize[:, None]).min(axis=0) - prize[gaps.sink]
        tolls -= gaps.drives * prize[: arrays.first_customer].max(initial=0.0)
        gain = np.zeros(gaps.table.shape[1])
        for customer in range(arrays.first_customer, arrays.first_pickup):
            if (taken := units[customer]) < len(gain):
                gain[taken:] = np.maximum(gain[taken:], gain[:-taken] + prize[customer])
        starts = arrays.start[carriers]
        opening = tolls[:, None] + rate * self._distance[starts]
        closing = rate * self._homeward[arrays.home[carriers]]
        return Travel(
            rate * self._distance[stops],
            opening,
            closing,
            (opening[:, :, None] + closing[:, None, :]).min(axis=0),
            self._time[stops],
            self._time[starts].min(axis=0),
            arrays.due[stops],
            late_penalty,
            prize[stops].reshape(2, -1).sum(axis=0),
            self._units,
            gain,
        )
