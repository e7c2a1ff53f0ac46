"""Whether paths can return to a vertex."""

import numpy as np

from gpu_pricing.engine.job import Topology


def inner_order(topology: Topology) -> np.ndarray | None:
    """The vertices other than sources and sinks, such that every arc between them leads onward; or None."""
    is_inner = topology.role == 0
    between = is_inner[topology.tail] & is_inner[topology.head]
    tails, heads = topology.tail[between], topology.head[between]
    if (tails < heads).all():
        return np.flatnonzero(is_inner)
    waiting = np.bincount(heads, minlength=len(is_inner))
    order = np.flatnonzero(is_inner & (waiting == 0)).tolist()
    if order:
        heads = heads[np.argsort(tails, kind="stable")]
        first = np.append(0, np.cumsum(np.bincount(tails, minlength=len(is_inner)))).tolist()
        for vertex in order:
            onward = heads[first[vertex] : first[vertex + 1]]
            np.subtract.at(waiting, onward, 1)
            order += dict.fromkeys(onward[waiting[onward] == 0].tolist())
    return np.array(order, np.int64) if len(order) == np.count_nonzero(is_inner) else None
