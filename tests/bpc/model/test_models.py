"""What a model refuses, what its checker catches, and the settings that it shares with the problems."""

from dataclasses import replace
from math import inf, nan

import networkx as nx
import numpy as np
import pytest

import bpc
import gpu_pricing as gp
from bench.speed_up import random_cvrp
from bpc.core.tuning import Tuning
from bpc.tree.checkpoints import archive
from examples import assignment
from tests.bpc.model.samples import COSTS, PLAIN, best_pairs, cvrp, pairs, solve
from tests.bpc.search.samples import NO_HEURISTICS
from tests.searches import SMALL, after_nodes, after_polls, optimum

GRAPH = gp.Graph.from_matrix(COSTS, sources=0, sinks=0)


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda model, _: model.add_paths(COSTS), "expected a gpu_pricing.Graph"),
        (lambda model, _: model.add_paths(GRAPH, gp.Capacity(1, 1)), "must be a list"),
        (lambda model, _: model.add_paths(GRAPH, [gp.Capacity(1, [1, 2])], name="vans"), "vans"),
        (lambda model, _: model.add_paths(GRAPH, ["load"], name="vans"), "vans"),
        (lambda model, _: model.add_paths(GRAPH, least=3, most=2), "not 3 and 2"),
        (lambda model, _: model.visit(9, least=1), "9, which is no item"),
        (lambda model, _: model.visit(1, most=0.5), "whole numbers"),
        (lambda model, _: model.add_variable(nan), "finite number"),
        (lambda model, _: model.add_variable(lower=0.2, upper=0.8, integer=True), "has no value"),
        (lambda model, paths: model.add(paths.count), "expected a comparison"),
        (lambda model, paths: model.add(1 <= paths.count <= 3), "two constraints"),
        (lambda model, paths: model.add(paths.count * paths.count <= 1), "linear"),
        (lambda model, paths: model.add(paths.arcs([1, 2]) <= 1), "coefficient"),
        (lambda model, _: model.add(pairs()[1].count <= 1, "stray"), "stray"),
        (lambda model, _: model.add_variable(-1), "unbounded"),
        (lambda model, _: model.add_paths(gp.Graph([0], [1], [-1], sources=0, sinks=1)), "unbounded"),
        (lambda model, _: model.add_paths(GRAPH.replace(costs=-1, items=[-1] * 6), most=1), "without end"),
    ],
)
def test_a_malformed_model_gets_a_clear_error(mistake, message):
    model, paths = pairs()
    with pytest.raises(bpc.InputError, match=message):
        mistake(model, paths)
        solve(model)


def test_an_empty_model_is_an_error():
    with pytest.raises(bpc.InputError, match="empty"):
        solve(bpc.Model())


def test_names_come_from_networkx_and_an_item_out_of_reach_is_named():
    roads = nx.complete_graph(["depot", "mill", "farm", "quarry"], nx.DiGraph)
    nx.set_edge_attributes(roads, 1, "weight")
    for heaviest, status in ((3, "optimal"), (4, "infeasible")):
        model = bpc.Model()
        graph = gp.Graph.from_networkx(roads, sources="depot", sinks="depot")
        model.add_paths(graph, [gp.Capacity(3, {"mill": 1, "farm": 2, "quarry": heaviest})])
        model.visit_each_item_once()
        solution = solve(model)
        assert solution.status == status
        assert solution.unservable or ("depot", "quarry", "depot") in [
            path.vertices for path in solution.paths
        ]
    assert (solution.unservable, solution.message) == (("quarry",), "no path visits quarry")


def test_the_checker_finds_each_kind_of_fault():
    model, paths = pairs(most=3)
    spare = model.add_variable(1, upper=2, integer=True, name="spare")
    model.add(paths.count - spare <= 2, "fleet")
    good = solve(model)
    first, *rest = good.paths
    alone = tuple(paths.path([0, stop, 0]) for stop in range(1, 6))
    too_long = paths._path([0, 6, 12, 15], 20, 1)
    assert (good.objective, bpc.check(model, good)) == (best_pairs() + 1, [])
    for change, fault in [
        ({"objective": 1.0}, "objective is stated as 1"),
        ({"paths": tuple(rest)}, "is 0, below 1"),
        ({"paths": alone}, "number of paths of graph 0 is 5, above 3"),
        ({"paths": (too_long,)}, "a resource refuses"),
        ({"paths": (first._replace(cost=0.0), *rest)}, "states a cost of 0"),
        ({"paths": (first._replace(uses=0.5), *rest)}, "used 0.5 times"),
        ({"paths": (first._replace(path_set=pairs()[1]), *rest)}, "another model"),
        ({"_variables": {spare: 0}}, "fleet is 3, above 2"),
        ({"_variables": {spare: 1.5}}, "not whole"),
        ({"_variables": {spare: 3}}, "spare is 3, above 2"),
    ]:
        assert fault in "; ".join(bpc.check(model, replace(good, **change)))


def test_a_start_is_checked_and_kept():
    model, paths = pairs()
    alone = [paths.path([0, stop, 0]) for stop in range(1, 6)]
    assert solve(model, start=alone, time_limit=0, without=NO_HEURISTICS).objective == 90
    assert solve(model, start=solve(model), time_limit=0).objective == best_pairs()
    with pytest.raises(bpc.InputError, match="the start fails the check"):
        solve(model, start=alone[1:])


@pytest.mark.parametrize("sense", [1, -1])
def test_a_cutoff_is_in_the_sense_of_the_model(sense):
    model, best = bpc.Model(maximise=sense < 0), sense * best_pairs()
    model.add_paths(GRAPH.replace(costs=sense * COSTS), [gp.Capacity(2, [0, 1, 1, 1, 1, 1])])
    model.visit_each_item_once()
    assert solve(model, cutoff=best).objective == best
    beyond = solve(model, cutoff=best - sense)
    assert beyond.status == "unknown" and sense * beyond.bound <= best_pairs()


def test_a_routing_model_gets_every_technique():
    problem = random_cvrp(30, 0)
    solution = solve(cvrp(problem), without=(*NO_HEURISTICS, "finishing_mip"))
    assert (solution.status, solution.objective) == ("optimal", optimum(problem))
    assert all(solution.statistics[count] for count in ("capacity_cuts", "arcs_fixed", "enumerations"))


def test_the_ascent_and_provisional_cutoffs_leave_bounds_valid():
    tuning = Tuning(ascent_items=10, ascent_rounds=40)
    random = np.random.default_rng(5)
    uses = random.integers(1, 60, (4, 24))
    model = assignment.model_of(70 - uses + random.integers(-9, 9, uses.shape), uses, uses.sum(axis=1) // 5)
    seen, plain = [], solve(model, without=("dual_ascent", "provisional_cutoff"))
    solution = solve(model, progress=seen.append, without=NO_HEURISTICS, _tuning=tuning)
    assert (solution.status, solution.objective) == ("optimal", plain.objective)
    assert solution.statistics["ascent_rounds"] and solution.statistics["provisional_cutoffs"]
    assert max(-inf if now.lower_bound is None else now.lower_bound for now in seen) <= plain.objective


@pytest.mark.parametrize("without", [PLAIN, PLAIN[:-1]], ids=["branching", "under provisional cutoffs"])
def test_a_model_stopped_again_and_again_resumes(without, tmp_path):
    bounds = []
    for attempt in range(100):
        with after_polls(20 + 25 * attempt):
            solution = solve(cvrp(), checkpoint=tmp_path / "c", without=without)
        bounds.append(solution.bound or 0)
        if solution.message != "interrupted":
            break
    assert (solution.status, solution.objective) == ("optimal", optimum(SMALL))
    assert len(bounds) > 2 and bounds == sorted(bounds)


def test_a_checkpoint_knows_its_model(tmp_path, caplog):
    with after_nodes(3):
        solve(cvrp(), checkpoint=(path := tmp_path / "c"), without=PLAIN)
    assert archive.read(path).tree.content["nodes"]
    with pytest.raises(bpc.InputError, match="another instance"):
        solve(cvrp(most=9), checkpoint=path)
    edited = cvrp()
    edited.lazy_constraints = lambda _: [edited.path_sets[0].count >= 1]
    solution = solve(edited, checkpoint=path)
    assert solution.objective == optimum(SMALL) and "resumed_nodes" not in solution.statistics and caplog.text


def test_a_checkpoint_sees_through_names_and_captured_objects(tmp_path):
    def by_attribute(load):
        roads = nx.from_numpy_array(COSTS, create_using=nx.DiGraph)
        nx.set_node_attributes(roads, {stop: load * (stop > 0) for stop in roads}, "load")
        model = bpc.Model()
        model.add_paths(gp.Graph.from_networkx(roads, sources=0, sinks=0), [gp.Capacity(2, "load")])
        model.visit_each_item_once()
        return model

    class Barring:
        def __init__(self, row):
            self.row = row

        def violated(self, _):
            return [self.row]

    def barring(*ends):
        model, paths = pairs()
        model.lazy_constraints = Barring(paths.arcs({ends: 1, ends[::-1]: 1}) <= 0).violated
        return model

    solve(by_attribute(2), checkpoint=tmp_path / "a")
    with pytest.raises(bpc.InputError, match="another instance"):
        solve(by_attribute(1), checkpoint=tmp_path / "a")
    assert solve(barring(4, 5), checkpoint=tmp_path / "b").objective == best_pairs((4, 5))
    assert "pricing_calls" not in solve(barring(4, 5), checkpoint=tmp_path / "b").statistics
    assert solve(barring(1, 4), checkpoint=tmp_path / "b").objective == best_pairs()


@pytest.mark.parametrize("size", [1e3, 1e7, 1e9])
@pytest.mark.parametrize("kind", ["dear", "cheap", "paying"])
def test_a_variable_of_vast_values_never_gives_a_wrong_proof(kind, size):
    model, paths = pairs()
    if kind == "paying":
        best = min(best_pairs() - 3 * 20, 72 + 1 - 4 * 20, 90 - 5 * 20)
        model.add(model.add_variable(-1 / size, upper=200 * size) <= 20 * size * paths.count)
    else:
        best = best_pairs() * (1 + size if kind == "dear" else 2)
        model.add(paths.arcs(COSTS * size) <= model.add_variable(1 if kind == "dear" else 1 / size))
    solution = solve(model)
    assert solution.status != "infeasible" and (solution.bound or best) <= best + 1e-6 * abs(best)
    assert solution.objective == pytest.approx(best) or (solution.status != "optimal" and size > 1e6)


def test_two_cycles_are_barred_among_items_that_may_be_visited_again():
    model, graph = (
        bpc.Model(maximise=True),
        gp.Graph([0, 1, 2, 1, 2], [1, 2, 1, 0, 0], [1, 5, 5, 1, 1], sources=0, sinks=0),
    )
    model.add_paths(graph, [gp.Capacity(4, [0, 1, 1]), gp.NoTwoCycles()], most=1)
    solution = solve(model)
    assert (solution.status, solution.objective) == ("optimal", 7)
