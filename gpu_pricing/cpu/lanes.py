"""Laying the arcs out by lane, and telling lanes of each other's new labels. None of it needs a resource."""

from math import inf
from typing import Any

import numpy as np

from gpu_pricing.cpu.intrinsics import pointer
from gpu_pricing.cpu.storage import AWAKE, LABELS, Network
from gpu_pricing.engine.job import SINK, SOURCE, Job, Topology
from gpu_pricing_jit import inlined, kernel

# However long its arcs, a bucket spans no more than this share of all progress.
_WIDEST_BUCKET = 1 / 24


@inlined
def bin_scale(topology: Topology) -> float:
    span = topology.last - topology.first
    return topology.bins / span if span > 0.0 else 0.0


@inlined
def least_progress(topology: Topology, back: bool) -> float:
    return topology.origin - topology.last if back else topology.first


@inlined
def bin_of(progress: float, least: float, scale: float, bins: int) -> int:
    return max(0, min(int((progress - least) * scale), bins - 1))


@inlined
def _ends(topology: Topology, job: Job, arc: int, back: int) -> tuple[Any, Any]:
    """The lanes that an arc leads from and to, or -1 twice if no label crosses it in this direction."""
    size = len(topology.role)
    source = np.int64(topology.head[arc] if back else topology.tail[arc])
    target = np.int64(topology.tail[arc] if back else topology.head[arc])
    start = SINK if back else SOURCE
    if job.arc_cost[arc] == inf or topology.role[target] or topology.role[source] == (SOURCE | SINK) - start:
        return -1, -1
    source, target = source + back * size, target + back * size
    if topology.low[source] + topology.step[arc] > topology.high[target]:
        return -1, -1
    return source, target


@kernel("labeling")
def lay_out(topology: Topology, job: Job, network: Network) -> None:
    """Empty every lane, and list its arcs."""
    lanes, size = network.lanes, len(topology.role)
    directions = 1 if job.symmetric else 2
    for lane in lanes:
        lane.end_slot = lane.end_out = lane.base = lane.room = lane.count = lane.sorted = lane.by_digest = 0
        lane.published = lane.published_base = lane.extensions = lane.tests = lane.is_awake = 0
        lane.next = lane.ceiling = inf
        lane.width = (topology.last - topology.first) * _WIDEST_BUCKET
    for back in range(directions):
        for arc in range(len(topology.tail)):
            source, target = _ends(topology, job, arc, back)
            if target >= 0:
                lanes[target].end_slot += 1
                lanes[source].end_out += 1
    slots = outs = 0
    for lane in lanes:
        lane.first_slot, lane.first_out = slots, outs
        slots, outs = slots + lane.end_slot, outs + lane.end_out
        lane.end_slot, lane.end_out = lane.first_slot, lane.first_out
    for back in range(directions):
        for arc in range(len(topology.tail)):
            source, target = _ends(topology, job, arc, back)
            if target >= 0:
                at = lanes[target].end_slot
                slot = network.slots[at]
                slot.step, slot.cost = (
                    topology.step[arc],
                    job.arc_cost[arc] + job.vertex_cost[target - back * size],
                )
                slot.arc, slot.source, network.cursors[at].due = arc, source, inf
                outlet = network.outlets[lanes[source].end_out]
                outlet.step, outlet.cost, outlet.lane, outlet.slot = slot.step, slot.cost, target, at
                lanes[source].end_out += 1
                lanes[target].end_slot += 1
                lanes[target].width = min(lanes[target].width, slot.step)
    for at in range(len(network.control)):
        network.control[at] = 0
    network.frontier[0] = network.frontier[1] = -inf
    if job.records_bounds:
        for at in range(directions * size * topology.bins):
            network.reach[at] = inf


def publish(topology: Topology, network: Network, labels: Any, number: int, threshold: float) -> None:
    """Show a lane's new labels to the lanes that it feeds. Runs between waves."""
    lanes, outlets, cursors = (
        pointer(network.lanes, 0),
        pointer(network.outlets, 0),
        pointer(network.cursors, 0),
    )
    lane = lanes[number]
    seen, back = lane.published, number >= len(topology.role)
    lane.published, lane.published_base = lane.count, lane.base
    if seen == lane.count:
        return
    network.control[LABELS + back] += lane.count - seen
    progress, cheapest = labels[lane.base + seen].progress, inf
    for at in range(lane.base + seen, lane.base + lane.count):
        cheapest = min(cheapest, labels[at].cost)
    least, scale, bins = least_progress(topology, back), bin_scale(topology), topology.bins
    low, high, bounds = pointer(topology.low, 0), pointer(topology.high, 0), pointer(network.bounds, 0)
    for out in range(lane.first_out, lane.end_out):
        outlet = outlets[out]
        target, cost = lanes[outlet.lane], cheapest + outlet.cost
        if cost < target.ceiling:
            arrival = max(progress + outlet.step, low[outlet.lane])
            bound = bounds[outlet.lane * bins + bin_of(arrival, least, scale, bins)]
            if (arrival <= high[outlet.lane]) & (cost + bound < threshold):
                cursor = cursors[outlet.slot]
                if cursor.due == inf:
                    cursor.position, cursor.due, target.next = seen, arrival, min(target.next, arrival)
                    if not target.is_awake:
                        target.is_awake, network.awake[network.control[AWAKE]] = 1, outlet.lane
                        network.control[AWAKE] += 1


@kernel("labeling")
def sharpen(topology: Topology, job: Job, network: Network) -> None:
    """Turn the cheapest labels seen in each bin into the other direction's completion bounds."""
    size, bins, scale = len(topology.role), topology.bins, bin_scale(topology)
    for direction in range(1 if job.symmetric else 2):
        other = 0 if job.symmetric else 1 - direction
        # A bin is complete if every label that could follow one of its labels has been seen.
        first_complete = 0
        if network.frontier[other] < inf:
            edge = topology.origin - network.frontier[other] - least_progress(topology, direction == 1)
            first_complete = int(min(max(edge * scale + 1.001, 0.0), bins)) if scale > 0.0 else bins
        for vertex in range(size):
            bounds = pointer(network.bounds, (direction * size + vertex) * bins)
            reach = pointer(network.reach, (other * size + vertex) * bins)
            best = inf
            for at in range(bins - 1, first_complete - 1, -1):
                best = min(best, reach[at])
                bounds[at] = max(bounds[at], best - job.vertex_cost[vertex])
