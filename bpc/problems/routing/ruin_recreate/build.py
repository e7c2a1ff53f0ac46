"""Turn a routing problem into the search's arrays, and tours to and from their encoding."""

import math
from collections.abc import Iterable

import numpy as np

from bpc.core.numbers import loosened
from bpc.problems.routing.data import RoutingProblem, Tour
from bpc.problems.routing.ruin_recreate import layout
from bpc.problems.routing.ruin_recreate.layout import NONE, Model, Records, Solution, Workspace
from bpc.problems.routing.sites import sites_of
from gpu_pricing_jit.arrays import Floats, Integers

_NEIGHBOURS = 100


def build_model(problem: RoutingProblem) -> Model:
    """Lay the problem out for the kernels, all but the solo routes, which a kernel prices."""
    depots = len(problem.depots)
    distance = np.pad(np.ascontiguousarray(problem.distance), (0, 1))
    same_time = np.array_equal(problem.distance, problem.time)
    sites = _sites(problem)
    vehicles = _vehicles(problem, sites)
    may_start = np.array(
        [[v.depots is None or depot.id in v.depots for depot in problem.depots] for v in problem.vehicles]
    )

    access = np.zeros((len(vehicles), len(problem.stops)), layout.ACCESS)
    access["solo_cost"] = np.inf
    for row, starts, vehicle in zip(access, may_start, vehicles, strict=True):
        row["nearest_start"] = np.where(starts[:, None], distance[:depots, depots:-1], np.inf).argmin(axis=0)
        nearest_end = distance[depots:-1, :depots].argmin(axis=1)
        row["nearest_end"] = len(sites) - 1 if vehicle["open_ended"] else nearest_end

    return Model(
        distance=distance,
        distance_into=distance if np.array_equal(distance, distance.T) else distance.T.copy(),
        time=distance if same_time else np.pad(np.ascontiguousarray(problem.time), (0, 1)),
        sites=sites,
        vehicles=vehicles,
        may_start=may_start,
        access=access,
        neighbours=_neighbours(distance[depots:-1, depots:-1]),
        terminals=_terminals(sites, depots),
    )


def _sites(problem: RoutingProblem) -> Records:
    sites = sites_of(problem)
    delivery, pickup, returns = sites.delivery[0], sites.pickup[0], sites.returns[0]
    columns = sites.open, loosened(sites.close), sites.service, delivery, pickup - delivery
    rows = zip(*columns, pickup + returns - delivery, strict=True)
    return np.array([*rows, (0.0, math.inf, 0.0, 0.0, 0.0, 0.0)], layout.SITE)


def _vehicles(problem: RoutingProblem, sites: Records) -> Records:
    stops = len(problem.stops)
    has_deadlines = bool(np.isfinite(sites["close"]).any())
    all_goods = (2 * sites["delivery"] + sites["net"]).sum()
    records = np.zeros(len(problem.vehicles), layout.VEHICLE)
    records["capacity"] = loosened(sites_of(problem).capacity[:, 0])
    for record, vehicle in zip(records, problem.vehicles, strict=True):
        for limit in ("max_distance", "max_duration"):
            record[limit] = loosened(getattr(vehicle, limit))
        record["fixed_cost"] = vehicle.fixed_cost
        record["cost_per_distance"] = vehicle.cost_per_distance
        record["count"] = stops if vehicle.count is None else min(vehicle.count, stops)
        record["closed"] = vehicle.ends == "start"
        record["open_ended"] = vehicle.ends == "last_stop"
        record["limits_duration"] = math.isfinite(vehicle.max_duration)
        record["timed"] = has_deadlines or record["limits_duration"]
        record["loaded"] = record["capacity"] < all_goods
    return records


def _neighbours(distance: Floats) -> Integers:
    closeness = np.minimum(distance, distance.T)
    np.fill_diagonal(closeness, -1.0)
    return np.argsort(closeness, axis=1, kind="stable")[:, :_NEIGHBOURS].astype(np.int64, order="C")


def _terminals(sites: Records, depots: int) -> Records:
    places = [*range(depots), len(sites) - 1]
    terminals = np.zeros(len(places), layout.NODE)
    terminals["place"] = places
    terminals["ready"], terminals["latest"] = sites["open"][places], sites["close"][places]
    terminals["last_departure"], terminals["finish"] = np.inf, -np.inf
    return terminals


def empty_solution(model: Model) -> Solution:
    """Return a solution with no routes, in which every stop is absent."""
    stops, depots = len(model.neighbours), model.may_start.shape[1]
    slots = min(stops, int(model.vehicles["count"].sum()))
    nodes = np.zeros(stops + 2 * slots, layout.NODE)
    nodes["place"][:stops] = depots + np.arange(stops)
    nodes["route"] = np.concatenate([np.full(stops, NONE), np.arange(slots).repeat(2)])
    nodes["last_departure"], nodes["finish"] = np.inf, -np.inf
    routes = np.zeros(slots, layout.ROUTE)
    routes["head"] = stops + 2 * np.arange(slots)
    routes["tail"] = routes["head"] + 1
    routes["vehicle"] = NONE
    nodes["next"][routes["head"]], nodes["previous"][routes["tail"]] = routes["tail"], routes["head"]
    totals = np.zeros(1, layout.TOTALS)
    totals["absent"] = stops
    fleet = np.zeros(len(model.vehicles), np.int64)
    return Solution(nodes, routes, fleet, np.arange(stops, dtype=np.int64), totals)


def new_workspace(stops: int, random: Integers) -> Workspace:
    """Return the scratch arrays for one run."""
    control = np.zeros(1, layout.CONTROL)
    control["best_cost"] = np.inf
    return Workspace(
        control=control,
        position=np.zeros(1, layout.POSITION),
        touched=np.zeros(stops, np.int64),
        gaps=np.zeros(stops, np.int64),
        keys=np.zeros(stops),
        penalties=np.zeros(stops),
        best=np.full(5 * stops + 1, NONE, np.int64),
        random=random,
    )


def encode(model: Model, tours: Iterable[Tour]) -> Integers:
    """Encode tours as the kernels do: vehicle, size, start, end and stops of each, and then ``NONE``.

    A stop is kept only where it first appears.
    """
    depots, places = model.may_start.shape[1], len(model.sites) - 1
    code: list[int] = []
    seen: set[int] = set()
    for tour in tours:
        if not (0 <= tour.vehicle < len(model.vehicles) and all(0 <= p < places for p in tour.places)):
            raise ValueError(f"{tour} names a vehicle type or a place that the problem does not have")
        stops = [p - depots for p in dict.fromkeys(tour.places) if p >= depots and p not in seen]
        seen.update(tour.places)
        if stops:
            start, end = tour.places[0], tour.places[-1]
            code += [tour.vehicle, len(stops), start, end if end < depots else places, *stops]
    return np.array([*code, NONE], np.int64)


def decode(model: Model, encoded: Integers) -> list[Tour]:
    """Return the tours of an encoded solution."""
    depots, code = model.may_start.shape[1], encoded.tolist()
    tours, at = [], 0
    while code[at] != NONE:
        vehicle, size, start, end = code[at : at + 4]
        stops = [stop + depots for stop in code[at + 4 : at + 4 + size]]
        tours.append(Tour(vehicle, (start, *stops, end) if end < depots else (start, *stops)))
        at += 4 + size
    return tours
