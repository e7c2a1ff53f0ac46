"""The pricing graph. Each stop has two vertices: one for a visit that does all its work, one for a part.

A plan has at most one whole visit to a stop, so whole visits are the graph's items, and ng memory and rank-1
cuts apply to them as they do in routing without splits.
"""

from typing import NamedTuple

import numpy as np

from bpc.problems.split_rebalancing.instance import Instance
from bpc.problems.split_rebalancing.load_curve import LoadCurve
from gpu_pricing import Capacity, Graph

# Time alone limits the paths unless it allows this many times the visits that a whole plan needs.
_LONG_WALK = 30


class Layout(NamedTuple):
    """Vertex ``s`` is the depot or a whole visit to stop ``s``, and ``s + stops - 1`` a partial visit.

    Attributes
    ----------
    stop
        For each vertex.
    leg, tail_stop, head_stop
        For each arc.
    arc_of
        By leg, and by whether its tail and its head are partial; -1 where there is none.
    route_visits
        The most visits that a route can make.
    """

    graph: Graph
    stop: np.ndarray
    leg: np.ndarray
    tail_stop: np.ndarray
    head_stop: np.ndarray
    arc_of: np.ndarray
    clock: Capacity
    curve: LoadCurve
    route_visits: int


def lay_out(instance: Instance) -> Layout:
    size, legs, capacity, grain = instance.size, instance.legs, instance.capacity, instance.grain
    stop = np.append(np.arange(size), np.arange(1, size))
    partial, amount, sign = (
        np.arange(len(stop)) >= size,
        np.abs(instance.surplus[stop]),
        np.sign(instance.surplus[stop]),
    )
    smallest, largest = np.where(partial, grain, amount), np.minimum(capacity, amount - grain * partial)
    exists = smallest <= largest + instance.slack
    largest = np.maximum(smallest, largest)

    leg, *copies = np.indices((len(legs.tails), 2, 2)).reshape(3, -1)
    ends = legs.tails[leg], legs.heads[leg]
    tails, heads = (end + copy * (size - 1) * (end > 0) for end, copy in zip(ends, copies, strict=True))
    quickest = legs.quickest()
    usable = exists[tails] & exists[heads] & (ends[0] != ends[1])
    usable &= (partial[tails] == copies[0]) & (partial[heads] == copies[1])
    usable &= ((tails > 0) | (sign[heads] > 0)) & ((heads > 0) | (sign[tails] < 0))
    usable &= (sign[tails] != sign[heads]) | (smallest[tails] + smallest[heads] <= capacity + instance.slack)
    usable &= quickest[0, ends[0]] + legs.time[leg] + quickest[ends[1], 0] <= instance.max_duration
    arc_of = np.where(usable, np.cumsum(usable) - 1, -1).reshape(-1, 2, 2)
    leg, tails, heads = leg[usable], tails[usable], heads[usable]
    items = np.where(partial, -1, stop - 1)
    graph = Graph(tails, heads, legs.distance[leg], sources=0, sinks=0, vertex_count=len(stop), items=items)

    walk = _longest_walk(instance, _LONG_WALK * instance.most_visits)
    visits = min(walk, instance.most_visits)
    binds = (visits + 1) * legs.time[leg].max(initial=0.0) > instance.max_duration
    if binds and walk < _LONG_WALK * instance.most_visits:
        clock, step, limit = Capacity(instance.max_duration, arc_use=legs.time[leg]), np.zeros(len(leg)), 0.0
    else:
        clock, step, limit = Capacity(visits + 1, arc_use=1.0), legs.time[leg] * binds, instance.max_duration
    curve = LoadCurve(  # type: ignore[call-arg]
        least=np.where(sign > 0, smallest, -largest),
        most=np.where(sign > 0, largest, -smallest),
        rate=np.zeros(len(stop)),
        room=np.where(stop > 0, capacity, 0.0),
        stop=stop,
        step=step,
        limit=float(limit),
        junction=np.full(len(stop), -1),
        turns=np.zeros((1, 1, 1)),
        grain=grain,
        slack=instance.slack,
        pieces=int(min(size - 1, walk + 1, capacity if grain else size)),
    )
    return Layout(graph, stop, leg, stop[tails], stop[heads], arc_of, clock, curve, max(visits, 1))


def _longest_walk(instance: Instance, enough: int) -> int:
    """The most visits within the duration limit, or `enough` if it is as many or a cycle takes no time."""
    time = instance.legs.quickest()
    between = np.where(np.eye(instance.size - 1, dtype=bool), np.inf, time[1:, 1:])
    if (between + between.T).min() <= 1e-6 * instance.max_duration:
        return enough
    reached, visits = time[0, 1:], 0
    while visits < enough and (reached + time[1:, 0]).min() <= instance.max_duration * (1 + 1e-8):
        reached, visits = (reached[:, None] + between).min(axis=0), visits + 1
    return visits
