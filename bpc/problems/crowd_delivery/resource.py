"""The resource that carries a route's carrier, depot, clock and open tasks, and charges its whole cost.

Forward labels with open tasks have earned revenue and not yet paid for it, so the engine's own completion
bounds, which know only the vertex, cannot prune them. This resource therefore charges ahead, as A* does: a
label costs the greatest value that its path has had of *spent so far* plus *a lower bound on the rest*. That
never falls, and at a sink it is the reduced cost. The engine's thresholds and beams then act on it.
"""

from math import inf
from typing import Any, NamedTuple

import numpy as np

from bpc.problems.crowd_delivery.arrays import NO_DEPOT
from bpc.problems.crowd_delivery.program import BARRED
from gpu_pricing_jit import declares
from gpu_pricing_jit.arrays import Flags2, Floats, Floats2, Int32s2, Integers, Integers2

# The state. The first five fields are ordered. KEY is a hash of all that must be equal for one label to
# dominate another, and comes with its negative so that the sieve tests equality.
SPENT, CLOCK, OVERLOAD, KEY, ANTI_KEY, AHEAD, ROOM, CARRIER, DEPOT, STAGE = range(10)
_KEYS = 2**24 - 1  # a mask: float32, the sieve's type, holds these exactly


@declares(ordered=5)
class CrowdRoute(NamedTuple):
    """Vertices are numbered as in `Layout`, and tasks from 0."""

    # For each arc.
    charge: Floats  # its reduced cost at the least rate
    distance: Floats
    time: Floats
    # For each carrier.
    home: Integers
    capacity: Floats
    room: Integers
    extra_rate: Floats
    likeness: Integers  # equal for carriers to whom every continuation costs the same
    opening: Floats  # the bound at its source, which the source's dual charges
    first_stage: Integers
    bonus: Floats2  # [carriers, items]: duals of the rows that tie the two
    # For each place.
    demand: Floats
    units: Integers
    due: Floats
    stocks: Flags2
    latest: Floats2  # [places, tasks]: when a route must leave to reach the dropoff by its due time
    # For each stage; see `Stages`.
    follow: Int32s2
    goal: Integers
    first_row: Integers
    aboard: Integers2  # its open tasks, and then -1
    table: Floats2  # [rows, vertices]: no way to a sink that repeats no stop has a lower reduced cost
    late_penalty: float
    first_customer: int
    first_dropoff: int
    first_source: int

    def width(self) -> int:
        return STAGE + 1

    def start(self, state: Any, vertex: int) -> float:
        carrier = vertex - self.first_source
        state[SPENT] = state[CLOCK] = state[KEY] = state[ANTI_KEY] = 0.0
        state[OVERLOAD], state[AHEAD] = -self.capacity[carrier], self.opening[carrier]
        state[ROOM], state[CARRIER], state[DEPOT] = self.room[carrier], carrier, self.home[carrier]
        state[STAGE] = self.first_stage[carrier]
        return 0.0

    def extend(self, old: Any, new: Any, arc: int, tail: int, head: int) -> float:
        carrier, depot, stage, vertex = int(old[CARRIER]), int(old[DEPOT]), int(old[STAGE]), np.int64(head)
        spent = old[SPENT] + self.charge[arc] + self.extra_rate[carrier] * self.distance[arc]
        if vertex >= self.first_source:
            return max(0.0, spent - old[SPENT] - old[AHEAD]) if vertex == self.goal[stage] else inf
        following = np.int64(self.follow[stage, vertex])
        room, overload = int(old[ROOM]) - self.units[vertex], old[OVERLOAD] + self.demand[vertex]
        if following == BARRED or room < 0 or overload > 0.0:
            return inf
        if not self.stocks[depot if depot != NO_DEPOT else self.first_customer, vertex]:
            return inf
        clock = old[CLOCK] + self.time[arc] if self.late_penalty > 0.0 else 0.0
        spent += self.late_penalty * max(0.0, clock - self.due[vertex])
        if vertex < self.first_customer:
            depot = vertex  # type: ignore[assignment]
        elif vertex < self.first_dropoff:
            spent -= self.bonus[carrier, vertex - self.first_customer]
        if room == 0 and self.home[carrier] == NO_DEPOT and depot != NO_DEPOT:
            depot = 0  # no customer can follow, so it no longer matters which depot it was
        rest, at = self.table[self.first_row[following] + room, vertex], 0
        while self.aboard[following, at] >= 0:
            rest += self.late_penalty * max(0.0, clock - self.latest[vertex, self.aboard[following, at]])
            at += 1
        rise = max(0.0, spent + rest - old[SPENT] - old[AHEAD])
        key = ((self.likeness[carrier] * 7919 + depot + 1) * 1_000_003 + following) & _KEYS
        new[SPENT], new[CLOCK], new[OVERLOAD], new[KEY], new[ANTI_KEY] = spent, clock, overload, key, -key
        new[AHEAD] = old[SPENT] + old[AHEAD] + rise - spent
        new[ROOM], new[CARRIER], new[DEPOT], new[STAGE] = room, carrier, depot, following
        return rise

    def dominate(self, first: Any, second: Any, vertex: int) -> float:
        if first[DEPOT] != second[DEPOT] or first[STAGE] != second[STAGE]:
            return inf
        if self.likeness[int(first[CARRIER])] != self.likeness[int(second[CARRIER])]:
            return inf
        # What the second was charged ahead is no advantage of the first, and cannot pay for its cuts.
        return max(0.0, second[AHEAD] - first[AHEAD])
