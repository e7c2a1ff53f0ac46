"""Good plans, with their timetables, by ruin and recreate."""

from collections.abc import Callable, Sequence
from math import inf

import numpy as np

from bpc.heuristics.chance import new_random
from bpc.problems.express_backhaul import ruin_recreate as kernels
from bpc.problems.express_backhaul.data import Trip
from bpc.problems.express_backhaul.ruin_recreate import DRAFT, FIRST_SLOT, SIZE, STAYS, VEHICLE, Slots
from bpc.problems.express_backhaul.tables import Tables
from gpu_pricing.jit.clock import working_time

_LONGEST_TRIP, _NEIGHBOURS, _MOST_REMOVED, _STEPS_BETWEEN_POLLS = 60, 30, 10, 50
# A step tries every trip, so it takes one of the search's nominal iterations for every so many tasks.
_TASKS_PER_ITERATION = 5
# A step tries each loose task at each position. The clock is read after about this many such tries.
_TRIES_BETWEEN_POLLS = 50_000
# As shares of the cost of an average task.
_HOT, _COLD = 0.2, 0.01


class LocalSearch:
    def __init__(self, tables: Tables, seed: int) -> None:
        self._tables, self._random = tables, new_random(np.random.default_rng(seed))
        self._elite: dict[tuple[int, tuple[int, ...]], Trip] = {}
        self._neighbours = np.argsort(tables.nearness(), axis=1, kind="stable")[:, :_NEIGHBOURS].copy()

    def greedy(self, stop: Callable[[], bool]) -> list[Trip] | None:
        return self.improve(None, 0, stop)

    def improve(
        self,
        start: list[Trip] | None,
        iterations: int,
        stop: Callable[[], bool],
        seconds: float | None = None,
    ) -> list[Trip] | None:
        tables, began, size = self._tables, working_time(), len(self._tables.hub)
        current = self._plan_of(start or [])
        best, trial = (Slots(*(array.copy() for array in current)) for _ in range(2))
        plans, scratch = (current, best, trial), (tables.fleet.copy(), current.slot_of.copy())
        for _ in range(0, kernels.merit(current)[0], kernels.MOST_INSERTED):
            if not stop():
                kernels.anneal(tables, self._neighbours, plans, scratch, 0, np.zeros(1), self._random)
        steps, unit = (
            iterations // (1 + size // _TASKS_PER_ITERATION),
            kernels.merit(current)[1] / max(1, size),
        )
        for done in range(0, steps, _STEPS_BETWEEN_POLLS):
            elapsed = 0.0 if seconds is None else (working_time() - began) / max(seconds, 1e-9)
            progress = max(done / steps, elapsed)
            if stop() or progress >= 1:
                break
            heat = np.full(min(_STEPS_BETWEEN_POLLS, steps - done), unit * _HOT * (_COLD / _HOT) ** progress)
            loose = min(kernels.merit(current)[0] + _MOST_REMOVED // 2, kernels.MOST_INSERTED)
            batch = max(1, _TRIES_BETWEEN_POLLS // max(1, size * loose))
            for at in range(0, len(heat), batch):
                if at and stop():
                    break
                part = heat[at : at + batch]
                kernels.anneal(tables, self._neighbours, plans, scratch, _MOST_REMOVED, part, self._random)
            self._remember(_trips_in(current))
        self._remember(trips := _trips_in(best))
        return None if kernels.merit(best)[0] else trips

    def elite_tours(self, limit: int) -> list[Trip]:
        return list(self._elite.values())[::-1][:limit]

    def _remember(self, trips: list[Trip]) -> None:
        for trip in trips:
            self._elite.pop(trip[:2], None)
            self._elite[trip[:2]] = trip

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
