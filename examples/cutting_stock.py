"""Cutting stock: cut the ordered widths from as few rolls as possible.

Run it with ``python examples/cutting_stock.py``.
"""

import numpy as np

import bpc
import gpu_pricing as gp

ROLL = 100
ORDERS = {45: 97, 36: 610, 31: 395, 14: 211}  # how many of each width


def model_of(roll, orders):
    """A pattern is a path from vertex 0 through the widths, in order, to the end. A loop repeats a width."""
    widths, end = [0, *orders, 0], len(orders) + 1
    pairs = [(tail, head) for tail in range(end) for head in range(max(tail, 1), end + (tail > 0))]
    tails, heads = np.array(pairs).T
    model = bpc.Model()
    model.add_paths(gp.Graph(tails, heads, tails == 0, sources=0, sinks=end), [gp.Capacity(roll, widths)])
    for item, demand in enumerate(orders.values(), start=1):
        model.visit(item, least=demand)
    return model


if __name__ == "__main__":
    solution = bpc.solve(model_of(ROLL, ORDERS))
    for path in solution.paths:
        print(f"{path.uses} rolls:", *(list(ORDERS)[item - 1] for item in path.vertices[1:-1]))
    print(solution.status, f"{solution.objective:g}")
