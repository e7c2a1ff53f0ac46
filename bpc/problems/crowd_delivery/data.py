"""The crowd delivery problem: depots, customers, optional tasks, own vehicles and occasional drivers."""

import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, ClassVar

from bpc.io import fields
from bpc.io.fields import AMOUNT, ID, LIMIT, ListOf, Record, fault, shown
from bpc.problems import Problem, geometry
from bpc.problems.geometry import MAX_PLACES, PLACE_FIELDS, Matrix, Place


@dataclass(frozen=True)
class _Located:
    id: str
    x: float | None = None
    y: float | None = None


@dataclass(frozen=True)
class Depot(_Located):
    """Where own vehicles are based, and where any route loads its customers' goods."""


@dataclass(frozen=True)
class Customer(_Located):
    """An order that must be delivered.

    Attributes
    ----------
    demand
        The capacity that it takes.
    due
        An arrival after this time is charged for.
    depots
        The ids of the depots that stock its goods. None means all.
    """

    demand: float = 0.0
    due: float = math.inf
    depots: Sequence[str] | None = None


@dataclass(frozen=True)
class Pickup(_Located):
    """Where a task's goods are collected."""


@dataclass(frozen=True)
class Dropoff(_Located):
    """Where a task's goods go. An arrival after `due` is charged for."""

    due: float = math.inf


@dataclass(frozen=True)
class Task:
    """Optional work: one route that visits `pickup` and later `dropoff` earns `revenue`."""

    id: str
    pickup: Pickup
    dropoff: Dropoff
    demand: float = 0.0
    revenue: float = 0.0


@dataclass(frozen=True)
class Vehicle:
    """A type of own vehicle, which runs from `depot` back to it. A `count` of None means any number."""

    id: str
    depot: str
    capacity: float = math.inf
    count: int | None = None
    cost_per_distance: float = 1.0


@dataclass(frozen=True)
class Driver(_Located):
    """An occasional driver, who makes at most one route: from their position to their last delivery."""

    capacity: float = math.inf
    cost_per_distance: float = 1.0


@dataclass(frozen=True)
class CrowdDeliveryProblem(Problem):
    """Serve every customer, and the tasks that pay, at the least travel plus lateness minus revenue.

    Parameters
    ----------
    depots, customers, tasks, vehicles, drivers
        They are validated, and kept as tuples.
    late_penalty
        The cost of each unit of time by which a customer or a dropoff is reached after its `due`.
    rounding, speed, matrix, name
        As in `bpc.RoutingProblem`. A matrix lists the drivers too.

    Raises
    ------
    InputError
        If a value is not allowed.
    """

    kind: ClassVar[str] = "crowd_delivery"

    depots: Sequence[Depot]
    customers: Sequence[Customer]
    _: KW_ONLY
    tasks: Sequence[Task] = ()
    vehicles: Sequence[Vehicle] = ()
    drivers: Sequence[Driver] = ()
    late_penalty: float = 0.0
    rounding: str = "none"
    speed: float = 1.0
    matrix: Matrix | None = None
    name: str = ""

    def __post_init__(self) -> None:
        self._validate_fields()
        places = self._places_by_path()
        geometry.require_located(places, self.matrix)
        named = [*places, *self._listed("tasks"), *self._listed("vehicles")]
        fields.require_unique((path, entry.id) for path, entry in named)
        if not self.vehicles and not self.drivers:
            raise fault("", "the problem needs 'vehicles' or 'drivers', and has neither")
        references = [(f"{path}.depot", vehicle.depot) for path, vehicle in self._listed("vehicles")]
        for path, customer in self._listed("customers"):
            stocking = [(f"{path}.depots[{at}]", name) for at, name in enumerate(customer.depots or ())]
            fields.require_unique(stocking)
            references += stocking
        depots = dict.fromkeys(depot.id for depot in self.depots)
        for path, name in references:
            if name not in depots:
                raise fault(path, f"{shown(name)} is not a depot; {fields.suggestion(name, depots)}")

    def _listed(self, key: str) -> list[tuple[str, Any]]:
        return [(f"{key}[{index}]", entry) for index, entry in enumerate(getattr(self, key))]

    def _places_by_path(self) -> list[tuple[str, Place]]:
        ends = [
            (f"{path}.{end}", getattr(task, end))
            for end in ("pickup", "dropoff")
            for path, task in self._listed("tasks")
        ]
        return [*self._listed("depots"), *self._listed("customers"), *ends, *self._listed("drivers")]

    @property
    def places(self) -> tuple[Place, ...]:
        """The depots, the customers, the pickups, the dropoffs and the drivers, in that order."""
        return tuple(place for _, place in self._places_by_path())


_CUSTOMER = Record(
    Customer,
    **PLACE_FIELDS,
    demand=AMOUNT,
    due=LIMIT,
    depots=ListOf(ID, may_be_empty=False, longest=MAX_PLACES),
)
_TASK = Record(
    Task,
    id=ID,
    demand=AMOUNT,
    revenue=AMOUNT,
    pickup=Record(Pickup, **PLACE_FIELDS),
    dropoff=Record(Dropoff, **PLACE_FIELDS, due=LIMIT),
)
_VEHICLE = Record(Vehicle, id=ID, depot=ID, capacity=LIMIT, count=fields.COUNT, cost_per_distance=AMOUNT)
_DRIVER = Record(Driver, **PLACE_FIELDS, capacity=LIMIT, cost_per_distance=AMOUNT)
FORMAT = Record(
    CrowdDeliveryProblem,
    name=fields.Text(may_be_empty=True),
    late_penalty=AMOUNT,
    depots=ListOf(Record(Depot, **PLACE_FIELDS), may_be_empty=False, longest=MAX_PLACES),
    customers=ListOf(_CUSTOMER, longest=MAX_PLACES),
    tasks=ListOf(_TASK, longest=MAX_PLACES),
    vehicles=ListOf(_VEHICLE, longest=MAX_PLACES),
    drivers=ListOf(_DRIVER, longest=MAX_PLACES),
    **geometry.TRAVEL_FIELDS,
)
