"""Random, feasible instances."""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from bpc.core.fields import Number, fault, record_of
from bpc.core.geometry import MAX_PLACES
from bpc.problems.split_rebalancing.data import Depot, SplitRebalancingProblem, Station, Vehicle

_HALF_SIDE = 500


@dataclass(frozen=True)
class Recipe:
    stations: int = 12
    capacity: int = 10
    largest_surplus: int = 12
    max_duration: float = 3600
    seed: int = 0

    _RULES: ClassVar = dict.fromkeys(("capacity", "largest_surplus"), Number(1, 1e9, whole=True)) | {
        "stations": Number(2, MAX_PLACES - 1, whole=True),
        "max_duration": Number(0, math.inf),
    }


def generate(recipe: Recipe) -> SplitRebalancingProblem:
    """Stations scattered over a square around the depot, with whole surpluses that sum to 0.

    The fleet has no limit, so the instance is feasible if a route can serve any two stations.
    """
    stations, capacity, largest_surplus, max_duration, seed = vars(
        record_of(Recipe).read(recipe, "")
    ).values()
    random = np.random.default_rng(seed)
    points = random.integers(-_HALF_SIDE, _HALF_SIDE + 1, (stations, 2))
    # No leg between stations is longer than the way through the depot, but for rounding.
    needed = 4 * math.ceil(np.hypot(*points.T).max()) + 2
    if not max_duration >= needed:
        raise fault("max_duration", f"must be at least {needed} to be sure of a plan, not {max_duration:g}")
    surplus = random.integers(-largest_surplus, largest_surplus + 1, stations)
    for at in random.permutation(stations):
        surplus[at] = np.clip(surplus[at] - surplus.sum(), -largest_surplus, largest_surplus)
    return SplitRebalancingProblem(
        Depot("depot", 0, 0),
        [Station(f"s{at + 1}", x, y, int(surplus[at])) for at, (x, y) in enumerate(points.tolist())],
        [Vehicle("truck", capacity, max_duration=max_duration)],
        rounding="nearest",
        name=f"rebalancing_{stations}_seed{seed}",
    )


# What each of the recipe's fields is, for the command line's help.
MEANINGS = {"capacity": "of a truck", "largest_surplus": "or deficit", "max_duration": "of a route"}
