"""A resource of your own: an electric vehicle that can recharge on its way, and pays for what it takes.

Run it with ``python examples/battery.py``. The first call compiles the resource.
"""

from math import inf
from typing import NamedTuple

import numpy as np

import gpu_pricing as gp
from gpu_pricing.testing import check_resource


class Battery(NamedTuple):
    """The vehicle leaves full, never runs flat, and fills up at every charger that it visits."""

    capacity: float
    energy: np.ndarray  # for each arc
    price: np.ndarray  # for each vertex: of a unit of energy, or inf where there is no charger

    # The state has one field, the energy used since the battery was full, and less of it is never worse.
    ordered = 1

    def start(self, state, vertex):
        state[0] = 0.0
        return 0.0

    def extend(self, old, new, arc, tail, head):
        used = old[0] + self.energy[arc]
        if used > self.capacity:
            return inf
        if self.price[head] == inf:
            new[0] = used
            return 0.0
        new[0] = 0.0
        return used * self.price[head]


PLACES = ["home", "mill", "dear charger", "cheap charger", "bridge", "coast"]
PRICES = np.array([inf, inf, 0.6, 0.2, inf, inf])
# From, to, the cost of driving, and the energy that it takes.
ROADS = [
    (0, 1, 10, 20),
    (1, 4, 12, 25),
    (4, 5, 10, 20),
    (1, 2, 5, 10),
    (2, 4, 8, 16),
    (1, 3, 9, 18),
    (3, 4, 11, 20),
    (3, 1, 9, 18),
]
TAILS, HEADS, COSTS, ENERGY = np.array(ROADS).T
GRAPH = gp.Graph(TAILS, HEADS, COSTS, sources=0, sinks=5)


def battery_of(capacity):
    return Battery(float(capacity), ENERGY.astype(float), PRICES)


def cheapest_trip(capacity):
    """The places on the cheapest way from home to the coast, and its cost; None if there is no way."""
    paths = gp.Pricer(GRAPH, [battery_of(capacity)]).price(threshold=inf).paths
    return ([PLACES[vertex] for vertex in paths[0].vertices], paths[0].cost) if paths else None


if __name__ == "__main__":
    check_resource(battery_of(60), GRAPH)
    for capacity in (70, 40, 36, 30):
        print(f"a battery of {capacity}: {cheapest_trip(capacity)}")
