"""The routing problem: depots, stops with deliveries, pickups and returns, and a fleet."""

import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, ClassVar, NamedTuple

from numpy.typing import ArrayLike

from bpc.core import fields
from bpc.core.fields import NOT_EMPTY, fault, record_of, shown
from bpc.core.geometry import Place
from bpc.problems import Problem
from bpc.problems.routing.arrays import places_from_arrays

ENDS = ("start", "any_depot", "last_stop")


@dataclass(frozen=True)
class Depot(Place):
    """Where routes begin and end. Vehicles leave no earlier than `open` and arrive by `close`."""

    open: float = 0.0
    close: float = math.inf


@dataclass(frozen=True)
class Stop(Place):
    """A place to visit once.

    Attributes
    ----------
    id, x, y
        Its name and position. With a matrix, the position only serves plots.
    delivery
        Saleable goods to hand over, before anything is taken on.
    pickup
        Saleable goods to take on, which may serve later deliveries.
    returns
        Unsaleable goods to take on, which stay aboard.
    open, close
        Service starts within these times. A vehicle that comes early waits.
    service
        How long service takes.
    """

    delivery: float = 0.0
    pickup: float = 0.0
    returns: float = 0.0
    open: float = 0.0
    close: float = math.inf
    service: float = 0.0


@dataclass(frozen=True)
class Vehicle:
    """A type of vehicle.

    Attributes
    ----------
    id
        Its name.
    capacity
        The most that it carries, saleable and unsaleable goods together.
    count
        How many routes of this type a plan may have, over all depots. None means any number.
    fixed_cost, cost_per_distance
        A route costs ``fixed_cost + cost_per_distance * distance``.
    max_distance, max_duration
        Limits on one route. Waiting counts as duration, but the vehicle may leave as late as it likes.
    depots
        The ids of the depots where it may start. None means all.
    ends
        ``"start"`` (back where it began), ``"any_depot"``, or ``"last_stop"`` (when service there ends).
    """

    _RULES: ClassVar = {"ends": fields.Choice(ENDS)}

    id: str
    capacity: float = math.inf
    count: int | None = None
    fixed_cost: float = 0.0
    cost_per_distance: float = 1.0
    max_distance: float = math.inf
    max_duration: float = math.inf
    depots: Sequence[str] | None = None
    ends: str = "start"


class Tour(NamedTuple):
    """A route by indices: the vehicle type, then the start depot, the stops and the end depot if any."""

    vehicle: int
    places: tuple[int, ...]


@dataclass(frozen=True)
class RoutingProblem(Problem):
    """Serve every stop once, at the least cost.

    Parameters
    ----------
    depots, stops, vehicles
        The places and the fleet. They are validated, and kept as tuples.
    redistribution
        Whether pickups may serve later deliveries. If not, they stay aboard as returns do.
    rounding
        Of Euclidean distances: ``"none"``, ``"nearest"`` (whole number) or ``"truncate1"`` (one decimal).
    speed
        Travel time is distance over speed, unless the matrix gives times.
    matrix
        Distances to use in place of Euclidean ones.
    name
        The name of the instance.
    clock
        Whether times are minutes after midnight, to be shown as clock times.

    Raises
    ------
    InputError
        If a value is not allowed.
    """

    kind: ClassVar[str] = "routing"
    _PLACES: ClassVar = ("depots", "stops")
    _RULES: ClassVar = {"depots": NOT_EMPTY}

    depots: Sequence[Depot]
    stops: Sequence[Stop]
    vehicles: Sequence[Vehicle]
    _: KW_ONLY
    redistribution: bool = True
    clock: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        for path, place in self._entries(*self._PLACES):
            if place.open > place.close:
                raise fault(
                    path, f"{shown(place.id)} closes at {place.close:g}, before it opens at {place.open:g}"
                )
        self._require_depots("vehicles")

    @classmethod
    def from_arrays(
        cls,
        vehicles: Sequence[Vehicle],
        *,
        coordinates: ArrayLike | None = None,
        distance: ArrayLike | None = None,
        time: ArrayLike | None = None,
        depot_count: int = 1,
        ids: Sequence[str] | None = None,
        delivery: ArrayLike | None = None,
        pickup: ArrayLike | None = None,
        returns: ArrayLike | None = None,
        open: ArrayLike | None = None,
        close: ArrayLike | None = None,
        service: ArrayLike | None = None,
        **settings: Any,
    ) -> "RoutingProblem":
        """Build a problem from arrays that have one entry for each place, depots first.

        Parameters
        ----------
        vehicles
            The fleet.
        coordinates, distance, time
            Rows of x and y, or a square table of distances and perhaps one of travel times, or both.
        depot_count
            How many of the first places are depots.
        ids
            The ids of the places; by default "0", "1" and so on.
        delivery, pickup, returns, open, close, service
            As in `Stop`. A single number applies to every stop, and to no depot. In an array, the
            amounts and the service time of a depot must be 0.
        **settings
            ``redistribution``, ``rounding``, ``speed`` and ``name``.
        """
        amounts = {"delivery": delivery, "pickup": pickup, "returns": returns}
        columns = {**amounts, "open": open, "close": close, "service": service}
        depot_rows, stop_rows, matrix = places_from_arrays(
            coordinates, distance, time, depot_count, ids, columns
        )
        return cls(
            [Depot(**row) for row in depot_rows],
            [Stop(**row) for row in stop_rows],
            vehicles,
            matrix=matrix,
            **settings,
        )


FORMAT = record_of(RoutingProblem)
