"""Joining forward and backward labels into paths, and reading those paths back."""

from math import inf
from typing import Annotated, Any, NamedTuple

import numpy as np

from gpu_pricing.cpu.buckets import Work
from gpu_pricing.cpu.fronts import cheapest_cost, clash_bits, front_at, sort_front
from gpu_pricing.cpu.intrinsics import BLOCK, as_uint32, at_most, atomic_load, avoiding, pointer, stack_floats
from gpu_pricing.cpu.rule_table import RuleTable, states
from gpu_pricing.cpu.storage import (
    BAD_COST,
    CLASH_ROW,
    COST_ROW,
    KEY_ROW,
    MEMBER_ROW,
    MOST_KEY_ROWS,
    PROGRESS_ROW,
    STOP,
    Arena,
    Labels,
    Lanes,
    Network,
    Scratch,
)
from gpu_pricing.engine.job import SINK, SOURCE, Topology
from gpu_pricing.resources.bits import lowest_bit
from gpu_pricing_jit import inlined, kernel
from gpu_pricing_jit.arrays import Flags, Int32s, Integers

# `backward` is -1 if the arc ends at a sink. `serial` breaks ties alike on any number of threads.
PAIR = np.dtype([("cost", "f8"), ("serial", "i8"), ("arc", "i8"), ("forward", "i4"), ("backward", "i4")])
Pairs = Annotated[np.ndarray, PAIR, 1]


class Request(NamedTuple):
    pairs: Pairs  # a heap of the cheapest pairs, dearest on top
    usable: Flags  # if not empty, mark each arc that has a pair, anywhere, and keep none
    every: bool
    threads: int


@inlined
def _worse(cost: float, serial: int, other: Any) -> bool:
    return cost > other.cost or (cost == other.cost and serial > other.serial)


def _keep(pairs: np.ndarray, size: int, cost: float, serial: int, link: tuple[int, int, int]) -> int:
    """Add a pair, in place of the dearest if the heap is full. Returns the new size."""
    if size < len(pairs):
        at, size = size, size + 1
        while at > 0 and _worse(cost, serial, pairs[(at - 1) >> 1]):
            pairs[at] = pairs[(at - 1) >> 1]
            at = (at - 1) >> 1
    else:
        at = 0
        while 2 * at + 1 < size:
            child = 2 * at + 1
            if child + 1 < size and _worse(pairs[child + 1].cost, pairs[child + 1].serial, pairs[child]):
                child += 1
            if _worse(cost, serial, pairs[child]):
                break
            pairs[at] = pairs[child]
            at = child
    pair = pairs[at]
    pair.cost, pair.serial = cost, serial
    pair.arc, pair.forward, pair.backward = link
    return size


@kernel("the joining of labels")
def sort_fronts(network: Network, arena: Arena, scratch: Scratch, first_lane: int, end_lane: int) -> None:
    labels, spare, order = pointer(scratch.labels, 0), pointer(scratch.states, 0), pointer(scratch.order, 0)
    for number in range(first_lane, end_lane):
        lane = network.lanes[number]
        if not atomic_load(pointer(network.control, STOP)):
            sort_front(front_at(arena, lane.base, 0), lane, False, labels, spare, order, scratch.room)


@inlined
def _behind(labels: Any, count: int, progress: float) -> int:
    """How many labels have less progress than this."""
    low, high = 0, count
    while low < high:
        middle = (low + high) >> 1
        if labels[middle].progress < progress:
            low = middle + 1
        else:
            high = middle
    return low


@kernel("the joining of labels")
def join(work: Work, rules: RuleTable, request: Request, thread: int) -> int:
    """Join over this thread's share of the arcs. Backward fronts must be sorted. Returns the heap's size."""
    topology, job, lanes, control = (
        work.topology,
        work.job,
        work.network.lanes,
        pointer(work.network.control, 0),
    )
    size, width, marking = len(topology.role), rules.offsets[-1], len(request.usable) > 0
    middle = inf if marking else work.network.frontier[0]
    state = pointer(work.scratch.states, thread * work.scratch.room * max(width, work.arena.key_rows))
    limit, kept, keys = work.threshold, 0, stack_floats(MOST_KEY_ROWS)
    for arc in range(thread, len(topology.tail), request.threads):
        tail, head, step = topology.tail[arc], topology.head[arc], topology.step[arc]
        if job.arc_cost[arc] == inf or topology.role[head] == SOURCE or lanes[tail].count == 0:
            continue
        ends = topology.role[head] & SINK != 0
        if not ends and not marking and middle == inf:
            continue
        other = lanes[head if job.symmetric else size + head]
        forward, backward = (
            front_at(work.arena, lanes[tail].base, width),
            front_at(work.arena, other.base, width),
        )
        least = job.start_cost[size + head] if ends else cheapest_cost(backward.labels, other.count)
        if cheapest_cost(forward.labels, lanes[tail].count) + job.arc_cost[arc] + least >= limit:
            continue
        position = (
            lanes[tail].count if topology.role[tail] else _behind(forward.labels, lanes[tail].count, middle)
        )
        serial, fitting = arc << 32, 0
        while position > 0 and forward.labels[position - 1].cheapest + job.arc_cost[arc] + least < limit:
            position -= 1
            label, old = forward.labels[position], pointer(forward.states, position * width)
            arrival, cost = max(label.progress + step, topology.low[head]), label.cost + job.arc_cost[arc]
            if not ends and not marking and arrival < middle:
                break
            if arrival > topology.high[head] or cost + least >= limit:
                continue
            best, partner = limit, -1
            if ends:
                extra = states.extend(rules, old, state, np.uint32(arc), tail, head, False)
                if not extra >= 0.0:
                    control[BAD_COST] = arc + 1
                best = cost + least + extra
            else:
                latest = topology.origin - arrival
                while fitting < other.count and backward.labels[fitting].progress <= latest:
                    fitting += 1
                if cost + cheapest_cost(backward.labels, fitting) >= limit:
                    continue
                if atomic_load(pointer(control, STOP)):
                    return kept
                held = np.uint32(clash_bits(rules, old, head + 0))
                key_count = states.partner_keys(rules, old, keys, np.uint32(arc), tail, head)
                for number in range((other.count + BLOCK - 1) >> 4):
                    block = pointer(backward.keys, number * backward.rows * BLOCK)
                    budget = np.float32(best - cost + job.tolerance)
                    if block[COST_ROW] > budget or (marking and partner >= 0):
                        break
                    hits = at_most(block, budget) & at_most(
                        pointer(block, PROGRESS_ROW * BLOCK), np.float32(latest)
                    )
                    hits &= avoiding(pointer(block, CLASH_ROW * BLOCK), held)
                    for key in range(key_count):
                        hits &= at_most(pointer(block, (KEY_ROW + key) * BLOCK), keys[key])
                    while hits:
                        member = as_uint32(block, MEMBER_ROW * BLOCK)[lowest_bit(hits)] + 0
                        hits &= hits - 1
                        total = cost + backward.labels[member].cost
                        if total >= best or member >= fitting:
                            continue
                        fields = pointer(backward.states, member * width)
                        extra = states.join(rules, old, fields, np.uint32(arc), tail, head, best - total)
                        if not extra >= 0.0:
                            control[BAD_COST] = arc + 1
                        elif total + extra < best and request.every:
                            serial += 1
                            kept = _keep(request.pairs, kept, total + extra, serial, (arc, position, member))
                            best = limit = request.pairs[0].cost if kept == len(request.pairs) else limit
                        elif total + extra < best:
                            best, partner = total + extra, member
            if best < limit and marking:
                request.usable[arc] = True
                break
            if best < limit:
                serial += 1
                kept = _keep(request.pairs, kept, best, serial, (arc, position, partner))
                limit = request.pairs[0].cost if kept == len(request.pairs) else limit
    return kept


@kernel("the joining of labels")
def trace(
    topology: Topology,
    lanes: Lanes,
    labels: Labels,
    symmetric: bool,
    pairs: Pairs,
    offsets: Integers,
    arcs: Int32s,
) -> None:
    """Fill `offsets`, and `arcs` too unless it is empty: a first call tells how long it must be."""
    size, writes, end = len(topology.role), len(arcs) > 0, 0
    for number in range(len(pairs)):
        pair = pairs[number]
        start = offsets[number] = end
        label = labels[lanes[topology.tail[pair.arc]].base + pair.forward]
        while label.arc >= 0:
            if writes:
                arcs[end] = label.arc
            end += 1
            label = labels[lanes[topology.tail[label.arc]].base + label.parent]
        if writes:
            for at in range((end - start) // 2):
                arcs[start + at], arcs[end - 1 - at] = arcs[end - 1 - at], arcs[start + at]
        arc, position = pair.arc, np.int64(pair.backward)
        while arc >= 0:
            if writes:
                arcs[end] = arc
            end += 1
            if position < 0:
                break
            label = labels[lanes[topology.head[arc] + (0 if symmetric else size)].base + position]
            arc, position = np.int64(label.arc), np.int64(label.parent)
            if symmetric and arc >= 0:
                arc = np.int64(topology.twin[arc])
    offsets[len(pairs)] = end
