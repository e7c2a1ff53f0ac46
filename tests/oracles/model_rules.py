"""Every shipped resource on a small random graph, with a test of a path that follows its definition."""

from math import inf
from typing import NamedTuple

import numpy as np

import gpu_pricing as gp


class Shape(NamedTuple):
    """`items` are by vertex, from 0 up. The user calls item `i` `labels[i]`, and vertex `v` `names[v]`."""

    arc_count: int
    items: np.ndarray
    labels: list
    names: list


class Avoids(NamedTuple):
    """A user's resource that reads the graph's items, and that `prepare` could be asked of twice."""

    item: object
    barred: np.ndarray = np.zeros(0, bool)
    ordered = 1

    def prepare(self, graph):
        number = graph.names.index(self.item) if isinstance(self.item, str) else self.item
        return Avoids(number, graph.items == number)

    def start(self, state, vertex):
        state[0] = 0.0
        return 0.0

    def extend(self, old, new, arc, tail, head):
        new[0] = old[0] + 1
        return inf if self.barred[head] and old[0] > 0 else 0.0


def _inner(random, shape, low, high):
    return random.integers(low, high, len(shape.items)) * (shape.items >= 0)


def _pairs(random, shape):
    together, *apart = (random.permutation(len(shape.labels))[:2].tolist() for _ in range(3))

    def allows(vertices, arcs, items):
        return (together[0] in items) == (together[1] in items) and not any({*items} >= {*p} for p in apart)

    named = [[shape.labels[item] for item in pair] for pair in (together, *apart)]
    return [gp.Pairs(named[:1], named[1:])], allows


def _pickup_and_delivery(random, shape):
    pairs = random.permutation(len(shape.labels))[: 2 * random.integers(1, len(shape.labels) // 2 + 1)]
    pairs = pairs.reshape(-1, 2).tolist()

    def allows(vertices, arcs, items):
        return all(
            (own := [item for item in items if item in pair]) == pair * (len(own) // 2) for pair in pairs
        )

    return [gp.PickupAndDelivery([[shape.labels[item] for item in pair] for pair in pairs])], allows


def _no_two_cycles(random, shape):
    def allows(vertices, arcs, items):
        own = shape.items[vertices]
        return not ((own[:-2] == own[2:]) & (own[2:] >= 0)).any()

    return [gp.NoTwoCycles()], allows


def _clock(random, shape):
    opens = _inner(random, shape, 0, 5)
    closes = np.where(shape.items >= 0, opens + _inner(random, shape, 2, 7), 14)
    windows = gp.TimeWindows(random.integers(1, 4, shape.arc_count), opens, closes)

    def finish(vertices, arcs, now=0):
        for arc, head in zip(arcs, vertices[1:], strict=True):
            now = max(now + windows.travel[arc], opens[head])
            now = inf if now > closes[head] else now
        return now

    return windows, finish


def _time_windows(random, shape):
    windows, finish = _clock(random, shape)
    return [windows], lambda vertices, arcs, items: finish(vertices, arcs) < inf


def _duration(random, shape):
    windows, finish = _clock(random, shape)
    return (
        [windows, gp.Duration(windows, 6)],
        lambda vertices, arcs, items: any(finish(vertices, arcs, start) - start <= 6 for start in range(15)),
    )


def _timetable(random, shape):
    travel, gaps = random.integers(1, 4, shape.arc_count), _inner(random, shape, 1, 4)
    windows = [[(0, gap), (gap + 2, gap + 3)] if gap else [(0, 10)] for gap in gaps.tolist()]

    def allows(vertices, arcs, items):
        now = 0
        for arc, head in zip(arcs, vertices[1:], strict=True):
            now += travel[arc]
            now = min((max(now, opens) for opens, closes in windows[head] if now <= closes), default=inf)
        return now < inf

    return [gp.Timetable(travel, windows)], allows


def _redistribution(random, shape):
    delivery, pickup, returns = (_inner(random, shape, 0, top) for top in (4, 4, 2))

    def allows(vertices, arcs, items):
        net = np.cumsum((pickup - delivery)[vertices])
        needed = (pickup[vertices] - net).max()
        return (needed + net + np.cumsum(returns[vertices])).max() <= 5

    return [gp.Redistribution(5, delivery, pickup, returns)], allows


def _level(random, shape):
    use = random.integers(-2, 3, shape.arc_count)
    return (
        [gp.Level(use, least=-2, most=3)],
        lambda vertices, arcs, items: (sums := np.cumsum(use[arcs])).min() >= -2 and sums.max() <= 3,
    )


def _lazy_capacity(random, shape):
    use = _inner(random, shape, 1, 5)
    by_name = dict(zip(shape.names, use.tolist(), strict=True))
    return [gp.Lazy(gp.Capacity(5, by_name))], lambda vertices, arcs, items: use[vertices].sum() <= 5


def _users_own(random, shape):
    item = random.integers(len(shape.labels))
    return [Avoids(shape.labels[item])], lambda vertices, arcs, items: item not in shape.items[vertices[2:]]


RULES = {
    "Pairs": _pairs,
    "PickupAndDelivery": _pickup_and_delivery,
    "NoTwoCycles": _no_two_cycles,
    "TimeWindows": _time_windows,
    "Duration": _duration,
    "Timetable": _timetable,
    "Redistribution": _redistribution,
    "Level": _level,
    "Lazy": _lazy_capacity,
    "a user's": _users_own,
}
