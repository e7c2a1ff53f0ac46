"""The problem as arrays, and routes as indices into them."""

from typing import NamedTuple

import numpy as np

from bpc.core.plan import Route, Visit
from bpc.problems.crowd_delivery.data import CrowdDeliveryProblem, Driver, Vehicle
from gpu_pricing_jit.arrays import Flags2, Floats, Floats2, Integers

NO_DEPOT = -1
# Lets demands such as 0.1 and 0.2 fill a capacity of 0.3.
_ROUNDOFF = 1e-12


class Tour(NamedTuple):
    """A carrier and its stops: with a driver's depot, but without the start and a vehicle's return."""

    carrier: int
    stops: tuple[int, ...]


class Arrays(NamedTuple):
    """Places are numbered as in `CrowdDeliveryProblem.places`.

    A *carrier* is a driver, or a type of vehicle that has any. An *item* is a customer or a task's pickup.
    """

    distance: Floats2
    time: Floats2
    # For each place. A task's demand and revenue lie at its pickup.
    demand: Floats
    revenue: Floats
    due: Floats
    stocks: Flags2  # [depots + 1, places]: whether a stop may follow the depot; last, NO_DEPOT's
    # For each carrier.
    start: Integers
    home: Integers  # NO_DEPOT for a driver
    capacity: Floats  # finite
    rate: Floats
    available: Integers
    late_penalty: float
    first_customer: int
    first_pickup: int
    first_dropoff: int
    first_driver: int


def carriers_of(problem: CrowdDeliveryProblem) -> list[Vehicle | Driver]:
    return [*(vehicle for vehicle in problem.vehicles if vehicle.count != 0), *problem.drivers]


def arrays_of(problem: CrowdDeliveryProblem) -> Arrays:
    places, carriers = problem.places, carriers_of(problem)
    number = {place.id: at for at, place in enumerate(places)}
    sizes = [len(problem.depots), len(problem.customers), len(problem.tasks), len(problem.tasks)]
    first_customer, first_pickup, first_dropoff, first_driver = np.cumsum(sizes).tolist()
    demand, revenue = np.zeros((2, len(places)))
    demand[first_customer:first_pickup] = [customer.demand for customer in problem.customers]
    demand[first_pickup:first_dropoff] = [task.demand for task in problem.tasks]
    revenue[first_pickup:first_dropoff] = [task.revenue for task in problem.tasks]
    stocks = np.zeros((first_customer + 1, len(places)), bool)
    stocks[:, first_pickup:first_driver] = stocks[NO_DEPOT, :first_customer] = True
    for at, customer in enumerate(problem.customers, first_customer):
        stocks[[number[name] for name in customer.depots or ()] or slice(first_customer), at] = True
    start = np.array([number[getattr(carrier, "depot", carrier.id)] for carrier in carriers], np.int64)
    items = first_dropoff - first_customer
    return Arrays(
        problem.distance,
        problem.time,
        demand,
        revenue,
        np.array([getattr(place, "due", np.inf) for place in places], np.float64),
        stocks,
        start,
        np.where(start < first_customer, start, NO_DEPOT),
        np.minimum([carrier.capacity for carrier in carriers], demand.sum()) * (1 + _ROUNDOFF),
        np.array([carrier.cost_per_distance for carrier in carriers], np.float64),
        np.array([min(getattr(carrier, "count", 1) or items, items) for carrier in carriers], np.int64),
        float(problem.late_penalty),
        first_customer,
        first_pickup,
        first_dropoff,
        first_driver,
    )


def describe(arrays: Arrays, ids: list[str], vehicle: str, tour: Tour) -> Route:
    """The route with its cost, and at each place the arrival, any lateness and the load on leaving."""
    home = int(arrays.home[tour.carrier])
    places = [int(arrays.start[tour.carrier]), *tour.stops, *([] if home == NO_DEPOT else [home])]
    legs = places[:-1], places[1:]
    arrivals = np.append(0.0, np.cumsum(arrays.time[legs]))
    lateness = np.maximum(arrivals - arrays.due[places], 0.0)
    tasks, visits = arrays.first_dropoff - arrays.first_pickup, []
    aboard: set[int] = set()
    for at, place in enumerate(places):
        if place < arrays.first_customer:
            aboard |= {stop for stop in places[at:] if arrays.first_customer <= stop < arrays.first_pickup}
        elif arrays.first_pickup <= place < arrays.first_dropoff:
            aboard.add(place)
        elif place < arrays.first_driver:
            aboard.remove(place if place < arrays.first_pickup else place - tasks)
        details = {"arrive": float(arrivals[at]), "load": float(arrays.demand[sorted(aboard)].sum())}
        visits.append(Visit(ids[place], details | ({"late": float(lateness[at])} if lateness[at] else {})))
    cost = arrays.rate[tour.carrier] * arrays.distance[legs].sum() + arrays.late_penalty * lateness.sum()
    return Route(vehicle, float(cost - arrays.revenue[places].sum()), tuple(visits))
