"""The problem as arrays, with every time finite. Place 0 is the gateway."""

from math import inf
from typing import NamedTuple

import numpy as np

from bpc.core.geometry import least_ways
from bpc.problems.express_backhaul.data import ExpressBackhaulProblem
from gpu_pricing_jit.arrays import Flags, Floats, Floats2, Integers

GATEWAY = 0
_LOAD_SLACK = 1 + 1e-9


class Tables(NamedTuple):
    """Whole times are kept as floats.

    Attributes
    ----------
    handling, longest
        The least and the greatest length of a stay, by vehicle type and place. A place that does not take a
        type has a greatest length of -1.
    bans
        Rows of origin, destination, first and last barred departure, and the largest capacity let through.
    horizon
        If trips can be timed at all, they can be timed to end by this.
    """

    distance: Floats2
    time: Floats2
    docks: Integers
    hub: Integers
    is_pickup: Flags
    weight: Floats
    ready: Floats
    deadline: Floats
    capacity: Floats
    most_load: Floats
    fleet: Integers
    rate: Floats
    handling: Floats2
    longest: Floats2
    bans: Floats2
    round_trip_share: float
    horizon: float

    def quickest(self) -> tuple[np.ndarray, np.ndarray]:
        """From the gateway and to it, by any way: travel times may break the triangle inequality."""
        return least_ways(self.time.T, [GATEWAY])[:, 0], least_ways(self.time, [GATEWAY])[:, 0]

    def nearness(self) -> np.ndarray:
        """How far apart tasks are, in travel time and in the time of day."""
        time, middle = self.time[np.ix_(self.hub, self.hub)], (self.ready + self.deadline) / 2
        return time + time.T + np.abs(middle[:, None] - middle) / 2


def tables_of(problem: ExpressBackhaulProblem) -> Tables:
    tasks, vehicles, size = problem.tasks, problem.vehicles, len(problem.tasks)
    number = {place.id: at for at, place in enumerate(problem.places)}
    weight, ready, deadline = (
        np.array([getattr(task, name) for task in tasks], dtype=np.float64)
        for name in ("weight", "ready", "deadline")
    )
    handling = np.array(
        [[kind.gateway_handling] + [kind.hub_handling] * len(problem.hubs) for kind in vehicles], np.float64
    )
    bans = np.zeros((len(problem.road_limits), 5))
    for ban, limit in zip(bans, problem.road_limits, strict=True):
        road = number[limit.origin], number[limit.destination]
        ban[:] = *road, limit.start - problem.time[road] + 1, limit.end - 1, limit.max_capacity
    # An earliest timetable is a chain of stays and legs after some release, and a task brings at most three.
    release = max(ready.max(initial=0), 1 + bans[bans[:, 3] < inf, 3].max(initial=0))
    chain = 3 * size * (handling.max() + problem.time.max())
    horizon = float(min(release + chain, deadline.max(initial=0) + handling.max()))
    # No plan has more stays than this, so it stands for any number of docks.
    plenty = 3 * size + 1
    docks = np.array(
        [plenty if place.docks is None else min(place.docks, plenty) for place in problem.places]
    )
    capacity = np.array([kind.capacity for kind in vehicles])
    # An empty stay holds no dock.
    longest = np.where(docks > 0, handling + min(problem.max_wait, horizon), 0.0)
    too_large = capacity[:, None] > np.array([inf, *(hub.max_capacity for hub in problem.hubs)])
    longest[too_large | (longest < handling)] = -1.0
    return Tables(
        problem.distance.copy(),
        problem.time.copy(),
        docks,
        np.array([number[task.hub] for task in tasks], np.int64),
        np.array([task.kind == "pickup" for task in tasks], bool),
        weight,
        ready,
        np.minimum(deadline, horizon),
        capacity,
        capacity * _LOAD_SLACK,
        np.array([size if kind.count is None else min(kind.count, size) for kind in vehicles], np.int64),
        np.array([kind.cost_per_distance for kind in vehicles]),
        handling,
        longest,
        bans,
        1.0 - problem.discount,
        horizon,
    )
