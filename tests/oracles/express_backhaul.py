"""Express backhaul by brute force: every order of tasks, at every time. It shares no code with the solver."""

import random
from collections import Counter
from functools import cache
from itertools import groupby, pairwise, permutations
from math import inf
from typing import NamedTuple

from hypothesis import strategies as st

from bpc.core.geometry import Matrix
from bpc.problems.express_backhaul import ExpressBackhaulProblem, Gateway, Hub, RoadLimit, Task, Vehicle


class TimedTrip(NamedTuple):
    vehicle: int
    tasks: tuple
    stays: tuple  # of place, arrival and departure
    cost: float


def random_problem(seed, most_tasks=5, crowded=False):
    """Matrices are asymmetric, break the triangle inequality and hold zeros. Every task has a deadline."""
    draw = random.Random(seed)
    scale = draw.choice([1, 1, 0.37, 1e-4, 1e6])
    hubs = [
        Hub(f"H{at}", docks=draw.choice([None, 1, 1, 1, 2]), max_capacity=draw.choice([inf, inf, 6]))
        for at in range(draw.randint(1, 3))
    ]
    ids = ["G", *(hub.id for hub in hubs)]
    distance = [[draw.choice([0, *range(1, 12)]) * scale for _ in ids] for _ in ids]
    time = [[draw.choice([0, 1, 1, 2, 2, 3, 5]) for _ in ids] for _ in ids]
    tasks = []
    for at in range(most_tasks if crowded else draw.randint(1, most_tasks)):
        ready, kind = draw.randint(2, 8 if crowded else 13), draw.choice(["delivery", "pickup"])
        weight = draw.randint(2, 6) if crowded else draw.randint(0, 4)
        tasks.append(Task(f"t{at}", kind, draw.choice(hubs).id, weight, ready, ready + draw.randint(3, 11)))
    handlings = [1, 2, 2, 3] if crowded else [0, 1, 2]
    vehicles = [
        Vehicle(name, capacity, draw.choice([None, None, None, 2]), rate, *draw.choices(handlings, k=2))
        for name, capacity, rate in [("A", 6, 2), ("B", 9, 3)][: draw.randint(1, 2)]
    ]
    limits = []
    for _ in range(draw.randint(0, 3)):
        start = draw.randint(3, 14)
        limits.append(RoadLimit(*draw.sample(ids, 2), start, start + draw.randint(0, 3), draw.choice([0, 6])))
    return ExpressBackhaulProblem(
        Gateway("G", docks=draw.choice([1, 1, 1, 2] if crowded else [None, 1, 1, 2])),
        hubs,
        tasks,
        vehicles,
        discount=draw.choice([0, 0.3, 0.3, 0.5, 1]),
        max_wait=draw.choice([0, 1, 1, 2, 3]),
        road_limits=limits,
        matrix=Matrix(ids, distance, time),
    )


def problems(most_tasks=5, crowded=False):
    return st.integers(0, 10**9).map(lambda seed: random_problem(seed, most_tasks, crowded))


def timed_trips(problem, waits_at_ends=False):
    """Waiting at the first or last stay only holds a dock for longer, so it is left out unless asked for."""
    found = []
    for size in range(1, len(problem.tasks) + 1):
        for order in permutations(range(len(problem.tasks)), size):
            tasks = [problem.tasks[at] for at in order]
            runs = [list(run) for _, run in groupby(tasks, lambda task: task.kind)]
            if len(runs) > 2 or (
                len(runs) == 2 and tasks[0].kind == "pickup" and tasks[0].hub != tasks[-1].hub
            ):
                continue
            if tasks[0].kind == "delivery":
                visits = [None, *tasks, *[None] * (len(runs) - 1)]
            else:
                visits = [*runs[0], None, *tasks[len(runs[0]) :]]
            calls = [(hub, list(run)) for hub, run in groupby(visits, lambda task: task.hub if task else "G")]
            # Of the orders of like tasks in one stay, one is enough.
            if any(a.kind == b.kind and a.id > b.id for _, run in calls for a, b in pairwise(run)):
                continue
            for number, vehicle in enumerate(problem.vehicles):
                if all(sum(task.weight for task in run) <= vehicle.capacity for run in runs):
                    rows = [problem.matrix.ids.index(hub) for hub, _ in calls]
                    cost = vehicle.cost_per_distance * problem.matrix.distance[rows[:-1], rows[1:]].sum()
                    cost *= 1 - problem.discount * (len(runs) - 1)
                    timings = _timings(problem, vehicle, calls, waits_at_ends)
                    found += [TimedTrip(number, order, stays, cost) for stays in timings]
    return found


def _timings(problem, vehicle, calls, waits_at_ends):
    hubs, row = {hub.id: hub for hub in problem.hubs}, problem.matrix.ids.index
    if any(hub != "G" and vehicle.capacity > hubs[hub].max_capacity for hub, _ in calls):
        return

    def extend(stays, arrive):
        at = len(stays)
        hub, here = calls[at]
        if hub == "G":
            unloaded = [task for _, run in calls[:at] for task in run if task and task.kind == "pickup"]
            loaded = [task for _, run in calls[at:] for task in run if task and task.kind == "delivery"]
        else:
            unloaded, loaded = (
                [task for task in here if task.kind == kind] for kind in ("delivery", "pickup")
            )
        if any(arrive > task.deadline for task in unloaded):
            return
        shortest = arrive + (vehicle.gateway_handling if hub == "G" else vehicle.hub_handling)
        waits = problem.max_wait if waits_at_ends or 0 < at < len(calls) - 1 else 0
        for leave in range(max([shortest, *(task.ready for task in loaded)]), shortest + waits + 1):
            longer = (*stays, (hub, arrive, leave))
            if at == len(calls) - 1:
                yield longer
                continue
            road = hub, calls[at + 1][0]
            reached = leave + int(problem.matrix.time[row(road[0]), row(road[1])])
            if all(
                vehicle.capacity <= limit.max_capacity or reached <= limit.start or leave >= limit.end
                for limit in problem.road_limits
                if (limit.origin, limit.destination) == road
            ):
                yield from extend(longer, reached)

    for start in range(max(task.deadline for task in problem.tasks) + 1):
        yield from extend((), start)


def _held(problem, trip):
    return [(hub, t) for hub, a, b in trip.stays if problem.docks[hub] is not None for t in range(a, b)]


def plans(problem, trips, bound=lambda: inf):
    """Every plan of these timed trips that costs less than `bound()`."""
    by_first_task = {}
    for trip in sorted(trips, key=lambda trip: trip.cost / len(trip.tasks)):
        by_first_task.setdefault(min(trip.tasks), []).append(
            (frozenset(trip.tasks), _held(problem, trip), trip)
        )

    @cache
    def least(left):
        options = by_first_task.get(min(left), []) if left else None
        if options is None:
            return 0.0
        return min(
            (trip.cost + least(left - tasks) for tasks, _, trip in options if tasks <= left), default=inf
        )

    def complete(chosen, left, cost, in_use):
        if not left:
            yield chosen
            return
        for tasks, held, trip in by_first_task.get(min(left), []):
            count = problem.vehicles[trip.vehicle].count
            if (
                tasks <= left
                and cost + trip.cost + least(left - tasks) < bound()
                and all(in_use[slot] < problem.docks[slot[0]] for slot in held)
                and (count is None or sum(each.vehicle == trip.vehicle for each in chosen) < count)
            ):
                yield from complete([*chosen, trip], left - tasks, cost + trip.cost, in_use + Counter(held))

    return complete([], frozenset(range(len(problem.tasks))), 0.0, Counter())


def optimum(problem, waits_at_ends=False):
    best = [inf]
    for plan in plans(problem, timed_trips(problem, waits_at_ends), lambda: best[0] * (1 - 1e-15)):
        best[0] = sum(trip.cost for trip in plan)
    return best[0]
