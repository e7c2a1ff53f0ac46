"""Cuts that every plan with a timetable obeys. Their coefficients are never negative."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from bpc.model.columns import Columns
from bpc.model.rows import Row
from bpc.problems.express_backhaul.graphs import Layout
from bpc.problems.express_backhaul.stays import Handlings, Stays, stays_of
from gpu_pricing import Graph
from gpu_pricing_jit import kernel
from gpu_pricing_jit.arrays import Floats2, Integers, Singles2


@dataclass(frozen=True, eq=False)
class DockRow(Row):
    """Pricing learns of these rows through `Prices.other`; see `surcharges`."""

    layout: Layout


@dataclass(frozen=True, eq=False)
class MomentsRow(DockRow):
    """Counts how many of `count` moments, `step` apart, a trip must spend at a place however it is timed."""

    place: int
    first: float
    step: float
    count: float

    @classmethod
    def coefficients(cls, rows: Sequence[Self], graph: Graph, columns: Columns) -> np.ndarray:
        moments = np.array([(row.place, row.first, row.step, row.count) for row in rows], dtype=np.float64)
        return moments_held(stays_of(columns, rows[0].layout)[0], columns.size, moments)


@dataclass(frozen=True, eq=False)
class CrowdRow(DockRow):
    """Some stays cannot all fit into a place's docks, nor can stays that are as hard to fit.

    Each member is a row of a task, a latest arrival, an earliest departure and a handling time. The row
    counts the stays that handle a member's task and are at least as tight as that member. A task is handled
    once at a place, so different stays match different members.
    """

    place: int
    members: np.ndarray

    @classmethod
    def coefficients(cls, rows: Sequence[Self], graph: Graph, columns: Columns) -> np.ndarray:
        members = np.concatenate([row.members for row in rows])
        owners = np.repeat(np.arange(len(rows)), [len(row.members) for row in rows])
        order = np.argsort(members[:, 0], kind="stable")
        starts = np.searchsorted(members[order, 0], np.arange(graph.item_count + 1))
        places = np.array([row.place for row in rows])
        counts = np.zeros((columns.size, len(rows)), np.float32)
        stays, handlings = stays_of(columns, rows[0].layout)
        by_stay = np.argsort(handlings.stay, kind="stable")
        handlings = Handlings(handlings.task[by_stay], handlings.stay[by_stay])
        counted = np.full(len(rows), -1)  # the last stay that each row has counted
        _count_matches(stays, handlings, starts, members[order], owners[order], places, counted, counts)
        return counts


@dataclass(frozen=True, eq=False)
class TripsRow(DockRow):
    """Counts the uses of these very trips, which have no timetable together."""

    trips: frozenset[bytes]

    @classmethod
    def coefficients(cls, rows: Sequence[Self], graph: Graph, columns: Columns) -> np.ndarray:
        owners: dict[bytes, list[int]] = {}
        for number, row in enumerate(rows):
            for key in row.trips:
                owners.setdefault(key, []).append(number)
        counts = np.zeros((columns.size, len(rows)), np.float32)
        starts = np.frombuffer(b"".join(key[: columns.arcs.itemsize] for key in owners), columns.arcs.dtype)
        likely = np.flatnonzero(np.isin(columns.first_arcs(), starts))
        for column, key in zip(likely.tolist(), columns.take(likely).keys(), strict=True):
            if key in owners:
                counts[column, owners[key]] = 1
        return counts


def moments_held(stays: Stays, trips: int, moments: np.ndarray) -> np.ndarray:
    """The coefficients of `MomentsRow`, for rows of place, first, step and count."""
    held = np.zeros((trips, len(moments)), np.float32)
    _count_moments(stays, moments, held)
    return held


@kernel("dock cuts")
def _count_moments(stays: Stays, moments: Floats2, held: Singles2) -> None:
    for stay in range(len(stays.trip)):
        handling, late, early = stays.handling[stay], stays.last_arrive[stay], stays.first_leave[stay]
        for row in range(len(moments)):
            first, step, count = moments[row, 1], moments[row, 2], moments[row, 3]
            if moments[row, 0] != stays.place[stay] or early <= first or late > first + (count - 1) * step:
                continue
            # The stay holds the fewest moments at its earliest, at its latest, or wholly among them.
            least = np.inf if late + handling <= early else handling // step
            for arrive in (min(late, early - handling), late):
                before_end = min(count, np.ceil((max(arrive + handling, early) - first) / step))
                least = min(least, before_end - max(0.0, np.ceil((arrive - first) / step)))
            held[stays.trip[stay], row] += least


@kernel("dock cuts")
def _count_matches(
    stays: Stays,
    handlings: Handlings,
    starts: Integers,
    members: Floats2,
    owners: Integers,
    places: Integers,
    counted: Integers,
    counts: Singles2,
) -> None:
    for entry in range(len(handlings.task)):
        task, stay = handlings.task[entry], handlings.stay[entry]
        for member in range(starts[task], starts[task + 1]):
            row = owners[member]
            if (
                places[row] == stays.place[stay]
                and counted[row] != stay
                and stays.last_arrive[stay] <= members[member, 1]
                and stays.first_leave[stay] >= members[member, 2]
                and stays.handling[stay] >= members[member, 3]
            ):
                counted[row] = stay
                counts[stays.trip[stay], row] += 1
