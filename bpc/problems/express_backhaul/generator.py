"""Random express backhaul instances."""

import dataclasses
import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from bpc.core.fields import Number, record_of
from bpc.problems.express_backhaul.data import ExpressBackhaulProblem, Gateway, Hub, RoadLimit, Task, Vehicle

_FLEET = (
    Vehicle("A", 1000, None, 5, 10, 15),
    Vehicle("B", 1500, None, 6, 10, 15),
    Vehicle("C", 2000, None, 7, 10, 15),
    Vehicle("D", 3000, None, 8, 15, 20),
)
# Minutes and kilometres. Every task fits the second vehicle, which every hub and road takes.
_USUAL = _FLEET[1]
_SPEED, _FIRST_WAVE, _WAVE, _SPREAD = 0.9, 420, 360, 290


@dataclass(frozen=True)
class Recipe:
    """The settings of the generator. In each wave, every hub has one delivery and one pickup."""

    hubs: int = 8
    waves: int = 2
    gateway_docks: int = 3
    hub_docks: int = 1
    max_wait: int = 60
    discount: float = 0.3
    seed: int = 0

    _RULES: ClassVar = dict.fromkeys(("gateway_docks", "hub_docks"), Number(1, 10_000, whole=True)) | {
        "hubs": Number(1, 500, whole=True),
        "waves": Number(1, 10, whole=True),
    }


def generate(recipe: Recipe) -> ExpressBackhaulProblem:
    """A feasible instance: its windows are laid around a timetable with one trip for each task."""
    recipe = record_of(Recipe).read(recipe, "")
    random = np.random.default_rng(recipe.seed)
    hubs = []
    for number in range(1, recipe.hubs + 1):
        reach, angle = random.uniform(10, 80), random.uniform(0, 2 * math.pi)
        x, y = round(reach * math.cos(angle), 1), round(reach * math.sin(angle), 1)
        hubs.append(Hub(f"H{number}", x, y, recipe.hub_docks, float(random.choice([1500, 2000, 3000]))))
    rush = _FIRST_WAVE + _WAVE * recipe.waves - 120
    problem = ExpressBackhaulProblem(
        Gateway("G", 0, 0, recipe.gateway_docks),
        hubs,
        (),
        _FLEET,
        discount=recipe.discount,
        max_wait=recipe.max_wait,
        road_limits=[RoadLimit("G", hub.id, rush, rush + 120, _USUAL.capacity) for hub in hubs[::3]],
        rounding="truncate1",
        speed=_SPEED,
        name=f"express-{recipe.hubs}x{recipe.waves}-{recipe.seed}",
    )
    tasks: list[Task] = []
    bookings: list[list[tuple[int, int]]] = [[] for _ in problem.places]
    for wave, place, kind in np.ndindex(recipe.waves, recipe.hubs, 2):
        wish = _FIRST_WAVE + wave * _WAVE + int(random.integers(_SPREAD))
        leave, arrive = _book(problem, bookings, (place + 1, 0) if kind else (0, place + 1), wish)
        early, late = random.integers(10, 60, size=2).tolist()
        weight = int(np.clip(random.normal(800, 330), 100, _USUAL.capacity))
        name = f"T{len(tasks) + 1}"
        tasks.append(
            Task(name, "pickup" if kind else "delivery", hubs[place].id, weight, leave - early, arrive + late)
        )
    return dataclasses.replace(problem, tasks=tasks)


def _book(
    problem: ExpressBackhaulProblem, bookings: list[list[tuple[int, int]]], road: tuple[int, int], leave: int
) -> tuple[int, int]:
    """Reserve docks at both ends for the first direct trip from `leave` on. Returns its two times."""
    loading, unloading = (_USUAL.hub_handling if place else _USUAL.gateway_handling for place in road)
    while True:
        arrive = leave + int(problem.time[road])
        stays = list(zip(road, ((leave - loading, leave), (arrive, arrive + unloading)), strict=True))
        if all(
            sum(since < end and start < until for since, until in bookings[place])
            < (problem.places[place].docks or 0)
            for place, (start, end) in stays
        ):
            for place, stay in stays:
                bookings[place].append(stay)
            return leave, arrive
        leave += 5


# What each of the recipe's fields is, for the command line's help.
MEANINGS = {
    "hubs": "local hubs",
    "waves": "each gives every hub a delivery and a pickup",
    "gateway_docks": "docks at the gateway",
    "hub_docks": "docks at each hub",
    "max_wait": "the longest wait in a stay, in minutes",
    "discount": "on round trips",
}
