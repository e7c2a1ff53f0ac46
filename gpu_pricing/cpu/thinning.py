"""Choosing the few arcs that a quick heuristic pass looks at."""

from math import inf

import numpy as np

from gpu_pricing.engine.job import Job, Topology
from gpu_pricing_jit import kernel
from gpu_pricing_jit.arrays import Floats, Floats2


@kernel("labeling")
def keep_cheap_arcs(topology: Topology, job: Job, best: Floats2, arc_cost: Floats) -> None:
    """Keep an arc if it is among a vertex's cheapest out, its cheapest in, or touches a source or sink.

    `best` has a row for each lane, as long as the number of arcs to keep, and is filled with inf.
    """
    size, last = len(topology.role), best.shape[1] - 1
    for sweep in range(2):
        for arc in range(len(arc_cost)):
            tail, head = topology.tail[arc], topology.head[arc]
            kept = topology.role[tail] != 0 or topology.role[head] != 0
            if not kept:
                for lane, far in ((np.int64(tail), head), (size + head, tail)):
                    cost, at = job.arc_cost[arc] + job.vertex_cost[far], last
                    kept = kept or cost <= best[lane, last]
                    if sweep == 0 and cost < best[lane, last]:
                        while at > 0 and best[lane, at - 1] > cost:
                            best[lane, at] = best[lane, at - 1]
                            at -= 1
                        best[lane, at] = cost
            arc_cost[arc] = job.arc_cost[arc] if kept else inf
