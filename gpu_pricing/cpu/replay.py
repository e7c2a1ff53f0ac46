"""Walking finished paths. These are few, so they are handled on the CPU whichever back end found them."""

from math import inf

import numpy as np

from gpu_pricing.cpu.intrinsics import pointer
from gpu_pricing.cpu.rule_table import RuleTable, states
from gpu_pricing.engine.job import Joined, Topology
from gpu_pricing_jit import kernel
from gpu_pricing_jit.arrays import Flags2, Floats, Integers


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
def forbid_cycles(items: Integers, paths: Joined, target: Flags2, working: Flags2, most: int) -> bool:
    """Grow `working` to bar the cycles that `target` bars, in `most` paths. `items` has one for each arc."""
    taught = 0
    for number in range(len(paths.reduced_costs)):
        if taught == most:
            break
        grown = False
        for end in range(paths.offsets[number], paths.offsets[number + 1]):
            item = items[paths.arcs[end]]
            start = end - 1
            while item >= 0 and start >= paths.offsets[number]:
                passed = items[paths.arcs[start]]
                if passed == item:
                    for at in range(start + 1, end):
                        between = items[paths.arcs[at]]
                        if between >= 0 and not working[between, item]:
                            working[between, item] = grown = True
                    break
                if passed >= 0 and not target[passed, item]:
                    break
                start -= 1
        taught += grown
    return taught > 0
