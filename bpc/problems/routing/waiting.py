"""The cost of the waiting that no later departure can avoid. Driving and service are paid on the arcs."""

from typing import Any, NamedTuple

from gpu_pricing_jit import declares
from gpu_pricing_jit.arrays import Floats


@declares()
class Waiting(NamedTuple):
    """The state is the latest time at which service here can start, without more waiting than is paid for.

    Backward it is minus the earliest such time. Whether the windows can be met is for `TimeWindows` to say.
    """

    step: Floats
    low: Floats
    high: Floats
    rate: Floats

    def width(self) -> int:
        return 1

    def start(self, state: Any, vertex: int) -> float:
        state[0] = self.high[vertex]
        return 0.0

    def start_back(self, state: Any, vertex: int) -> float:
        state[0] = -self.low[vertex]
        return 0.0

    def extend(self, old: Any, new: Any, arc: int, tail: int, head: int) -> float:
        arrival = old[0] + self.step[arc]
        new[0] = min(max(arrival, self.low[head]), self.high[head])
        return self.rate[head] * max(0.0, self.low[head] - arrival)

    def extend_back(self, old: Any, new: Any, arc: int, tail: int, head: int) -> float:
        arrival = old[0] + self.step[arc]
        new[0] = min(max(arrival, -self.high[tail]), -self.low[tail])
        return self.rate[tail] * max(0.0, -self.high[tail] - arrival)

    def dominate(self, first: Any, second: Any, vertex: int) -> float:
        return self.rate[vertex] * max(0.0, second[0] - first[0])

    def join(self, forward: Any, backward: Any, arc: int, tail: int, head: int) -> float:
        return self.rate[head] * max(0.0, -backward[0] - forward[0] - self.step[arc])
