"""The stages of a route: who drives, and which tasks are open.

A *context* is an own vehicle's depot, or for a driver, whether a depot has been passed yet.
"""

from collections.abc import Iterable

import numpy as np

from bpc.problems.crowd_delivery.arrays import NO_DEPOT, Arrays
from bpc.problems.crowd_delivery.layout import Layout
from bpc.problems.crowd_delivery.program import BARRED, Stages

OWN, CROWD = 0, 1  # the fleets
# The drivers' contexts, in the order in which the program needs them.
STOCKED, UNSTOCKED = NO_DEPOT - 1, NO_DEPOT

# A context, and the open tasks as bits.
Key = tuple[int, int]


def route_stages(
    arrays: Arrays, layout: Layout, keys: Iterable[Key]
) -> tuple[Stages, np.ndarray, np.ndarray]:
    """The stages with these keys or no open task; each carrier's first; and each one's tasks, then -1."""
    wanted = {*keys, *((home, 0) for home in arrays.home.tolist())}
    wanted |= {(STOCKED, tasks) for context, tasks in wanted if context == UNSTOCKED}
    ordered = sorted(wanted, key=lambda key: (key[1].bit_count(), key))
    number = {key: at for at, key in enumerate(ordered)}
    contexts = np.array([context for context, _ in ordered])
    follow = _through_customers(arrays, contexts)
    aboard = np.full((len(ordered), ordered[-1][1].bit_count() + 1), -1)
    for stage, (context, tasks) in enumerate(ordered):
        if context == UNSTOCKED:
            follow[stage, : arrays.first_customer] = number[STOCKED, tasks]
        rest = tasks
        for place in range(tasks.bit_count()):
            bit = rest & -rest
            rest, task = rest ^ bit, bit.bit_length() - 1
            aboard[stage, place] = task
            if (without := number.get((context, tasks ^ bit))) is not None:
                follow[stage, arrays.first_dropoff + task] = without
                follow[without, arrays.first_pickup + task] = stage
    drives = contexts < 0
    sinks = np.where(drives, layout.sink_of(NO_DEPOT), layout.first_sink + contexts)
    taken = np.append(layout.units[arrays.first_pickup : arrays.first_dropoff], 0)[aboard].sum(axis=1)
    rooms = np.maximum(layout.room.max() - taken, 0) + 1
    stages = Stages(
        np.where(drives, CROWD, OWN),
        follow,
        np.where(aboard[:, 0] < 0, sinks, BARRED),
        np.append(0, np.cumsum(rooms)),
    )
    return stages, np.array([number[home, 0] for home in arrays.home.tolist()]), aboard


def gap_stages(arrays: Arrays, layout: Layout) -> tuple[Stages, np.ndarray]:
    """Stages that lead through customers to one task stop or sink.

    Also returns their numbers, by fleet, by whether a depot must come first, and by that vertex.
    """
    homes, stops = np.unique(arrays.home).tolist(), range(arrays.first_pickup, arrays.first_driver)
    ends = [(OWN, home, layout.sink_of(home)) for home in homes if home != NO_DEPOT]
    ends += [(OWN, STOCKED, stop) for stop in stops if ends]
    if NO_DEPOT in homes:
        for context in (STOCKED, UNSTOCKED):
            ends += [(CROWD, context, goal) for goal in (*stops, layout.sink_of(NO_DEPOT))]
    fleets, contexts, goals = np.array(ends).T.copy()
    unstocked, numbers = contexts == UNSTOCKED, np.full((2, 2, layout.graph.vertex_count), BARRED)
    numbers[fleets, unstocked.astype(int), goals] = np.arange(len(ends))
    follow = _through_customers(arrays, contexts)
    follow[unstocked, : arrays.first_customer] = numbers[CROWD, 0, goals[unstocked], None]
    first_row = np.arange(len(ends) + 1) * (layout.room.max() + 1)
    return Stages(fleets, follow, np.where(unstocked, BARRED, goals), first_row), numbers


def _through_customers(arrays: Arrays, contexts: np.ndarray) -> np.ndarray:
    """`Stages.follow` with customers alone, who leave the stage as it is."""
    customers = slice(arrays.first_customer, arrays.first_pickup)
    served = arrays.stocks[np.maximum(contexts, NO_DEPOT), customers] | (contexts == STOCKED)[:, None]
    follow = np.full((len(contexts), arrays.first_driver), BARRED, np.int32)
    follow[:, customers] = np.where(served, np.arange(len(contexts))[:, None], BARRED)
    return follow
