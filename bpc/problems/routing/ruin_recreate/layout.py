"""The arrays that the search works on.

Routes are doubly linked lists of nodes. Node ``i`` is stop ``i``; after the stops come a head and a tail for
each route slot. An open route's tail stands at an extra place that is no distance from anywhere.
"""

from typing import Annotated, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpu_pricing_jit.arrays import Flags2, Floats, Floats2, Integers, Integers2

Records = NDArray[Any]
Record = Any

NONE = -1


def record(floats: str = "", integers: str = "", flags: str = "") -> np.dtype[Any]:
    kinds = ((floats, np.float64), (integers, np.int64), (flags, np.bool_))
    return np.dtype([(name, kind) for names, kind in kinds for name in names.split()], align=True)


# What a place asks of a vehicle: `gain` is the change in saleable load and `net` that in the whole load.
SITE = record("open close service delivery gain net")

# `arc_*` describe the arc to the next node. The other numbers summarise the route around the node.
#
# Up to and including the node, a vehicle that leaves its depot at t <= `last_departure` leaves the node at
# max(t + `busy_before`, `ready`). From the node on, one that arrives at t <= `latest` ends its route at
# max(t + `busy_after`, `finish`).
#
# A run of stops needs a saleable load of `need` on entry, changes the saleable load by `gain` and the whole
# load by `net`, and at its fullest carries `peak` more than on entry.
NODE = record(
    "arc_distance arc_time ready latest busy_before last_departure busy_after finish "
    "need_before gain_before net_before peak_before need_after peak_after",
    "place next previous route",
)

ROUTE = record("distance cost", "head tail vehicle size last_scan", "touched")

# `timed`, `limits_duration` and `loaded` say which rules can bind; the others' summaries are not kept.
VEHICLE = record(
    "capacity fixed_cost cost_per_distance max_distance max_duration",
    "count",
    "closed open_ended timed limits_duration loaded",
)

# For a vehicle type and a stop: the cheapest route that serves it alone, and its nearest permitted depots.
ACCESS = record("solo_cost", "solo_start solo_end nearest_start nearest_end")

# `slots` is one more than the highest route slot ever used.
TOTALS = record(integers="absent routes slots")

POSITION = record("cost", "after start end vehicle")

# A `relaxed` search may leave out any stop whose insertion costs more than its penalty.
CONTROL = record("temperature best_cost penalty_step", "touched scans", "relaxed")


class Model(NamedTuple):
    """The problem, as the kernels read it."""

    distance: Floats2
    distance_into: Floats2  # The transpose, so that both arcs of an insertion are read along rows.
    time: Floats2
    sites: Annotated[np.ndarray, SITE, 1]
    vehicles: Annotated[np.ndarray, VEHICLE, 1]
    may_start: Flags2  # By vehicle type and depot.
    access: Annotated[np.ndarray, ACCESS, 2]
    neighbours: Integers2  # For each stop, the nearest stops in order, itself first.
    terminals: Annotated[np.ndarray, NODE, 1]  # A trial head or tail for each depot, and for the open end.


class Solution(NamedTuple):
    """Feasible routes, and the stops that are on none of them."""

    nodes: Annotated[np.ndarray, NODE, 1]
    routes: Annotated[np.ndarray, ROUTE, 1]
    fleet: Integers  # Routes in use, by vehicle type.
    absent: Integers
    totals: Annotated[np.ndarray, TOTALS, 1]


class Workspace(NamedTuple):
    """What a search keeps besides its solutions."""

    control: Annotated[np.ndarray, CONTROL, 1]
    position: Annotated[np.ndarray, POSITION, 1]
    touched: Integers  # Routes in which the trial solution differs from the accepted one.
    gaps: Integers  # For each route just ruined, the node before the hole.
    keys: Floats
    penalties: Floats  # The price of leaving each stop out.
    best: Integers  # The best complete plan, encoded.
    random: Integers
