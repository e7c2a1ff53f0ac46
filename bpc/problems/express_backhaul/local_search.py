"""Good plans, with their timetables, by ruin and recreate."""

from collections.abc import Sequence
from math import inf

import numpy as np

from bpc.heuristics.annealing import Annealer, Found, Schedule, Stop
from bpc.problems.express_backhaul import ruin_recreate as kernels
from bpc.problems.express_backhaul.data import Trip
from bpc.problems.express_backhaul.ruin_recreate import DRAFT, FIRST_SLOT, SIZE, STAYS, VEHICLE, Slots
from bpc.problems.express_backhaul.tables import Tables

_LONGEST_TRIP, _NEIGHBOURS, _MOST_REMOVED, _STAGE = 60, 30, 10, 50
# A step tries every trip, so it takes one of the search's nominal iterations for every so many tasks.
_TASKS_PER_ITERATION = 5
# As shares of the cost of an average task.
_HOT, _COLD = 0.2, 0.01


class LocalSearch(Annealer):
    def __init__(self, tables: Tables, seed: int) -> None:
        super().__init__(seed)
        self._tables = tables
        self._neighbours = np.argsort(tables.nearness(), axis=1, kind="stable")[:, :_NEIGHBOURS].copy()

    def begin(self, start: list[Trip], iterations: int, stop: Stop) -> Schedule:
        current, size = self._plan_of(start), len(self._tables.hub)
        self._plans = current, *(Slots(*(array.copy() for array in current)) for _ in range(2))
        self._scratch = self._tables.fleet.copy(), current.slot_of.copy()
        for _ in range(0, kernels.merit(current)[0], kernels.MOST_INSERTED):
            if not stop():
                self.advance(1, 0.0, 0)
        self._unit = kernels.merit(current)[1] / max(1, size)
        return Schedule(iterations // (1 + size // _TASKS_PER_ITERATION), _STAGE, _HOT, _COLD)

    def adapt(self, progress: float, steps: int) -> float:
        return self._unit

    def advance(self, steps: int, temperature: float, most_removed: int = _MOST_REMOVED) -> None:
        heat = np.full(steps, temperature)
        kernels.anneal(
            self._tables, self._neighbours, self._plans, self._scratch, most_removed, heat, self.random
        )

    def best(self, which: int = 1) -> Found | None:
        missing, cost = kernels.merit(self._plans[which])
        return None if missing else (cost, _trips_in(self._plans[which]))

    def sample(self) -> Found | None:
        return self.best(0)

    def _plan_of(self, trips: Sequence[Trip]) -> Slots:
        """Those of the trips that fit together."""
        tables = self._tables
        plan, spare = _empty_plan(tables, _LONGEST_TRIP), tables.fleet.copy()
        for slot, trip in enumerate(trips, FIRST_SLOT):
            tasks = list(trip.tasks)
            fresh = len(set(tasks)) == len(tasks) <= _LONGEST_TRIP and (plan.slot_of[tasks] < 0).all()
            if fresh and spare[trip.vehicle] and _draft(tables, plan, trip):
                starts = (float(trip.times[0][1]), 0.0)
                spare[trip.vehicle] -= any(kernels.settle(tables, plan, slot, start) for start in starts)
        return plan


def with_less_waiting(tables: Tables, trips: Sequence[Trip]) -> list[Trip]:
    """A whole timetable, with each trip in turn starting as late as it can without ending later."""
    plan = _empty_plan(tables, max((len(trip.tasks) for trip in trips), default=0))
    for slot, trip in enumerate(trips, FIRST_SLOT):
        _draft(tables, plan, trip)
        plan.times[DRAFT, : len(trip.times), :2] = trip.times
        kernels.copy_trip(plan, DRAFT, plan, slot)
    for slot, trip in enumerate(trips, FIRST_SLOT):
        kernels.copy_trip(plan, slot, plan, DRAFT)
        kernels.settle(tables, plan, slot, float(trip.times[0][1]))
    return _trips_in(plan)


def _empty_plan(tables: Tables, longest: int) -> Slots:
    size = len(tables.hub)
    slots, longest = FIRST_SLOT + size, min(size, longest)
    return Slots(
        np.zeros((slots, 3), np.int64),
        np.zeros((slots, longest), np.int64),
        np.zeros((slots, longest + 2), np.int64),
        np.zeros((slots, longest + 2, 4)),
        np.zeros(slots),
        np.full(size, -1),
    )


def _draft(tables: Tables, plan: Slots, trip: Trip) -> bool:
    plan.counts[DRAFT, VEHICLE], plan.counts[DRAFT, SIZE] = trip.vehicle, len(trip.tasks)
    plan.tasks[DRAFT, : len(trip.tasks)] = trip.tasks
    distance = kernels.outline(tables, plan)[0]
    plan.costs[DRAFT] = float(tables.rate[trip.vehicle]) * distance
    return distance < inf


def _trips_in(plan: Slots) -> list[Trip]:
    return [
        Trip(
            int(plan.counts[slot, VEHICLE]),
            tuple(plan.tasks[slot, : plan.counts[slot, SIZE]].tolist()),
            tuple(map(tuple, plan.times[slot, : plan.counts[slot, STAYS], :2].astype(np.int64).tolist())),
        )
        for slot in FIRST_SLOT + np.flatnonzero(plan.counts[FIRST_SLOT:, SIZE])
    ]
