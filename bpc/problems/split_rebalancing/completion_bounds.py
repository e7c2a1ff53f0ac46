"""Lower bounds on the rest of a path, by vertex, time left and load, which let pricing drop most labels.

A dynamic program gives them anew for each set of duals. Of ng memory it knows only the two-cycles.
"""

from math import inf
from typing import NamedTuple

import numpy as np

from bpc.core.numbers import common_step
from bpc.model.extensions import (
    PricingRequest,
)
from bpc.problems.split_rebalancing.layout import Layout
from bpc.problems.split_rebalancing.load_curve import LoadCurve
from gpu_pricing_jit import inlined, kernel
from gpu_pricing_jit.arrays import Flags, Floats, Floats3, Floats4, Integers

_MOST_SLOTS = 48
# Slots times moves times loads, beyond which a table would cost more than it saves.
_MOST_WORK = 3e7
_WORK_PER_STEP = 2e-9
# Arcs shorter than a slot may form a cycle that gains for ever. After this many sweeps, the program gives up.
_MOST_SWEEPS = 8


class _Direction(NamedTuple):
    """Paths lead from `tails` to `heads`, and end at vertex 0."""

    tails: Integers
    heads: Integers
    charge: Floats
    slots: Integers
    may_return: Flags  # whether the tail may follow the head again at once
    # For each vertex.
    least: Integers
    most: Integers
    rate: Floats


def with_completion_bounds(
    curve: LoadCurve, layout: Layout, request: PricingRequest
) -> tuple[LoadCurve, float]:
    """The resource with bounds for these prices, unless loads are too many or not whole; and the work."""
    graph, limit, loads = layout.graph, layout.clock.limit, curve.room.max() + 1
    time = np.broadcast_to(layout.clock.arc_use, graph.arc_count).astype(np.float64)
    slot = max(common_step(time), limit / _MOST_SLOTS) or 1.0
    count = int(limit / slot + 1e-6) + 1
    # The program tries each arc, and each quantity at each vertex, at every load.
    work = count * max(graph.arc_count, float((curve.most - curve.least).sum())) * loads
    if not curve.grain or work > _MOST_WORK or request.threshold == inf:
        return curve, 0.0
    slots, prices = (time / slot + 1e-9).astype(np.int64), request.prices
    ends = graph.tails.astype(np.int64), graph.heads.astype(np.int64)
    charge = np.where(request.active, graph.costs - prices.arcs, inf) - prices.vertices[np.array(ends[::-1])]
    # By the item in between and the one returned to. A partial visit, in the last place, is no item.
    remembers = np.zeros((graph.item_count + 1,) * 2, bool)
    if request.memory is not None:
        remembers[:-1, :-1], remembers[-1, :-1] = request.memory, True
    least, most = curve.least.astype(np.int64), curve.most.astype(np.int64)
    rest = np.empty((2, count, graph.vertex_count, int(loads)))
    for back, (tails, heads) in enumerate((ends, ends[::-1])):
        may_return = ~remembers[graph.items[heads], graph.items[tails]]
        arriving, leaving = np.full((*rest.shape[1:], 3), inf), np.empty((*rest.shape[2:], 3))
        changed = np.zeros(graph.vertex_count, bool)
        amounts = (-most, -least, -curve.rate) if back else (least, most, curve.rate)
        _fill(
            _Direction(tails, heads, charge[back], slots, may_return, *amounts),
            arriving,
            leaving,
            changed,
            rest[back],
        )
    sizes = np.abs(charge[charge < inf]).max(initial=0.0) + np.abs(curve.rate).max() * loads
    ceiling = request.threshold + 1e-11 * sizes * count  # rounding must never refuse a path that a join made
    return curve._replace(
        charge=charge, slots=slots, rest=rest, ceiling=float(ceiling)
    ), _WORK_PER_STEP * work


@inlined
def _admit(top: np.ndarray, vertex: int, load: int, cost: float, onward: float) -> bool:
    """`top` holds the least cost, its next vertex, and the least by any other. Returns whether it changed."""
    best = top[vertex, load, 0]
    if cost < best:
        top[vertex, load, 2] = top[vertex, load, 2] if onward == top[vertex, load, 1] else best
        top[vertex, load, 0], top[vertex, load, 1] = cost, onward
        return True
    if cost < top[vertex, load, 2] and onward != top[vertex, load, 1]:
        top[vertex, load, 2] = cost
        return True
    return False


@kernel("completion bounds")
def _fill(way: _Direction, arriving: Floats4, leaving: Floats3, changed: Flags, rest: Floats3) -> None:
    """`rest` is by slots left, vertex, and the load after the visit. `arriving` is by the load before it."""
    slots, vertices, loads = rest.shape
    for slot in range(slots):
        leaving.fill(inf)
        arriving[slot, 0, 0, 0] = 0.0
        any_changed, sweeps = True, 0
        while any_changed:
            if sweeps == _MOST_SWEEPS:
                rest[slot:].fill(-inf)
                return
            changed.fill(False)
            any_changed = False
            for arc in range(len(way.tails)):
                tail, head, taken = way.tails[arc], way.heads[arc], way.slots[arc]
                if tail == 0 or taken > slot or way.charge[arc] == inf or (taken > 0 and sweeps > 0):
                    continue
                after, charge = arriving[slot - taken], way.charge[arc]
                barred = -1.0 if way.may_return[arc] else float(tail)
                for load in range(max(0, -way.most[head]), min(loads, loads - way.least[head])):
                    cost = charge + after[head, load, 2 if after[head, load, 1] == barred else 0]
                    if cost < leaving[tail, load, 2] and _admit(leaving, tail, load, cost, float(head)):
                        changed[tail] = any_changed = True
            for vertex in range(vertices):
                if not changed[vertex]:
                    continue
                least, most, rate = way.least[vertex], way.most[vertex], way.rate[vertex]
                for quantity in range(least, most + 1):
                    extra = rate * quantity - min(rate * least, rate * most)
                    for load in range(max(0, quantity), min(loads, loads + quantity)):
                        top = leaving[vertex, load]
                        best, onward, second = top[0], top[1], top[2]
                        _admit(arriving[slot], vertex, load - quantity, extra + best, onward)
                        # The second's next vertex is not known, and counts as one that nothing bars.
                        known = arriving[slot, vertex, load - quantity, 2]
                        arriving[slot, vertex, load - quantity, 2] = min(known, extra + second)
            sweeps += 1
        for vertex in range(vertices):
            for load in range(loads):
                rest[slot, vertex, load] = leaving[vertex, load, 0] if vertex else 0.0
