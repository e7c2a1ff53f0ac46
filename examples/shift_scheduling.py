"""Column generation for a problem that is not routing: weekly rosters that staff every shift.

A vertex is a shift, an arc joins two shifts with enough rest between them, and a path is one person's week.
"""

import itertools

import networkx as nx
import numpy as np
from scipy.optimize import LinearConstraint, linprog, milp

import gpu_pricing as gp

HOURS = {"early": (6, 14), "late": (14, 22), "night": (22, 32)}
NEEDED = {"early": 3, "late": 2, "night": 1}
LEAST_REST, MOST_HOURS, MOST_NIGHTS = 11, 40, 2
HIRING_COST, HOURLY_WAGE, AGENCY_COST = 300, 20, 1000


def shift_graph(days):
    """Shifts are named (day, kind). An arc costs the wages of the shift that it leads to."""
    week = nx.DiGraph()
    week.add_nodes_from(["hire", "rest"], hours=0, nights=0)
    for day, (kind, (start, end)) in itertools.product(range(days), HOURS.items()):
        week.add_node((day, kind), start=24 * day + start, hours=end - start, nights=int(kind == "night"))
    shifts = [(name, data) for name, data in week.nodes(data=True) if data["hours"]]
    for name, shift in shifts:
        wages = HOURLY_WAGE * shift["hours"]
        week.add_edge("hire", name, weight=HIRING_COST + wages)
        week.add_edge(name, "rest", weight=0)
        for earlier, other in shifts:
            if other["start"] + other["hours"] + LEAST_REST <= shift["start"]:
                week.add_edge(earlier, name, weight=wages)
    return gp.Graph.from_networkx(week, sources="hire", sinks="rest")


def solve(days=7):
    """The bound of the linear relaxation, and the cost and rosters of the best plan among the columns."""
    graph = shift_graph(days)
    pricer = gp.Pricer(graph, [gp.Capacity(MOST_HOURS, "hours"), gp.Capacity(MOST_NIGHTS, "nights")])
    shifts = list(itertools.product(range(days), HOURS))
    needed = np.array([NEEDED[kind] for _, kind in shifts])
    # Agency staff, hired by the shift, keep the master feasible.
    rosters, costs = [(shift,) for shift in shifts], [AGENCY_COST] * len(shifts)
    while True:
        covers = np.array([[shift in roster for roster in rosters] for shift in shifts], dtype=float)
        relaxed = linprog(costs, A_ub=-covers, b_ub=-needed)
        duals = dict(zip(shifts, -relaxed.ineqlin.marginals, strict=True))
        paths = pricer.price(duals, max_paths=20, threshold=-1e-5).paths
        if not paths:
            break
        rosters += [path.vertices[1:-1] for path in paths]
        costs += [path.cost for path in paths]
    plan = milp(costs, constraints=LinearConstraint(covers, lb=needed), integrality=1)
    staff = [roster for roster, count in zip(rosters, plan.x, strict=True) for _ in range(round(count))]
    return relaxed.fun, plan.fun, staff


if __name__ == "__main__":
    bound, cost, staff = solve()
    print(f"bound {bound:.2f}, plan {cost:.2f}")
    for roster in staff:
        print(", ".join(f"day {day} {kind}" for day, kind in roster))
