"""What the search does to a model's resources changes no path, and no path's cost."""

import itertools
from math import inf

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bpc
import gpu_pricing as gp
from bpc.core.options import Options
from bpc.model.assembly import assemble
from bpc.search.arrangement import arranged, evened
from gpu_pricing.testing import path_costs
from tests.effort import examples
from tests.oracles.models import Overtime
from tests.searches import NO_HEURISTICS, solve


def part_of(graph, resources):
    model = bpc.Model()
    model.add_paths(graph, resources)
    model.visit_each_item_once()
    return assemble(model).parts[0]


def all_paths(graph):
    arc = {ends: at for at, ends in enumerate(zip(graph.tails.tolist(), graph.heads.tolist(), strict=True))}
    inner = range(1, graph.vertex_count)
    orders = (order for size in inner for order in itertools.permutations(inner, size))
    steps = (list(itertools.pairwise((0, *order, 0))) for order in orders)
    return [[arc[step] for step in path] for path in steps if all(step in arc for step in path)]


@examples(300, quick=60)
@given(st.integers(0, 2**32))
def test_the_arranged_resources_allow_the_same_paths(seed):
    random = np.random.default_rng(seed)
    travel = random.integers(1, 12, (5, 5)) / 10
    graph = gp.Graph.from_matrix(np.where(random.random((5, 5)) < 0.85, travel, inf), sources=0, sinks=0)
    opens = random.integers(0, 20, 5) / 10 * (np.arange(5) > 0)
    windows = gp.TimeWindows(travel, opens, np.append(4, (opens + random.integers(0, 25, 5) / 10)[1:]), 0.1)
    goods = random.integers(0, 4, (3, 5)) * (np.arange(5) > 0)
    stated = [
        gp.Capacity(random.integers(3, 30), goods[0]),
        gp.Redistribution(random.integers(3, 9), *goods),
        gp.Duration(windows, 3),
        windows,
    ]
    stated = [each for each in stated if random.random() < 0.7]
    given_to_pricer = arranged(part_of(graph, stated), Options())
    paths = all_paths(graph)
    assert path_costs(graph, given_to_pricer, paths) == path_costs(graph, stated, paths)


def line():
    places = np.arange(5.0)
    return gp.Graph.from_matrix(abs(places[:, None] - places), sources=0, sinks=0)


def test_windows_are_narrowed_and_come_first_and_a_slack_load_is_lazy():
    graph = line()
    stated = [gp.Capacity(50, 1), gp.TimeWindows(graph.costs, 0, 9)]
    windows, load = arranged(part_of(graph, stated), Options())
    assert load == gp.Lazy(stated[0])
    assert windows.open.tolist() == [0, 1, 2, 3, 4]
    assert windows.close == pytest.approx([9, 8, 7, 6, 5])


class Doubled(gp.Capacity):
    def prepare(self, graph):
        return gp.Capacity(2 * self.limit, self.vertex_use).prepare(graph)


def test_a_users_classes_are_not_second_guessed():
    graph = line()
    windows, own = gp.TimeWindows(graph.costs, 0, 9), Overtime(graph.costs, 5.0)
    assert not any(
        isinstance(each, gp.Lazy)
        for each in arranged(part_of(graph, [gp.Capacity(50, 1), windows, own]), Options())
    )
    model = bpc.Model()
    model.add_paths(graph, [Doubled(2, [0, 1, 1, 1, 1])])
    model.visit_each_item_once()
    assert (
        solve(model, without=()).objective == solve(model, without=("greedy", *NO_HEURISTICS)).objective == 8
    )


@examples(100, quick=30)
@given(st.integers(0, 2**32))
def test_evening_a_fixed_cost_changes_no_paths_cost(seed):
    random = np.random.default_rng(seed)
    costs = random.integers(1, 50, (4, 4)).astype(float)
    costs += costs.T
    costs[0] += random.integers(1, 100)
    is_uneven = random.random() < 0.5
    costs[0, 2] += is_uneven * 1e-4
    costs[0, 3], costs[3, 0] = costs[0, 3] + 1e12 * is_uneven, costs[3, 0] + 1e12 * is_uneven
    graph = gp.Graph.from_matrix(costs, sources=0, sinks=0)
    even, paths = evened(graph), all_paths(graph)
    assert path_costs(even, [], paths) == path_costs(graph, [], paths)
    assert is_uneven or np.array_equal(even.costs, even.costs[even._twins])


@pytest.mark.parametrize("seeds", [range(6), pytest.param(range(6, 40), marks=pytest.mark.slow)])
def test_a_models_mixed_fleet_gets_cuts_that_keep_its_optimum(seeds):
    cuts = 0
    for seed in seeds:
        random = np.random.default_rng(seed)
        travel, goods = random.integers(1, 9, (7, 7)), random.integers(0, 7, (3, 7)) * (np.arange(7) > 0)
        model, cheapest = bpc.Model(), np.full(2**6, inf)
        for capacity in (9, 14):
            graph = gp.Graph.from_matrix(
                travel + 20 * capacity * (np.arange(7) == 0)[:, None], sources=0, sinks=0
            )
            rule = (
                gp.Redistribution(capacity, *goods // [[1], [3], [2]])
                if seed % 2
                else gp.Capacity(capacity, goods[0])
            )
            model.add_paths(graph, [rule])
            paths = all_paths(graph)
            sets = [sum(1 << (head - 1) for head in graph.heads[path[:-1]].tolist()) for path in paths]
            np.minimum.at(cheapest, sets, path_costs(graph, [rule], paths))
        model.visit_each_item_once()
        for served in range(1, 2**6):
            parts = [part for part in range(1, served) if part & served == part]
            cheapest[served] = min(
                [cheapest[served], *(cheapest[part] + cheapest[served ^ part] for part in parts)]
            )
        solution = solve(model, without=("greedy", *NO_HEURISTICS))
        assert (solution.status, solution.objective) == ("optimal", cheapest[-1])
        cuts += solution.statistics.get("fleet_cuts", 0)
    assert cuts
