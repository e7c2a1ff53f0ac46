"""The resource that carries a route's carrier, depot, clock and open tasks, and charges its whole cost.

Forward labels with open tasks have earned revenue and not yet paid for it, so the engine's own completion
bounds, which know only the vertex, cannot prune them. This resource therefore charges ahead, as A* does: a
label costs the greatest value that its path has had of *spent so far* plus *a lower bound on the rest*. That
never falls, and at a sink it is the reduced cost. The engine's thresholds and beams then act on it.
"""

from math import inf
from typing import Any, NamedTuple

import numpy as np
from numba.extending import register_jitable

from bpc.problems.crowd_delivery.arrays import NO_DEPOT
from gpu_pricing.resources.declaring import declares

# The state. The first five fields are ordered. KEY is a hash of all that must be equal for one label to
# dominate another, and comes with its negative so that the sieve tests equality.
# The open tasks come last, sorted.
SPENT, CLOCK, OVERLOAD, KEY, ANTI_KEY, AHEAD, ROOM, CARRIER, DEPOT, OPEN, TASKS = range(11)
_KEYS = 2**24  # float32, the sieve's type, holds these exactly


@declares(ordered=5)
class CrowdRoute(NamedTuple):
    """Vertices are numbered as in `Layout`, and tasks from 0."""

    # For each arc.
    charge: np.ndarray  # its reduced cost at the least rate
    distance: np.ndarray
    time: np.ndarray
    # For each carrier.
    home: np.ndarray
    capacity: np.ndarray
    room: np.ndarray
    extra_rate: np.ndarray
    likeness: np.ndarray  # equal for carriers to whom every continuation costs the same
    opening: np.ndarray  # the bound at its source, which the source's dual charges
    bonus: np.ndarray  # [carriers, items]: duals of the rows that tie the two
    # For each place.
    demand: np.ndarray
    units: np.ndarray
    due: np.ndarray
    stocks: np.ndarray
    # See `Outlook`.
    table: np.ndarray
    column: np.ndarray
    slot_rate: float
    latest: np.ndarray
    late_penalty: float
    first_customer: int
    first_pickup: int
    first_dropoff: int
    first_source: int
    most_open: int

    def width(self) -> int:
        return TASKS + self.most_open

    def start(self, state: Any, vertex: int) -> float:
        carrier = vertex - self.first_source
        state[SPENT] = state[CLOCK] = state[KEY] = state[ANTI_KEY] = state[OPEN] = 0.0
        state[OVERLOAD], state[AHEAD] = -self.capacity[carrier], self.opening[carrier]
        state[ROOM], state[CARRIER], state[DEPOT] = self.room[carrier], carrier, self.home[carrier]
        return 0.0

    def extend(self, old: Any, new: Any, arc: int, tail: int, head: int) -> float:
        carrier, depot, room = int(old[CARRIER]), int(old[DEPOT]), int(old[ROOM])
        home, vertex = self.home[carrier], np.int64(head)
        spent = old[SPENT] + self.charge[arc] + self.extra_rate[carrier] * self.distance[arc]
        if vertex >= self.first_source:
            ends_at = vertex - self.first_source - len(self.home)
            if old[OPEN] > 0 or ends_at != (self.first_customer if home == NO_DEPOT else home):
                return inf
            return max(0.0, spent - old[SPENT] - old[AHEAD])
        room -= self.units[vertex]
        overload = old[OVERLOAD] + self.demand[vertex]
        if room < 0 or overload > 0.0 or not self.stocks[depot % len(self.stocks), vertex]:
            return inf
        if not _carry_tasks(self, old, new, vertex):
            return inf
        clock = old[CLOCK] + self.time[arc] if self.late_penalty > 0.0 else 0.0
        spent += self.late_penalty * max(0.0, clock - self.due[vertex])
        if vertex < self.first_customer:
            depot = vertex  # type: ignore[assignment]
        elif vertex < self.first_dropoff:
            spent -= self.bonus[carrier, vertex - self.first_customer]
        if room == 0 and home == NO_DEPOT and depot != NO_DEPOT:
            depot = 0  # no customer can follow, so it no longer matters which depot it was
        new[SPENT], new[CLOCK], new[OVERLOAD] = spent, clock, overload
        new[ROOM], new[CARRIER], new[DEPOT] = room, carrier, depot
        key = self.likeness[carrier] * 7919 + depot + 1
        for at in range(int(new[OPEN])):
            key = (key * 1_000_003 + int(new[TASKS + at]) + 1) % _KEYS
        new[KEY], new[ANTI_KEY] = key, -key
        rise = max(0.0, spent + rest_bound(self, new, vertex) - old[SPENT] - old[AHEAD])
        new[AHEAD] = old[SPENT] + old[AHEAD] + rise - spent
        return rise

    def dominate(self, first: Any, second: Any, vertex: int) -> float:
        if first[DEPOT] != second[DEPOT] or first[OPEN] != second[OPEN]:
            return inf
        if self.likeness[int(first[CARRIER])] != self.likeness[int(second[CARRIER])]:
            return inf
        for at in range(TASKS, TASKS + int(first[OPEN])):
            if first[at] != second[at]:
                return inf
        # What the second was charged ahead is no advantage of the first, and cannot pay for its cuts.
        return max(0.0, second[AHEAD] - first[AHEAD])


@register_jitable(forceinline=True)
def _carry_tasks(rule: CrowdRoute, old: Any, new: Any, vertex: int) -> bool:
    """Copy the open tasks, with the one that begins or ends here. Returns whether it may."""
    count, kept = int(old[OPEN]), 0
    begins = rule.first_pickup <= vertex < rule.first_dropoff
    ends = vertex >= rule.first_dropoff
    task = vertex - (rule.first_dropoff if ends else rule.first_pickup)
    if begins and count == rule.most_open:
        return False
    for at in range(TASKS, TASKS + count):
        if begins and old[at] >= task:
            if old[at] == task:
                return False
            new[TASKS + kept], begins = task, False
            kept += 1
        if ends and old[at] == task:
            ends = False
        else:
            new[TASKS + kept] = old[at]
            kept += 1
    if begins:
        new[TASKS + kept] = task
        kept += 1
    new[OPEN] = kept
    return not ends


@register_jitable(forceinline=True)
def rest_bound(rule: CrowdRoute, state: Any, vertex: int) -> float:
    """No way from this state to a sink that repeats no stop has a lower reduced cost."""
    depot, room, none = int(state[DEPOT]), int(state[ROOM]), rule.column.shape[1] - 1
    own = rule.home[int(state[CARRIER])] != NO_DEPOT
    context = depot + 1 + (0 if own else rule.first_customer + 1)
    slot = int(min(state[CLOCK] * rule.slot_rate, rule.table.shape[2] - 1))
    bound, lateness = rule.table[room, vertex, slot, rule.column[context, none, none]], 0.0
    for at in range(TASKS, TASKS + int(state[OPEN])):
        task = int(state[at])
        lateness += max(0.0, state[CLOCK] - rule.latest[vertex, task])
        for before in range(TASKS, at + 1):
            column = rule.column[context, task, int(state[before])]
            bound = max(bound, rule.table[room, vertex, slot, column])
    return bound + rule.late_penalty * lateness
