"""The stays of columns, with the tightest bounds on their times that each trip's own rules give."""

from typing import NamedTuple

import numpy as np

from bpc.model.columns import Columns
from bpc.problems.express_backhaul.graphs import AT_GATEWAY, DELIVERY, NOWHERE, PICKUP, Layout, Vertices
from gpu_pricing_jit import kernel
from gpu_pricing_jit.arrays import Flags, Floats, Floats2, Int32s, Integers, Integers2

_FIELDS = _HANDLING, _LONGEST, _TRAVEL, _FIRST_ARRIVE, _LAST_ARRIVE, _FIRST_LEAVE, _LAST_LEAVE = range(7)


class Stays(NamedTuple):
    """One entry for each stay, trip after trip. `travel` is the time of the leg before it.

    Taken alone, a stay can be timed as any interval that starts by `last_arrive`, ends at `first_leave` or
    later and is at least `handling` long, or as a part of that interval. The dock rows rest on this.
    """

    trip: Integers
    place: Integers
    handling: Floats
    longest: Floats
    travel: Floats
    first_arrive: Floats
    last_arrive: Floats
    first_leave: Floats
    last_leave: Floats

    def take(self, chosen: np.ndarray) -> "Stays":
        return Stays(*(field[chosen] for field in self))


class Handlings(NamedTuple):
    """Each visit to a task gives two entries: the stays at which its goods are loaded and unloaded."""

    task: Integers
    stay: Integers


def stays_of(columns: Columns, layout: Layout) -> tuple[Stays, Handlings]:
    graph, most = layout.graph, len(columns.arcs) + columns.size
    numbers, times = np.empty((2, most), np.int64), np.empty((len(_FIELDS), most))
    handled = np.empty((2, 2 * most), np.int64)
    legs = (graph.tails, graph.heads, layout.moves, layout.travel, layout.first_leave, layout.last_leave)
    stays, entries = _fill(columns.offsets, columns.arcs, legs, layout.vertices, numbers, times, handled)
    return Stays(*numbers[:, :stays], *times[:, :stays]), Handlings(*handled[:, :entries])


@kernel("trips' stays")
def _fill(
    offsets: Integers,
    arcs: Int32s,
    legs: tuple[Integers, Integers, Flags, Floats, Floats, Floats],
    vertices: Vertices,
    numbers: Integers2,
    times: Floats2,
    handled: Integers2,
) -> tuple[int, int]:
    tails, heads, moves, travel, first_leave, last_leave = legs
    stay, entries = -1, 0
    for trip in range(len(offsets) - 1):
        first, gateway, aboard, due = stay + 1, -1, entries, np.inf
        for at in range(offsets[trip] - 1, offsets[trip + 1]):
            starts = at < offsets[trip]
            arc = arcs[max(at, offsets[trip])]
            vertex = tails[arc] if starts else heads[arc]
            role = vertices.role[vertex]
            if role == NOWHERE:
                if not starts:
                    times[_LAST_LEAVE, stay] = last_leave[arc]
                continue
            if starts or moves[arc]:
                if stay >= first:
                    times[_FIRST_LEAVE, stay] = max(times[_FIRST_LEAVE, stay], first_leave[arc])
                    times[_LAST_LEAVE, stay] = min(times[_LAST_LEAVE, stay], last_leave[arc])
                stay += 1
                numbers[0, stay], numbers[1, stay] = trip, vertices.place[vertex]
                times[_HANDLING, stay], times[_LONGEST, stay] = (
                    vertices.handling[vertex],
                    vertices.longest[vertex],
                )
                times[_TRAVEL, stay] = 0.0 if starts else travel[arc]
                times[_FIRST_ARRIVE, stay] = times[_FIRST_LEAVE, stay] = 0.0
                times[_LAST_ARRIVE, stay] = times[_LAST_LEAVE, stay] = np.inf
            if role == AT_GATEWAY:
                gateway, times[_LAST_ARRIVE, stay] = stay, due
                for entry in range(aboard, entries):
                    handled[1, entry] = stay if handled[1, entry] < 0 else handled[1, entry]
                continue
            origin = stay if role == PICKUP else gateway
            times[_FIRST_LEAVE, origin] = max(times[_FIRST_LEAVE, origin], vertices.ready[vertex])
            if role == DELIVERY:
                times[_LAST_ARRIVE, stay] = min(times[_LAST_ARRIVE, stay], vertices.deadline[vertex])
            else:
                due = min(due, vertices.deadline[vertex])
            handled[0, entries] = handled[0, entries + 1] = vertices.task[vertex]
            handled[1, entries], handled[1, entries + 1] = origin, stay if role == DELIVERY else -1
            entries += 2
        _tighten(times, first, stay)
    return stay + 1, entries


def _tighten(times: np.ndarray, first: int, last: int) -> None:
    """The times form a chain, so one pass each way makes every bound attainable."""
    # Waiting at either end of a trip gains nothing.
    times[_LONGEST, first], times[_LONGEST, last] = times[_HANDLING, first], times[_HANDLING, last]
    for at in range(first, last + 1):
        if at > first:
            times[_FIRST_ARRIVE, at] = times[_FIRST_LEAVE, at - 1] + times[_TRAVEL, at]
            times[_LAST_ARRIVE, at] = min(
                times[_LAST_ARRIVE, at], times[_LAST_LEAVE, at - 1] + times[_TRAVEL, at]
            )
        times[_FIRST_LEAVE, at] = max(
            times[_FIRST_LEAVE, at], times[_FIRST_ARRIVE, at] + times[_HANDLING, at]
        )
        times[_LAST_LEAVE, at] = min(times[_LAST_LEAVE, at], times[_LAST_ARRIVE, at] + times[_LONGEST, at])
    for at in range(last, first - 1, -1):
        if at < last:
            times[_FIRST_LEAVE, at] = times[_FIRST_ARRIVE, at + 1] - times[_TRAVEL, at + 1]
            times[_LAST_LEAVE, at] = times[_LAST_ARRIVE, at + 1] - times[_TRAVEL, at + 1]
        times[_FIRST_ARRIVE, at] = max(
            times[_FIRST_ARRIVE, at], times[_FIRST_LEAVE, at] - times[_LONGEST, at]
        )
        times[_LAST_ARRIVE, at] = min(times[_LAST_ARRIVE, at], times[_LAST_LEAVE, at] - times[_HANDLING, at])
