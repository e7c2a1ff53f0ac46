"""On an acyclic graph: a table of completion bounds, and a depth-first search for the best paths under it."""

from math import inf
from typing import Any, NamedTuple

import numpy as np

from gpu_pricing.cpu.intrinsics import pointer
from gpu_pricing.cpu.rule_table import RuleTable, states
from gpu_pricing.engine.job import SINK, Job, Topology
from gpu_pricing_jit import inlined, kernel
from gpu_pricing_jit.arrays import Floats, Floats2, Floats3, Int32s2, Integers

GUARD = 1e-6  # in levels: what rounding may take off a number that is whole
FOUND, STEPS, LABELS, BAD_ARC = range(4)


class Grid(NamedTuple):
    """One direction of the graph, in whole levels of progress above each vertex's least. Steps round down."""

    order: Integers  # the vertices that paths can leave, each after all those that it leads to
    first: Integers  # [vertices + 1]: where its arcs begin in the next three
    arcs: Integers
    targets: Integers
    rises: Integers
    top: Integers  # [vertices]: the highest level, or -1
    low: Floats
    unit: float
    inner: int  # how many of `order` come before the sources, or the sinks
    back: bool


class Sides(NamedTuple):
    """Other windows' tables, each with its least levels, its levels to a unit, and its field in a state."""

    cells: Floats3
    low: Floats2
    scales: Floats
    fields: Integers


class Descent(NamedTuple):
    """The stack, by depth; the best paths so far, in no order; and counts."""

    cursors: Integers
    costs: Floats
    progress: Floats
    states: Floats2
    reduced_costs: Floats
    lengths: Integers
    paths: Int32s2
    counts: Integers


def _lower(row: Any, rest: Any, cost: float, count: int) -> None:
    for level in range(count):
        through = rest[level] + cost
        row[level] = through if through < row[level] else row[level]


@inlined
def _least_onward(topology: Topology, job: Job, grid: Grid, table: Any, vertex: int) -> float:
    """With a single level there is next to nothing to do for each arc, so it is done without a branch."""
    least, ends = inf, pointer(job.start_cost, 0 if grid.back else len(topology.role))
    for at in range(grid.first[vertex], grid.first[vertex + 1]):
        target = np.uint64(grid.targets[at])
        rest = ends[target] if topology.role[target] else job.vertex_cost[target] + table[target]
        through = job.arc_cost[np.uint64(grid.arcs[at])] + rest
        least = through if (through < least) & (grid.top[target] >= max(grid.rises[at], 0)) else least
    return least if grid.top[vertex] >= 0 else inf


@kernel("tables for acyclic graphs")
def fill(topology: Topology, job: Job, grid: Grid, table: Floats2) -> None:
    """``table[vertex, level]`` becomes the least cost from there to the end. Its last row stays 0."""
    size, levels = len(topology.role), table.shape[1]
    for vertex in grid.order:
        row = pointer(table, vertex * levels)
        if levels == 1:
            row[0] = _least_onward(topology, job, grid, pointer(table, 0), vertex)
            continue
        for level in range(levels):
            row[level] = inf
        for at in range(grid.first[vertex], grid.first[vertex + 1]):
            target, rise, cost = grid.targets[at], grid.rises[at], job.arc_cost[grid.arcs[at]]
            if cost == inf or grid.top[target] < 0:
                continue
            ends = topology.role[target] != 0
            cost += job.start_cost[target + (0 if grid.back else size)] if ends else job.vertex_cost[target]
            rest = pointer(table, (size if ends else target) * levels)
            # A path that comes early waits.
            waiting = min(max(0, -rise), grid.top[vertex] + 1)
            for level in range(waiting):
                row[level] = min(row[level], rest[0] + cost)
            count = min(grid.top[vertex], grid.top[target] - rise) + 1 - waiting
            _lower(pointer(row, waiting), pointer(rest, waiting + rise), cost, count)


def _keep(search: Descent, grid: Grid, depth: int, cost: float, limit: float) -> float:
    """Keep the path on the stack, in place of the dearest if there is no room. Returns the new limit."""
    costs, slot = search.reduced_costs, search.counts[FOUND]
    if slot < len(costs):
        search.counts[FOUND] += 1
    else:
        slot = _dearest(costs)
    costs[slot], search.lengths[slot] = cost, depth + 1
    for at in range(depth + 1):
        search.paths[slot, at] = grid.arcs[search.cursors[at] - 1]
    return costs[_dearest(costs)] if search.counts[FOUND] == len(costs) else limit


def _side_bound(sides: Sides, state: Any, vertex: int) -> float:
    bound = -inf
    for side in range(len(sides.fields)):
        level = int((state[sides.fields[side]] - sides.low[side, vertex]) * sides.scales[side] + GUARD)
        bound = max(bound, sides.cells[side, vertex, level])
    return bound


def _dearest(costs: np.ndarray) -> int:
    dearest = 0
    for at in range(1, len(costs)):
        dearest = at if costs[at] >= costs[dearest] else dearest
    return dearest


@kernel("tables for acyclic graphs")
def descend(
    topology: Topology,
    job: Job,
    grid: Grid,
    table: Floats2,
    sides: Sides,
    rules: RuleTable,
    search: Descent,
    limit: float,
    steps: int,
) -> bool:
    """Keep the best paths below `limit`. Returns whether all were seen before the count reached `steps`."""
    size, counts, width, scale = len(topology.role), search.counts, search.states.shape[1], 1 / grid.unit
    counts[FOUND] = 0
    for position in range(grid.inner, len(grid.order)):
        source = grid.order[position]
        if job.start_cost[source] == inf or grid.top[source] < 0:
            continue
        search.costs[0] = job.start_cost[source] + states.start(
            rules, pointer(search.states, 0), source, False
        )
        search.progress[0], search.cursors[0], depth, vertex = grid.low[source], grid.first[source], 0, source
        while True:
            at, end, cost, arrival = search.cursors[depth], grid.first[vertex + 1], inf, 0.0
            spent, progress, head, ends, rest = search.costs[depth], search.progress[depth], 0, False, 0.0
            counts[STEPS] += 1 + end - at
            while at < end:
                arc, head = grid.arcs[at], grid.targets[at]
                arrival, ends = (
                    max(progress + topology.step[arc], grid.low[head]),
                    topology.role[head] & SINK != 0,
                )
                if arrival <= topology.high[head]:
                    cost = (
                        spent
                        + job.arc_cost[arc]
                        + (job.start_cost[size + head] if ends else job.vertex_cost[head])
                    )
                    rest = table[size if ends else head, int((arrival - grid.low[head]) * scale + GUARD)]
                    if cost + rest < limit:
                        break
                at += 1
            counts[STEPS] -= end - at
            if at == end:
                if depth == 0:
                    break
                depth -= 1
                vertex = grid.targets[search.cursors[depth - 1] - 1] if depth else source
                continue
            search.cursors[depth], arc = at + 1, grid.arcs[at]
            counts[LABELS] += 1
            counts[STEPS] += 4 + width
            if counts[STEPS] > steps:
                return False
            old, new = pointer(search.states, depth * width), pointer(search.states, (depth + 1) * width)
            extra = states.extend(
                rules, old, new, np.uint32(arc), topology.tail[arc], topology.head[arc], False
            )
            if not extra >= 0.0:
                counts[BAD_ARC] = arc + 1
                return False
            cost += extra + (states.extend_cuts(rules, old, new, head) if extra < inf else 0.0)
            if ends and cost < limit:
                limit = min(
                    limit, _keep(search, grid, depth, cost, limit + 4 * job.tolerance) - 4 * job.tolerance
                )
            elif not ends and cost + rest < limit and cost + _side_bound(sides, new, head) < limit:
                depth, vertex = depth + 1, head
                search.cursors[depth], search.costs[depth], search.progress[depth] = (
                    grid.first[head],
                    cost,
                    arrival,
                )
    return True
