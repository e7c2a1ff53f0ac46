"""Brute force for crowd delivery, on an instance's JSON form, and a strategy that draws such instances."""

import math
from itertools import pairwise

from hypothesis import strategies as st


def all_routes(document):
    """Every route, as (carrier id, ids visited, set of customers and tasks, cost). Needs a matrix."""
    matrix, row = document["matrix"], {name: at for at, name in enumerate(document["matrix"]["ids"])}
    due = {customer["id"]: customer.get("due") for customer in document["customers"]}
    due |= {task["dropoff"]["id"]: task["dropoff"].get("due") for task in document["tasks"]}

    def cost(carrier, ids):
        total = clock = 0.0
        for here, there in pairwise(ids):
            total += carrier["cost_per_distance"] * matrix["distance"][row[here]][row[there]]
            clock += matrix["time"][row[here]][row[there]]
            if due.get(there) is not None:
                total += document["late_penalty"] * max(0.0, clock - due[there])
        return total - sum(task["revenue"] for task in document["tasks"] if task["pickup"]["id"] in ids)

    def grow(carrier, ids, depot, done, aboard, load):
        if carrier.get("capacity") is not None and load > carrier["capacity"] + 1e-9:
            return
        if done and not aboard and ids[-1] != depot:
            whole = [*ids, depot] if "depot" in carrier else ids
            yield carrier["id"], tuple(whole), done, cost(carrier, whole)
        for other in document["depots"] if depot is None else ():
            yield from grow(carrier, [*ids, other["id"]], other["id"], done, aboard, load)
        for customer in document["customers"]:
            if (name := customer["id"]) not in done and depot in customer["depots"]:
                yield from grow(
                    carrier, [*ids, name], depot, done | {name}, aboard, load + customer["demand"]
                )
        for task in document["tasks"]:
            if (name := task["id"]) in aboard:
                yield from grow(carrier, [*ids, task["dropoff"]["id"]], depot, done, aboard - {name}, load)
            elif name not in done:
                more = [*ids, task["pickup"]["id"]]
                yield from grow(carrier, more, depot, done | {name}, aboard | {name}, load + task["demand"])

    for carrier in [*document["vehicles"], *document["drivers"]]:
        if carrier.get("count") != 0:
            start = carrier.get("depot", carrier["id"])
            yield from grow(carrier, [start], carrier.get("depot"), frozenset(), frozenset(), 0)


def optimum(document):
    """The least cost of a plan, or None if there is none."""
    cheapest = {}
    for carrier, _, done, cost in all_routes(document):
        sets = cheapest.setdefault(carrier, {})
        sets[done] = min(cost, sets.get(done, math.inf))
    best = {frozenset(): 0.0}
    for carrier in [*document["vehicles"], *document["drivers"]]:
        count = carrier.get("count", 1)
        for _ in range(len(document["customers"]) + len(document["tasks"]) if count is None else count):
            for served, before in list(best.items()):
                for done, cost in cheapest.get(carrier["id"], {}).items():
                    if not served & done:
                        best[served | done] = min(before + cost, best.get(served | done, math.inf))
    customers = {customer["id"] for customer in document["customers"]}
    return min((cost for served, cost in best.items() if served >= customers), default=None)


@st.composite
def instances(draw):
    """Asymmetric matrices that break the triangle inequality and hold zeros, with costs of any scale."""
    random = draw(st.randoms(use_true_random=True))
    pick, scale = random.choice, random.choice([1, 1, 1e-5, 1e6])
    depots = [f"D{at}" for at in range(random.randint(1, 2))]
    task_count = pick([0, 1, 2, 2, 3])
    demands = pick([[1], [1, 2], [1, 2], [0, 1, 2], [0.7, 1.1, 1.37], [0.01, 1, 1.9]])
    dues = [None, 0, 3, 8, 15]
    customers = [
        {
            "id": f"C{at}",
            "demand": pick(demands),
            "due": pick(dues),
            "depots": random.sample(depots, random.randint(1, len(depots))),
        }
        for at in range(pick([0, *[[5, 4, 3, 1][task_count]] * 5]))
    ]
    tasks = [
        {
            "id": f"T{at}",
            "demand": pick(demands),
            "revenue": scale * pick([0, 2, 7, 12, 30]),
            "pickup": {"id": f"T{at}p"},
            "dropoff": {"id": f"T{at}d", "due": pick(dues)},
        }
        for at in range(task_count)
    ]

    def carrier(name):
        rate = scale * pick([0, 0.5, 1, 1, 1, 1])
        return {"id": name, "capacity": pick([2, 2, 3, 3, 4, None]), "cost_per_distance": rate}

    vehicles = [
        carrier(f"V{at}") | {"depot": pick(depots), "count": pick([0, 1, 2, None])}
        for at in range(random.randint(0, 2))
    ]
    drivers = [carrier(f"K{at}") for at in range(random.randint(0 if vehicles else 1, 3))]
    ids = [*depots, *(place["id"] for place in customers + drivers)]
    ids += [task[end]["id"] for task in tasks for end in ("pickup", "dropoff")]
    lengths = pick([range(10), range(4, 9), range(4, 9), [0, 0, 1, 20], [0]])
    distance, time = ([[pick(lengths) for _ in ids] for _ in ids] for _ in range(2))
    return {
        "late_penalty": scale * pick([0, 0.3, 2]),
        "depots": [{"id": name} for name in depots],
        "customers": customers,
        "tasks": tasks,
        "vehicles": vehicles,
        "drivers": drivers,
        "matrix": {"ids": ids, "distance": distance, "time": time},
    }
