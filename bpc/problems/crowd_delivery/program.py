"""The dynamic program that bounds the rest of a route. It may repeat a stop, but never in a two-cycle."""

from collections.abc import Callable
from math import inf
from typing import NamedTuple

import numpy as np

from gpu_pricing_jit import kernel
from gpu_pricing_jit.arrays import Floats2, Floats3, Int32s2, Integers

BARRED = -1
_WORK_BETWEEN_CHECKS = 2e8


class Stages(NamedTuple):
    """All that the program knows of a route's past. A stop that takes no room leads to an earlier stage."""

    fleet: Integers
    follow: Int32s2  # [stages, stops]: the stage after a stop, or BARRED
    goal: Integers  # the vertex at which a route may end, or BARRED
    first_row: Integers  # [stages + 1]: a stage has a row of the table for each room that it can have left


class _Table(NamedTuple):
    best: Floats2
    second: Floats2  # the least cost by way of another next vertex
    onward: Int32s2  # the best way's next vertex
    # One row of those three, twice. Updated in place, it would take masked stores, which are very slow.
    drafts: Floats3


def least_rest(
    stages: Stages, legs: np.ndarray, units: np.ndarray, vertices: int, check_time: Callable[[], None]
) -> np.ndarray:
    """The least cost to a goal, by row and vertex. `legs` is by fleet, head and tail."""
    shape = int(stages.first_row[-1]), vertices
    table = _Table(np.empty(shape), np.empty(shape), np.empty(shape, np.int32), np.empty((2, 3, vertices)))
    rooms = int(np.diff(stages.first_row).max())
    stride = max(1, int(rooms * _WORK_BETWEEN_CHECKS / max(work_of(stages, vertices), _WORK_BETWEEN_CHECKS)))
    for first in range(0, rooms, stride):
        if first:
            check_time()
        _fill(stages, legs, units, table, first, min(first + stride, rooms))
    return table.best


def work_of(stages: Stages, vertices: int) -> float:
    """About how many additions `least_rest` takes."""
    return float(np.diff(stages.first_row) @ np.count_nonzero(stages.follow != BARRED, axis=1)) * vertices


@kernel("completion bounds")
def _fill(stages: Stages, legs: Floats3, units: Integers, table: _Table, first: int, end: int) -> None:
    """Fill the rows of the rooms from `first` up to `end`. Those of smaller rooms must be ready."""
    vertices = table.best.shape[1]
    for room in range(first, end):
        for stage in range(len(stages.goal)):
            row, goal, into = stages.first_row[stage] + room, stages.goal[stage], legs[stages.fleet[stage]]
            if row >= stages.first_row[stage + 1]:
                continue
            draft, spare = table.drafts[0], table.drafts[1]
            for vertex in range(vertices):
                draft[0, vertex] = inf if goal == BARRED else into[goal, vertex]
                draft[1, vertex], draft[2, vertex] = inf, goal
            for head in range(stages.follow.shape[1]):
                after = stages.follow[stage, head]
                if after == BARRED or units[head] > room:
                    continue
                later = stages.first_row[after] + room - units[head]
                rest, back, costs = table.best[later, head], table.onward[later, head], into[head]
                if rest < inf:
                    # The one tail that the best way returns to pays for the second best, which spares a test.
                    plain = costs[back]
                    costs[back] += table.second[later, head] - rest
                    _admit(draft, spare, costs, rest, float(head))
                    costs[back], draft, spare = plain, spare, draft
            for vertex in range(vertices):
                table.best[row, vertex], table.second[row, vertex] = draft[0, vertex], draft[1, vertex]
                table.onward[row, vertex] = draft[2, vertex]


def _admit(old: np.ndarray, new: np.ndarray, costs: np.ndarray, rest: float, head: float) -> None:
    for vertex in range(old.shape[1]):
        cost, best, second, onward = costs[vertex] + rest, old[0, vertex], old[1, vertex], old[2, vertex]
        loser = best if best > cost else cost
        new[0, vertex] = cost if cost < best else best
        new[1, vertex] = loser if loser < second else second
        new[2, vertex] = head if cost < best else onward
