"""The arrays that the search works on. A *mode* is a type of vehicle with its two depots."""

from typing import Annotated, NamedTuple

import numpy as np

from bpc.problems.routing.ruin_recreate.layout import record
from gpu_pricing_jit.arrays import Flags2, Floats, Floats2, Floats3, Integers, Integers2

NONE = -1

# `dropoff` is that of a shipment's pickup. `first` and `end` span its windows.
SITE = record("open close service carried", "first end request dropoff")
MODE = record(
    "open close fixed_cost per_distance per_time max_distance max_duration pace",
    "vehicle start end table",
    "timed",
)
# `weight` is the price of leaving it out: its penalty, or one that the search adapts if it is required.
REQUEST = record("weight", "first end place seen", "required")
# On a route: the earliest departure, the latest arrival, and the first unit of the shipments aboard after.
NODE = record("ready latest aboard", "next route")
ROUTE = record("cost", "first size mode seen", "touched")
CONTROL = record(
    "temperature cost best_cost weight_step price",
    "slots routes missing logged touched pending scans steps route mode place before second",
    "relaxed",
)


class Model(NamedTuple):
    distance: Floats3  # by table
    time: Floats3
    sites: Annotated[np.ndarray, SITE, 1]
    windows: Floats2
    goods: Floats3  # by place and unit: the delivery, and the changes in the saleable and in the whole load
    capacity: Floats2
    allowed: Flags2
    counts: Integers
    modes: Annotated[np.ndarray, MODE, 1]
    options: Integers  # the first place of each option of each request
    neighbours: Integers2  # by place, itself first
    solo_costs: Floats2  # by vehicle and first place
    solo_modes: Integers2


class State(NamedTuple):
    """One solution, which a step edits in place. `log` keeps the routes that it touches, to undo it."""

    control: Annotated[np.ndarray, CONTROL, 1]
    requests: Annotated[np.ndarray, REQUEST, 1]
    nodes: Annotated[np.ndarray, NODE, 1]
    routes: Annotated[np.ndarray, ROUTE, 1]
    sums: Floats3  # by route and unit: the two changes over the whole route
    fleet: Integers
    log: Integers  # for each route: its slot, mode, size and places
    touched: Integers
    pending: Integers  # the requests to insert
    keys: Floats
    walk: Integers
    trial: Integers
    best: Integers  # as the log, with NONE at the end
    random: Integers
