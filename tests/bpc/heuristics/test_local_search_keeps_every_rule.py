"""Local search's paths become columns, and its plans are trusted, so no rule may escape it."""

import numpy as np
import pytest

import bpc
import gpu_pricing as gp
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
