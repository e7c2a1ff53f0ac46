"""Quantities for routes that are already chosen: the cheapest for one path, or a feasible set for a plan."""

from collections.abc import Sequence
from itertools import groupby

import numpy as np

from bpc.problems.split_rebalancing.instance import Instance, Tour
from gpu_pricing_jit import kernel
from gpu_pricing_jit.arrays import Floats, Floats2, Integers, Integers2


def cheapest_quantities(
    offsets: np.ndarray, least: np.ndarray, most: np.ndarray, rate: np.ndarray, room: np.ndarray
) -> np.ndarray:
    """For feasible paths, given visit by visit, the quantities of least cost that keep loads in the room.

    Every visit starts at its least. A load below 0 is made up from the cheapest choices still open, and a
    load that could pass the room closes the dearest.
    """
    quantities = np.empty(len(least))
    _choose_quantities(offsets, least, most, rate, room, quantities, np.empty(len(least)))
    return quantities


@kernel("quantities")
def _choose_quantities(
    offsets: Integers,
    least: Floats,
    most: Floats,
    rate: Floats,
    room: Floats,
    quantities: Floats,
    spare: Floats,
) -> None:
    for path in range(len(offsets) - 1):
        low = high = 0.0
        for visit in range(offsets[path], offsets[path + 1]):
            quantities[visit], spare[visit] = least[visit], most[visit] - least[visit]
            low, high = low + least[visit], high + most[visit]
            while low < 0.0 or high > room[visit]:
                sign, best = 1.0 if low < 0.0 else -1.0, -1
                for other in range(offsets[path], visit + 1):
                    if spare[other] > 0.0 and (best < 0 or sign * rate[other] < sign * rate[best]):
                        best = other
                if best < 0:
                    break
                amount = min(spare[best], -low if low < 0.0 else high - room[visit])
                spare[best] -= amount
                if low < 0.0:
                    quantities[best] += amount
                    low += amount
                else:
                    high = max(room[visit], high - amount)


def flow_scratch(visits: int, stops: int) -> tuple[np.ndarray, np.ndarray]:
    """Room for `shortfall` on sequences up to this long."""
    return np.zeros((3, visits + stops)), np.zeros((3, visits + stops), np.int64)


@kernel("quantities")
def shortfall(
    sequence: Integers,
    length: int,
    surplus: Floats,
    capacity: float,
    reals: Floats2,
    links: Integers2,
) -> float:
    """How much of the surpluses these routes must leave where it is: a maximum flow.

    `sequence` lists the stops, with a 0 before and after each route. Afterwards ``reals[0]`` holds the amount
    moved at each visit. Nodes below `length` are visits, and the others stops.
    """
    moved, load, left, stops = reals[0], reals[1], reals[2], len(surplus)
    following, parent, queue = links[0], links[1], links[2]
    for stop in range(stops):
        left[stop], following[length + stop] = abs(surplus[stop]), -1
    aboard = 0.0
    for visit in range(length):
        stop = sequence[visit]
        following[visit], following[length + stop] = following[length + stop], visit
        moved[visit] = min(left[stop], capacity - aboard if surplus[stop] > 0 else aboard)
        left[stop] -= moved[visit]
        aboard += moved[visit] if surplus[stop] > 0 else -moved[visit]
        back = visit
        while stop == 0 and aboard > 0.0 and back > 0:  # what is still aboard was better not collected
            back -= 1
            load[back] = max(0.0, load[back] - aboard)
            if surplus[sequence[back]] > 0:
                amount = min(aboard, moved[back])
                moved[back] -= amount
                left[sequence[back]] += amount
                aboard -= amount
        load[visit] = aboard
    while True:
        missing, count, goal = 0.0, 0, -1
        for node in range(length + stops):
            parent[node] = -1
        for stop in range(stops):
            if surplus[stop] > 0 and left[stop] > 0.0:
                missing += left[stop]
                queue[count] = parent[length + stop] = length + stop
                count += 1
        done = 0
        while done < count and goal < 0:
            node, done = queue[done], done + 1
            if node >= length:
                visit = following[node]
                while visit >= 0:
                    if parent[visit] < 0 and (surplus[node - length] > 0 or moved[visit] > 0.0):
                        parent[visit], queue[count], count = node, visit, count + 1
                    visit = following[visit]
                continue
            stop = sequence[node]
            if parent[node + 1] < 0 and sequence[node + 1] != 0 and load[node] < capacity:
                parent[node + 1], queue[count], count = node, node + 1, count + 1
            if parent[node - 1] < 0 and sequence[node - 1] != 0 and load[node - 1] > 0.0:
                parent[node - 1], queue[count], count = node, node - 1, count + 1
            if parent[length + stop] < 0 and (surplus[stop] < 0 or moved[node] > 0.0):
                parent[length + stop], queue[count], count = node, length + stop, count + 1
                goal = length + stop if surplus[stop] < 0 and left[stop] > 0.0 else -1
        if goal < 0:
            return missing
        amount = left[goal - length]
        for pushing in range(2):  # first find how much the path takes, then send it
            node = goal
            while parent[node] != node:
                before = parent[node]
                if node >= length:
                    values, at, rises = moved, before, surplus[node - length] < 0
                elif before >= length:
                    values, at, rises = moved, node, surplus[before - length] > 0
                else:
                    values, at, rises = load, min(node, before), before < node
                if pushing:
                    values[at] += amount if rises else -amount
                elif not rises:
                    amount = min(amount, values[at])
                elif max(node, before) < length:
                    amount = min(amount, capacity - values[at])
                node = before
            amount = min(amount, left[node - length])
            left[node - length] -= pushing * amount
        left[goal - length] -= amount


def sequence_of(routes: Sequence[Sequence[int]]) -> np.ndarray:
    return np.array([0, *(stop for route in routes for stop in (*route, 0))], dtype=np.int64)


def routes_of(sequence: np.ndarray) -> list[list[int]]:
    return [list(stops) for working, stops in groupby(sequence.tolist(), bool) if working]


def plan_along(instance: Instance, routes: Sequence[Sequence[int]]) -> list[Tour] | None:
    """The best plan that visits these stops in this order, less its idle visits; None if there is none."""
    sequence = sequence_of(routes)
    reals, links = flow_scratch(len(sequence), instance.size)
    if (
        shortfall(sequence, len(sequence), instance.surplus, instance.capacity, reals, links)
        > 2 * instance.slack
    ):
        return None
    moved = reals[0, : len(sequence)] * np.sign(instance.surplus[sequence])
    visits = [
        visit for visit in zip(sequence.tolist(), moved.tolist(), strict=True) if visit[1] or not visit[0]
    ]
    merged = [(stop, sum(each for _, each in run)) for stop, run in groupby(visits, lambda visit: visit[0])]
    tours = []
    for working, route in groupby(merged, lambda visit: visit[0] != 0):
        if working:
            stops, quantities = zip(*route, strict=True)
            if (legs := instance.legs.along(stops, instance.max_duration)) is None:
                return None
            tours.append(Tour(legs, (*quantities, 0.0)))
    return tours if len(tours) <= instance.fleet else None
