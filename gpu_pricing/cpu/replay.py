"""Walking finished paths. These are few, so they are handled on the CPU whichever back end found them."""

from math import inf

import numpy as np

from gpu_pricing.cpu.intrinsics import pointer
from gpu_pricing.cpu.rule_table import RuleTable, states
from gpu_pricing.engine.job import SINK, SOURCE, Joined, Topology
from gpu_pricing_jit import kernel
from gpu_pricing_jit.arrays import Flags2, Floats, Floats2, Integers, Integers2


@kernel("the checking of paths")
def replay(topology: Topology, rules: RuleTable, paths: Joined, spare: Floats, costs: Floats) -> None:
    """Each path's cost without duals, by the forward rules alone; inf if one of them refuses it."""
    old, new = pointer(spare, 0), pointer(spare, rules.offsets[-1])
    for number in range(len(costs)):
        first = paths.offsets[number]
        cost = states.start(rules, old, np.int64(topology.tail[paths.arcs[first]]), False)
        for at in range(first, paths.offsets[number + 1]):
            if cost < inf:
                arc = np.uint32(paths.arcs[at])
                extra = states.extend(rules, old, new, arc, topology.tail[arc], topology.head[arc], False)
                cost += rules.plain_cost[arc] + extra
                old, new = new, old
        costs[number] = cost


@kernel("the checking of paths")
def forbid_cycles(
    items: Integers, slots: Integers, paths: Joined, target: Flags2, working: Flags2, most: int
) -> bool:
    """Grow `working` to bar the cycles that `target` bars, in `most` paths. `items` has one for each arc."""
    taught = 0
    for number in range(len(paths.reduced_costs)):
        if taught == most:
            break
        grown = False
        for end in range(paths.offsets[number], paths.offsets[number + 1]):
            item = items[paths.arcs[end]]
            start = end - 1
            while item >= 0 and slots[item] >= 0 and start >= paths.offsets[number]:
                passed = items[paths.arcs[start]]
                if passed == item:
                    for at in range(start + 1, end):
                        between = items[paths.arcs[at]]
                        if between >= 0 and not working[between, slots[item]]:
                            working[between, slots[item]] = grown = True
                    break
                if passed >= 0 and not target[passed, slots[item]]:
                    break
                start -= 1
        taught += grown
    return taught > 0


@kernel("the checking of paths")
def survey(
    topology: Topology,
    rules: RuleTable,
    first: Integers,
    arcs: Integers,
    back: bool,
    spare: Floats2,
    queue: Integers2,
) -> int:
    """Breadth first, with the first state that reaches each vertex. Returns an arc of bad cost, or -1."""
    size, width, count, done = len(topology.role), spare.shape[1], 0, 0
    for vertex in range(size):
        is_start = topology.role[vertex] & (SINK if back else SOURCE) != 0
        queue[1, vertex] = topology.role[vertex] != 0
        if is_start and states.start(rules, pointer(spare, vertex * width), vertex, back) < inf:
            queue[0, count], count = vertex, count + 1
    while done < count:
        vertex, done = queue[0, done], done + 1
        for at in range(first[vertex], first[vertex + 1]):
            arc = np.uint32(arcs[at])
            tail, head = topology.tail[arc], topology.head[arc]
            other = np.int64(tail if back else head)
            if topology.role[other] == (SINK if back else SOURCE) or (back and topology.role[other]):
                continue
            new = pointer(spare, (size if queue[1, other] else other) * width)
            cost = states.extend(rules, pointer(spare, vertex * width), new, arc, tail, head, back)
            if not cost >= 0.0:
                return arcs[at]
            if cost < inf and not queue[1, other]:
                queue[0, count], queue[1, other], count = other, 1, count + 1
    return -1
