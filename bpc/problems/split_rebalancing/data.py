"""The rebalancing problem: a depot, stations with a surplus or a deficit, and one type of vehicle."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

from bpc.core import fields
from bpc.core.fields import ListOf, fault, record_of
from bpc.core.geometry import Place
from bpc.problems import Problem

# A plan is held visit by visit, so one that needs more full loads than this is out of reach.
MOST_LOADS = 100_000


@dataclass(frozen=True)
class Depot(Place):
    """Where routes begin and end. If the surpluses do not sum to 0, it takes the difference.

    Attributes
    ----------
    id, x, y
        Its name and position.
    """


@dataclass(frozen=True)
class Station(Place):
    """A place whose `surplus` is to be collected if it is positive, and delivered if it is negative.

    Attributes
    ----------
    id, x, y
        Its name and position.
    """

    _RULES: ClassVar = {"surplus": fields.SIGNED}

    surplus: float = 0.0


@dataclass(frozen=True)
class Vehicle:
    """The type of vehicle.

    Attributes
    ----------
    id
        Its name.
    capacity
        The most that it carries.
    count
        How many routes a plan may have. None means any number.
    max_duration
        The most that the travel times of one route may sum to.
    """

    id: str
    capacity: float = math.inf
    count: int | None = None
    max_duration: float = math.inf


@dataclass(frozen=True)
class SplitRebalancingProblem(Problem):
    """Move every surplus to the deficits over the least distance. A station may be visited many times.

    Parameters
    ----------
    depot, stations, vehicles
        The places, and a list of one vehicle type. They are validated, and lists are kept as tuples.
    rounding, speed, matrix, name
        As in `bpc.RoutingProblem`.

    Raises
    ------
    InputError
        If a value is not allowed.
    """

    kind: ClassVar[str] = "split_rebalancing"
    _PLACES: ClassVar = ("depot", "stations")
    _RULES: ClassVar = {"vehicles": ListOf(record_of(Vehicle), may_be_empty=False, longest=1)}

    depot: Depot
    stations: Sequence[Station]
    vehicles: Sequence[Vehicle]

    def __post_init__(self) -> None:
        super().__post_init__()
        capacity, moved = self.vehicles[0].capacity, sum(abs(each.surplus) for each in self.stations) / 2
        if 0 < capacity * MOST_LOADS < moved:
            raise fault(
                "vehicles[0].capacity",
                f"the surpluses make {moved / capacity:.3g} loads of {capacity:g}, "
                f"and the limit is {MOST_LOADS:,}; are they in the same unit?",
            )

    @property
    def depots(self) -> tuple[Depot]:
        """The depot, in the form that problems with several have."""
        return (self.depot,)


FORMAT = record_of(SplitRebalancingProblem)
