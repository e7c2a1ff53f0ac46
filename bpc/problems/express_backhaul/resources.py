"""The rules of one trip, as resources of the pricing engine."""

from math import inf
from typing import Any, NamedTuple

import numpy as np

import gpu_pricing as gp
from bpc.problems.express_backhaul.graphs import AT_GATEWAY, DELIVERY, NOWHERE, PICKUP, SHAPES, Layout
from bpc.problems.express_backhaul.tables import Tables
from gpu_pricing_jit import declares
from gpu_pricing_jit.arrays import Flags, Floats, Integers


@declares(ordered=6)
class TripRules(NamedTuple):
    """Loads, times and the way back to the first hub. Docks are the master's business.

    The state is

    0. the earliest end of the present stay, and
    1. minus its latest end. Waiting is bounded, so an interval dominates only those within it;
    2. the weight of the deliveries, or of the pickups;
    3. while delivering, the least time since leaving the gateway, and
    4. minus the latest time of leaving it: a later delivery's `ready` reaches back to that departure;
    5. while picking up, minus the earliest deadline aboard;
    6. the hub at which the trip must end, or 0.
    """

    moves: Flags
    travel: Floats
    first_leave: Floats
    last_leave: Floats
    role: Integers
    place: Integers
    handling: Floats
    longest: Floats
    ready: Floats
    deadline: Floats
    weight: Floats
    most_load: Floats
    home: Floats
    comes_back: Flags
    horizon: float

    def width(self) -> int:
        return 7

    def start(self, state: Any, vertex: int) -> float:
        state[0], state[1], state[2], state[3] = self.handling[vertex], -self.horizon, 0.0, 0.0
        state[4], state[5], state[6] = -self.horizon, -self.horizon, 0.0
        return 0.0

    def extend(self, old: Any, new: Any, arc: int, tail: int, head: int) -> float:
        early, late, load, busy = old[0], -old[1], old[2], old[3]
        departure, due, end = -old[4], -old[5], old[6]
        role, handling, longest = self.role[head], self.handling[head], self.longest[head]
        if self.moves[arc]:
            early, late = max(early, self.first_leave[arc]), min(late, self.last_leave[arc])
            if early > late:
                return inf
            departure = min(departure, late - busy)
            early += self.travel[arc] + handling
            busy += self.travel[arc] + handling
            late = min(late + self.travel[arc] + longest, self.horizon)
        load = self.weight[head] + (load if role == self.role[tail] else 0.0)
        if role == DELIVERY:
            early = max(early, self.ready[head] + busy)
            if self.ready[head] > departure or early - handling > self.deadline[head]:
                return inf
            late = min(late, self.deadline[head] + longest)
            departure = min(departure, self.deadline[head] + handling - busy)
        elif role == PICKUP:
            due = min(due, self.deadline[head])
            early, late = max(early, self.ready[head]), min(late, due - self.home[head])
            busy, departure = 0.0, self.horizon
            if self.role[tail] == NOWHERE and self.comes_back[head]:
                end = float(self.place[head])
        elif role == AT_GATEWAY:
            if early - handling > due:
                return inf
            late = min(late, due + longest)
            busy, departure, due = 0.0, late, self.horizon
        elif end != 0.0 and end != self.place[tail]:
            return inf
        new[0], new[1], new[2], new[3] = early, -late, load, busy
        new[4], new[5], new[6] = -departure, -due, end
        return 0.0 if early <= late and load <= self.most_load[head] else inf

    def dominate(self, first: Any, second: Any, vertex: int) -> float:
        return 0.0 if first[6] == second[6] else inf


def trip_rules(layout: Layout, tables: Tables) -> TripRules:
    vertices = layout.vertices._asdict()
    shape = vertices.pop("part") % len(SHAPES)
    del vertices["task"]
    return TripRules(
        layout.moves,
        layout.travel,
        layout.first_leave,
        layout.last_leave,
        **vertices,
        comes_back=shape == SHAPES.index((PICKUP, DELIVERY)),
        horizon=tables.horizon,
    )


def clock(layout: Layout, tables: Tables, timed: bool) -> gp.TimeWindows | gp.Capacity:
    """A looser rule that orders the labels and gives completion bounds. `timed`: all have deadlines."""
    vertices, graph = layout.vertices, layout.graph
    if timed:
        step = layout.travel + layout.moves * vertices.handling[graph.heads]
        return gp.TimeWindows(step, np.minimum(layout.earliest, layout.latest), layout.latest)
    phases = np.array([len(shape) for shape in SHAPES])[vertices.part % len(SHAPES)]
    most = np.minimum(phases * vertices.most_load, tables.weight.sum())
    return gp.Capacity(most, vertices.weight)
