"""Random small models, under every kind of branching, against a MIP over all their paths."""

from collections import Counter
from itertools import product

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from scipy.optimize import LinearConstraint, milp

import bpc
import gpu_pricing as gp
from bpc.core.tuning import Tuning
from bpc.model.assembly import assemble
from bpc.model.path_rows import PrefixTree, parities
from gpu_pricing.testing import check_resource, path_costs
from tests.bpc.search.samples import NO_HEURISTICS
from tests.effort import examples
from tests.oracles.model_rules import RULES
from tests.oracles.models import NAMINGS, chain, random_model
from tests.searches import after_nodes

BRANCHING = (*NO_HEURISTICS, "enumeration", "subset_row_cuts", "capacity_cuts")
SETTINGS = {
    "default": {},
    "branching": {"without": BRANCHING},
    "plain branching": {"without": (*BRANCHING, "strong_branching", "arc_fixing", "best_bound")},
    "cuts": {"without": BRANCHING[:-2]},
    "inspection": {"without": ("finishing_mip", "subset_row_cuts")},
    "paper": {"preset": "paper"},
}


def assert_solves(model, best, **options):
    """A rare equation makes a vast tree. That search is stopped, and must still have valid bounds."""
    with after_nodes(100):
        solution = bpc.solve(model, lp="highs", threads=1, backend="cpu", **options)
    if solution.message == "interrupted":
        sense = -1 if model.maximise else 1
        assert solution.objective is None or sense * (solution.objective - best) > -2e-6 * abs(best)
        assert best is None or sense * (best - solution.bound) > -2e-6 * abs(best)
        return Counter(stopped=1)
    assert solution.status == ("infeasible" if best is None else "optimal")
    if best is not None:
        assert solution.objective == pytest.approx(best, rel=2e-6, abs=1e-6)
        assert solution.bound == pytest.approx(best, rel=3e-6, abs=1e-6)
        assert bpc.check(model, solution) == []
    return Counter({key: value for key, value in solution.statistics.items() if key != "lp"})


@examples(60, quick=20)
@pytest.mark.parametrize("name", SETTINGS)
def test_random_models_reach_the_optimum(name, monkeypatch):
    monkeypatch.setitem(SETTINGS[name], "_tuning", Tuning(ascent_items=1, ascent_rounds=15))
    counts = Counter()

    @given(st.integers(0, 2**32))
    def run(seed):
        counts.update(assert_solves(*random_model([seed, len(name)]), **SETTINGS[name]))

    run()
    assert counts["phase_ones"] and counts["stopped"] <= 3 and (counts["ascent_rounds"] or name == "paper")
    if "branching" in name:
        assert sum(key.startswith("branches_on_") for key in counts) >= 4


@examples(40, quick=8)
@pytest.mark.parametrize("name", ["default", "branching", "paper"])
def test_so_they_do_without_tables_by_items_and_rows(name, monkeypatch):
    monkeypatch.setattr("bpc.model.rows._DENSE_ROWS", 0)
    monkeypatch.setattr("bpc.model.inference._DENSE_ITEMS", 0)
    monkeypatch.setattr("bpc.model.inference._CELLS_PER_ARC", 0)
    monkeypatch.setattr("bpc.branching.candidates._MOST_PAIRED_ITEMS", 0)

    @given(st.integers(0, 2**32))
    def run(seed):
        model, best = random_model([seed, len(name)], NAMINGS[seed % len(NAMINGS)])
        network = assemble(model)
        assert network.is_sparse or not network.graph.item_count
        assert not assert_solves(model, best, **SETTINGS[name])["rank_one_cuts"]

    run()


@examples(8, quick=1)
@pytest.mark.parametrize("rule", RULES)
@given(st.integers(0, 2**32))
def test_every_resource_reads_the_items_as_its_graph_numbers_them(rule, seed):
    for at, naming in enumerate(NAMINGS):
        assert_solves(*random_model([seed, at], naming, rule))


def test_those_are_all_the_shipped_resources():
    shipped = {name for name in gp.__all__ if hasattr(getattr(gp, name), "prepare")}
    assert shipped - RULES.keys() == {"Capacity"}  # which every random model has, as many have a memory


@pytest.mark.parametrize(("resource", "best"), [(gp.Pairs(apart=[(1, 2)]), 20), (gp.Pairs([(1, 2)]), 60)])
def test_items_from_one_up_are_not_read_one_off(resource, best):
    arcs = {
        (0, 1): 10,
        (0, 2): 10,
        (0, 3): 10,
        (1, 2): 50,
        (1, 3): 50,
        (2, 3): 0,
        (1, 4): 0,
        (2, 4): 0,
        (3, 4): 0,
    }
    model = bpc.Model()
    model.add_paths(gp.Graph(*zip(*arcs, strict=True), [*arcs.values()], sources=0, sinks=4), [resource])
    model.visit_each_item_once()
    assert not assert_solves(model, best)["stopped"]


def test_nor_are_those_of_a_stated_memory():
    """It bars the cycle 1, 2, 1, which gains most, and allows 2, 3, 2."""
    arcs = {(0, 1): 1, (1, 2): 1, (2, 1): -10, (2, 3): 1, (3, 2): -5, (2, 4): 1}
    model, graph = bpc.Model(), gp.Graph(*zip(*arcs, strict=True), [*arcs.values()], sources=0, sinks=4)
    model.add_paths(graph, [gp.Capacity(4, [0, 1, 1, 1, 0]), gp.NgMemory({2: [1]})], least=1, most=1)
    assert not assert_solves(model, 1 + 1 + 1 - 5 + 1)["stopped"]


@examples(25, quick=5)
@pytest.mark.parametrize(("demand", "kind"), [(1, "together"), (2, "prefix")])
def test_branching_goes_on_where_whole_flows_make_no_solution(demand, kind):
    counts = Counter()

    @given(st.lists(st.integers(2, 7), min_size=5, max_size=7))
    @example([2, 2, 2, 6, 5, 5, 3])
    @example([6, 4, 4, 4, 5, 3, 6])
    def run(weights):
        model, size = bpc.Model(), len(weights)
        model.add_paths(*chain(weights, 12, range(size)))
        model.visit(range(size), least=demand, most=demand)
        patterns = np.array([bits for bits in product((0, 1), repeat=size) if np.dot(bits, weights) <= 12])
        best = milp(
            np.ones(len(patterns)), constraints=LinearConstraint(patterns.T, demand, demand), integrality=1
        )
        counts.update(assert_solves(model, best.fun, without=BRANCHING))

    run()
    assert counts[f"branches_on_{kind}"] and not counts["stopped"]


@examples(8, quick=2)
@given(st.integers(0, 2**32))
def test_the_resources_of_those_branches_charge_their_duals(seed):
    random, graph = np.random.default_rng(seed), gp.Graph.from_matrix(np.zeros((5, 5)), sources=0, sinks=0)
    members, duals = (random.random((5, 70)) < 0.4) & (graph.items >= 0)[:, None], random.normal(size=70)
    pricer = gp.Pricer(graph, [gp.Capacity(3, [0, 1, 1, 1, 1])], threads=1)
    paths = [path.arcs for path in pricer.enumerate(0.0, 1.0).paths]
    visits = np.array([members[graph.heads[list(arcs)]].sum(axis=0) for arcs in paths])
    rule = parities(graph, members, duals)
    check_resource(rule, graph, max_arcs=3, max_walks=15)
    assert path_costs(graph, [rule], paths) == pytest.approx(
        visits @ np.maximum(duals, 0) / 2 - visits // 2 @ duals
    )

    tree, prefixes = (
        PrefixTree(graph),
        [paths[at][: random.integers(1, 5)] for at in random.integers(len(paths), size=9)],
    )
    rule, least = tree.resource(np.array([tree.node_of(prefix) for prefix in prefixes]), duals[:9])
    check_resource(rule, graph, max_arcs=3, max_walks=15)
    owed = [sum(duals[:9][[arcs[: len(prefix)] == prefix for prefix in prefixes]]) for arcs in paths]
    assert np.add(path_costs(graph, [rule], paths), least) == pytest.approx(owed)
