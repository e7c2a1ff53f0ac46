"""The one local search, by itself, on models that it has no code for."""

import itertools
from math import inf
from typing import NamedTuple

import numpy as np
import pytest

import bpc
import gpu_pricing as gp
from bpc.heuristics.improver import Improver
from examples import assignment, cutting_stock, electric_vrptw, team_orienteering
from tests.effort import slow
from tests.oracles.model_rules import RULES
from tests.oracles.models import NAMINGS, random_model
from tests.searches import local_search, solve


def searched(model, iterations=3000):
    """The objective of the solution found, which must pass the checker."""
    search, run = local_search(model)
    solution = run.translator.proposed(search.improve(None, iterations, bool), run.search)
    assert bpc.check(model, solution) == []
    return solution.objective


def optimum(model):
    solution = solve(model, without=("greedy", "local_search"))
    assert solution.status == "optimal"
    return pytest.approx(solution.objective)


def distances(count, seed=0):
    points = np.random.default_rng(seed).uniform(0, 100, (count + 1, 2))
    return np.linalg.norm(points[:, None] - points, axis=2).round()


def tours(count, resources=(), seed=0, **limits):
    model = bpc.Model()
    graph = gp.Graph.from_matrix(distances(count, seed), sources=0, sinks=0)
    paths = model.add_paths(graph, [gp.Capacity(4, np.arange(count + 1) > 0), *resources], **limits)
    model.visit_each_item_once()
    return model, paths


@pytest.mark.parametrize("count", [12, *slow(80)])
def test_every_path_is_true_and_most_random_models_are_solved(count):
    hits = []
    for seed, rule in itertools.product(range(count), [None, None, *RULES]):
        model, best = random_model([seed, len(hits)], NAMINGS[seed % len(NAMINGS)], rule)
        if model.lazy_constraints is not None:
            continue
        search, run = local_search(model)
        paths = search and search.improve(None, 300, bool)
        for path in [*(paths or ()), *(search.elite_tours(50) if search else ())]:
            assert path.path_set.path(arcs=path.arcs).cost == pytest.approx(path.cost)
        solution = None if paths is None else run.translator.proposed(paths, run.search)
        if paths is not None and not model.variables:
            assert bpc.check(model, solution) == []
        if best is not None:
            hits.append(solution is not None and solution.objective == pytest.approx(best))
    assert np.mean(hits) > 0.6


class Latency(NamedTuple):
    """Charges each arrival its time. It has no backward rule."""

    travel: np.ndarray
    ordered = 1

    def start(self, state, vertex):
        state[0] = 0.0
        return 0.0

    def extend(self, old, new, arc, tail, head):
        new[0] = old[0] + self.travel[arc]
        return new[0] if head else 0.0


class Twins(NamedTuple):
    """Each odd vertex must be followed, some time later, by the next."""

    unused: int
    integer = True

    def width(self):
        return 1

    def start(self, state, vertex):
        state[0] = 0
        return 0.0

    def extend(self, old, new, arc, tail, head):
        new[0] = old[0] ^ (1 << ((head + 1) // 2) if head else 0)
        is_open = new[0] >> ((head + 1) // 2) & 1
        return inf if (is_open != head % 2 if head else new[0] != 0) else 0.0

    def dominate(self, first, second, vertex):
        return 0.0 if first[0] == second[0] else inf


def test_a_users_resource_that_charges_is_replayed():
    graph = gp.Graph.from_matrix(distances(12), sources=0, sinks=0)
    model, _ = tours(12, [Latency(graph.costs)], most=4)
    assert searched(model) == optimum(model)


def test_items_that_a_users_resource_links_go_in_together():
    model, _ = tours(12, [Twins(0)])
    assert searched(model) == optimum(model)


def test_a_penalty_through_a_variable_is_weighed_against_the_detour():
    model, _ = tours(12)
    for item in range(1, 13):
        model.visit(item, most=1)
        model.add(model.visits(item) + model.add_variable(20 + 3 * item, upper=1) == 1)
    assert searched(model) == optimum(model)
    assert 0 < sum(map(solve(model).value, model.variables)) < 12


def test_rows_and_a_least_number_of_paths_are_kept():
    model, paths = tours(12, least=5)
    model.add(paths.arcs(paths.graph.costs > 45) <= 4)
    assert searched(model) == optimum(model)
    assert searched(model) > searched(tours(12)[0])


def test_connectors_lead_to_chargers():
    model = electric_vrptw.model_of(*electric_vrptw.random_instance())
    assert searched(model, 20_000) == optimum(model)


def test_items_with_demands():
    model = cutting_stock.model_of(100, {45: 9, 36: 20, 31: 15, 14: 11})
    assert searched(model, 20_000) == optimum(model)


def test_a_graph_for_each_agent():
    random = np.random.default_rng(0)
    model = assignment.model_of(random.integers(10, 50, (3, 18)), random.integers(5, 25, (3, 18)), [75] * 3)
    assert searched(model, 10_000) == optimum(model)


def test_the_clock_orders_visits_whose_costs_do_not():
    random = np.random.default_rng(1)
    profit = np.append(np.append(0, random.integers(1, 30, 20)), 0)
    model = team_orienteering.model_of(random.uniform(0, 30, (22, 2)), profit, 2, 50)
    assert searched(model, 10_000) == optimum(model)


def test_in_a_time_indexed_graph_an_insertion_moves_the_later_jobs():
    length, weight, due = np.random.default_rng(2).integers([1, 1, 0], [6, 9, 12], (6, 3)).T
    end = length.sum()
    job, start = np.nonzero(np.arange(end) + length[:, None] <= end)
    finish, running, moments = start + length[job], end + 2 + np.arange(len(job)), np.arange(1, end + 1)
    graph = gp.Graph(
        np.concatenate([start, running, moments]),
        np.concatenate([running, finish, np.full(end, end + 1)]),
        np.concatenate([weight[job] * np.maximum(finish - due[job], 0), np.zeros(len(job) + end)]),
        sources=0,
        sinks=end + 1,
        items=np.concatenate([np.full(end + 2, -1), job]),
    )
    model = bpc.Model()
    model.add_paths(graph, most=1)
    model.visit_each_item_once()
    orders = np.array(list(itertools.permutations(range(6))))
    assert (
        searched(model)
        == (weight[orders] * np.maximum(length[orders].cumsum(axis=1) - due[orders], 0)).sum(axis=1).min()
    )


def test_a_first_solution_comes_before_any_pricing():
    seen = []
    solution = solve(tours(30)[0], without=(), progress=seen.append, gap=0.5)
    assert next(each.stage for each in seen if each.cost is not None) == "first plans"
    assert solution.statistics["plans_from_greedy"] == 1


def test_a_violated_lazy_constraint_becomes_a_row_of_the_search(caplog):
    model, paths = tours(12)
    tail, head = solve(model, without=()).paths[0].vertices[1:3]
    barred = paths.arcs({(tail, head): 1, (head, tail): 1})
    model.lazy_constraints = lambda found: [barred <= 0] if found.value(barred) else []
    improver = Improver(run := local_search(model)[1])
    for _ in range(2):
        improver.improve_now(None, 3000)
    assert run.incumbent.cost == optimum(model)
    assert run.incumbent.cost != optimum(tours(12)[0])
    assert not caplog.records


class Fussy(NamedTuple):
    vertex: int
    ordered = 1

    def start(self, state, vertex):
        state[0] = 0.0
        return 0.0

    def extend(self, old, new, arc, tail, head):
        new[0] = old[0] + 1.0
        if new[0] > 2.0 and head == self.vertex:
            raise KeyError("not here")
        return 0.0


def test_an_exception_in_a_resource_is_raised():
    with pytest.raises(KeyError, match="not here"):
        local_search(tours(8, [Fussy(3)])[0])[0].improve(None, 1000, bool)


def test_a_large_graph_is_searched_on_its_cheaper_arcs(monkeypatch):
    model = tours(120)[0]
    whole = searched(model, 20_000)
    monkeypatch.setattr("bpc.heuristics.local.links._MOST_LINKS", 4000)
    assert len(local_search(model)[0]._space.links) < 0.7 * 120**2
    assert searched(model, 20_000) < 1.02 * whole
