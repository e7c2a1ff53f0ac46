"""Work and memory that grow with the graph, and no faster; and rules that a resource may break unseen."""

import tracemalloc
from math import inf
from typing import NamedTuple

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import gpu_pricing as gp
from bench import networks
from gpu_pricing import pricer as pricer_module
from gpu_pricing.cpu import backend
from gpu_pricing.engine import tables, watching
from tests.effort import examples
from tests.gpu_pricing.test_further_resources import SIZE, all_paths, random_graph


@pytest.mark.parametrize("steps", [0, 100])
@pytest.mark.parametrize("rules", networks.RULES)
def test_crew_networks_match_a_plain_sweep(monkeypatch, rules, steps):
    for name in ("_STEPS", "_STEPS_PER_PATH", "_STEPS_PER_ARC"):
        monkeypatch.setattr(tables, name, steps)
    crews = networks.crew_network(2500, seed=3)
    result = gp.Pricer(crews.graph, networks.resources_of(crews, rules)).price(crews.duals)
    assert result.exact
    assert result.paths.reduced_costs[0] == pytest.approx(
        networks.python_sweep(crews, rules == "two capacities")
    )


def layered(width, cyclic=False):
    """Six layers, with three arcs from each vertex to the next layer, and perhaps one back."""
    random, size = np.random.default_rng(0), 6 * width
    tails = np.arange(size - width).repeat(3)
    heads = (tails // width + 1) * width + random.integers(width, size=len(tails))
    back = slice(None, None, 3) if cyclic else slice(0)
    tails, heads = (
        np.r_[tails, heads[back], [size] * width, size - width : size],
        np.r_[heads, tails[back], :width, [size + 1] * width],
    )
    return gp.Graph(tails, heads, random.uniform(-1, 0.6, len(tails)), sources=size, sinks=size + 1)


@pytest.mark.parametrize("has_window", [False, True])
def test_waves_do_not_grow_with_a_shallow_graph(has_window):
    graph = layered(2000)
    use = np.random.default_rng(1).random(graph.arc_count) ** 8
    result = gp.Pricer(graph, [gp.Capacity(0.5, arc_use=use)] * has_window).enumerate(0.0, -5.0)
    assert result.paths
    assert result.statistics.waves <= 30


@pytest.mark.parametrize("cyclic", [False, True])
def test_elementary_paths_among_many_items_take_little_memory(cyclic):
    graph = layered(4000, cyclic)
    tracemalloc.start()
    result = gp.Pricer(graph, [gp.Capacity(9, arc_use=1), gp.Elementary()], memory_limit=0.3).price()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert result.exact
    assert len(set(result.paths[0].vertices)) == len(result.paths[0].vertices)
    assert peak < 0.3e9


def test_a_graph_that_alone_exceeds_the_limit_says_so():
    assert gp.Pricer(layered(30_000), memory_limit=0.01).price().status == "memory_limit"


@examples(60, quick=20)
@given(st.integers(0, 2**32))
def test_watching_only_repeated_items_changes_no_answer(seed):
    random = np.random.default_rng(seed)
    graph = random_graph(random)
    limit = [gp.Capacity(SIZE, arc_use=1)] * int(random.integers(2))
    costs = sorted(graph.costs[list(arcs)].sum() for arcs, _ in all_paths(graph))
    neighbours = gp.NgMemory([random.choice(SIZE, 3).tolist() for _ in range(SIZE)])
    expected = gp.Pricer(graph, [gp.Capacity(SIZE, arc_use=1), neighbours]).price().paths.reduced_costs
    with pytest.MonkeyPatch.context() as patch:
        for module in (watching, pricer_module):
            patch.setattr(module, "MOST_WATCHED", 0)
        pricer = gp.Pricer(graph, [*limit, gp.Elementary()])
        assert pricer.price(threshold=inf, max_paths=3).paths.reduced_costs[:1] == pytest.approx(costs[:1])
        assert pricer.best_paths(0.0, 4).paths.reduced_costs == pytest.approx(costs[:4])
        listed = gp.Pricer(graph, [gp.Capacity(SIZE, arc_use=1)]).enumerate(0.0, 0.0, one_per_set=True)
        assert listed.paths.reduced_costs == pytest.approx([cost for cost in costs if cost < 0])
        assert gp.Pricer(
            graph, [gp.Capacity(SIZE, arc_use=1), neighbours]
        ).price().paths.reduced_costs == pytest.approx(expected)


def test_a_call_can_stop_while_it_clears_the_bounds_and_the_next_is_exact(monkeypatch):
    monkeypatch.setattr(backend, "_BOUNDS_PER_POLL", 1)
    graph = gp.Graph.from_matrix(1 - np.eye(4), sources=0, sinks=0)
    pricer = gp.Pricer(graph, [gp.Capacity(2, [0, 1, 1, 1])], backend="cpu")
    stopped = pricer.price([0, 5, 6, 7], budget=gp.Budget(stop=lambda: True))
    assert (stopped.status, stopped.lower_bound, stopped.statistics.passes) == ("stopped", -inf, 0)
    assert pricer.price([0, 5, 6, 7], effort="exact").lower_bound == pytest.approx(3 - 6 - 7)


class Toll(NamedTuple):
    forward: np.ndarray
    backward: np.ndarray
    written: np.ndarray

    ordered = 1

    def start(self, state, vertex):
        state[0] = 0.0
        return 0.0

    def start_back(self, state, vertex):
        state[0] = 0.0
        return 0.0

    def extend(self, old, new, arc, tail, head):
        if self.written[arc]:
            new[0] = 0.0
        return self.forward[arc]

    def extend_back(self, old, new, arc, tail, head):
        new[0] = 0.0
        return self.backward[arc]

    def join(self, forward, backward, arc, tail, head):
        return self.forward[arc]


@pytest.mark.parametrize(
    ("cost", "field", "values", "cause"),
    [
        (2, "forward", [0, 0, -50, 0, 0, 0, 0], "negative cost or NaN on arc 2"),
        (2, "written", [0, 1, 1, 1, 1, 1, 1], r"leaves new\[0\] unset"),
        (-2, "backward", [1, 1, 1, 1, 1, 1, 1], "backward rules give the path"),
    ],
)
def test_a_resource_that_breaks_the_manual_proves_nothing(cost, field, values, cause):
    graph = gp.Graph([0, 1, 2, 3, 4, 5, 2], [1, 2, 3, 4, 5, 6, 1], cost, sources=0, sinks=6)
    toll = Toll(np.zeros(7), np.zeros(7), np.ones(7))._replace(**{field: np.array(values, float)})
    with pytest.raises(ValueError, match=cause):
        gp.Pricer(graph, [gp.Capacity(6, arc_use=1), toll]).price()
