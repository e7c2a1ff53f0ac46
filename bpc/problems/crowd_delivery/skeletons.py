"""A compiled search for the *skeletons*, a route's task stops in order, that may lead to a cheap route.

It is branch and bound by insertion. Over shortest paths an insertion never shortens a skeleton, so all that
can still be gained is the prizes of what fits. The task that lengthens a skeleton most goes in first, which
makes that bound bite early. Stops are numbered here with the pickups from 0, and then the dropoffs.
"""

from math import inf
from typing import NamedTuple

import numpy as np

from gpu_pricing_jit import kernel
from gpu_pricing_jit.arrays import Floats, Floats2, Floats3, Integers, Integers2

# Columns of `frames`: the number of tasks on offer, the next to try and its two places, the room left.
OFFERS, NEXT, EARLY, LATE, ROOM = range(5)
# Entries of `counts`.
DEPTH, FOUND, STEPS = range(3)


class Travel(NamedTuple):
    """Lower bounds on one fleet's costs, which take no account of where customers are."""

    way: Floats2  # [stops, stops]
    opening: Floats2  # [carriers, stops]
    closing: Floats2
    ends: Floats2  # [stops, stops]: the least opening and closing by one carrier
    time: Floats2  # [stops, stops]
    soonest: Floats  # [stops]
    due: Floats
    late_penalty: float
    prize: Floats  # [tasks]
    units: Integers
    gain: Floats  # [rooms]: the most that customers can bring


class Gaps(NamedTuple):
    """Sharper bounds, from the best customers between one stop and the next."""

    legs: Floats2  # by head and tail
    table: Floats3  # [stages, rooms, vertices]
    stage: Integers2  # by whether a depot must come first, and by the vertex to reach
    # For each carrier.
    source: Integers
    sink: Integers
    room: Integers
    drives: bool
    first_stop: int


class SkeletonStack(NamedTuple):
    """The stack, with a level for each number of tasks, and the skeletons found."""

    counts: Integers
    frames: Integers2
    stops: Integers2
    offers: Integers2  # [levels, tasks], by rising `values`
    values: Floats2  # the least value of the skeleton with that task in it, before its prize
    gains: Floats3  # [levels, tasks + 1, rooms]: the most that customers and so many offers bring
    spare: Floats  # [rooms]
    found: Integers2  # a carrier, the stops, and -1 to fill up
    found_values: Floats


def new_search(travel: Travel, room: int, most_found: int) -> SkeletonStack:
    tasks, rooms = len(travel.prize), len(travel.gain)
    levels = int((np.cumsum(np.sort(travel.units)) <= room).sum()) + 1
    search = SkeletonStack(
        np.zeros(3, np.int64),
        np.zeros((levels, 5), np.int64),
        np.zeros((levels, 2 * levels), np.int64),
        np.zeros((levels, tasks), np.int64),
        np.zeros((levels, tasks)),
        np.zeros((levels, tasks + 1, rooms)),
        np.zeros(rooms),
        np.zeros((most_found + len(travel.opening), 2 * levels), np.int64),
        np.zeros(most_found + len(travel.opening)),
    )
    alone = (travel.way + travel.ends)[np.arange(tasks), tasks + np.arange(tasks)]
    offers = np.argsort(alone, kind="stable")
    offers = offers[travel.units[offers] <= room]
    search.offers[0, : len(offers)], search.values[0, : len(offers)] = offers, alone[offers]
    search.frames[0, [OFFERS, ROOM]] = len(offers), room
    return search


def _pack(travel: Travel, search: SkeletonStack, depth: int) -> None:
    gains = search.gains[depth]
    for room in range(search.frames[depth, ROOM] + 1):
        gains[0, room] = travel.gain[room]
        for at in range(search.frames[depth, OFFERS]):
            task, most = search.offers[depth, at], gains[at, room]
            if travel.units[task] <= room:
                most = max(most, gains[at, room - travel.units[task]] + travel.prize[task])
            gains[at + 1, room] = most


def _least_rise(travel: Travel, stops: np.ndarray, length: int, pickup: int) -> float:
    """The least that a task adds to the way between the stops, plus what the ends then cost."""
    way, ends, first, last = travel.way, travel.ends, stops[0], stops[length - 1]
    dropoff = pickup + len(travel.prize)
    own, plain, ahead = way[pickup, dropoff], ends[first, last], way[pickup, first] + ends[pickup, last]
    best = own + min(way[dropoff, first] + ends[pickup, last], way[last, pickup] + ends[first, dropoff])
    inside = inf  # the pickup's least detour so far
    for at in range(1, length):
        left, right = stops[at - 1], stops[at]
        reached = min(plain + way[left, pickup] + own, min(ahead, plain + inside) + way[left, dropoff])
        best = min(best, reached + way[dropoff, right] - way[left, right])
        inside = min(inside, way[left, pickup] + way[pickup, right] - way[left, right])
    at_end = min(way[pickup, first] + ends[pickup, dropoff], inside + ends[first, dropoff])
    return min(best, at_end + way[last, dropoff])


def _filled(
    gaps: Gaps, carrier: int, stops: np.ndarray, length: int, room: int, stocked: np.ndarray
) -> float:
    """The least reduced cost, without lateness, with customers that take up to `room` in the gaps."""
    tail, unstocked = gaps.source[carrier], 0.0 if gaps.drives else inf
    for used in range(room + 1):
        stocked[used] = inf if gaps.drives else 0.0
    for at in range(length + 1):
        head = gaps.first_stop + stops[at] if at < length else gaps.sink[carrier]
        for used in range(room, -1, -1):
            best = unstocked + gaps.table[gaps.stage[1, head], used, tail] if gaps.drives else inf
            for here in range(used + 1):
                best = min(best, stocked[used - here] + gaps.table[gaps.stage[0, head], here, tail])
            stocked[used] = best
        tail, unstocked = head, unstocked + gaps.legs[head, tail]
    return min(unstocked, stocked[room])


def _record(
    travel: Travel, gaps: Gaps, search: SkeletonStack, depth: int, inner: float, late: float, threshold: float
) -> None:
    """Keep the skeleton for each own vehicle, or for the best driver, that may get below the threshold."""
    stops, length, counts = search.stops[depth], 2 * depth, search.counts
    taken, before = search.frames[0, ROOM] - search.frames[depth, ROOM], counts[FOUND]
    for carrier in range(len(gaps.room)):
        room = gaps.room[carrier] - taken
        ends = travel.opening[carrier, stops[0]] + travel.closing[carrier, stops[length - 1]]
        if room < 0 or inner + late + ends - travel.gain[room] >= threshold:
            continue
        counts[STEPS] += 1
        value = _filled(gaps, carrier, stops, length, room, search.spare) + late
        if value < threshold:
            row = before if gaps.drives else counts[FOUND]
            threshold = value if gaps.drives else threshold
            search.found[row, 0], search.found_values[row], counts[FOUND] = carrier, value, row + 1
            for at in range(search.found.shape[1] - 1):
                search.found[row, at + 1] = stops[at] if at < length else -1


def _insert_next(travel: Travel, search: SkeletonStack, depth: int, task: int) -> tuple[float, float]:
    """Write the next way to insert a task one level up. Returns its inner way less prizes, and lateness."""
    frame, old, new, tasks = (
        search.frames[depth],
        search.stops[depth],
        search.stops[depth + 1],
        len(travel.prize),
    )
    early, late, length = frame[EARLY], frame[LATE], 2 * depth
    for at in range(length):
        new[at + (at >= early) + (at >= late)] = old[at]
    new[early], new[late + 1] = task, task + tasks
    if late < length:
        frame[LATE] += 1
    elif early < length:
        frame[EARLY] = frame[LATE] = early + 1
    else:
        frame[NEXT] += 1
        frame[EARLY] = frame[LATE] = 0
    inner, clock, lateness = 0.0, travel.soonest[new[0]], 0.0
    for at in range(1, length + 2):
        inner += travel.way[new[at - 1], new[at]]
        clock += travel.time[new[at - 1], new[at]]
        if new[at] >= tasks:
            inner -= travel.prize[new[at] - tasks]
            lateness += max(0.0, clock - travel.due[new[at]])
    return inner, travel.late_penalty * lateness


def _offer(
    travel: Travel, search: SkeletonStack, depth: int, rank: int, value: float, threshold: float
) -> None:
    """List the tasks that may join the skeleton at `depth`, out of the first `rank` of the level below."""
    frame, offers, values, count = search.frames[depth], search.offers[depth], search.values[depth], 0
    for earlier in range(rank):
        task = search.offers[depth - 1, earlier]
        if travel.units[task] > frame[ROOM]:
            continue
        longer = value + _least_rise(travel, search.stops[depth], 2 * depth, task)
        gain = travel.prize[task] + search.gains[depth - 1, rank, frame[ROOM] - travel.units[task]]
        if longer - gain < threshold:
            at = count
            while at > 0 and values[at - 1] > longer:
                offers[at], values[at] = offers[at - 1], values[at - 1]
                at -= 1
            offers[at], values[at], count = task, longer, count + 1
    frame[OFFERS], frame[NEXT], frame[EARLY], frame[LATE] = count, 0, 0, 0
    search.counts[STEPS] += rank // 2
    _pack(travel, search, depth)


@kernel("the search for skeletons")
def advance(travel: Travel, gaps: Gaps, search: SkeletonStack, threshold: float, steps: int) -> bool:
    """Search on, until `found` is full or the steps are taken. Returns whether the search is complete."""
    counts = search.counts
    depth, last_step = counts[DEPTH], counts[STEPS] + steps
    _pack(travel, search, 0)
    while depth >= 0 and counts[STEPS] < last_step and counts[FOUND] + len(gaps.room) <= len(search.found):
        frame = search.frames[depth]
        rank = frame[NEXT]
        if rank == frame[OFFERS]:
            depth -= 1
            continue
        counts[STEPS] += 1
        task = search.offers[depth, rank]
        room = frame[ROOM] - travel.units[task]
        limit = threshold + search.gains[depth, rank, room]
        if search.values[depth, rank] - travel.prize[task] >= limit:
            frame[NEXT], frame[EARLY], frame[LATE] = rank + 1, 0, 0
            continue
        inner, late = _insert_next(travel, search, depth, task)
        stops = search.stops[depth + 1]
        value = inner + late + travel.ends[stops[0], stops[2 * depth + 1]]
        if value < limit:
            depth += 1
            search.frames[depth, ROOM] = room
            if value - travel.gain[room] < threshold:
                _record(travel, gaps, search, depth, inner, late, threshold)
            _offer(travel, search, depth, rank, inner + late, threshold)
    counts[DEPTH] = depth
    return depth < 0
