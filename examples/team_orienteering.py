"""Team orienteering: a few routes of limited length that collect the most profit.

Run it with ``python examples/team_orienteering.py FILE``. The file has the number of customers, the number of
vehicles and the longest route, and then x, y and profit for the start, each customer and the end.
"""

import sys
from pathlib import Path

import numpy as np

import bpc
import gpu_pricing as gp


def read(path):
    numbers = np.array(Path(path).read_text("utf-8-sig").split(), dtype=float)
    counted = len(numbers) > 3 and np.isfinite(numbers).all() and not (numbers[:2] % 1).any()
    if not counted or len(numbers) != 3 + 3 * (numbers[0] + 2):
        raise ValueError("expected n, the vehicles, the length, and then n + 2 lines of x, y and profit")
    places = numbers[3:].reshape(-1, 3)
    return places[:, :2], places[:, 2], int(numbers[1]), numbers[2]


def model_of(points, profit, vehicles, longest):
    distance, end = np.linalg.norm(points[:, None] - points, axis=2), len(points) - 1
    usable = distance[0][:, None] + distance + distance[end] <= longest + 1e-9
    usable[:, 0] = usable[end] = usable[0, end] = False
    graph = gp.Graph.from_matrix(np.where(usable, profit, np.inf), sources=0, sinks=end)
    model = bpc.Model(maximise=True)
    model.add_paths(graph, [gp.Capacity(longest, arc_use=distance)], most=vehicles)
    model.visit(range(1, end), most=1)
    return model


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    try:
        solution = bpc.solve(model_of(*read(sys.argv[1])))
    except (OSError, ValueError) as error:
        sys.exit(f"{sys.argv[1]}: {error}")
    for path in solution.paths:
        print(*path.vertices)
    print(solution.status, *([] if solution.objective is None else [f"{solution.objective:.10g}"]))
