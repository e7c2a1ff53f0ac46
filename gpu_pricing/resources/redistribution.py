"""Saleable and unsaleable load, where what is picked up can be delivered later (He et al., section 4.4)."""

from math import inf
from typing import Any, NamedTuple

from gpu_pricing.engine.validation import amounts
from gpu_pricing.graph import Graph
from gpu_pricing.resources.windows import Load, uniform_limit
from gpu_pricing_jit import declares
from gpu_pricing_jit.arrays import Floats


@declares(ordered=3)
class RedistributionRule(NamedTuple):
    """The vehicle starts with the least saleable load that keeps that load from going negative.

    Forward state, for the stops so far:

    0. `aboard`: the whole load now, under that least start.
    1. `blocked`: capacity minus the most saleable load that could be aboard now.
    2. `unsaleable`: the returns aboard.

    Backward state, for the stops to come:

    0. `needed`: the least saleable load to arrive with.
    1. `peak`: the greatest load to come, when arriving with just that.
    2. `rise`: peak - needed, the most that the load will rise.
    """

    delivery: Floats
    pickup: Floats
    returns: Floats
    capacity: Floats

    def start(self, state: Any, vertex: int) -> float:
        state[0], state[1], state[2] = 0.0, 0.0, 0.0
        return 0.0

    def start_back(self, state: Any, vertex: int) -> float:
        state[0], state[1], state[2] = 0.0, 0.0, 0.0
        return 0.0

    def extend(self, old: Any, new: Any, arc: int, tail: int, head: int) -> float:
        delivery, pickup, returns = self.delivery[head], self.pickup[head], self.returns[head]
        capacity = self.capacity[head]
        unsaleable = old[2] + returns
        aboard = max(old[0] - delivery, old[2]) + pickup + returns
        new[0], new[1], new[2] = aboard, max(old[1] + delivery - pickup, unsaleable), unsaleable
        return 0.0 if old[1] + delivery <= capacity and aboard <= capacity else inf

    def extend_back(self, old: Any, new: Any, arc: int, tail: int, head: int) -> float:
        delivery, pickup, returns = self.delivery[tail], self.pickup[tail], self.returns[tail]
        needed = delivery + max(old[0] - pickup, 0.0)
        peak = max(needed, max(old[1], old[2] + pickup) + returns)
        new[0], new[1], new[2] = needed, peak, max(0.0, old[2] + pickup + returns - delivery)
        return 0.0 if peak <= self.capacity[tail] else inf

    def join(self, forward: Any, backward: Any, arc: int, tail: int, head: int) -> float:
        worst = max(forward[1] + backward[0], max(forward[0] + backward[2], forward[2] + backward[1]))
        return 0.0 if worst <= self.capacity[head] else inf

    def partner_limit(self, forward: Any, field: int, arc: int, tail: int, head: int) -> float:
        return self.capacity[head] - forward[(field + 1) % 3]

    def _loads(self, graph: Graph) -> list[Load]:
        """What a path must start with, and two sums of what it must end with."""
        net = self.delivery - self.pickup
        uses = [net, self.returns, *([self.returns - net] if self.pickup.any() else [])]
        return [Load(use, self.capacity) for use in uses if (use > 0).any()]


class Redistribution(NamedTuple):
    """A vehicle hands over `delivery` from its saleable load, then takes on `pickup` and `returns`.

    Pickups are saleable and can serve later deliveries; returns stay aboard. The vehicle leaves with any
    saleable load, and never holds more than `capacity`: a number, or one for each vertex that is the same
    within each connected part of the graph. Sources and sinks must have no amounts.
    """

    capacity: Any
    delivery: Any = 0.0
    pickup: Any = 0.0
    returns: Any = 0.0

    def prepare(self, graph: Graph) -> RedistributionRule:
        fields = []
        for field in ("delivery", "pickup", "returns"):
            name = f"Redistribution.{field}"
            values = amounts(
                graph._values(getattr(self, field), "vertex"), graph.vertex_count, name, "vertex"
            )
            if values[graph.sources].any() or values[graph.sinks].any():
                raise ValueError(f"{name} must be 0 at sources and sinks")
            fields.append(values)
        delivery, pickup, returns = fields
        capacity = uniform_limit(self.capacity, graph, "Redistribution.capacity")
        return RedistributionRule(delivery, pickup, returns, capacity)
