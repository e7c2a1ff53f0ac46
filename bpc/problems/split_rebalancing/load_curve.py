"""The pricing resource: a path's least reduced cost as a convex piecewise-linear function of its load.

A visit changes the load by an amount within an interval, at a fixed rate. That is an infimal convolution with
one more linear piece, which goes among the others in order of slope. The function is kept with a minimum of
0; the rest is in the label's cost. See docs/problems/split_rebalancing.md.
"""

from math import ceil, floor, inf
from typing import Any, NamedTuple

import numpy as np

from gpu_pricing_jit import declares, inlined
from gpu_pricing_jit.arrays import Floats, Floats2, Floats3, Floats4, Integers

# The loads at which the label still matters, as the lowest and minus the highest; its use of the second
# limit; and the stop before it, where turns have a price.
LOW, MINUS_HIGH, USED, NEIGHBOUR = 0, 1, 2, 3
# What its path has cost, cuts aside, and the slots of time that it has used.
SPENT, SLOTS = 4, 5
# The function: the number of pieces, its first point, and then each piece's end and slope.
COUNT, ORIGIN, VALUE, PIECES = 6, 7, 8, 9


@inlined
def value_at(state: Any, load: float) -> float:
    at, value, piece = state[ORIGIN], state[VALUE], PIECES
    while at < load and piece < PIECES + 2 * state[COUNT]:
        end = min(state[piece], load)
        value += state[piece + 1] * (end - at)
        at, piece = end, piece + 2
    return value


def _piece_after(state: Any, load: float, piece: int) -> tuple[int, float, float]:
    """The place, the end and the slope of the piece to the right of a load, looking from `piece` on."""
    while piece < PIECES + 2 * state[COUNT]:
        if state[piece] > load:
            return piece, state[piece], state[piece + 1]
        piece += 2
    return piece, inf, 0.0


@inlined
def _convolve(old: Any, new: Any, least: float, most: float, rate: float, room: float, slack: float) -> float:
    """Change the load by `least` to `most`. Returns the rise in the minimum, beyond the best such change."""
    start, stop = old[LOW], -old[MINUS_HIGH]
    low, high = max(start + least, 0.0), min(stop + most, room)
    if low > high + slack:
        return inf
    high = max(low, high)
    at = start + least
    first = value_at(old, start) + max(0.0, rate * (least - most))
    fall, spare, count, piece, pieces = 0.0, most - least, 0, 0, int(old[COUNT])
    while at < high and (piece < pieces or spare > 0.0):
        if spare > 0.0 and (piece == pieces or rate <= old[PIECES + 2 * piece + 1]):
            length, slope, spare = spare, rate, 0.0
        else:
            length, slope = max(0.0, min(old[PIECES + 2 * piece], stop) - start), old[PIECES + 2 * piece + 1]
            start, piece = start + length, piece + 1
        begin, end = max(at, low), min(at + length, high)
        first += slope * (min(begin, end) - at)
        at += length
        if end > begin:
            fall += min(slope, 0.0) * (end - begin)
            if count == 0 or new[PIECES + 2 * count - 1] != slope:
                count += 1
            new[PIECES + 2 * count - 2], new[PIECES + 2 * count - 1] = end, slope
    new[LOW], new[MINUS_HIGH], new[COUNT], new[ORIGIN], new[VALUE] = low, -high, count, low, -fall
    return max(0.0, first + fall)


@inlined
def _look_ahead(
    rule: "LoadCurve", old: Any, new: Any, arc: int, vertex: int, back: int, cost: float
) -> float:
    """Trim the loads from which no way to the end stays below the ceiling. Returns `cost`, or inf if all."""
    if rule.ceiling == inf or cost == inf:
        new[SPENT] = new[SLOTS] = 0.0
        return cost
    new[SPENT], new[SLOTS] = old[SPENT] + rule.charge[back, arc] + cost, old[SLOTS] + rule.slots[arc]
    left, allowed = max(0, rule.rest.shape[1] - 1 - int(new[SLOTS])), rule.ceiling - new[SPENT]
    value, piece, low, high = new[VALUE], PIECES, inf, -inf
    for load in range(int(new[LOW]), int(-new[MINUS_HIGH]) + 1):
        if load > new[LOW]:
            piece += 2 if load > new[piece] else 0
            value += new[piece + 1]
        if value + rule.rest[back, left, vertex, load] < allowed:
            low, high = min(low, float(load)), float(load)
    if low > high:
        return inf
    new[LOW], new[MINUS_HIGH] = low, -high
    return cost


@declares(ordered=3)
class LoadCurve(NamedTuple):
    """Forward, the load is that on leaving the vertex; backward, that on reaching it.

    Attributes
    ----------
    least, most, rate, room, stop
        For each vertex: the range of its signed quantity, the cost of a unit of that, the largest load, and
        the stop that it stands for. The cheapest quantity's cost is left to the vertex's dual.
    step, limit
        A second additive limit, by arc, beside the one that orders the labels.
    junction, turns
        ``turns[junction[vertex], before, after]`` is the cost of passing a vertex between two stops. Most
        vertices have the junction -1, and no such cost.
    grain, slack
        Whether only whole loads matter (1 or 0), and the tolerance on loads if not.
    pieces
        The most that a function can have.
    charge, slots, rest, ceiling
        Each arc's reduced cost, by direction, and its time in slots. ``rest[direction, slots left, vertex,
        load]`` bounds the cost to the end. Only paths below `ceiling` matter; if it is inf, none of these do.
    """

    least: Floats
    most: Floats
    rate: Floats
    room: Floats
    stop: Integers
    step: Floats
    limit: float
    junction: Integers
    turns: Floats3
    grain: float
    slack: float
    pieces: int
    charge: Floats2 = np.zeros((2, 0))
    slots: Integers = np.zeros(0, np.int64)
    rest: Floats4 = np.zeros((2, 0, 0, 0))
    ceiling: float = inf

    def width(self) -> int:
        return PIECES + 2 * self.pieces

    def start(self, state: Any, vertex: int) -> float:
        for field in range(PIECES):
            state[field] = 0.0
        return 0.0

    start_back = start  # type: ignore[misc]

    def extend(self, old: Any, new: Any, arc: int, tail: int, head: int) -> float:
        new[USED] = old[USED] + self.step[arc]
        if new[USED] > self.limit:
            return inf
        new[NEIGHBOUR] = self.stop[tail] if self.junction[head] >= 0 else 0
        cost = _convolve(
            old, new, self.least[head], self.most[head], self.rate[head], self.room[head], self.slack
        )
        if self.junction[tail] >= 0:
            cost += self.turns[self.junction[tail], int(old[NEIGHBOUR]), self.stop[head]]
        return _look_ahead(self, old, new, arc, head, 0, cost)

    def extend_back(self, old: Any, new: Any, arc: int, tail: int, head: int) -> float:
        new[USED] = old[USED] + self.step[arc]
        if new[USED] > self.limit:
            return inf
        new[NEIGHBOUR] = self.stop[head] if self.junction[tail] >= 0 else 0
        cost = _convolve(
            old, new, -self.most[tail], -self.least[tail], -self.rate[tail], self.room[tail], self.slack
        )
        if self.junction[head] >= 0:
            cost += self.turns[self.junction[head], self.stop[tail], int(old[NEIGHBOUR])]
        return _look_ahead(self, old, new, arc, tail, 1, cost)

    def cover(self, first: Any, second: Any, vertex: int, margin: float) -> bool:
        """Set dominance: trim both ends of the second's range of loads, where the first is as cheap."""
        at, high = second[LOW], -second[MINUS_HIGH]
        if first[NEIGHBOUR] != second[NEIGHBOUR] or first[LOW] > at or -first[MINUS_HIGH] < high:
            return False
        excess = value_at(first, at) - value_at(second, at) - margin
        if at >= high:
            return excess <= 0.0
        if excess > 0.0 and value_at(first, high) - value_at(second, high) > margin:
            return False
        # The second is the cheaper where the excess is positive, and `left` to `right` spans all of that.
        left, right, one, other = inf, -inf, PIECES, PIECES
        while at < high:
            one, first_end, first_slope = _piece_after(first, at, one)
            other, second_end, second_slope = _piece_after(second, at, other)
            end, slope = min(first_end, second_end, high), first_slope - second_slope
            after = excess + slope * (end - at)
            if excess > 0.0 or after > 0.0:
                left = min(left, at if excess > 0.0 else min(end, at - excess / slope))
                right = end if after > 0.0 else min(end, at - excess / slope)
            at, excess = end, after
        if left > right:
            return True
        if self.grain > 0.0:
            left, right = float(ceil(left - 1e-9)), float(floor(right + 1e-9))
            if left > right:
                return True
        second[LOW], second[MINUS_HIGH] = left, -right
        return False

    def partner_limit(self, forward: Any, field: int, arc: int, tail: int, head: int) -> float:
        """The ranges of loads must overlap."""
        if field == USED:
            return inf
        return self.slack - (forward[MINUS_HIGH] if field == LOW else forward[LOW])

    def join(self, forward: Any, backward: Any, arc: int, tail: int, head: int) -> float:
        at, high = max(forward[LOW], backward[LOW]), -max(forward[MINUS_HIGH], backward[MINUS_HIGH])
        if at > high + self.slack or forward[USED] + self.step[arc] + backward[USED] > self.limit:
            return inf
        cost, one, other = value_at(forward, at) + value_at(backward, at), PIECES, PIECES
        while at < high:
            one, one_end, one_slope = _piece_after(forward, at, one)
            other, other_end, other_slope = _piece_after(backward, at, other)
            if one_slope + other_slope >= 0.0:
                break
            end = min(one_end, other_end, high)
            cost += (one_slope + other_slope) * (end - at)
            at = end
        cost = max(cost, 0.0)
        if self.junction[tail] >= 0:
            cost += self.turns[self.junction[tail], int(forward[NEIGHBOUR]), self.stop[head]]
        if self.junction[head] >= 0:
            cost += self.turns[self.junction[head], self.stop[tail], int(backward[NEIGHBOUR])]
        return cost
