"""Random crowd delivery instances."""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from bpc.core.fields import Number, record_of
from bpc.problems.crowd_delivery.data import (
    CrowdDeliveryProblem,
    Customer,
    Depot,
    Driver,
    Dropoff,
    Pickup,
    Task,
    Vehicle,
)

_VAN_CAPACITY, _LARGEST_DEMAND = 7, 2


@dataclass(frozen=True)
class Recipe:
    """Places lie in a disc of `radius`, and depots in its inner part."""

    customers: int = 24
    tasks: int = 5
    depots: int = 3
    drivers: int = 4
    radius: float = 5.0
    speed: float = 5.0
    late_penalty: float = 1.0
    seed: int = 0

    _RULES: ClassVar = dict.fromkeys(("tasks", "drivers"), Number(0, 1000, whole=True)) | {
        "customers": Number(0, 5000, whole=True),
        "depots": Number(1, 1000, whole=True),
        "radius": Number(0, 1e9),
        "speed": Number(1e-9),
    }


def generate(recipe: Recipe) -> CrowdDeliveryProblem:
    """An instance whose own vehicles could serve all customers without any driver."""
    recipe = record_of(Recipe).read(recipe, "")
    random, crossing = np.random.default_rng(recipe.seed), 2 * recipe.radius / recipe.speed

    def position(reach: float = 1.0) -> tuple[float, float]:
        away, angle = reach * recipe.radius * math.sqrt(random.random()), random.uniform(0, math.tau)
        return round(away * math.cos(angle), 2), round(away * math.sin(angle), 2)

    def draw(low: float, high: float) -> float:
        return round(random.uniform(low, high), 2)

    def demand() -> int:
        return int(random.integers(1, _LARGEST_DEMAND + 1))

    depots = [Depot(f"D{number + 1}", *position(0.7)) for number in range(recipe.depots)]
    customers, loads = [], np.zeros(recipe.depots)
    for number in range(1, recipe.customers + 1):
        stocking = np.sort(random.choice(recipe.depots, recipe.depots // 2 + 1, replace=False))
        names = [depots[at].id for at in stocking]
        customers.append(
            Customer(f"C{number}", *position(), demand(), draw(crossing / 4, 3 * crossing), names)
        )
        loads[stocking[loads[stocking].argmin()]] += customers[-1].demand
    # Packed in any order, every van but the last carries at least this much.
    counts = np.ceil(loads / (_VAN_CAPACITY - _LARGEST_DEMAND + 1)).clip(1)
    vehicles = [
        Vehicle(f"van-{depot.id}", depot.id, _VAN_CAPACITY, int(count), 0.5)
        for depot, count in zip(depots, counts, strict=True)
    ]
    tasks = [
        Task(
            f"T{number}",
            Pickup(f"T{number}p", *position()),
            Dropoff(f"T{number}d", *position(), draw(crossing / 2, 3 * crossing)),
            demand(),
            draw(0.3 * recipe.radius, 0.7 * recipe.radius),
        )
        for number in range(1, recipe.tasks + 1)
    ]
    drivers = [
        Driver(f"K{number}", *position(), int(random.integers(5, 9)), 0.6)
        for number in range(1, recipe.drivers + 1)
    ]
    return CrowdDeliveryProblem(
        depots,
        customers,
        tasks=tasks,
        vehicles=vehicles,
        drivers=drivers,
        late_penalty=recipe.late_penalty,
        speed=recipe.speed,
        name=f"crowd-c{recipe.customers}-t{recipe.tasks}-s{recipe.seed}",
    )


# What each of the recipe's fields is, for the command line's help.
MEANINGS = {
    "customers": "orders that must be delivered",
    "tasks": "optional paid tasks",
    "depots": "each with its own vans",
    "drivers": "occasional drivers",
    "radius": "of the region",
    "speed": "distance for each unit of time",
    "late_penalty": "cost of each unit of time past due",
}
