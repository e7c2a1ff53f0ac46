"""Generalised assignment: give each job to one agent, within the agents' capacities, at the least cost.

Run it with ``python examples/assignment.py FILE``. The file has the numbers of agents and of jobs, the costs
and then the uses by agent and job, and the capacities.
"""

import sys
from pathlib import Path

import numpy as np

import bpc
import gpu_pricing as gp


def read(path):
    numbers = np.array(Path(path).read_text("utf-8-sig").split(), dtype=float)
    counted = len(numbers) > 2 and min(numbers[:2]) >= 1 and not (numbers[:2] % 1).any()
    if not counted or len(numbers) != 2 + numbers[0] * (2 * numbers[1] + 1):
        raise ValueError("expected m and n, m by n costs, m by n uses, and m capacities")
    agents = int(numbers[0])
    costs, uses = numbers[2:-agents].reshape(2, agents, -1)
    return costs, uses, numbers[-agents:]


def model_of(costs, uses, capacities):
    """An agent's jobs are a path through them in order. A stop before every eighth job saves most arcs."""
    model, jobs = bpc.Model(), np.arange(costs.shape[1])
    items = np.append(np.insert(jobs, jobs[::8], -1), -1)  # a stop is no item
    tails, heads = np.triu_indices(len(items), 1)
    stops = np.cumsum(items < 0)
    tails, heads = (ends[stops[tails] == stops[heads - 1]] for ends in (tails, heads))
    for agent, (cost, use, capacity) in enumerate(zip(costs, uses, capacities, strict=True)):
        cost_at, use_at = np.append(cost, 0)[items], np.append(use, 0)[items]
        graph = gp.Graph(tails, heads, cost_at[heads], sources=0, sinks=len(items) - 1, items=items)
        model.add_paths(graph, [gp.Capacity(capacity, use_at)], most=1, name=f"agent {agent}")
    model.visit_each_item_once()
    return model


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    try:
        solution = bpc.solve(model_of(*read(sys.argv[1])))
    except (OSError, ValueError) as error:
        sys.exit(f"{sys.argv[1]}: {error}")
    for path in solution.paths:
        items = path.path_set.graph.items[list(path.vertices)]
        print(f"{path.path_set.name}:", *items[items >= 0])
    print(solution.status, *([] if solution.objective is None else [f"{solution.objective:.10g}"]))
