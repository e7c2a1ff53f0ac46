"""Bounds hold at poor duals too. At good ones, a wrong term for pricing is too small to show."""

import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bpc
import gpu_pricing as gp
from bpc.core.tuning import Tuning
from bpc.model.assembly import assemble
from bpc.model.extensions import Search
from bpc.model.walks import ascent
from bpc.model.walks.fleets import model_bound
from bpc.problems.routing.fleets import route_bound
from bpc.problems.routing.graphs import parts_of
from gpu_pricing.testing import path_costs
from tests.bpc.model.samples import best_pairs, pairs, solve
from tests.bpc.search.audit import Audit
from tests.bpc.search.samples import NO_HEURISTICS, around, jobs, timed, vans
from tests.bpc.search.test_arrangement import all_paths
from tests.effort import examples
from tests.oracles.ranking import optimum


def bound_from_walks(problem):
    return route_bound(problem, parts_of(problem), Search(math.inf, bool, bool, None))


@pytest.mark.parametrize("problem", [vans(3), timed(15)], ids=["loads", "windows"])
def test_the_bound_from_walks_holds_where_walks_still_gain(problem, monkeypatch):
    def too_high(bound, own, *arguments):
        own._duals = np.minimum(1.5 * own._duals, own._most)
        return bound(own, *arguments)

    monkeypatch.setattr(ascent, "_REPAIRS", 0)
    with around(f"{ascent.__name__}._Ascent.bound", too_high):
        assert 0 < bound_from_walks(problem) <= optimum(problem)


def test_the_bound_from_walks_lets_a_far_stop_be_left_out():
    problem = vans(3)
    wider = replace(problem, stops=[*problem.stops, bpc.Stop("far", 900, 900, penalty=1)])
    assert 0 < bound_from_walks(wider) <= optimum(problem) + 1


@examples(200, quick=60)
def test_a_models_bound_from_walks_is_valid_and_often_close():
    shares = []

    @given(st.integers(0, 2**32))
    def compare(seed):
        random, model, cheapest = np.random.default_rng(seed), bpc.Model(), np.full(2**4, math.inf)
        loads, opens = random.integers([1, 0], [6, 15], (5, 2)).T * (np.arange(5) > 0)
        for _ in range(random.choice([1, 2, 6])):
            travel = random.integers(1, 9, (5, 5))
            graph = gp.Graph.from_matrix(
                travel + random.integers(9) * (np.arange(5) == 0), sources=0, sinks=0
            )
            rules = [
                gp.Capacity(random.integers(5, 12), loads),
                gp.Capacity(random.integers(16, 25), 0, travel),
                gp.TimeWindows(travel, opens - 3, np.append(40, opens[1:] + random.integers(6, 15)), 1),
            ]
            model.add_paths(graph, rules := [rule for rule in rules if random.random() < 0.6])
            paths = all_paths(graph)
            sets = [sum(1 << (head - 1) for head in graph.heads[path[:-1]].tolist()) for path in paths]
            np.minimum.at(cheapest, sets, path_costs(graph, rules, paths))
        model.visit_each_item_once()
        if random.random() < 0.3:
            model.visit(1, most=1)
            cheapest[1] = 0.0
        for served in range(1, 2**4):
            parts = [part for part in range(1, served) if part & served == part]
            cheapest[served] = min(
                [cheapest[served], *(cheapest[each] + cheapest[served ^ each] for each in parts)]
            )
        shares.append(
            model_bound(assemble(model), Search(math.inf, bool, bool, None)) / min(cheapest[-1], 1e9)
        )
        assert shares[-1] <= 1 + 1e-9

    compare()
    assert np.quantile(shares, 0.75) > 0.8


def test_many_fleets_are_bounded_as_one_with_the_room_of_the_largest():
    model, costs = bpc.Model(), np.where(np.arange(7) == 0, 50, np.ones((7, 1)))
    for capacity in (1, 1, 3, 1, 1, 1):
        graph = gp.Graph.from_matrix(costs, sources=0, sinks=0)
        model.add_paths(graph, [gp.Capacity(capacity, np.arange(7) > 0)])
    model.visit_each_item_once()
    assert 80 < model_bound(assemble(model), Search(math.inf, bool, bool, None)) <= 2 * (50 + 3)


def test_the_bound_of_the_dual_ascent_holds():
    def checked(with_ascent, *arguments):
        bounds.append((root := with_ascent(*arguments)).bound)
        return root

    (model, best), bounds = jobs(5), []
    with around("bpc.tree.node_solver.with_ascent", checked):
        assert solve(model, _tuning=Tuning(ascent_items=1, ascent_rounds=60)).objective == best
    assert 0.9 * best < bounds[0] <= best


def test_the_lagrangian_bound_counts_variables_that_gain():
    def checked(price, pricing, node, rows, duals, query):
        found = price(pricing, node, rows, 0 * duals, query._replace(effort="exact"))
        losses.append(found.loss)
        return price(pricing, node, rows, duals, query)

    (model, paths), losses = pairs(), []
    model.add(model.add_variable(-100, upper=2) <= paths.count)
    with around("bpc.search.pricing.Pricing.price", checked):
        assert solve(model, without=NO_HEURISTICS).objective == pytest.approx(best_pairs() - 200)
    # With no duals, the loss is the whole bound.
    assert max(losses) <= best_pairs() - 200


def test_smoothed_duals_give_valid_bounds():
    """Pricing finds nothing at duals so far from the master's, whose own value is then no bound."""

    def far_off(point, smoothing, duals):
        return point(smoothing, duals) * (0.1 if smoothing.weight else 1.0)

    with around("master.smoothing.Smoothing.point", far_off):
        assert Audit(vans(5)).solve((*NO_HEURISTICS, "heuristic_pricing")).statistics["smoothed_calls"]


def test_a_slight_shortfall_is_no_proof_of_infeasibility():
    model = bpc.Model()
    paths = model.add_paths(gp.Graph([0, 0], [1, 1], [1, 1000], sources=0, sinks=1), least=1, most=1)
    model.add(paths.arcs([0, 0.01]) >= 0.01)
    solution = solve(model, without=NO_HEURISTICS)
    assert (solution.objective, solution.statistics["phase_ones"] > 0) == (1000, True)
