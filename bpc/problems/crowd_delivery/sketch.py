"""The plain statement of crowd delivery, for local search. Pricing needs more; see `resource`."""

from math import inf
from typing import Any, NamedTuple

import numpy as np

from bpc.model import Model
from bpc.problems.crowd_delivery import assignments
from bpc.problems.crowd_delivery.arrays import Arrays
from bpc.problems.crowd_delivery.layout import Layout
from gpu_pricing import Capacity, PickupAndDelivery
from gpu_pricing_jit import declares
from gpu_pricing_jit.arrays import Flags2, Floats, Integers

_CARRIER, _DEPOT, _CLOCK, _LOAD = range(4)


@declares()
class Carriers(NamedTuple):
    """Who drives decides the stock, the room and the end. It charges lateness, and rates above the least."""

    # For each arc, for each carrier, and for each place.
    distance: Floats
    time: Floats
    home: Integers
    sink: Integers
    extra_rate: Floats
    capacity: Floats
    demand: Floats
    due: Floats
    stocks: Flags2
    late_penalty: float
    first_source: int

    def width(self) -> int:
        return 4

    def start(self, state: Any, vertex: int) -> float:
        carrier = vertex - self.first_source
        state[_CARRIER], state[_DEPOT], state[_CLOCK], state[_LOAD] = carrier, self.home[carrier], 0.0, 0.0
        return 0.0

    def extend(self, old: Any, new: Any, arc: int, tail: int, head: int) -> float:
        carrier, depot = int(old[_CARRIER]), int(old[_DEPOT])
        cost = self.extra_rate[carrier] * self.distance[arc]
        new[_CARRIER], new[_DEPOT] = carrier, head if head < len(self.stocks) - 1 else depot
        new[_CLOCK], new[_LOAD] = old[_CLOCK] + self.time[arc], old[_LOAD] + self.demand[head]
        if head >= self.first_source:
            return cost if head == self.sink[carrier] else inf
        cost += self.late_penalty * max(0.0, new[_CLOCK] - self.due[head])
        return cost if self.stocks[depot, head] and new[_LOAD] <= self.capacity[carrier] else inf

    def dominate(self, first: Any, second: Any, vertex: int) -> float:
        return inf


def plain_model(arrays: Arrays, layout: Layout) -> Model:
    """A dropoff is an item here too."""
    model, vertices = Model(), np.arange(layout.graph.vertex_count)
    is_stop = (arrays.first_customer <= vertices) & (vertices < arrays.first_driver)
    graph = layout.graph.replace(items=np.where(is_stop, vertices, -1))
    pickups = np.arange(arrays.first_pickup, arrays.first_dropoff)
    sinks = np.array([layout.sink_of(home) for home in arrays.home.tolist()])
    demand = np.append(arrays.demand, 0.0)[np.where(is_stop, vertices, -1)]
    # The `Capacity` only rejects places early. Its allowance for rounding is too wide for a small carrier.
    use = demand.copy()
    use[graph.sources] = arrays.capacity.max() - arrays.capacity
    fleet = arrays.home, sinks, arrays.rate - arrays.rate.min(), arrays.capacity
    places = demand, arrays.due, arrays.stocks
    rules: list[Any] = [
        Capacity(arrays.capacity.max(), use),
        Carriers(layout.distance, layout.time, *fleet, *places, arrays.late_penalty, arrays.first_driver),
    ]
    if len(pickups):
        rules.append(PickupAndDelivery(np.column_stack((pickups, pickups + len(pickups))).tolist()))
    model.add_paths(graph, rules)
    model.visit_each_item_once()
    model.visit(range(arrays.first_pickup, arrays.first_driver), most=1)
    assignments.limit_carriers(model, graph, arrays.available)
    return model
