"""Local search's paths become columns, and its plans are trusted, so no rule may escape it."""

import json

import numpy as np
import pytest

import bpc
import gpu_pricing as gp
from bpc.problems import problem_from_json
from tests.searches import local_search, solve


@pytest.mark.parametrize("memory", [gp.Elementary(), gp.NgMemory(np.ones((3, 3), bool))], ids=["all", "ng"])
def test_a_memory_holds_for_items_without_limits(memory):
    """The hub 1 is the cheap way to both 2 and 3, but a path may pass it only once."""
    costs = np.full((4, 4), 50.0)
    costs[1], costs[:, 1] = 1, 1
    graph = gp.Graph.from_matrix(costs, sources=0, sinks=0, items=[-1, 0, 1, 2])
    model = bpc.Model()
    paths = model.add_paths(graph, [memory], most=1)
    model.visit([1, 2], least=1, most=1)
    solution = solve(model, without=())
    assert (solution.status, solution.objective) == ("optimal", 102)
    search = local_search(model)[0]
    assert [path.cost for path in search.improve(None, 300, bool)] == [102]
    for path in search.elite_tours(50):
        assert paths.path(arcs=path.arcs).cost == path.cost


@pytest.mark.parametrize("unit, excess, bulk", [(1e-10, 0.5, 1e-9), (1.0, 5e-5, 1e6)])
def test_a_carriers_capacity_holds_in_tiny_units_and_beside_a_vast_one(unit, excess, bulk):
    ids = ["depot", "a", "b", "bulk", "driver"]
    lengths = (1 - np.eye(len(ids))).tolist()
    demands = {"a": unit / 2, "b": unit * (0.5 + excess), "bulk": bulk}
    document = {
        "format": 1,
        "problem": "crowd_delivery",
        "depots": [{"id": "depot"}],
        "customers": [{"id": name, "demand": demand} for name, demand in demands.items()],
        "vehicles": [{"id": "van", "depot": "depot", "count": 1, "cost_per_distance": 100}],
        "drivers": [{"id": "driver", "capacity": unit, "cost_per_distance": 1}],
        "matrix": {"ids": ids, "distance": lengths, "time": lengths},
    }
    problem = problem_from_json(json.dumps(document), "test")
    search, run = local_search(problem)
    assert problem.check(run.translator.plan_of(search.improve(None, 300, bool))) == []
