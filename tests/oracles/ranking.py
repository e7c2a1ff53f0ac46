"""The cheapest plans of a routing problem with up to about 14 stops, in order, by brute force."""

import heapq
from collections import Counter
from functools import cache
from math import inf

from tests.oracles.routing import feasible_tours


@cache
def tours_of(problem):
    return feasible_tours(problem)


@cache
def cheapest_plans(problem, count):
    """As pairs of a cost and tours. A partial plan ranks by its best end in a fleet without limits."""
    first, by_set, by_stop = len(problem.depots), {}, {}
    for tour, cost in tours_of(problem).items():
        served = sum(1 << (place - first) for place in tour.places if place >= first)
        by_set.setdefault(served, []).append((cost, tour))
    for served, options in by_set.items():
        by_stop.setdefault(served & -served, []).append((served, min(options)[0]))

    def next_sets(left):
        return [(served, cost) for served, cost in by_stop.get(left & -left, ()) if served & left == served]

    @cache
    def least(left):
        costs = (cost + least(left ^ served) for served, cost in next_sets(left))
        return min(costs, default=inf) if left else 0.0

    plans, queue = [], [(0.0, (1 << len(problem.stops)) - 1, 0.0, ())]
    while queue and len(plans) < count:
        _, left, spent, tours = heapq.heappop(queue)
        if not left:
            plans.append((spent, tours))
        used = Counter(tour.vehicle for tour in tours)
        for served, _ in next_sets(left):
            for cost, tour in by_set[served] if (rest := least(left ^ served)) < inf else ():
                if used[tour.vehicle] != problem.vehicles[tour.vehicle].count:
                    heapq.heappush(queue, (spent + cost + rest, left ^ served, spent + cost, (*tours, tour)))
    return plans


def optimum(problem):
    return cheapest_plans(problem, 1)[0][0]
