"""A routing problem's fleets for the bound from walks, which then needs no pricing graph."""

from math import inf

import numpy as np

from bpc.model.extensions import Search
from bpc.model.walks.ascent import walk_bound
from bpc.model.walks.relaxations import Clock, Fleet, Ways
from bpc.problems.routing.data import RoutingProblem
from bpc.problems.routing.graphs import Part
from bpc.problems.routing.sites import NO_PLACE, sites_of


def route_bound(problem: RoutingProblem, parts: list[Part], search: Search) -> float:
    """No plan costs less."""
    sites, types = sites_of(problem), sorted({part.vehicle for part in parts})
    requests = [sites.requests[at] for at in sites.item_requests]
    penalties = np.array([each.penalty / len(each.options[0]) for each in requests])
    fleets = (_fleet(problem, [part for part in parts if part.vehicle == at]) for at in types)
    return walk_bound(fleets, sites.item[sites.depots :], penalties, search)


def _fleet(problem: RoutingProblem, parts: list[Part]) -> Fleet:
    """The vehicles of one type."""
    sites, at, stops = sites_of(problem), parts[0].vehicle, slice(len(problem.depots), None)
    vehicle, service, speed = problem.vehicles[at], sites.service[stops], sites.travel[at].speed
    starts, ends = [at for part in parts for at in part.starts], [at for part in parts for at in part.ends]
    distance, time = (
        [table[stops, stops], table[starts, stops].min(axis=0), table[stops, ends].min(axis=1)]
        for table in sites.travel[at][:2]
    )
    if ends[0] == NO_PLACE:
        distance[2] = time[2] = np.zeros(len(service))
    time = [time[0] / speed + service[:, None], time[1] / speed, time[2] / speed + service]
    with np.errstate(invalid="ignore"):
        costs = [
            np.where(way < inf, vehicle.cost_per_distance * way + vehicle.cost_per_time * lag, inf)
            for way, lag in zip(distance, time, strict=True)
        ]
    costs[1], barred = costs[1] + vehicle.fixed_cost, ~sites.allowed[at, stops]
    costs[0][barred] = costs[0][:, barred] = costs[1][barred] = inf

    sums = [sites.returns, np.where(sites.pickup.any(axis=1, keepdims=True), 0.0, sites.delivery)]
    shares = np.concatenate([each[:, stops] / (sites.capacity[at, :, None] + 1e-9) for each in sums])
    shifts = np.array([sites.shift(at, start, end) for start in starts for end in ends])
    first, last, anytime = shifts[:, 0].min(), shifts[:, 1].max(), (0 * service, 0 * service + inf)
    if (sites.close[stops] < inf).any():
        clock = Clock(Ways(*time), sites.open[stops], sites.close[stops], first, last)
    elif (span := min(last - first, vehicle.max_duration)) < inf:
        clock = Clock(Ways(*time), *anytime, 0.0, span)
    else:
        clock = Clock(Ways(*distance), *anytime, 0.0, vehicle.max_distance)
    return Fleet(Ways(*costs), len(service) if vehicle.count is None else vehicle.count, shares, clock)
