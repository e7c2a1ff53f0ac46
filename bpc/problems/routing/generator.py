"""Omnichannel instances by the recipe of He, Liu, Xu and Liu (2026, section 5.2).

Stores are the medoids of the stops, depots are their centroids, and all other stops are online customers.
Every stop can be served by a route of its own and the fleet has no limit, so every instance is feasible.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from bpc.core import fields
from bpc.core.fields import MOST_ENTRIES, Choice, Number, fault, record_of, shown
from bpc.core.geometry import ROUNDINGS
from bpc.problems.clustering import Points, centroids, medoids, separations
from bpc.problems.routing.data import ENDS, Depot, RoutingProblem, Stop, Vehicle

LAYOUTS = ("random", "clustered")

_CUSTOMER_KINDS = (("delivery",), ("pickup",), ("returns",))
_STORE_KINDS = (*_CUSTOMER_KINDS, ("pickup", "returns"), ("delivery", "returns"))
_CUSTOMER_AMOUNTS = (7, 13)
_STORE_AMOUNTS = (30, 50)
_RANGE = 80.0
_FIXED_COST = 25.0
_COST_PER_DISTANCE = 0.5

# Our own geography has the scale of Solomon's R1 instances, and keeps their density past 100 stops.
_SIDE = 70.0
_HORIZON = 230.0
_SERVICE = 10.0


@dataclass(frozen=True)
class Recipe:
    """What to generate. The defaults are the paper's.

    Attributes
    ----------
    stops
        Stores and customers together. By default 25, or all those of the base problem.
    depots, stores
        By default in the paper's proportion to the stops.
    seed
        The same recipe and seed give the same instance.
    mix
        The proportions of customers with a delivery, with a pickup and with returns.
    capacity, ends, redistribution, rounding
        As in the problem. These and `max_distance` change no place and no amount.
    max_distance
        By default 80, or as much as a round trip to the remotest stop needs.
    layout, window_width
        The spread of the stops and the length of their windows, when there is no base problem.
    """

    stops: int | None = None
    depots: int | None = None
    stores: int | None = None
    seed: int = 0
    mix: Sequence[float] = (35, 35, 20)
    capacity: float = 150
    max_distance: float | None = None
    ends: str = "any_depot"
    redistribution: bool = True
    rounding: str = "none"
    layout: str = "random"
    window_width: float = 60

    _RULES: ClassVar = {
        "stops": Number(1, MOST_ENTRIES, whole=True),
        "depots": Number(1, whole=True),
        "seed": Number(0, 2**32 - 1, whole=True),
        "capacity": fields.LIMIT,
        "max_distance": fields.LIMIT,
        "ends": Choice(ENDS),
        "rounding": Choice(ROUNDINGS),
        "layout": Choice(LAYOUTS),
    }


def generate(recipe: Recipe, base: RoutingProblem | None = None) -> RoutingProblem:
    """A feasible instance, on random geography or on the first stops of `base`.

    From `base` come positions, windows, service times and the length of the day. A window or a day that
    ends before a vehicle from the new depots could keep it is extended.

    Raises
    ------
    InputError
        If the recipe cannot be met, as when the capacity is less than one stop needs.
    """
    recipe = record_of(Recipe).read(recipe, "")
    size = recipe.stops or (len(base.stops) if base else 25)
    depot_count, store_count = _counts(recipe, size)
    # RandomState's streams, unlike Generator's, are the same in every version of NumPy.
    random = np.random.RandomState(recipe.seed)
    points = _base_points(base, size) if base else _random_points(size, recipe.layout, random)
    stores = medoids(points, store_count, random)
    sites = np.array(sorted(centroids(points, depot_count, random).round(2).tolist()))
    reach = separations(points, sites).min(axis=1)
    if recipe.rounding == "nearest":
        reach = np.maximum(reach, np.floor(reach + 0.501))

    timed = base.stops[:size] if base else _random_stops(points, reach, recipe.window_width, random)
    stops = [
        Stop(
            name,
            old.x,
            old.y,
            open=old.open,
            close=max(old.close, math.ceil(way)),
            service=old.service,
            **amounts,  # type: ignore[arg-type]
        )
        for old, way, (name, amounts) in zip(
            timed, reach, _demands(size, stores, recipe.mix, random), strict=True
        )
    ]
    last_return = max(
        max(stop.open, way) + stop.service + way for stop, way in zip(stops, reach, strict=True)
    )
    day = max(base.depots[0].close if base else _HORIZON, math.ceil(last_return))
    return RoutingProblem(
        [Depot(f"W{number}", x, y, close=day) for number, (x, y) in enumerate(sites.tolist(), start=1)],
        stops,
        [_vehicle(recipe, stops, float(reach.max()))],
        redistribution=recipe.redistribution,
        rounding=recipe.rounding,
        name=f"{base.name if base and base.name else recipe.layout}_d{depot_count}_c{size}",
    )


def _counts(recipe: Recipe, size: int) -> tuple[int, int]:
    """The paper has 2, 5 and 8 depots and 5, 5 and 10 stores for 25, 50 and 100 stops."""
    usual_depots = round(max(float(np.interp(size, (1, 25, 50, 100), (1, 2, 5, 8))), 0.08 * size))
    usual_stores = max(min(5, size // 5), size // 10)
    depots = recipe.depots or usual_depots
    stores = usual_stores if recipe.stores is None else recipe.stores
    if size == 0:
        raise fault("stops", "the base problem has none")
    for name, count in (("depots", depots), ("stores", stores)):
        if count > size:
            raise fault(name, f"must be at most the number of stops, {size}, not {count}")
    if size + depots > MOST_ENTRIES:
        raise fault(
            "stops", f"{size:,} stops and {depots:,} depots are over the limit of {MOST_ENTRIES:,} places"
        )
    if len(recipe.mix) != len(_CUSTOMER_KINDS) or sum(recipe.mix) == 0:
        raise fault("mix", "must be three proportions (delivery, pickup, returns), not all 0")
    return depots, stores


def _base_points(base: RoutingProblem, size: int) -> Points:
    if size > len(base.stops):
        raise fault("stops", f"the base problem has only {len(base.stops)}, not {size}")
    if base.matrix is not None:
        raise fault("", "the base problem must have plane coordinates, not a matrix")
    return np.array([(stop.x, stop.y) for stop in base.stops[:size]], dtype=np.float64)


def _random_points(size: int, layout: str, random: np.random.RandomState) -> Points:
    side = _SIDE * max(1.0, math.sqrt(size / 100))
    if layout == "random":
        return random.uniform(0, side, (size, 2)).round(1)
    towns = random.uniform(0.1 * side, 0.9 * side, (math.ceil(size / 10), 2))
    return (towns[np.arange(size) % len(towns)] + random.normal(0, 3, (size, 2))).round(1)


def _random_stops(points: Points, reach: Points, width: float, random: np.random.RandomState) -> list[Stop]:
    """Stops whose windows are centred on a time at which a route of their own could serve them."""
    middles = random.uniform(reach, np.maximum(reach, _HORIZON - _SERVICE - reach))
    opens = np.clip(middles - width / 2, 0, max(0.0, _HORIZON - width)).round()
    return [
        Stop("", x, y, open=opening, close=opening + width, service=_SERVICE)
        for (x, y), opening in zip(points.tolist(), opens.tolist(), strict=True)
    ]


def _demands(
    size: int, stores: Sequence[int], mix: Sequence[float], random: np.random.RandomState
) -> list[tuple[str, dict[str, int]]]:
    """The id and the amounts of each stop."""
    customers = sorted(set(range(size)) - set(stores))
    shares = np.array(mix) * len(customers) / sum(mix)
    counts = np.floor(shares).astype(int)
    counts[np.argsort(counts - shares, kind="stable")[: len(customers) - counts.sum()]] += 1
    customer_kinds = np.repeat(np.arange(len(counts)), counts)
    store_kinds = np.arange(len(stores)) % len(_STORE_KINDS)

    demands = {}
    for prefix, members, kinds, (least, most) in (
        ("S", stores, store_kinds, _STORE_AMOUNTS),
        ("C", customers, customer_kinds, _CUSTOMER_AMOUNTS),
    ):
        for index, kind in zip(members, random.permutation(kinds), strict=True):
            amounts = {name: int(random.randint(least, most + 1)) for name in _STORE_KINDS[kind]}
            demands[index] = (f"{prefix}{index + 1}", amounts)
    return [demands[index] for index in range(size)]


def _vehicle(recipe: Recipe, stops: Sequence[Stop], farthest: float) -> Vehicle:
    load, name = max((max(stop.delivery, stop.pickup + stop.returns), stop.id) for stop in stops)
    if recipe.capacity < load:
        raise fault("capacity", f"must be at least {load:g}, which stop {shown(name)} needs on its own")
    needed = math.ceil(farthest if recipe.ends == "last_stop" else 2 * farthest)
    if recipe.max_distance is not None and recipe.max_distance < needed:
        raise fault("max_distance", f"must be at least {needed}, which the remotest stop needs on its own")
    limit = max(_RANGE, math.ceil(2 * farthest)) if recipe.max_distance is None else recipe.max_distance
    return Vehicle("van", recipe.capacity, None, _FIXED_COST, _COST_PER_DISTANCE, limit, ends=recipe.ends)


# What each of the recipe's fields is, for the command line's help.
MEANINGS = {
    "stops": "stores and customers (default: 25, or all of the file's)",
    "depots": "default: 2 for 25 stops, 5 for 50, then 8 per 100",
    "stores": "default: 5 for 25 to 50 stops, then 10 per 100",
    "mix": "proportions of customers with a delivery, a pickup and returns",
    "capacity": "of a van",
    "max_distance": "default: 80, or what the remotest stop needs",
    "ends": "where routes end",
    "redistribution": "pickups serve no delivery",
    "layout": "of the stops, without --solomon",
    "window_width": "without --solomon",
}
