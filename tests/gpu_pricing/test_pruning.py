"""Dominance and completion bounds, on cases where a wrong rule shows. Random draws seldom meet them."""

from dataclasses import replace
from itertools import permutations, product
from math import inf
from unittest import mock

import numpy as np
import pytest

import gpu_pricing as gp
from gpu_pricing.engine import tables
from gpu_pricing.testing import check_resource
from tests.oracles.agreement import assert_agrees
from tests.oracles.paths import RULE_SETS, acyclic_case, random_case

ITEMS, LENGTH = 6, 5


def assert_best_under_cuts(elementary, calls, others=(), **options):
    """Every visit gains, so the best path has all the stops that fit."""
    random, items = np.random.default_rng(0), range(1, ITEMS + 1)
    costs = random.uniform(0, 4, (ITEMS + 1, ITEMS + 1))
    walks = np.array([*(permutations(items, LENGTH) if elementary else product(items, repeat=LENGTH))])
    walks = np.pad(walks[(walks[:, 1:] != walks[:, :-1]).all(axis=1)], ((0, 0), (1, 1)))
    cuts = [gp.Cut(random.choice(items, 3, replace=False)) for _ in range(4)]
    counts = np.column_stack([np.isin(walks, cut.items).sum(axis=1) // 2 for cut in cuts])
    rules = [*others, gp.Capacity(LENGTH, [0] + [1] * ITEMS), *[gp.Elementary()] * elementary]
    graph = gp.Graph.from_matrix(costs, sources=0, sinks=0)
    pricer = gp.Pricer(graph, rules, threads=1, decremental=False, **options)
    pricer.set_cuts(cuts)
    for _ in range(calls):
        gains, penalties = np.append(0, random.uniform(50, 53, ITEMS)), random.uniform(0, 6, len(cuts))
        reduced = (costs[walks[:, :-1], walks[:, 1:]] - gains[walks[:, 1:]]).sum(axis=1) + counts @ penalties
        found = pricer.price(gp.Duals(gains, cuts=-penalties), max_paths=1, threshold=inf)
        assert found.lower_bound == pytest.approx(reduced.min())


@pytest.mark.parametrize("bidirectional", [False, True])
@pytest.mark.parametrize("elementary", [False, True])
def test_the_best_path_outlives_cheaper_labels_that_owe_cuts_or_bar_items(elementary, bidirectional):
    assert_best_under_cuts(elementary, 40, backend="cpu", bidirectional=bidirectional)


@pytest.mark.parametrize(
    "ways", list(permutations([(0, 10.001), (5, 10)])), ids=["cheap first", "light first"]
)
def test_a_cheaper_label_that_is_barely_heavier_dominates_no_other(ways):
    """Only the lighter way to vertex 1 leaves room for vertex 2. The arc back makes the graph cyclic."""
    costs, uses = zip(*ways, (-100, 90), (0, 10), (0, 0), (0, 0), strict=True)
    graph = gp.Graph([0, 0, 1, 2, 1, 2], [1, 1, 2, 1, 3, 3], costs, sources=0, sinks=3)
    rules = [gp.Capacity(100, arc_use=uses)]
    pricer = gp.Pricer(graph, rules, backend="cpu", threads=1, bidirectional=False)
    found = pricer.price(0.0, max_paths=1, threshold=inf, effort="exact")
    assert (found.paths[0].cost, found.lower_bound) == pytest.approx((-95, -95))


@pytest.mark.parametrize(("name", "seed"), [("duration", 10), ("redistribution", 1)])
def test_every_field_of_a_state_takes_part_in_dominance(name, seed):
    case = random_case(seed, (name,))
    check_resource(case.rules[name], case.graph, max_arcs=3, max_walks=60)


def test_completion_bounds_hold_where_vertices_charge():
    case = random_case(2, RULE_SETS["windows"])
    assert_agrees(replace(case, duals=case.duals._replace(vertices=-case.duals.vertices)))


@pytest.mark.parametrize("seed", [10, 16])
def test_the_bounds_of_a_coarse_table_hold_between_its_levels(seed):
    coarse = {"_STEPS": 0, "_STEPS_PER_PATH": 0, "_ROUGH_LEVELS": 5, "_FEWEST_LEVELS": 5}
    with mock.patch.dict(vars(tables), coarse):
        assert_agrees(acyclic_case(seed, RULE_SETS["capacity"]))


def test_a_feasible_path_from_a_relaxed_pass_is_not_yet_the_best():
    assert_agrees(random_case(4, RULE_SETS["windows"]), lazy=True)


def test_a_label_that_remembers_more_dominates_no_other():
    assert_agrees(random_case(17, RULE_SETS["capacity"]))
