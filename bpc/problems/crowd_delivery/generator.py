"""Random crowd delivery instances, and the flags of ``gpu-pricing generate crowd_delivery``."""

import argparse
import dataclasses
import math

import numpy as np

from bpc.io import fields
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


@dataclasses.dataclass(frozen=True)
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


_RECIPE = fields.Record(
    Recipe,
    customers=fields.Number(0, 5000, whole=True),
    tasks=fields.Number(0, 1000, whole=True),
    depots=fields.Number(1, 1000, whole=True),
    drivers=fields.Number(0, 1000, whole=True),
    radius=fields.Number(0, 1e9),
    speed=fields.Number(1e-9),
    late_penalty=fields.AMOUNT,
    seed=fields.COUNT,
)


def generate(recipe: Recipe) -> CrowdDeliveryProblem:
    """An instance whose own vehicles could serve all customers without any driver."""
    recipe = _RECIPE.read(recipe, "")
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


def add_generator_arguments(parser: argparse.ArgumentParser) -> None:
    """Add a flag for each field of the recipe."""
    meanings = {
        "customers": "orders that must be delivered",
        "tasks": "optional paid tasks",
        "depots": "each with its own vans",
        "drivers": "occasional drivers",
        "radius": "of the region",
        "speed": "distance for each unit of time",
        "late_penalty": "cost of each unit of time past due",
        "seed": "of the random numbers",
    }
    for name, default in dataclasses.asdict(Recipe()).items():
        flag, text = "--" + name.replace("_", "-"), f"{meanings[name]} (default: %(default)s)"
        parser.add_argument(flag, type=type(default), default=default, metavar="N", help=text)


def generate_from_arguments(arguments: argparse.Namespace) -> CrowdDeliveryProblem:
    """The instance that the flags ask for."""
    return generate(Recipe(**{name: getattr(arguments, name) for name in _RECIPE.fields}))
