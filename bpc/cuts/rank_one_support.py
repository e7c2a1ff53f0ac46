"""A fractional solution, indexed for the search for rank-1 cuts."""

from typing import NamedTuple

import numpy as np

from gpu_pricing_jit import kernel
from gpu_pricing_jit.arrays import Flags, Floats, Floats2, Int32s2, Integers, Uint32s


class Support(NamedTuple):
    """The routes of a fractional solution, by route and by item.

    Attributes
    ----------
    offsets, items, values
        The routes, in visiting order, and their values.
    repeats
        Whether each route visits some item twice.
    visits
        How often each item is on each route, (items, routes).
    route_offsets, routes
        The distinct routes of each item.
    halves
        Each item's left-hand side in its one-row cut: the sum of ``value * (visits // 2)``.
    shared
        For two different items, the value of the routes that visit both an odd number of times.
    """

    offsets: Integers
    items: Uint32s
    values: Floats
    repeats: Flags
    visits: Int32s2
    route_offsets: Integers
    routes: Uint32s
    halves: Floats
    shared: Floats2


def build_support(offsets: np.ndarray, items: np.ndarray, values: np.ndarray, size: int) -> Support:
    """Index routes over `size` items."""
    count = len(values)
    values = np.array(values, np.float64)
    owners = np.repeat(np.arange(count), np.diff(offsets))
    visits = np.bincount(items.astype(np.int64) * count + owners, minlength=size * count).reshape(size, count)
    visits[:, values <= 0] = 0
    visited, routes = np.nonzero(visits)
    times = visits[visited, routes]
    support = Support(
        offsets,
        items.astype(np.uint32),  # Unsigned indices spare the kernels a test for counting from the end.
        values,
        np.bincount(routes[times > 1], minlength=count) > 0,
        visits.astype(np.int32),
        np.searchsorted(visited, np.arange(size + 1)),
        routes.astype(np.uint32),
        np.bincount(visited, values[routes] * (times // 2), size).astype(np.float64),
        np.zeros((size, size)),
    )
    _fill_shared(support)
    return support


@kernel("rank-1 cuts")
def _fill_shared(support: Support) -> None:
    for item in range(len(support.visits)):
        for entry in range(support.route_offsets[item], support.route_offsets[item + 1]):
            route = support.routes[entry]
            if support.visits[item, route] & 1:
                for place in range(support.offsets[route], support.offsets[route + 1]):
                    other = support.items[place]
                    times = support.visits[other, route]
                    if times & 1:
                        support.shared[item, other] += support.values[route] / times
        support.shared[item, item] = 0.0
