"""Brute force for the routing problem, and random problems small enough for it."""

import math

from hypothesis import strategies as st

from bpc import Depot, Matrix, RoutingProblem, Stop, Vehicle
from bpc.problems.routing.data import ENDS, Tour


def optimum(problem):
    """The least cost of a plan, or None if there is none. Quick for up to 7 stops."""
    best = best_tours(problem)
    return None if best is None else best[0]


def best_tours(problem, feasible=None):
    """The least cost and tours that reach it, or None. `feasible` saves listing the tours again."""
    first = len(problem.depots)
    cheapest = [{} for _ in problem.vehicles]
    for tour, cost in (feasible or feasible_tours(problem)).items():
        served = sum(1 << (place - first) for place in tour.places if place >= first)
        options = cheapest[tour.vehicle]
        options[served] = min(options.get(served, (math.inf,)), (cost, tour))

    # Each round offers one more vehicle of one type to every set of stops that can already be served.
    plans = {0: (0.0, ())}
    for vehicle, options in zip(problem.vehicles, cheapest, strict=True):
        for _ in range(
            len(problem.stops) if vehicle.count is None else min(vehicle.count, len(problem.stops))
        ):
            for done, (spent, tours) in list(plans.items()):
                for served, (cost, tour) in options.items():
                    if not done & served and spent + cost < plans.get(done | served, (math.inf,))[0]:
                        plans[done | served] = (spent + cost, (*tours, tour))
    return plans.get((1 << len(problem.stops)) - 1)


def feasible_tours(problem):
    """Every route that keeps the rules, with its cost."""
    places = [*problem.depots, *problem.stops]
    legs = [[_leg(problem, origin, target) for target in places] for origin in places]
    depots = range(len(problem.depots))
    found = {}

    def grow(kind, path):
        vehicle = problem.vehicles[kind]
        for stop in range(len(depots), len(places)):
            longer = (*path, stop)
            # A route that breaks a rule on the way breaks it whatever follows.
            if stop in path or not _fits(problem, vehicle, [places[index] for index in longer[1:]]):
                continue
            if _cost(vehicle, places, legs, longer) is None:
                continue
            endings = {"start": [path[:1]], "any_depot": [(depot,) for depot in depots], "last_stop": [()]}
            for ending in endings[vehicle.ends]:
                cost = _cost(vehicle, places, legs, longer + ending)
                if cost is not None:
                    found[Tour(kind, longer + ending)] = cost
            grow(kind, longer)

    for kind, vehicle in enumerate(problem.vehicles):
        for depot in depots:
            if vehicle.depots is None or places[depot].id in vehicle.depots:
                grow(kind, (depot,))
    return found


def _within(value, limit):
    return value <= limit or value <= limit + max(1e-9 * min(max(1, limit), 1e5), 1e-14 * limit)


def _leg(problem, origin, target):
    if problem.matrix is None:
        exact = math.sqrt((origin.x - target.x) ** 2 + (origin.y - target.y) ** 2)
        rounded = {"nearest": (exact + 0.5 + 1e-9) // 1, "truncate1": (10 * exact + 1e-9) // 1 / 10}
        distance = rounded.get(problem.rounding, exact)
        return distance, distance / problem.speed
    cell = problem.matrix.ids.index(origin.id), problem.matrix.ids.index(target.id)
    distance = float(problem.matrix.distance[cell])
    return distance, distance / problem.speed if problem.matrix.time is None else float(
        problem.matrix.time[cell]
    )


def _fits(problem, vehicle, stops):
    """Work back from the end to the saleable load that the rest of the route needs, then drive it."""
    load = 0
    for stop in reversed(stops):
        load = stop.delivery + max(0, load - (stop.pickup if problem.redistribution else 0))
    peak = load
    for stop in stops:
        load += stop.pickup + stop.returns - stop.delivery
        peak = max(peak, load)
    return _within(peak, vehicle.capacity)


def _cost(vehicle, places, legs, path):
    """The cost of a path, or None if it breaks a rule of distance or time."""
    clock = places[path[0]].open
    length = busy = 0
    last_departure = math.inf
    for step in range(1, len(path)):
        place = places[path[step]]
        distance, travel = legs[path[step - 1]][path[step]]
        length, busy, clock = length + distance, busy + travel, clock + travel
        if not _within(clock, place.close):
            return None
        last_departure = min(last_departure, place.close - busy)
        if isinstance(place, Stop):
            busy, clock = busy + place.service, max(clock, place.open) + place.service
    duration = max(busy, clock - last_departure)
    if _within(length, vehicle.max_distance) and _within(duration, vehicle.max_duration):
        return vehicle.fixed_cost + vehicle.cost_per_distance * length
    return None


@st.composite
def routing_problems(draw, max_stops=6):
    """Problems that use every field, with each rule present in some and absent from others.

    The values come from one drawn seed. Drawn one by one they would mostly be 0, and no rule would bind.
    """
    random = draw(st.randoms(use_true_random=True))
    stop_count = random.choice([random.randint(1, max_stops), max(1, max_stops - 1), max_stops])
    geometry = random.choice(
        ["plane", "plane", "plane", "few addresses", "matrix", "matrix", "many zeros", "zero"]
    )
    amounts = random.choice(
        [(), ("delivery",), ("pickup", "returns"), *[("delivery", "pickup", "returns")] * 4]
    )
    timed = random.random() < 0.6
    unit = random.choice([1, 1, 1, 0.1])

    def sometimes(chance, least, most, otherwise=0):
        return random.randint(least, most) if random.random() < chance else otherwise

    def position():
        if geometry == "few addresses":
            return random.choice([(0, 0), (3, 4), (12, 5)])
        return (random.randint(0, 20), random.randint(0, 20)) if geometry == "plane" else (None, None)

    def stop(name):
        opens = sometimes(0.7 * timed, 0, 60)
        closes = max(opens + sometimes(0.8 * timed, 0, 40, math.inf), sometimes(0.9, 25, 30))
        goods = {kind: unit * sometimes(0.3 if kind == "returns" else 0.6, 1, 7) for kind in amounts}
        return Stop(name, *position(), open=opens, close=closes, service=sometimes(0.4, 1, 5), **goods)

    depots = [
        Depot(
            f"d{index}", *position(), sometimes(0.3 * timed, 0, 15), sometimes(0.6 * timed, 70, 130, math.inf)
        )
        for index in range(random.choice([1, 1, 2, 2, 3]))
    ]
    stops = [stop(f"s{index}") for index in range(stop_count)]
    scale = random.choice([1, 1, 1e-3, 1e6])
    homes = [depot.id for depot in depots]
    vehicles = [
        Vehicle(
            f"v{index}",
            capacity=unit * sometimes(0.85, 8, 18, math.inf),
            count=random.choice([None, None, None, None, None, 0, 1, 2, 2, 3, 4]),
            fixed_cost=scale * sometimes(0.6, 1, 30),
            cost_per_distance=scale * random.choice([1, 1, 1, 0.5, 1.3, 2, 0]),
            max_distance=sometimes(0.35, 25, 60, math.inf),
            max_duration=sometimes(0.35, 25, 70, math.inf),
            depots=random.sample(homes, random.randint(1, len(homes))) if random.random() < 0.3 else None,
            ends=random.choice(ENDS),
        )
        for index in range(random.choice([1, 1, 2, 2, 3]))
    ]

    matrix = None
    if depots[0].x is None:
        ids = [place.id for place in (*depots, *stops)]
        random.shuffle(ids)
        filled = {"matrix": 0.95, "many zeros": 0.5, "zero": 0}[geometry]
        distance, time = ([[sometimes(filled, 1, 25) for _ in ids] for _ in ids] for _ in range(2))
        matrix = Matrix(ids, distance, random.choice([time, None]))
    return RoutingProblem(
        depots,
        stops,
        vehicles,
        redistribution=random.random() < 0.7,
        rounding="none" if matrix else random.choice(["none", "nearest", "truncate1"]),
        speed=random.choice([1, 1, 1, 2, 0.8]),
        matrix=matrix,
    )
