"""Column generation for the vehicle routing problem with time windows, written directly on gurobipy."""

import gurobipy as grb
import numpy as np

import gpu_pricing as gp

CAPACITY = 50
MOST_COLUMNS = 1900  # the licence that comes with gurobipy allows 2,000 variables


def random_instance(customers=25, seed=1):
    """Distances, demands and time windows. Vertex 0 is the depot."""
    random = np.random.default_rng(seed)
    points = np.vstack([[50, 50], random.uniform(0, 100, (customers, 2))])
    distance = np.linalg.norm(points[:, None] - points, axis=2).round(1)
    demand = np.r_[0, random.integers(5, 16, customers)]
    opens = np.r_[0, random.integers(70, 250, customers)]
    return distance, demand, opens, np.r_[420, opens[1:] + 60]


def solve(distance, demand, opens, closes, service=10):
    """The bound of the linear relaxation, and the cost and routes of the best plan among its columns."""
    customers = range(1, len(demand))
    graph = gp.Graph.from_matrix(distance, sources=0, sinks=0)
    windows = gp.TimeWindows(distance, opens, closes, service=dict.fromkeys(customers, service))
    pricer = gp.Pricer(graph, [windows, gp.Capacity(CAPACITY, demand), gp.Elementary()])

    with grb.Env(params={"OutputFlag": 0}) as env, grb.Model(env=env) as master:
        visits = {customer: master.addLConstr(grb.LinExpr() == 1) for customer in customers}
        routes = {}

        def add(vertices, cost):
            rows = [visits[customer] for customer in vertices[1:-1]]
            routes[vertices] = master.addVar(obj=cost, column=grb.Column([1] * len(rows), rows))

        for customer in customers:
            add((0, customer, 0), distance[0, customer] + distance[customer, 0])
        while True:
            master.optimize()
            duals = {customer: row.Pi for customer, row in visits.items()}
            # Heuristics come first; an empty answer is a proof that no route has a negative reduced cost.
            result = pricer.price(duals, max_paths=30, threshold=-1e-5, effort="auto")
            if not result.paths:
                break
            if len(routes) > MOST_COLUMNS:
                idle = [route for route in routes if len(route) > 3 and routes[route].VBasis != grb.GRB.BASIC]
                for route in sorted(idle, key=lambda route: routes[route].RC)[len(idle) // 2 :]:
                    master.remove(routes.pop(route))
            for path in result.paths:
                add(path.vertices, path.cost)
        if not result.exact:
            raise RuntimeError(f"pricing ended with the status {result.status}")

        bound = master.ObjVal
        for variable in routes.values():
            variable.VType = grb.GRB.BINARY
        master.optimize()
        return bound, master.ObjVal, [route for route, variable in routes.items() if variable.X > 0.5]


if __name__ == "__main__":
    bound, cost, routes = solve(*random_instance())
    print(f"bound {bound:.2f}, plan {cost:.2f}", *routes, sep="\n")
