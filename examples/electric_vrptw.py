"""Electric VRPTW, with a resource of its own. Run it with ``python examples/electric_vrptw.py``."""

from math import inf
from typing import NamedTuple

import numpy as np

import bpc
import gpu_pricing as gp

CAPACITY, RANGE, CHARGING, SERVICE, DAY = 50, 90.0, 0.5, 10, 500


class Schedule(NamedTuple):
    """The time, and the distance since the last charge. A station fills the battery, which takes time."""

    length: np.ndarray  # for each arc; the others are for each vertex
    opens: np.ndarray
    closes: np.ndarray
    is_station: np.ndarray
    ordered = 2  # less of either field is never worse

    def start(self, state, vertex):
        state[0], state[1] = self.opens[vertex], 0.0
        return 0.0

    def extend(self, old, new, arc, tail, head):
        time, used = max(old[0] + self.length[arc], self.opens[head]), old[1] + self.length[arc]
        new[0], new[1] = (time + CHARGING * used, 0.0) if self.is_station[head] else (time + SERVICE, used)
        return 0.0 if time <= self.closes[head] and used <= RANGE else inf


def random_instance(customers=25, stations=4, seed=0):
    """Vertex 0 is the depot, and the stations come last."""
    random, kind = np.random.default_rng(seed), np.repeat([0, 1, 2], [1, customers, stations])
    points = random.uniform(-35, 35, (len(kind), 2)) * (kind > 0)[:, None]
    opens, demand = random.integers([60, 5], [300, 15], (len(kind), 2)).T * (kind == 1)
    distance = np.linalg.norm(points[:, None] - points, axis=2).round(1)
    return distance, demand, opens, np.where(kind == 1, opens + 90, DAY), kind == 2


def model_of(distance, demand, opens, closes, is_station):
    items = np.where(is_station, -1, np.arange(len(demand)))  # a station may be visited freely
    graph = gp.Graph.from_matrix(distance, sources=0, sinks=0, items=items)
    # The plain windows only repeat a part of the rule, but they order the labels.
    windows = gp.TimeWindows(distance, opens, closes, SERVICE * (demand > 0))
    schedule = Schedule(graph.costs, 1.0 * opens, 1.0 * closes, is_station)
    model = bpc.Model()
    model.add_paths(graph, [windows, gp.Capacity(CAPACITY, demand), schedule])
    model.visit_each_item_once()
    return model


if __name__ == "__main__":
    solution = bpc.solve(model_of(*random_instance()))
    for path in solution.paths:
        print(*path.vertices)
    print(solution.status, f"{solution.objective:.10g}")
