"""Store fulfilment by brute force, for whole quantities, and strategies for tiny problems."""

from itertools import combinations, pairwise, permutations, product
from math import inf

from hypothesis import strategies as st

from bpc.core.geometry import Matrix
from bpc.core.plan import Plan, Route, Visit
from bpc.problems.store_fulfilment import Order, Return, Store, StoreFulfilmentProblem, Vehicle, Warehouse


def is_route(problem, stops, capacity):
    """Try every amount that each store may give, or every store for each order."""
    places = [problem.places[stop] for stop in stops]
    stores = [at for at, place in enumerate(places) if isinstance(place, Store)]
    orders = [at for at, place in enumerate(places) if isinstance(place, Order) and place.quantity]
    if problem.stock_sharing:
        most = sum(places[at].quantity for at in orders)
        givings = product(*(range(int(min(places[at].stock, most)) + 1) for at in stores))
    else:
        givings = (
            [
                sum(places[at].quantity for at, by in zip(orders, choice, strict=True) if by == s)
                for s in stores
            ]
            for choice in product(*([store for store in stores if store < at] for at in orders))
        )
    return any(_drives(places, dict(zip(stores, given, strict=True)), capacity) for given in givings)


def _drives(places, given, capacity):
    load, goods = sum(places[at].replenishment for at in given), 0
    for at, place in enumerate(places):
        if load + goods > capacity:
            return False
        if isinstance(place, Store):
            load, goods = load - place.replenishment, goods + given[at]
        elif isinstance(place, Order):
            goods -= place.quantity
        else:
            load += place.quantity
        if goods < 0 or given.get(at, 0) > getattr(place, "stock", 0):
            return False
    return load + goods <= capacity


def sequences(problem):
    stops = range(1, len(problem.places))
    return [order for size in stops for chosen in combinations(stops, size) for order in permutations(chosen)]


def route_cost(problem, vehicle, stops):
    length = sum(problem.distance[leg] for leg in pairwise((0, *stops, 0)))
    return vehicle.fixed_cost + vehicle.cost_per_distance * length


def plans(problem):
    """Every plan, as its cost and its (vehicle index, stops) pairs."""
    routes = {}
    for stops in sequences(problem):
        for index, kind in enumerate(problem.vehicles):
            if is_route(problem, stops, kind.capacity):
                routes.setdefault(min(stops), []).append((index, stops, route_cost(problem, kind, stops)))

    def complete(left, chosen, cost):
        if not left:
            yield cost, chosen
            return
        for index, stops, own in routes.get(min(left), ()):
            if left.issuperset(stops) and sum(v == index for v, _ in chosen) != problem.vehicles[index].count:
                yield from complete(left.difference(stops), (*chosen, (index, stops)), cost + own)

    return complete(frozenset(range(1, len(problem.places))), (), 0.0)


def optimum(problem):
    return min((cost for cost, _ in plans(problem)), default=inf)


def bare_plan(problem, tours):
    """A plan that states nothing but vehicles and ids."""
    routes = (
        Route(
            problem.vehicles[vehicle].id, None, tuple(Visit(problem.places[at].id) for at in (0, *stops, 0))
        )
        for vehicle, stops in tours
    )
    return Plan("feasible", None, None, tuple(routes))


@st.composite
def problems(draw, most_stops=6):
    """Stock and capacity are drawn near what the quantities need, so that both often bind."""
    random = draw(st.randoms(use_true_random=True))
    size = max(random.randint(1, most_stops), random.randint(most_stops - 3, most_stops))
    store_count = min(size, random.choice((1, 2, 2, 3)))
    return_count = min(size - store_count, random.choice((0, 0, 1, 1, 2)))
    ordered = [random.choice((0, 1, 2, 2, 3, 3, 4)) for _ in range(size - store_count - return_count)]
    share = -(-sum(ordered) // store_count)

    def spot():
        return random.randint(0, 9), random.randint(0, 9)

    stores = [
        Store(f"s{at}", *spot(), random.randint(0, 4), max(0, share + random.choice((-1, 0, 0, 1, 1, 2, 20))))
        for at in range(store_count)
    ]
    orders = [Order(f"o{at}", *spot(), quantity) for at, quantity in enumerate(ordered)]
    returns = [Return(f"r{at}", *spot(), random.randint(0, 4)) for at in range(return_count)]
    scale = random.choice((1, 1, 1e-4, 1e5))
    vehicles = [
        Vehicle(
            f"v{at}",
            random.choice((3, 4, 5, 6, 7, 8, 10, inf)),
            random.choice((None, None, None, 1, 2, 2 * (at == 0))),
            scale * random.choice((0, 0, 7)),
            scale * random.choice((1, 1, 1, 2.5, 0)),
        )
        for at in range(random.choice((1, 1, 2)))
    ]
    ids, matrix = ["w", *(place.id for place in (*stores, *orders, *returns))], None
    if lengths := random.choice((None, None, range(20), range(20), (0, 0, 1, 30), (0,))):
        matrix = Matrix(ids, [[random.choice(lengths) for _ in ids] for _ in ids])
    return StoreFulfilmentProblem(
        Warehouse("w", *spot()),
        stores,
        orders,
        returns,
        vehicles=vehicles,
        stock_sharing=random.random() < 0.4,
        rounding=random.choice(("none", "nearest", "truncate1")),
        matrix=matrix,
    )
