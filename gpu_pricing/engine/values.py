"""A resource's value at each vertex of a finished path."""

from collections.abc import Callable
from typing import Any

import numpy as np

from gpu_pricing.engine.preparation import blank_state, checked
from gpu_pricing.graph import Graph
from gpu_pricing.lazy import Lazy
from gpu_pricing.resources.duration import Duration
from gpu_pricing.resources.level import Level
from gpu_pricing.resources.memory import Elementary, NgMemory
from gpu_pricing.resources.pairing import PickupAndDelivery
from gpu_pricing.resources.pairs import Pairs
from gpu_pricing.resources.redistribution import Redistribution
from gpu_pricing.resources.timetable import Timetable
from gpu_pricing.resources.two_cycles import NoTwoCycles
from gpu_pricing.resources.windows import Capacity, TimeWindows


def reader_of(resource: Any, graph: Graph) -> Callable[[np.ndarray], np.ndarray | None]:
    """A function of a path's arcs."""
    resource = resource.resource if isinstance(resource, Lazy) else resource
    if isinstance(resource, NgMemory | Elementary | NoTwoCycles | Pairs):
        return lambda arcs: None
    rule = checked(resource, graph)
    if isinstance(resource, Capacity):
        use, step = graph.vertex_values(resource.vertex_use), graph.arc_values(resource.arc_use)
        step += np.where(np.isin(graph.heads, graph.sources), 0.0, use[graph.heads])
        return lambda arcs: np.cumsum(np.append(use[graph.tails[arcs[0]]], step[arcs]))

    def read(arcs: np.ndarray) -> np.ndarray:
        vertices = np.append(graph.tails[arcs[0]], graph.heads[arcs])
        states = np.tile(blank_state(rule), (len(vertices), 1))
        rule.start(states[0], int(vertices[0]))
        for at, arc in enumerate(arcs.tolist()):
            rule.extend(states[at], states[at + 1], arc, int(vertices[at]), int(vertices[at + 1]))
        if isinstance(resource, TimeWindows | Timetable):
            return states[:, 0]
        if isinstance(resource, Level):
            levels = [rule.first[vertices[0]]]
            for arc, vertex in zip(arcs, vertices[1:], strict=True):
                levels.append(
                    rule.reset[vertex] if rule.reset[vertex] < np.inf else levels[-1] + rule.step[arc]
                )
            return np.array(levels)
        if isinstance(resource, Duration):
            return np.maximum(states[:, 0], states[:, 1] + states[:, 2])
        if isinstance(resource, Redistribution):
            delivery, pickup = rule.delivery[vertices], rule.pickup[vertices]
            return (np.cumsum(delivery - pickup) + pickup).max() + np.cumsum(
                pickup + rule.returns[vertices] - delivery
            )
        if isinstance(resource, PickupAndDelivery):
            pairs, amounts = rule.pair[vertices], np.vstack((rule.amounts, np.zeros(rule.amounts.shape[1])))
            loads = np.cumsum(rule.change[vertices, None] * amounts[pairs], axis=0)
            return loads if np.ndim(resource.amounts) == 2 else loads[:, 0]
        return states

    return read
