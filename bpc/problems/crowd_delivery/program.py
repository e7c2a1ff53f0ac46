"""The compiled dynamic program behind `Outlook`."""

from math import inf
from typing import NamedTuple

import numpy as np
from numba import njit

from bpc.problems.crowd_delivery.arrays import NO_DEPOT
from bpc.problems.crowd_delivery.min_plus import RUN, lower_run

_BLOCK = 4 * RUN


class Program(NamedTuple):
    """One fleet's data under one set of duals."""

    legs: np.ndarray  # [vertices, vertices]: the least reduced cost from stop to stop
    steps: np.ndarray  # the same for slots of time
    late: np.ndarray  # [places, slots]: the least cost of lateness that an item brings
    finish: np.ndarray  # [vertices, depots + 1]: from the last stop to the end
    units: np.ndarray
    stocks: np.ndarray
    keys: (
        np.ndarray
    )  # [columns, 3]: the depot or NO_DEPOT, and two tasks, where the number of tasks means none
    column: np.ndarray  # the fleet's part of `Outlook.column`
    first_customer: int
    first_pickup: int
    first_dropoff: int


class _Scratch(NamedTuple):
    entries: np.ndarray  # [items, twice a block]
    best: np.ndarray
    legs: np.ndarray
    offsets: np.ndarray


def solve(program: Program, table: np.ndarray, first: int, end: int) -> None:
    """Fill the table's columns from `first` to `end`."""
    size = program.first_dropoff
    scratch = _Scratch(
        np.zeros((size, 2 * _BLOCK + RUN)), np.zeros(_BLOCK), np.zeros(size), np.zeros(size, np.int64)
    )
    _fill(program, table, scratch, first, end)


@njit(cache=True, nogil=True)
def relax(legs: np.ndarray, through: np.ndarray) -> None:
    """Floyd and Warshall's shortest paths, through these vertices alone."""
    for middle in through:
        for tail in range(len(legs)):
            if legs[tail, middle] < inf and tail != middle:
                for head in range(len(legs)):
                    legs[tail, head] = min(legs[tail, head], legs[tail, middle] + legs[middle, head])


@njit(cache=True, nogil=True, _nrt=False)
def _fill(program: Program, table: np.ndarray, scratch: _Scratch, first: int, end: int) -> None:
    keys, none, slots = program.keys, program.first_dropoff - program.first_pickup, table.shape[2]
    block, (entries, best, legs, offsets) = _BLOCK // slots, scratch
    for room in range(len(table)):
        # The next stop is an item. Columns go in blocks that stay in the cache.
        for low in range(first, end, block):
            size = min(block, end - low)
            for item in range(program.first_customer, program.first_dropoff):
                if program.units[item] <= room:
                    _enter(program, table[room - program.units[item], item], item, low, size, entries[item])
            for vertex in range(table.shape[1]):
                for at in range(size):
                    value = program.finish[vertex, keys[low + at, 0]] if keys[low + at, 1] == none else inf
                    for slot in range(slots):
                        best[slot * size + at] = value
                count = 0
                for item in range(program.first_customer, program.first_dropoff):
                    legs[count] = program.legs[vertex, item]
                    offsets[count] = item * entries.shape[1] + program.steps[vertex, item] * size
                    count += legs[count] < inf and program.units[item] <= room
                for shift in range(0, slots * size, RUN):
                    lower_run(best, entries, shift, legs, offsets, count)
                for slot in range(slots):
                    for at in range(size):
                        table[room, vertex, slot, low + at] = best[slot * size + at]
        # The next stop is a dropoff, which leads to an earlier column.
        for vertex in range(program.first_dropoff, program.first_dropoff + none):
            _drop_off(program, table[room], vertex, first, end, True)
        for vertex in range(table.shape[1]):
            _drop_off(program, table[room], vertex, first, end, False)


@njit(_nrt=False, no_cpython_wrapper=True)
def _enter(program: Program, values: np.ndarray, item: int, low: int, size: int, entry: np.ndarray) -> None:
    """The values on arriving at an item, by slot and column. The last slot is repeated for later arrivals."""
    task, slots = item - program.first_pickup, len(values)
    for at in range(size):
        column = one_kept = other_kept = low + at
        depot, one, other = program.keys[column, 0], program.keys[column, 1], program.keys[column, 2]
        barred = task in (one, other) or not (depot == NO_DEPOT or program.stocks[depot, item])
        if task >= 0:
            one_kept, other_kept = (
                program.column[depot + 1, task, one],
                program.column[depot + 1, task, other],
            )
        value = inf
        for slot in range(2 * slots):
            if slot < slots and not barred:
                value = max(values[slot, column], values[slot, one_kept], values[slot, other_kept])
                value += program.late[item, slot]
            entry[slot * size + at] = value


@njit(_nrt=False, no_cpython_wrapper=True)
def _drop_off(program: Program, table: np.ndarray, vertex: int, first: int, end: int, singles: bool) -> None:
    """With `singles`, only in the columns of one task, which those of two lead to."""
    none, slots = program.first_dropoff - program.first_pickup, table.shape[1]
    for column in range(first, end):
        for side in range(1, 2 if singles else 3):
            task, stays = program.keys[column, side], program.keys[column, 3 - side]
            if task < none and (stays == none or not singles):
                after = program.column[program.keys[column, 0] + 1, stays, stays]
                dropoff = program.first_dropoff + task
                leg, step = program.legs[vertex, dropoff], program.steps[vertex, dropoff]
                for slot in range(slots):
                    value = leg + table[dropoff, min(slot + step, slots - 1), after]
                    table[vertex, slot, column] = min(table[vertex, slot, column], value)
