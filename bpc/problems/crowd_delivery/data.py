"""The crowd delivery problem: depots, customers, optional tasks, own vehicles and occasional drivers."""

import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import ClassVar

from bpc.core import fields
from bpc.core.fields import NOT_EMPTY, fault, record_of
from bpc.core.geometry import Place
from bpc.problems import Problem


@dataclass(frozen=True)
class Depot(Place):
    """Where own vehicles are based, and where any route loads its customers' goods.

    Attributes
    ----------
    id, x, y
        Its name and position.
    """


@dataclass(frozen=True)
class Customer(Place):
    """An order that must be delivered.

    Attributes
    ----------
    demand
        The capacity that it takes.
    due
        An arrival after this time is charged for.
    depots
        The ids of the depots that stock its goods. None means all.
    id, x, y
        Its name and position.
    """

    demand: float = 0.0
    due: float = math.inf
    depots: Sequence[str] | None = None


@dataclass(frozen=True)
class Pickup(Place):
    """Where a task's goods are collected.

    Attributes
    ----------
    id, x, y
        Its name and position.
    """


@dataclass(frozen=True)
class Dropoff(Place):
    """Where a task's goods go. An arrival after `due` is charged for.

    Attributes
    ----------
    id, x, y
        Its name and position.
    """

    due: float = math.inf


@dataclass(frozen=True)
class Task:
    """Optional work: one route that visits `pickup` and later `dropoff` earns `revenue`.

    Attributes
    ----------
    id, demand
        Its name, and the load that it is.
    """

    id: str
    pickup: Pickup
    dropoff: Dropoff
    demand: float = 0.0
    revenue: float = 0.0


@dataclass(frozen=True)
class Vehicle:
    """A type of own vehicle, which runs from `depot` back to it. A `count` of None means any number.

    Attributes
    ----------
    id
        Its name.
    capacity, cost_per_distance
        The most that it carries, and what each unit of distance costs.
    """

    id: str
    depot: str
    capacity: float = math.inf
    count: int | None = None
    cost_per_distance: float = 1.0


@dataclass(frozen=True)
class Driver(Place):
    """An occasional driver, who makes at most one route: from their position to their last delivery.

    Attributes
    ----------
    id, x, y
        Its name, and where it starts.
    capacity, cost_per_distance
        The most that it carries, and what each unit of distance costs.
    """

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
    _PLACES: ClassVar = ("depots", "customers", "tasks.pickup", "tasks.dropoff", "drivers")
    _RULES: ClassVar = {"depots": NOT_EMPTY, "vehicles": None}

    depots: Sequence[Depot]
    customers: Sequence[Customer]
    _: KW_ONLY
    tasks: Sequence[Task] = ()
    vehicles: Sequence[Vehicle] = ()
    drivers: Sequence[Driver] = ()
    late_penalty: float = 0.0

    def __post_init__(self) -> None:
        super().__post_init__()
        self._require_unique(*self._PLACES, "tasks", "vehicles")
        if not self.vehicles and not self.drivers:
            raise fault("", "the problem needs 'vehicles' or 'drivers', and has neither")
        fields.require_among(self._entries("vehicles.depot"), (depot.id for depot in self.depots), "a depot")
        self._require_depots("customers")


FORMAT = record_of(CrowdDeliveryProblem)
