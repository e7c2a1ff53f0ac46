"""Local search's paths become columns, and its plans are trusted, so no rule may escape it."""

import json
from math import inf
from typing import NamedTuple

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


class Couples(NamedTuple):
    """A path has two visits or more, and if just two they are 2k - 1 and 2k, in either order."""

    unused: int

    def width(self):
        return 2

    def start(self, state, vertex):
        state[0], state[1] = 0.0, 0.0
        return 0.0

    def extend(self, old, new, arc, tail, head):
        new[0], new[1] = old[0] + 1, tail
        is_short = old[0] < 2 or (old[0] == 2 and (old[1] + 1) // 2 != (tail + 1) // 2)
        return inf if is_short and not head else 0.0

    def dominate(self, first, second, vertex):
        return inf


@pytest.mark.parametrize("seed", range(3))
def test_linked_items_stay_on_one_path_whatever_their_order(seed):
    points = np.random.default_rng(seed).uniform(0, 100, (121, 2))
    graph = gp.Graph.from_matrix(np.linalg.norm(points[:, None] - points, axis=2), sources=0, sinks=0)
    model = bpc.Model()
    model.add_paths(graph, [gp.Capacity(40, np.arange(121) > 0), Couples(0)])
    model.visit_each_item_once()
    search = local_search(model)[0]
    search.greedy(bool)
    nodes = search._state.nodes[:120]
    assert (nodes["follower"] >= 0).sum() == 60
    for _ in range(2000):
        search.advance(10, 1000.0)
        assert (nodes["path"] == nodes["path"][nodes["leader"]]).all()
