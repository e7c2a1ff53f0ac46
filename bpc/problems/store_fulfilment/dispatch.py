"""A route as a dispatcher sees it."""

import math
from itertools import pairwise
from typing import Any

from bpc.core.plan import Route, Visit
from bpc.problems.store_fulfilment.amounts import WAREHOUSE, Amounts, Tour
from bpc.problems.store_fulfilment.data import Order, Store, StoreFulfilmentProblem
from bpc.problems.store_fulfilment.supply import Supply, loads_of


def describe(problem: StoreFulfilmentProblem, amounts: Amounts, tour: Tour, supply: Supply) -> Route:
    """Each visit has the `load` on leaving, and stops what they `drop`, `collect` and are `supplied_by`."""
    places, vehicle, loads = (
        problem.places,
        problem.vehicles[tour.vehicle],
        loads_of(amounts, tour.stops, supply),
    )
    visits = [Visit(problem.warehouse.id, {"load": loads[0]})]
    for stop, load in zip(tour.stops, loads[1:], strict=True):
        place = places[stop]
        details: dict[str, Any] = {"drop": 0.0, "collect": float(amounts.returned[stop]), "load": load}
        if isinstance(place, Store):
            collected = math.fsum(sources.get(stop, 0.0) for sources in supply.values())
            details |= {"drop": place.replenishment, "collect": collected}
        elif isinstance(place, Order):
            sources = {places[store].id: taken for store, taken in supply.get(stop, {}).items()}
            details |= {"drop": place.quantity, "supplied_by": sources}
        visits.append(Visit(place.id, details))
    visits.append(Visit(problem.warehouse.id, {"load": loads[-1]}))
    length = math.fsum(problem.distance[leg] for leg in pairwise((WAREHOUSE, *tour.stops, WAREHOUSE)))
    return Route(vehicle.id, vehicle.fixed_cost + vehicle.cost_per_distance * length, tuple(visits))
