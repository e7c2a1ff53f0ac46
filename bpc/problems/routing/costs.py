"""The sizes of a routing problem's costs."""

from collections.abc import Collection
from dataclasses import replace
from math import inf
from typing import Any

from bpc.core.numbers import spread
from bpc.model.precision import outsize_cost
from bpc.problems.client import cost_spread_of
from bpc.problems.routing.data import RoutingProblem
from bpc.problems.routing.graphs import Part
from bpc.problems.routing.obstacles import unservable
from bpc.problems.routing.sites import sites_of


def cost_spread(problem: RoutingProblem, parts: list[Part]) -> float:
    sites, types = sites_of(problem), sorted({part.vehicle for part in parts})
    fleet = [problem.vehicles[at] for at in types]
    spreads = [spread([request.penalty for request in sites.requests])]
    for travel in {id(sites.travel[at].distance): sites.travel[at] for at in types}.values():
        spreads.append(cost_spread_of(travel.distance, fleet))
        if (of_rates := spread([vehicle.cost_per_time for vehicle in fleet])) < inf:
            spreads.append(of_rates * spread(travel.time) / travel.speed)
    return min(spreads)


def forfeits(problem: RoutingProblem, parts: list[Part]) -> dict[str, float]:
    """The outsize penalties of the requests that no route can serve, by id."""
    requests = sites_of(problem).requests
    if not (optional := [request for request in requests if request.penalty < inf]):
        return {}
    outsize = outsize_cost(len(requests), cost_spread(problem, parts))
    dear = [request for request in optional if request.penalty > outsize]
    lost = unservable(problem, parts, dear) if dear else {}
    return {request.id: request.penalty for request in dear if request.id in lost}


def waiving(problem: RoutingProblem, ids: Collection[str]) -> RoutingProblem:
    """The problem in which these requests may be left out for nothing."""

    def waived(entry: Any) -> Any:
        return replace(entry, penalty=0.0) if (getattr(entry, "group", None) or entry.id) in ids else entry

    return replace(problem, stops=[*map(waived, problem.stops)], shipments=[*map(waived, problem.shipments)])
