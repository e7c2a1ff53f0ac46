"""The pricing graphs: one for each vehicle type and trip shape, side by side.

A vertex is a task, a stay at the gateway, or the nowhere in which a trip starts or ends. An arc is a leg, or
joins two tasks of one stay. A road that is barred at times has a parallel arc for each spell that it is open.
"""

from itertools import product
from typing import NamedTuple

import numpy as np

from bpc.core.deadline import check_set_up, checking
from bpc.problems.express_backhaul.tables import GATEWAY, Tables
from gpu_pricing import Graph
from gpu_pricing_jit.arrays import Floats, Integers

NOWHERE, AT_GATEWAY, DELIVERY, PICKUP = range(4)
SHAPES = ((DELIVERY,), (PICKUP,), (DELIVERY, PICKUP), (PICKUP, DELIVERY))


class Vertices(NamedTuple):
    """`part` numbers the pairs of vehicle type and shape. `home` is the least time to the gateway."""

    part: Integers
    role: Integers
    task: Integers
    place: Integers
    handling: Floats
    longest: Floats
    ready: Floats
    deadline: Floats
    weight: Floats
    most_load: Floats
    home: Floats


class Layout(NamedTuple):
    """Arcs are sorted by tail, head and time.

    Attributes
    ----------
    moves, travel, first_leave, last_leave
        For each arc: whether it starts a new stay, how long it takes, and when it may be entered.
    earliest, latest
        For each vertex, bounds on the end of its stay if the vehicle does not linger for a later task.
    """

    graph: Graph
    vertices: Vertices
    moves: np.ndarray
    travel: np.ndarray
    first_leave: np.ndarray
    last_leave: np.ndarray
    earliest: np.ndarray
    latest: np.ndarray


def lay_out(tables: Tables) -> Layout:
    out, home = tables.quickest()
    vertices, sources, sinks, tails, heads = _skeleton(tables, home)
    role, place, handling = vertices.role, vertices.place, vertices.handling
    earliest = np.where(
        role == DELIVERY, vertices.ready + out[place] + handling, np.maximum(vertices.ready, handling)
    )
    latest = np.select(
        [role == DELIVERY, role == PICKUP],
        [vertices.deadline + handling, vertices.deadline - vertices.home],
        tables.horizon,
    )

    check_set_up()
    on_road = (role[tails] != NOWHERE) & (role[heads] != NOWHERE)
    moves = ~on_road | (place[tails] != place[heads])
    travel = on_road * tables.time[place[tails], place[heads]]
    alike = role[tails] == role[heads]
    usable = (vertices.longest >= 0) & (vertices.weight <= vertices.most_load) & (earliest <= latest)
    keep = usable[tails] & usable[heads]
    # The order of the tasks within a stay is immaterial, so only one order is kept.
    keep &= moves | ~alike | (vertices.task[tails] < vertices.task[heads])
    keep &= ~alike | (vertices.weight[tails] + vertices.weight[heads] <= vertices.most_load[heads])
    keep &= earliest[tails] + moves * (travel + handling[heads]) <= latest[heads]
    lingering = np.where(role == DELIVERY, vertices.deadline + vertices.longest, latest)
    keep &= lingering[tails] + moves * (travel + vertices.longest[heads]) >= earliest[heads]

    check_set_up()
    vehicle = vertices.part[tails] // len(SHAPES)
    arcs = np.flatnonzero(keep)
    first, last = np.zeros(len(arcs)), np.full(len(arcs), tables.horizon)
    for origin, destination, first_barred, last_barred, largest in checking(tables.bans, 1):
        hit = on_road[arcs] & (place[tails[arcs]] == origin) & (place[heads[arcs]] == destination)
        hit &= (tables.capacity[vehicle[arcs]] > largest) & (first_barred <= last_barred)
        arcs = np.append(arcs, arcs[hit])
        first = np.append(first, np.maximum(first[hit], last_barred + 1))
        last = np.append(np.where(hit, np.minimum(last, first_barred - 1), last), last[hit])
        spell = np.maximum(first, earliest[tails[arcs]]) <= np.minimum(last, lingering[tails[arcs]])
        arcs, first, last = arcs[spell], first[spell], last[spell]
    order = np.lexsort((first, heads[arcs], tails[arcs]))
    arcs, first, last = arcs[order], first[order], last[order]

    check_set_up()
    share = np.array([tables.round_trip_share if len(shape) > 1 else 1.0 for shape in SHAPES])
    rate = tables.rate[vehicle] * share[vertices.part[tails] % len(SHAPES)]
    graph = Graph(
        tails[arcs],
        heads[arcs],
        (on_road * rate * tables.distance[place[tails], place[heads]])[arcs],
        sources=sources,
        sinks=sinks,
        vertex_count=len(role),
        items=vertices.task,
    )
    return Layout(graph, vertices, moves[arcs], travel[arcs], first, last, earliest, latest)


def _skeleton(
    tables: Tables, home: np.ndarray
) -> tuple[Vertices, list[int], list[int], np.ndarray, np.ndarray]:
    """The vertices, the sources, the sinks, and the tails and heads of the arcs that the shapes allow."""
    of_kind = {DELIVERY: np.flatnonzero(~tables.is_pickup), PICKUP: np.flatnonzero(tables.is_pickup)}
    rows: list[tuple[int, int, int]] = []
    pairs: list[np.ndarray] = []
    sources, sinks = [], []

    def add(part: int, role: int, tasks: np.ndarray) -> np.ndarray:
        rows.extend((part, role, task) for task in tasks.tolist())
        return np.arange(len(rows) - len(tasks), len(rows))

    def join(tails: np.ndarray, heads: np.ndarray) -> None:
        pairs.append(np.array([np.repeat(tails, len(heads)), np.tile(heads, len(tails))]))

    for part, (vehicle, shape) in enumerate(product(range(len(tables.fleet)), SHAPES)):
        if not tables.fleet[vehicle]:
            continue
        previous = add(part, AT_GATEWAY if shape[0] == DELIVERY else NOWHERE, np.array([-1]))
        sources.append(int(previous[0]))
        for role in shape:
            if role == DELIVERY and shape[0] == PICKUP:
                # With a gateway vertex for each last pickup, whole flows on arcs mean whole trips.
                passages = add(part, AT_GATEWAY, np.full(len(previous), -1))
                pairs.append(np.array([previous, passages]))
                previous = passages
            layer = add(part, role, of_kind[role])
            join(previous, layer)
            join(layer, layer)
            previous = layer
        sink = add(part, AT_GATEWAY if shape[-1] == PICKUP else NOWHERE, np.array([-1]))
        join(previous, sink)
        sinks.append(int(sink[0]))

    parts, roles, task = np.array(rows).T.copy()
    vehicles, place = parts // len(SHAPES), np.append(tables.hub, GATEWAY)[task]
    vertices = Vertices(
        parts,
        roles,
        task,
        place,
        np.where(roles == NOWHERE, 0.0, tables.handling[vehicles, place]),
        np.where(roles == NOWHERE, 0.0, tables.longest[vehicles, place]),
        np.append(tables.ready, 0.0)[task],
        np.append(tables.deadline, tables.horizon)[task],
        np.append(tables.weight, 0.0)[task],
        tables.most_load[vehicles],
        home[place],
    )
    tails, heads = np.concatenate(pairs, axis=1)
    return vertices, sources, sinks, tails, heads
