"""Quick solves of every kind, for a process of their own in which NUMBA_BOUNDSCHECK is set."""

import gc
from math import inf
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pytest

import bpc
import gpu_pricing as gp
from examples import battery, cutting_stock
from gpu_pricing.cpu import backend
from gpu_pricing_jit import choice
from tests.oracles import split_rebalancing

EXAMPLES = Path(__file__).parents[2] / "examples"
# As the project's own compiler proves them.
OPTIMA = {
    "omnichannel": 478.2495157,
    "crowd_delivery": 23.4374259,
    "express_backhaul": 5007.18,
    "store_fulfilment": 118.0146620,
}
LOOP = gp.Graph([0, 1, 2, 1], [1, 2, 1, 3], [1, -3, 0, 1], sources=0, sinks=3)


class Careless(NamedTuple):
    """From the third step on, it reads this far past its table and its state."""

    table: np.ndarray
    past_table: int
    past_state: int

    ordered = 1

    def start(self, state, vertex):
        state[0] = 0.0
        return 0.0

    def extend(self, old, new, arc, tail, head):
        late = int(old[0] >= 3)
        new[0] = old[late * self.past_state] + self.table[late * self.past_table]
        return 0.0 if new[0] <= 6 else inf


def solve_the_five_problems():
    for name, optimum in OPTIMA.items():
        plan = bpc.solve(bpc.read(EXAMPLES / f"{name}.json"), threads=1)
        assert (plan.status, plan.cost) == ("optimal", pytest.approx(optimum)), name
    distance = 1.0 + np.arange(25).reshape(5, 5) % 7 * (1 - np.eye(5)) - np.eye(5)
    problem = split_rebalancing.problem_of([5, -2, 1, -4], distance, distance, 3)
    plan = bpc.solve(problem, threads=1)
    assert (plan.status, plan.cost) == ("optimal", pytest.approx(split_rebalancing.least_cost(problem)))


def solve_a_model():
    solution = bpc.solve(cutting_stock.model_of(cutting_stock.ROLL, cutting_stock.ORDERS), threads=1)
    assert (solution.status, solution.objective) == ("optimal", 453)


def price_with_a_users_resource():
    assert battery.cheapest_trip(40)[1] == pytest.approx(40 + 0.2 * 38)
    assert gp.Pricer(LOOP, [Careless(np.ones(1), 0, 0)]).price().lower_bound == -4
    for past in ((1, 0), (0, 1), (0, -1)):
        with pytest.raises(IndexError) as caught:
            gp.Pricer(LOOP, [Careless(np.ones(1), *past)]).price()
        assert caught.value.__notes__ == ["in Careless.extend"]


def price_on_threads():
    """When one thread meets a bad index, the others must not wait for its bucket."""
    graph = gp.Graph.from_matrix(-1.0 - np.arange(81).reshape(9, 9) % 5, sources=0, sinks=0)

    def best(threads):
        resources = [gp.Capacity(5, np.arange(9) > 0), gp.Elementary()]
        return gp.Pricer(graph, resources, threads=threads).price().lower_bound

    def without_room(self, threshold, work=backend.CpuBackend._work):
        whole = work(self, threshold)
        return whole._replace(scratch=whole.scratch._replace(order=whole.scratch.order[:0]))

    with pytest.MonkeyPatch.context() as patch:
        alone = best(1)
        patch.setattr(backend, "_SMALL_EFFORT", -1)
        assert best(3) == alone
        patch.setattr(backend.CpuBackend, "_work", without_room)
        for _ in range(10):
            with pytest.raises(IndexError) as caught:
                best(3)
            assert caught.value.__notes__ == ["in the kernel gpu_pricing.cpu.waves.run"]


def main():
    gc.set_threshold(500_000, 50, 100)  # Numba makes millions of objects, and keeps most of them
    for step in (price_with_a_users_resource, price_on_threads, solve_a_model, solve_the_five_problems):
        step()
    print(choice.describe_compiler())
