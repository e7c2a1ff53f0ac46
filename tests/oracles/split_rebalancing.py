"""Brute force for split rebalancing: a shortest path through all that a fleet can do, unit by unit."""

import heapq
import math
from itertools import count

import numpy as np
from hypothesis import strategies as st

from bpc.core.geometry import Matrix
from bpc.problems.split_rebalancing import Depot, SplitRebalancingProblem, Station, Vehicle


def least_cost(problem):
    """The optimum of a problem with a matrix and whole surpluses, or None if it has no plan."""
    vehicle, surplus = problem.vehicles[0], [0, *(int(station.surplus) for station in problem.stations)]
    rows = list(range(len(surplus)))
    if sum(surplus):
        surplus, rows = [*surplus, -sum(surplus)], [*rows, 0]
    distance, time = (
        table[np.ix_(rows, rows)].tolist() for table in (problem.matrix.distance, problem.matrix.time)
    )
    timed, counted = vehicle.max_duration < math.inf, vehicle.count is not None
    order, settled = count(), {}
    heap = [(0.0, 0, 0.0, 0, 0, tuple(surplus))]
    while heap:
        cost, _, clock, used, at, left = heapq.heappop(heap)
        if settled.get((used, at, left), math.inf) <= clock:
            continue
        settled[used, at, left] = clock
        load = -sum(left)
        if at == 0 and not any(left):
            return cost
        if at == 0 and counted and used == vehicle.count:
            continue
        for to in range(len(left)):
            later = clock + time[at][to] * timed
            if to == at or later > vehicle.max_duration or (to == 0 and load):
                continue
            for quantity in range(min(0, left[to]), max(0, left[to]) + 1):
                if 0 <= load + quantity <= vehicle.capacity:
                    after = (*left[:to], left[to] - quantity, *left[to + 1 :])
                    state = (later, used, to, after) if to else (0.0, used + counted, 0, after)
                    heapq.heappush(heap, (cost + distance[at][to], next(order), *state))
    return None


def problem_of(surplus, distance, time, capacity, count=None, max_duration=math.inf):
    ids = ["depot", *(f"s{number}" for number in range(1, len(surplus) + 1))]
    stations = [Station(name, surplus=each) for name, each in zip(ids[1:], surplus, strict=True)]
    vehicle = Vehicle("truck", capacity, count, max_duration)
    return SplitRebalancingProblem(Depot("depot"), stations, [vehicle], matrix=Matrix(ids, distance, time))


def random_problem(seed, most_stations=4):
    """Asymmetric, non-triangular, zero and Euclidean matrices; idle stations; any balance and limits."""
    random = np.random.default_rng(seed)
    size = int(random.integers(2, most_stations + 1)) + 1
    surplus = random.integers(-4, 5, size - 1)
    if random.random() < 0.7 or size > 4:
        surplus[-1] = np.clip(-surplus[:-1].sum(), -6, 6)

    def table():
        points = random.integers(0, 12, (size, 2))
        kinds = [
            np.rint(np.hypot(*(points[:, None] - points).T)),
            random.integers(1, 13, (size, size)),
            random.integers(0, 13, (size, size)) * (random.random((size, size)) < 0.7),
            np.full((size, size), 4),
            np.zeros((size, size)),
        ]
        return kinds[random.choice(5, p=[0.35, 0.3, 0.15, 0.15, 0.05])] * (1 - np.eye(size))

    capacity = random.choice([1, 2, 2.5, 3, 4, 5, 7, math.inf])
    fleet = [None, None, 1, 2, 3][random.integers(5)]
    return problem_of(
        surplus.tolist(), table(), table(), capacity, fleet, random.choice([16, 20, 24, 32, math.inf])
    )


problems = st.integers(0, 2**32).map(random_problem)
