"""The load along a route when stock is shared, as summaries of its first part and of its last part.

Goods for orders are best loaded as late as the stock allows, since that lowers the load on every leg at
once. What the rest of a route asks of its first part is then three numbers, a `Rest`:

- `replenishment`: what is still to be dropped;
- `need`: the goods to arrive with, because the stores to come cannot cover the orders to come;
- `peak`: the greatest load to come, not counting returns that are already aboard.

The greatest load on the legs so far is ``max(drops + replenishment, goods + replenishment + need)``, for
two numbers `drops` and `goods`. With the `returns` aboard and the `spare` stock of the stores passed, they
make a `Start`.
"""

from math import inf
from typing import Any, NamedTuple

from gpu_pricing import Graph
from gpu_pricing.stepping import Load
from gpu_pricing_jit import declares
from gpu_pricing_jit.arrays import Floats

_WIDTH = 3 + 2 * 6

Start = tuple[float, float, float, float]  # drops, spare, goods, returns
Rest = tuple[float, float, float]  # replenishment, need, peak
Stop = tuple[float, float, float]  # replenishment, stock less orders, returns


def appended(start: Start, stop: Stop) -> Start:
    """The first part of a route, one stop longer. If `spare` is negative, the stock has run out."""
    dropped, balance, returned = stop
    returns = start[3] + returned
    goods = max(start[2] + dropped - balance, returns)
    return max(start[0] + dropped, goods), start[1] + balance, goods, returns


def prepended(rest: Rest, stop: Stop) -> Rest:
    """The last part of a route, one stop longer."""
    dropped, balance, returned = stop
    replenishment, need = rest[0] + dropped, max(0.0, rest[1] - balance)
    return replenishment, need, max(rest[2] + returned, replenishment + need)


def greatest_load(start: Start, rest: Rest) -> float:
    return max(max(start[0], start[2] + rest[1]) + rest[0], start[3] + rest[2])


@declares(ordered=4)
class FulfilmentLoad(NamedTuple):
    """The pricing resource. Its arrays have an entry for each vertex, and `capacity` includes the slack.

    The state is a `Start` with `spare` negated, or a `Rest`, so that less is better in every field.
    Without `peaks` only the sum of the replenishment and the stock are watched: a relaxation in which
    labels differ in two fields, not four. Stock counts at every visit, so a route that returns to a store
    is merely one more that the relaxation allows.
    """

    replenishment: Floats
    balance: Floats  # stock less orders
    returned: Floats
    capacity: Floats
    most_need: Floats  # the most stock that can have been passed before the vertex
    slack: float
    peaks: bool

    def start(self, state: Any, vertex: int) -> float:
        state[0], state[1], state[2], state[3] = 0.0, 0.0, 0.0, 0.0
        return 0.0

    def start_back(self, state: Any, vertex: int) -> float:
        state[0], state[1], state[2], state[3] = 0.0, 0.0, 0.0, 0.0
        return 0.0

    def extend(self, old: Any, new: Any, arc: int, tail: int, head: int) -> float:
        drops, spare, goods, returns = appended((old[0], -old[1], old[2], old[3]), _at(self, head))
        if not self.peaks:
            drops, goods, returns = old[0] + self.replenishment[head], 0.0, 0.0
        new[0], new[1], new[2], new[3] = drops, -spare, goods, returns
        return 0.0 if drops <= self.capacity[head] and spare >= -self.slack else inf

    def extend_back(self, old: Any, new: Any, arc: int, tail: int, head: int) -> float:
        replenishment, need, peak = prepended((old[0], old[1], old[2]), _at(self, tail))
        if not self.peaks:
            peak = replenishment
        new[0], new[1], new[2], new[3] = replenishment, need, peak, 0.0
        return 0.0 if peak <= self.capacity[tail] and need <= self.most_need[tail] else inf

    def join(self, forward: Any, backward: Any, arc: int, tail: int, head: int) -> float:
        load = forward[0] + backward[0]
        if self.peaks:
            start = forward[0], -forward[1], forward[2], forward[3]
            load = greatest_load(start, (backward[0], backward[1], backward[2]))
        return 0.0 if load <= self.capacity[head] and forward[1] + backward[1] <= self.slack else inf

    def _loads(self, graph: Graph) -> list[Load]:
        return [Load(use, self.capacity) for use in (self.replenishment, self.returned) if use.any()]


@declares()
class WholeOrders(NamedTuple):
    """Stricter than the true rule: each order comes from the latest store that still has all of it.

    Loads are reckoned less all the route's replenishment. The state is the replenishment so far, the load
    without any order's goods, and the greatest load before the stores that it remembers. For each of those,
    the latest first, follow its stock and the greatest load until the next.
    """

    replenishment: Floats
    balance: Floats
    returned: Floats
    capacity: Floats

    def width(self) -> int:
        return _WIDTH

    def start(self, state: Any, vertex: int) -> float:
        for field in range(_WIDTH):
            state[field] = 0.0
        return 0.0

    def extend(self, old: Any, new: Any, arc: int, tail: int, head: int) -> float:
        dropped, balance, returned = _at(self, head)
        shift = 2 if balance > 0.0 else 0
        new[0], new[1], new[2] = old[0] + dropped, old[1] - dropped + returned, old[2]
        if shift:
            new[2], new[3], new[4] = max(old[2], old[_WIDTH - 1]), balance, new[1]
        wanted, peak = max(0.0, -balance), max(new[1], new[2])
        for field in range(3, _WIDTH - shift, 2):
            taken = wanted if wanted <= old[field] else 0.0
            new[field + shift], new[field + shift + 1] = old[field] - taken, old[field + 1] + wanted
            wanted, peak = wanted - taken, max(peak, old[field + 1] + wanted)
        new[4] = max(new[4], new[1])
        return 0.0 if wanted == 0.0 and new[0] + peak <= self.capacity[head] else inf

    def dominate(self, first: Any, second: Any, vertex: int) -> float:
        return inf


def _at(rule: Any, vertex: int) -> Stop:
    return rule.replenishment[vertex], rule.balance[vertex], rule.returned[vertex]
