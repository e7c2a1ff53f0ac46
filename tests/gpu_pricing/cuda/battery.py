"""A user's resource, with a forward rule alone, a cost of its own and a field that is not ordered."""

from math import inf
from typing import NamedTuple

import numpy as np
import pytest

from tests.oracles.paths import all_paths, random_case


class Battery(NamedTuple):
    """The state is the energy used since the last charge, and the number of charges, which cost ever more."""

    use: np.ndarray  # [arcs]
    charges: np.ndarray  # bool [vertices]
    size: float
    fee: float

    ordered = 1

    def width(self):
        return 2

    def start(self, state, vertex):
        state[0], state[1] = 0.0, 0.0
        return 0.0

    def extend(self, old, new, arc, tail, head):
        new[0], new[1] = old[0] + self.use[arc], old[1]
        if new[0] > self.size:
            return inf
        if not self.charges[head]:
            return 0.0
        new[0], new[1] = 0.0, old[1] + 1.0
        return self.fee * new[1]

    def dominate(self, first, second, vertex):
        return 0.0 if first[1] <= second[1] else inf


def battery_case(seed):
    """A case with every shipped resource and a battery, and the reduced cost of each of its paths."""
    case = random_case(seed, ("windows", "range", "duration", "redistribution", "two_cycles"))
    graph, random = case.graph, np.random.default_rng(seed)
    charges = (random.random(graph.vertex_count) < 0.4) & (graph.items >= 0)
    battery = Battery(random.integers(0, 4, graph.arc_count).astype(float), charges, 4.0, 0.5 * case.scale)
    truth = {}
    for arcs, cost in all_paths(case).items():
        stops = np.flatnonzero(charges[graph.heads[list(arcs)]])
        if all(leg.sum() <= battery.size for leg in np.split(battery.use[list(arcs)], stops + 1)):
            truth[arcs] = cost + battery.fee * len(stops) * (len(stops) + 1) / 2
    case.rules["battery"] = battery
    return case, truth


def assert_battery_agrees(seed):
    case, truth = battery_case(seed)
    pricer, best = case.pricer(backend="cuda"), min(truth.values(), default=inf)
    assert pricer.price(case.duals, threshold=inf).lower_bound == pytest.approx(best, abs=1e-8 * case.scale)
    listed = {path.arcs: path.reduced_cost for path in pricer.enumerate(case.duals, inf).paths}
    assert listed == pytest.approx(truth, abs=1e-8 * case.scale)
