"""Pickup before delivery: both items of a pair or neither, in their order."""

from math import inf
from typing import Any, NamedTuple

import numpy as np

from gpu_pricing.engine.validation import amounts, loosened, positions_in
from gpu_pricing.graph import Graph
from gpu_pricing.resources.bits import lowest_bit
from gpu_pricing.resources.windows import Load, TimeWindows, Window, uniform_limit
from gpu_pricing_jit import declares, inlined
from gpu_pricing_jit.arrays import Flags, Floats, Floats2, Integers

_BITS = 48  # in each field, so that a float holds them exactly
_SET = 3  # the first such field


@inlined
def _enter(rule: Any, old: Any, new: Any, vertex: int, direction: int, deadlines: Any) -> float:
    """Update the open pairs, and refuse them if they cannot all be carried or closed. `new[0]` is set."""
    end, pair = _SET + (len(rule.codes) + _BITS - 1) // _BITS, rule.pair[vertex]
    for at in range(1, end):
        new[at] = old[at]
    if pair >= 0:
        change, at, bit = direction * rule.change[vertex], _SET + pair // _BITS, 1 << (pair % _BITS)
        if (int(old[at]) & bit != 0) == (change > 0):
            return inf
        new[at] += change * bit
        new[1] += change * rule.codes[pair]
        new[2] = -new[1]
    if rule.is_end[vertex]:
        return inf if new[1] > 0.0 else 0.0
    row = min(vertex, len(deadlines) - 1)
    for unit in range(rule.amounts.shape[1]):
        load = 0.0
        for at in range(_SET, end):
            word = int(new[at])
            while word:
                other = (at - _SET) * _BITS + lowest_bit(word)
                word &= word - 1
                load += rule.amounts[other, unit]
                if new[0] > deadlines[row, other]:
                    return inf
        if load > rule.capacity[vertex, unit]:
            return inf
    return 0.0


@inlined
def _differ(rule: Any, first: Any, second: Any) -> float:
    for at in range(_SET, _SET + (len(rule.codes) + _BITS - 1) // _BITS):
        if first[at] != second[at]:
            return inf
    return 0.0


@declares(ordered=3)
class PairingRule(NamedTuple):
    """The state is the time, a hash of the open pairs, minus that hash, and those pairs as bits.

    Only labels with the same open pairs are compared, which needs no triangle inequality. The two hashes let
    the sieve see that. Backward, the time is negated, and a pair is open from its delivery to its pickup.
    """

    pair: Integers
    change: Integers
    is_end: Flags
    codes: Floats
    amounts: Floats2
    capacity: Floats2
    step: Floats
    low: Floats
    high: Floats
    # By vertex, or in one row for all: the latest time from which each pair can still be closed.
    deadlines: Floats2
    deadlines_back: Floats2

    def width(self) -> int:
        return _SET + (len(self.codes) + _BITS - 1) // _BITS

    def start(self, state: Any, vertex: int) -> float:
        for at in range(1, _SET + (len(self.codes) + _BITS - 1) // _BITS):
            state[at] = 0.0
        state[0] = self.low[vertex]
        return 0.0 if self.low[vertex] <= self.high[vertex] else inf

    def start_back(self, state: Any, vertex: int) -> float:
        for at in range(1, _SET + (len(self.codes) + _BITS - 1) // _BITS):
            state[at] = 0.0
        state[0] = -self.high[vertex]
        return 0.0 if self.low[vertex] <= self.high[vertex] else inf

    def extend(self, old: Any, new: Any, arc: int, tail: int, head: int) -> float:
        new[0] = max(old[0] + self.step[arc], self.low[head])
        return _enter(self, old, new, head, 1, self.deadlines) if new[0] <= self.high[head] else inf

    def extend_back(self, old: Any, new: Any, arc: int, tail: int, head: int) -> float:
        new[0] = max(old[0] + self.step[arc], -self.high[tail])
        return _enter(self, old, new, tail, -1, self.deadlines_back) if new[0] <= -self.low[tail] else inf

    def dominate(self, first: Any, second: Any, vertex: int) -> float:
        return _differ(self, first, second)

    def join(self, forward: Any, backward: Any, arc: int, tail: int, head: int) -> float:
        return _differ(self, forward, backward) if forward[0] + self.step[arc] + backward[0] <= 0.0 else inf

    def partner_limit(self, forward: Any, field: int, arc: int, tail: int, head: int) -> float:
        return -self.step[arc] - forward[0] if field == 0 else forward[field]

    def _loads(self, graph: Graph) -> list[Load]:
        uses = np.pad(self.amounts, ((0, 1), (0, 0)))[self.pair] * self.change[:, None]
        return [Load(*each) for each in zip(uses.T, self.capacity.T, strict=True) if each[0].any()]


class PickupAndDelivery(NamedTuple):
    """A path that visits a pair's first item visits its second later, and the second only after the first.

    Attributes
    ----------
    pairs
        Of items: a pickup and its delivery. No item is in two pairs.
    amounts
        What rides between the two: a number, one for each pair, or a row of units for each pair.
    capacity
        The most that may ride at once. With rows of units, a list that has an entry for each unit. An entry
        is a number, or one for each vertex that is the same within each connected part of the graph.
    windows
        The path's time windows, if any. They let a label end as soon as a delivery is out of its reach. List
        them among the resources too.
    """

    pairs: Any
    amounts: Any = 0.0
    capacity: Any = inf
    windows: TimeWindows | None = None

    def prepare(self, graph: Graph) -> PairingRule:
        listed = [tuple(pair) for pair in self.pairs]
        ends = graph._numbered(
            [end for pair in listed for end in pair], "PickupAndDelivery", graph.item_count
        )
        if any(len(pair) != 2 for pair in listed) or len(set(ends.tolist())) < len(ends):
            raise ValueError("PickupAndDelivery.pairs needs pairs of items, with no item twice")
        count, position = len(listed), positions_in(ends, graph.items)
        pair, change = position // 2, np.where(position % 2, -1, 1)
        is_end = np.isin(np.arange(graph.vertex_count), np.append(graph.sources, graph.sinks))
        if (pair[is_end] >= 0).any():
            raise ValueError("PickupAndDelivery.pairs cannot hold the item of a source or a sink")
        has_units = np.ndim(self.amounts) == 2
        loads = np.transpose(self.amounts) if has_units else [self.amounts]
        limits = self.capacity if has_units and np.ndim(self.capacity) else [self.capacity] * len(loads)
        if len(limits) != len(loads) or not len(loads):
            raise ValueError(f"PickupAndDelivery.capacity needs an entry for each unit ({len(loads)})")
        clock = (self.windows or TimeWindows(0.0, 0.0, 0.0)).prepare(graph)
        free = np.full((1, count), inf)
        return PairingRule(
            pair,
            change,
            is_end,
            np.random.default_rng(0).integers(1, 2**20, count).astype(np.float64),
            np.column_stack([amounts(each, count, "PickupAndDelivery.amounts", "pair") for each in loads]),
            np.column_stack([uniform_limit(each, graph, "PickupAndDelivery.capacity") for each in limits]),
            clock.step,
            clock.low,
            clock.high,
            *(
                free
                if self.windows is None
                else _deadlines(graph, clock, pair, change == side, count, side > 0)
                for side in (-1, 1)
            ),
        )


def _deadlines(
    graph: Graph, clock: Window, pair: np.ndarray, closes: np.ndarray, count: int, back: bool
) -> np.ndarray:
    """By the shortest ways, whatever the windows along them."""
    from scipy.sparse import csgraph, csr_array

    size, targets = graph.vertex_count, np.flatnonzero(closes & (pair >= 0))
    order = np.argsort(clock.step, kind="stable")
    arcs = order[np.unique((graph.tails * size + graph.heads)[order], return_index=True)[1]]
    ends = graph.tails[arcs].astype(np.int32), graph.heads[arcs].astype(np.int32)
    lengths = csr_array((clock.step[arcs], ends if back else ends[::-1]), (size, size))
    deadlines = np.full((count, size), -inf)
    for target, way in zip(targets, csgraph.dijkstra(lengths, indices=targets), strict=True):
        limit, reached = loosened(-clock.low[target] if back else clock.high[target]), way < inf
        deadlines[pair[target], reached] = np.maximum(deadlines[pair[target], reached], limit - way[reached])
    return deadlines.T.copy()
