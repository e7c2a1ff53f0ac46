"""Legs, flows, cuts and the decomposition, each against a plain method of its own."""

from itertools import pairwise, permutations, product

import networkx as nx
import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from bpc.core.plan import Plan
from bpc.problems.split_rebalancing import cuts
from bpc.problems.split_rebalancing.decomposition import plan_on_legs
from bpc.problems.split_rebalancing.generator import Recipe, generate
from bpc.problems.split_rebalancing.instance import instance_of
from bpc.problems.split_rebalancing.layout import lay_out
from bpc.problems.split_rebalancing.legs import find_legs
from bpc.problems.split_rebalancing.quantities import flow_scratch, sequence_of, shortfall
from tests.effort import examples
from tests.oracles.split_rebalancing import least_cost, problem_of, problems
from tests.searches import unsolved

seeds = st.integers(0, 2**32)


@examples(30, quick=15)
@given(seeds)
def test_the_legs_are_the_unbeaten_paths(seed):
    tables = np.random.default_rng(seed).integers(0, 12, (2, 6, 6)) * (1 - np.eye(6))
    stops = np.array([0, 1, 3, 4])
    legs = find_legs(*tables, stops, np.inf, metric=False)

    def sums(path):
        return tuple(sum(table[leg] for leg in pairwise(path)) for table in tables)

    for tail, head in permutations(range(4), 2):
        others = set(range(1, 6)) - {stops[tail], stops[head]}
        found = {
            sums((stops[tail], *via, stops[head])) for size in range(5) for via in permutations(others, size)
        }
        unbeaten = [one for one in sorted(found) if sum(a <= one[0] and b <= one[1] for a, b in found) == 1]
        own = range(legs.first[tail, head], legs.last[tail, head] + 1)
        assert [(legs.distance[leg], legs.time[leg]) for leg in own] == unbeaten
        assert [sums((stops[tail], *legs.passes.get(leg, ()), stops[head])) for leg in own] == unbeaten


@settings(max_examples=150)
@given(seeds)
def test_the_shortfall_is_that_of_a_maximum_flow(seed):
    random = np.random.default_rng(seed)
    surplus = np.append(0, random.integers(1, 9, 6) * [1, 1, 1, -1, -1, -1]).astype(float)
    sequence = sequence_of([random.integers(1, 7, random.integers(0, 9)) for _ in range(3)])
    graph = nx.DiGraph()
    graph.add_nodes_from(["in", "out"])
    for visit, stop in enumerate(sequence):
        if stop:
            path = ["in", f"stop {stop}", visit] if surplus[stop] > 0 else [visit, f"stop {stop}", "out"]
            nx.add_path(graph, path, capacity=abs(surplus[stop]))
            graph.add_edge(visit, visit + 1, capacity=5)
    reals, links = flow_scratch(len(sequence), 7)
    missing = shortfall(sequence, len(sequence), surplus, 5.0, reals, links)
    assert missing == surplus[1:4].sum() - nx.maximum_flow_value(graph, "in", "out")
    loads = np.cumsum(reals[0, : len(sequence)] * np.sign(surplus[sequence]))
    assert 0 <= loads.min() <= loads.max() <= 5
    assert not loads[sequence == 0].any()


def flow_of(instance, tours):
    flow, legs = np.zeros((instance.size, instance.size)), [leg for tour in tours for leg in tour.legs]
    np.add.at(flow, (instance.legs.tails[legs], instance.legs.heads[legs]), 1)
    return flow


@examples(40, quick=10)
@given(problems, seeds)
def test_cuts_are_violated_and_keep_a_best_plan(problem, seed):
    client, best = unsolved(problem).translator, least_cost(problem)
    assume(best is not None and client.item_ids)
    instance, random = client.instance, np.random.default_rng(seed)
    shape = instance.size, instance.size
    noise = 1.5 * random.random(shape) * (random.random(shape) < 0.4) * (1 - np.eye(instance.size))
    found = cuts.separate(instance, lay_out(instance).route_visits, noise)
    assert not any(cut.lower <= cut.tails @ noise @ cut.heads <= cut.upper for cut in found)
    tours = client.moves(0).improve(None, 300, bool)
    if tours is not None:
        plan = Plan("feasible", None, None, client.describe(tours))
        assert problem.check(plan) == []
        assert sum(route.cost for route in plan.routes) >= best
        # Forest cuts spare only the plans with the fewest visits; the solves against brute force test those.
        assert all(cut.tails @ flow_of(instance, tours) @ cut.heads >= cut.lower for cut in found)


def test_each_kind_of_cut_is_found():
    ones = 1 - np.eye(5)
    instance, flow = instance_of(problem_of([4, 4, -4, -4], ones, ones, 5, None, 4)), np.zeros((5, 5))
    flow[[0, 1, 2, 2, 3, 4], [1, 2, 1, 3, 4, 0]] = 1, 1.5, 0.5, 1, 1, 1
    found = {(*np.flatnonzero(cut.tails), cut.lower, cut.upper) for cut in cuts.separate(instance, 3, flow)}
    assert found >= {(1, 2, 2, np.inf), (1, 2, 3, 4, 2, np.inf), (1, 2, -np.inf, 1)}


@pytest.mark.parametrize(("limit", "capacity"), list(product([4, 5], [4, 8])))
def test_legs_are_joined_into_routes_only_as_the_limits_allow(limit, capacity):
    # Two routes cross at s3. One of the two ways to join them has routes of 3 and 5 legs; the other, 4 and 4.
    ones = 1 - np.eye(6)
    instance = instance_of(problem_of([2, 2, -3, -2, 1], ones, ones, capacity, None, limit))
    uses = np.zeros(len(instance.legs.tails))
    uses[instance.legs.first[[0, 1, 3, 0, 2, 5, 3, 4], [1, 3, 0, 2, 5, 3, 4, 0]]] = 1
    assert len(plan_on_legs(instance, uses, bool)) == 2
    assert plan_on_legs(instance._replace(max_duration=3), uses, bool) is None
    assert plan_on_legs(instance._replace(capacity=2.0), uses, bool) is None


def test_local_search_improves_on_the_greedy_plan_and_repeats():
    client = unsolved(generate(Recipe(15))).translator

    def cost(tours):
        return sum(route.cost for route in client.describe(tours))

    greedy = client.moves(0).greedy(bool)
    first, second = (client.moves(0).improve(greedy, 2000, bool) for _ in range(2))
    assert first == second
    assert cost(first) < cost(greedy)
