"""Brute force for routing under all its rules, and random problems that mix them."""

import math
from dataclasses import replace
from itertools import pairwise, permutations, product

from hypothesis import strategies as st

from bpc import Matrix, Shipment, ShipmentStop
from bpc.problems.routing.data import Tour
from tests.oracles.routing import _leg, _within, routing_problems


def _in(amount, unit, default=0):
    return amount.get(unit, default) if isinstance(amount, dict) else amount


def _fits(problem, vehicle, places, carried):
    for unit in vehicle.capacity if isinstance(vehicle.capacity, dict) else [None]:
        amounts = [
            [_in(getattr(p, kind, 0), unit) for kind in ("delivery", "pickup", "returns")] for p in places
        ]
        load = 0
        for delivery, pickup, _ in reversed(amounts):
            load = delivery + max(0, load - (pickup if problem.redistribution else 0))
        peak = load
        for place, (delivery, pickup, returns) in zip(places, amounts, strict=True):
            sign, amount = carried.get(place.id, (0, 0))
            load += pickup + returns - delivery + sign * _in(amount, unit)
            peak = max(peak, load)
        if not _within(peak, _in(vehicle.capacity, unit)):
            return False
    return True


def _duration(vehicle, places, times):
    """Over every choice of windows."""
    least = math.inf
    for windows in product(*(getattr(p, "windows", None) or [(p.open, p.close)] for p in places[1:])):
        clock, busy, latest, on_time = max(places[0].open, vehicle.open), 0, math.inf, True
        for place, time, (opens, closes) in zip(places[1:], times, windows, strict=True):
            clock, busy = clock + time, busy + time
            on_time, latest = on_time and _within(clock, closes), min(latest, closes - busy)
            if hasattr(place, "service"):
                clock, busy = max(clock, opens) + place.service, busy + place.service
        if on_time and _within(clock, vehicle.close):
            least = min(least, max(busy, clock - min(latest, vehicle.close - busy)))
    return least


def requests_of(problem):
    """By place id: the request's name, its penalty and its needs."""
    found = {stop.id: (stop.group or stop.id, stop.penalty, stop.needs) for stop in problem.stops}
    for each in problem.shipments:
        found |= dict.fromkeys((each.pickup.id, each.dropoff.id), (each.id, each.penalty, each.needs))
    return found


def all_tours(problem):
    """Every tour that visits no request twice, with its cost; inf if it breaks a rule."""
    places, depots, requests = problem.places, range(len(problem.depots)), requests_of(problem)
    carried = {each.pickup.id: (1, each.amount) for each in problem.shipments}
    carried |= {each.dropoff.id: (-1, each.amount) for each in problem.shipments}
    inner = range(len(depots), len(places))
    for kind, vehicle in enumerate(problem.vehicles):
        roads = replace(problem, matrix=vehicle.matrix) if vehicle.matrix else problem
        legs = [[_leg(roads, origin, target) for target in places] for origin in places]
        starts = [at for at in depots if vehicle.depots is None or places[at].id in vehicle.depots]
        for order in (each for size in range(len(inner)) for each in permutations(inner, size + 1)):
            ids = [places[at].id for at in order]
            names = [requests[name][0] for name in ids if name not in carried]
            if len(set(names)) < len(names):
                continue
            ends = [[name for name in ids if name in (s.pickup.id, s.dropoff.id)] for s in problem.shipments]
            is_fine = (
                all(
                    own in ([], [s.pickup.id, s.dropoff.id])
                    for own, s in zip(ends, problem.shipments, strict=True)
                )
                and all(set(requests[name][2]) <= set(vehicle.skills) for name in ids)
                and _fits(problem, vehicle, [places[at] for at in order], carried)
            )
            for start in starts:
                endings = {"start": [(start,)], "any_depot": [(at,) for at in depots], "last_stop": [()]}
                for path in ((start, *order, *ending) for ending in endings[vehicle.ends]):
                    length, cost = sum(legs[a][b][0] for a, b in pairwise(path)), math.inf
                    if is_fine and length < math.inf and _within(length, vehicle.max_distance):
                        times = [legs[a][b][1] / vehicle.speed_factor for a, b in pairwise(path)]
                        duration = _duration(vehicle, [places[at] for at in path], times)
                        if duration < math.inf and _within(duration, vehicle.max_duration):
                            cost = vehicle.fixed_cost + vehicle.cost_per_distance * length
                            cost += vehicle.cost_per_time * duration
                    yield Tour(kind, path), cost


def optimum(problem):
    """The least cost of a plan, or None."""
    requests, cheapest = requests_of(problem), [{} for _ in problem.vehicles]
    for tour, cost in all_tours(problem):
        if cost < math.inf:
            ids = [problem.places[at].id for at in tour.places]
            served = frozenset(requests[name][0] for name in ids if name in requests)
            cheapest[tour.vehicle][served] = min(cost, cheapest[tour.vehicle].get(served, math.inf))
    plans = {frozenset(): 0.0}
    for vehicle, options in zip(problem.vehicles, cheapest, strict=True):
        for _ in range(len(requests) if vehicle.count is None else vehicle.count):
            for (done, spent), (served, cost) in product(list(plans.items()), options.items()):
                if not done & served:
                    plans[done | served] = min(spent + cost, plans.get(done | served, math.inf))
    penalties = {name: math.inf if penalty is None else penalty for name, penalty, _ in requests.values()}
    best = min(
        cost + sum(penalties[name] for name in penalties.keys() - done) for done, cost in plans.items()
    )
    return None if best == math.inf else best


@st.composite
def rich_problems(draw, most_places=5):
    """Each further rule is present in about a third of them."""
    random = draw(st.randoms(use_true_random=True))
    on = {rule: random.random() < 0.35 for rule in RULES}
    pairs = random.randint(1, 2) if on["shipments"] else 0
    base = draw(routing_problems(most_places - 2 * pairs))
    scale = max(max(each.fixed_cost / 15, each.cost_per_distance) for each in base.vehicles) or 1

    def chance(rule, share=0.6):
        return on[rule] and random.random() < share

    def amount(value, most=3):
        return (
            {"kg": value, "pallets": random.randint(most // 2, most) if value else 0}
            if on["units"]
            else value
        )

    def window():
        return (opens := random.randint(0, 70), opens + random.choice([0, 5, 15, 40]))

    def end(name, late):
        position = (None, None) if base.matrix else (random.randint(0, 20), random.randint(0, 20))
        opens = random.choice([0, random.randint(0, 40)])
        return ShipmentStop(
            name, *position, opens, opens + random.choice([late, math.inf]), random.randint(0, 3)
        )

    def extras():
        penalty = scale * random.randint(0, 50) if chance("penalties") else None
        return {"needs": ["lift"] if chance("skills", 0.4) else [], "penalty": penalty}

    stops, shared = [], {"group": "either", "penalty": extras()["penalty"]}
    for stop in base.stops:
        changes = {kind: amount(getattr(stop, kind)) for kind in ("delivery", "pickup", "returns")}
        if chance("windows"):
            changes |= {
                "open": 0,
                "close": math.inf,
                "windows": [window() for _ in range(random.randint(1, 3))],
            }
        stops.append(replace(stop, **(changes | extras() | (shared if chance("groups") else {}))))
    shipments = [
        Shipment(f"j{at}", end(f"p{at}", 40), end(f"q{at}", 70), amount(random.randint(0, 8)), **extras())
        for at in range(pairs)
    ]
    ids = [place.id for place in base.places] + [f"{kind}{at}" for kind in "pq" for at in range(pairs)]

    def matrix():
        lengths = [0, *range(1, 20), *[math.inf] * 4 * on["no road"]]
        distance, time = ([[random.choice(lengths) for _ in ids] for _ in ids] for _ in range(2))
        return Matrix(ids, distance, random.choice([time, None]))

    vehicles = [
        replace(
            vehicle,
            capacity=amount(vehicle.capacity, 7),
            open=random.randint(0, 25) if chance("shifts") else 0,
            close=random.randint(50, 120) if chance("shifts") else math.inf,
            cost_per_time=scale * random.choice([0.2, 1]) if chance("time costs", 0.8) else 0,
            speed_factor=random.choice([0.8, 2]) if chance("speeds") else 1,
            matrix=matrix() if chance("matrices") else None,
            skills=["lift"] if random.random() < 0.7 else [],
        )
        for vehicle in base.vehicles
    ]
    if on["twins"]:
        vehicles[:1] = [replace(vehicles[0], id=name, count=1) for name in ("one", "other")]
    return replace(base, stops=stops, vehicles=vehicles, shipments=shipments, matrix=base.matrix and matrix())


RULES = (
    *("shipments", "units", "penalties", "skills", "windows", "groups"),
    *("shifts", "time costs", "speeds", "matrices", "no road", "twins"),
)
