"""The rebalancing problem: a depot, stations with a surplus or a deficit, and one type of vehicle."""

import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import ClassVar

from bpc.io import fields
from bpc.io.fields import LIMIT, ListOf, Record, fault
from bpc.problems import Problem, geometry
from bpc.problems.geometry import Matrix

# A plan is held visit by visit, so one that needs more full loads than this is out of reach.
MOST_LOADS = 100_000


@dataclass(frozen=True)
class Depot:
    """Where routes begin and end. If the surpluses do not sum to 0, it takes the difference."""

    id: str
    x: float | None = None
    y: float | None = None


@dataclass(frozen=True)
class Station:
    """A place whose `surplus` is to be collected if it is positive, and delivered if it is negative."""

    id: str
    x: float | None = None
    y: float | None = None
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
    rounding
        Of Euclidean distances: ``"none"``, ``"nearest"`` (whole number) or ``"truncate1"`` (one decimal).
    speed
        Travel time is distance over speed, unless the matrix gives times.
    matrix
        Distances to use in place of Euclidean ones.
    name
        The name of the instance.

    Raises
    ------
    InputError
        If a value is not allowed.
    """

    kind: ClassVar[str] = "split_rebalancing"

    depot: Depot
    stations: Sequence[Station]
    vehicles: Sequence[Vehicle]
    _: KW_ONLY
    rounding: str = "none"
    speed: float = 1.0
    matrix: Matrix | None = None
    name: str = ""

    def __post_init__(self) -> None:
        self._validate_fields()
        paths = ["depot", *(f"stations[{index}]" for index in range(len(self.stations)))]
        geometry.require_located(list(zip(paths, self.places, strict=True)), self.matrix)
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

    @property
    def places(self) -> tuple[Depot | Station, ...]:
        """The depot and then the stations."""
        return (self.depot, *self.stations)


_VEHICLE = Record(Vehicle, id=fields.ID, capacity=LIMIT, count=fields.COUNT, max_duration=LIMIT)
_STATION = Record(Station, **geometry.PLACE_FIELDS, surplus=fields.SIGNED)
FORMAT = Record(
    SplitRebalancingProblem,
    name=fields.Text(may_be_empty=True),
    vehicles=ListOf(_VEHICLE, may_be_empty=False, longest=1),
    depot=Record(Depot, **geometry.PLACE_FIELDS),
    stations=ListOf(_STATION, longest=geometry.MAX_PLACES),
    **geometry.TRAVEL_FIELDS,
)
