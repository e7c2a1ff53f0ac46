"""Models with real trees, whose optima are known by other ways."""

from functools import cache
from itertools import permutations

import numpy as np

import bpc
import gpu_pricing as gp
from tests.searches import NO_HEURISTICS, SMALL

PLAIN = (*NO_HEURISTICS, "enumeration", "subset_row_cuts", "capacity_cuts", "provisional_cutoff")


def solve(model, **settings):
    return bpc.solve(model, **{"threads": 1, "lp": "highs", **settings})


def cvrp(problem=SMALL, **paths):
    """A problem of `random_cvrp`, stated as a user would."""
    model, graph = bpc.Model(), gp.Graph.from_matrix(problem.distance, sources=0, sinks=0)
    load = gp.Capacity(problem.vehicles[0].capacity, [0, *(stop.delivery for stop in problem.stops)])
    model.add_paths(graph, [load], **paths)
    model.visit_each_item_once()
    return model


COSTS = np.array(
    [
        [0, 9, 9, 9, 9, 9],
        [9, 0, 1, 2, 7, 6],
        [9, 1, 0, 1, 6, 8],
        [9, 2, 1, 0, 5, 4],
        [9, 7, 6, 5, 0, 3],
        [9, 6, 8, 4, 3, 0],
    ]
)


def pairs(**paths):
    """Five stops, and two to a route. The relaxation takes half of each pair of stops 1, 2 and 3."""
    model = bpc.Model()
    model.add_paths(
        gp.Graph.from_matrix(COSTS, sources=0, sinks=0), [gp.Capacity(2, [0, 1, 1, 1, 1, 1])], **paths
    )
    model.visit_each_item_once()
    return model, model.path_sets[0]


@cache
def best_pairs(barred=()):
    plans = ((order[:2], order[2:4]) for order in permutations(range(1, 6)))
    return min(
        54 + sum(COSTS[pair] for pair in plan)
        for plan in plans
        if not any(set(pair) == set(barred) for pair in plan)
    )
