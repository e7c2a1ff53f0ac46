"""Finding a negative cycle at once where nothing limits a path. Labeling would take many waves to be sure."""

from math import inf

import numpy as np

from gpu_pricing.engine.job import SINK, Job, Topology
from gpu_pricing.errors import cycle_error


def refuse_negative_cycle(topology: Topology, job: Job) -> None:
    """Bellman and Ford's algorithm from the sources. Raises UnboundedError."""
    size = len(topology.role)
    arcs = (job.arc_cost < inf) & (topology.role[topology.head] == 0) & (topology.role[topology.tail] != SINK)
    tails, heads = topology.tail[arcs].astype(np.int64), topology.head[arcs].astype(np.int64)
    costs = job.arc_cost[arcs] + job.vertex_cost[heads]
    if not (costs < 0).any():
        return
    slack = job.tolerance + 1e-12 * np.abs(costs).max()
    distance, parent = np.where(job.start_cost[:size] < inf, 0.0, inf), np.arange(size)
    for _ in range(size):
        offers = distance[tails] + costs
        better = np.flatnonzero(offers < distance[heads] - slack)
        if not len(better):
            return
        np.minimum.at(distance, heads[better], offers[better])
        winners = better[offers[better] == distance[heads[better]]]
        parent[heads[winners]] = tails[winners]
        # Any cycle of parents is negative. A vertex whose ancestors never reach a source hangs from one.
        ancestor = parent
        for _ in range(size.bit_length()):
            ancestor = ancestor[ancestor]
        cycling = np.flatnonzero((distance < inf) & (topology.role[ancestor] == 0))
        if len(cycling):
            walk = [int(ancestor[cycling[0]])]
            for _ in range(2 * size + 2):
                walk.append(int(parent[walk[-1]]))
            raise cycle_error(walk[::-1])
