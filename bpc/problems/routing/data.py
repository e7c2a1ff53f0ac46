"""The routing problem: depots, stops with deliveries, pickups and returns, and a fleet."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Any, ClassVar, NamedTuple

from numpy.typing import ArrayLike

from bpc.core import fields
from bpc.core.fields import NOT_EMPTY, fault, record_of, shown
from bpc.core.geometry import TRAVEL_FIELDS, Matrix, Place
from bpc.problems import Problem
from bpc.problems.routing.arrays import places_from_arrays

ENDS = ("start", "any_depot", "last_stop")

# A float, or a mapping from units to floats. A union would fail the type checks of programs that add amounts.
Amount = Any
_AMOUNT = fields.ByName(fields.AMOUNT, or_one=True)
_NAMES = fields.ListOf(fields.ID)
_DETAILS = fields.ByName(fields.Text(may_be_empty=True))


class _Window(fields.ListOf):
    def read(self, value: Any, path: str) -> tuple[Any, ...]:
        window = super().read(value, path)
        if len(window) != 2 or window[0] > window[1]:
            raise fault(path, "must be [open, close], with open no later than close")
        return window


@dataclass(frozen=True)
class Depot(Place):
    """Where routes begin and end. Vehicles leave no earlier than `open` and arrive by `close`.

    Attributes
    ----------
    id, x, y
        Its name and position.
    details
        Texts for the route sheets.
    """

    _RULES: ClassVar = {"details": _DETAILS}

    open: float = 0.0
    close: float = math.inf
    _: KW_ONLY
    details: Mapping[str, str] = field(default_factory=fields.Named)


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
    windows
        Pairs of open and close, in place of those two. Service starts within one of them.
    needs
        The skills that a vehicle must have to serve it.
    penalty
        If not None, the stop may be left out, at this cost.
    group
        Of the stops with this name, exactly one is visited; at most one if they have a penalty.
    details
        Texts for the route sheets, such as a name, an address and notes.

    Each amount is a number, or a number for each unit, such as ``{"kg": 400, "pallets": 1}``.
    """

    _RULES: ClassVar = {
        **dict.fromkeys(("delivery", "pickup", "returns"), _AMOUNT),
        "windows": fields.ListOf(_Window(fields.AMOUNT), may_be_empty=False, longest=100),
        "needs": _NAMES,
        "details": _DETAILS,
    }

    delivery: Amount = 0.0
    pickup: Amount = 0.0
    returns: Amount = 0.0
    open: float = 0.0
    close: float = math.inf
    service: float = 0.0
    _: KW_ONLY
    windows: Sequence[tuple[float, float]] | None = None
    needs: Sequence[str] = ()
    penalty: float | None = None
    group: str | None = None
    details: Mapping[str, str] = field(default_factory=fields.Named)


@dataclass(frozen=True)
class ShipmentStop(Place):
    """Where a shipment is picked up or dropped off.

    Attributes
    ----------
    id, x, y
        Its name and position.
    open, close, service, details
        As for a `Stop`.
    """

    _RULES: ClassVar = {"details": _DETAILS}

    open: float = 0.0
    close: float = math.inf
    service: float = 0.0
    _: KW_ONLY
    details: Mapping[str, str] = field(default_factory=fields.Named)


@dataclass(frozen=True)
class Shipment:
    """Goods that one route takes from one place to another.

    Attributes
    ----------
    id
        Its name.
    pickup, dropoff
        The two places, which are visited in this order.
    amount
        It counts towards the capacity while it is aboard, and serves no delivery.
    needs, penalty
        As for a `Stop`.
    """

    _RULES: ClassVar = {"amount": _AMOUNT, "needs": _NAMES}

    id: str
    pickup: ShipmentStop
    dropoff: ShipmentStop
    amount: Amount = 0.0
    _: KW_ONLY
    needs: Sequence[str] = ()
    penalty: float | None = None


@dataclass(frozen=True)
class Vehicle:
    """A type of vehicle.

    Attributes
    ----------
    id
        Its name.
    capacity
        The most that it carries, saleable and unsaleable goods together. A unit that it leaves out is free.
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
    open, close
        Its shift: it leaves no earlier than `open`, and its route ends by `close`.
    cost_per_time
        Paid on a route's least duration, as `max_duration` measures it.
    speed_factor
        Its travel times are divided by this.
    matrix
        Its own distances and times, in place of the problem's.
    skills
        It serves only the stops whose needs are among these.
    details
        Texts for the route sheets, such as a driver's name.
    """

    _RULES: ClassVar = {
        "ends": fields.Choice(ENDS),
        "capacity": fields.ByName(fields.LIMIT, or_one=True),
        "speed_factor": TRAVEL_FIELDS["speed"],
        "matrix": TRAVEL_FIELDS["matrix"],
        "skills": _NAMES,
        "details": _DETAILS,
    }

    id: str
    capacity: Amount = math.inf
    count: int | None = None
    fixed_cost: float = 0.0
    cost_per_distance: float = 1.0
    max_distance: float = math.inf
    max_duration: float = math.inf
    depots: Sequence[str] | None = None
    ends: str = "start"
    _: KW_ONLY
    open: float = 0.0
    close: float = math.inf
    cost_per_time: float = 0.0
    speed_factor: float = 1.0
    matrix: Matrix | None = None
    skills: Sequence[str] = ()
    details: Mapping[str, str] = field(default_factory=fields.Named)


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
    shipments
        Goods to take from one place to another.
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
    distance_unit
        Such as ``"km"``. It only labels the output.
    straight_lines
        Whether the matrix holds distances as the crow flies, which the output then says.

    Raises
    ------
    InputError
        If a value is not allowed.
    """

    kind: ClassVar[str] = "routing"
    _PLACES: ClassVar = ("depots", "stops", "shipments.pickup", "shipments.dropoff")
    _RULES: ClassVar = {"depots": NOT_EMPTY}

    depots: Sequence[Depot]
    stops: Sequence[Stop]
    vehicles: Sequence[Vehicle]
    _: KW_ONLY
    redistribution: bool = True
    clock: bool = False
    shipments: Sequence[Shipment] = ()
    distance_unit: str = ""
    straight_lines: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        for path, place in self._entries(*self._PLACES, "vehicles"):
            if place.open > place.close:
                raise fault(
                    path, f"{shown(place.id)} closes at {place.close:g}, before it opens at {place.open:g}"
                )
        self._require_depots("vehicles")
        self._require_one_kind_of_amount()
        self._require_sound_stops()
        for path, vehicle in self._entries("vehicles"):
            if vehicle.matrix is not None and (
                lacking := {p.id for p in self.places} - {*vehicle.matrix.ids}
            ):
                raise fault(f"{path}.matrix.ids", f"lacks {shown(min(lacking))}")

    def _amounts(self) -> Iterator[tuple[str, Amount]]:
        named = {
            "vehicles": ["capacity"],
            "stops": ["delivery", "pickup", "returns"],
            "shipments": ["amount"],
        }
        for key, names in named.items():
            for path, entry in self._entries(key):
                yield from ((f"{path}.{name}", getattr(entry, name)) for name in names)

    def _require_one_kind_of_amount(self) -> None:
        """A bare number beside named units could be in any of them."""
        named = next((path for path, amount in self._amounts() if isinstance(amount, dict) and amount), None)
        for path, amount in self._amounts() if named else ():
            if isinstance(amount, float) and amount != (math.inf if path.endswith("capacity") else 0):
                raise fault(path, f'must name its unit, as {named} does: write {{"unit": {amount:g}}}')

    def _require_sound_stops(self) -> None:
        groups: dict[str, tuple[str, Stop]] = {}
        for path, stop in self._entries("stops"):
            if stop.windows is not None and (stop.open or stop.close < math.inf):
                raise fault(path, f"{shown(stop.id)} has windows, so it cannot have open or close too")
            first = stop if stop.group is None else groups.setdefault(stop.group, (path, stop))[1]
            if first.penalty != stop.penalty:
                pair = f"{shown(stop.id)} and {shown(first.id)}"
                raise fault(path, f"{pair} are in one group, so they must have the same penalty")
        # A plan lists what it leaves out by these names.
        alone = [(path, stop.id) for path, stop in self._entries("stops") if stop.group is None]
        shipments = [(path, shipment.id) for path, shipment in self._entries("shipments")]
        fields.require_unique(
            [*alone, *shipments, *((f"{at}.group", name) for name, (at, _) in groups.items())]
        )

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
            Any other keyword of the class.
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
