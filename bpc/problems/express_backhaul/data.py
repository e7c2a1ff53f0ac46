"""The express backhaul problem: a gateway, hubs, timed tasks between them, and a fleet."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bpc.io import fields
from bpc.io.fields import AMOUNT, LIMIT, ListOf, Record, fault, shown
from bpc.problems import Problem, geometry
from bpc.problems.geometry import Matrix

# Sums of many times this large are still exact in float64.
_LATEST = 1e11


@dataclass(frozen=True)
class Gateway:
    """Where every delivery comes from and every pickup goes. `docks` of None means any number."""

    id: str
    x: float | None = None
    y: float | None = None
    docks: int | None = None


@dataclass(frozen=True)
class Hub:
    """A local hub. It holds `docks` vehicles at once, none with a capacity over `max_capacity`."""

    id: str
    x: float | None = None
    y: float | None = None
    docks: int | None = None
    max_capacity: float = math.inf


@dataclass(frozen=True)
class Task:
    """Goods to move.

    Attributes
    ----------
    id, weight
        Their name and weight.
    kind, hub
        A ``"delivery"`` goes from the gateway to the hub with this id, and a ``"pickup"`` the other way.
    ready, deadline
        The stay at the origin ends at `ready` or later; that at the destination starts by `deadline`.
    """

    id: str
    kind: str
    hub: str
    weight: float = 0.0
    ready: int = 0
    deadline: float = math.inf


@dataclass(frozen=True)
class Vehicle:
    """A type of vehicle.

    Attributes
    ----------
    id, cost_per_distance
        Its name, and its rate before any discount.
    capacity
        The most that a trip's deliveries weigh, and the most that its pickups weigh.
    count
        How many trips of this type a plan may have. None means any number.
    gateway_handling, hub_handling
        The least length of a stay.
    """

    id: str
    capacity: float = math.inf
    count: int | None = None
    cost_per_distance: float = 1.0
    gateway_handling: int = 0
    hub_handling: int = 0


@dataclass(frozen=True)
class RoadLimit:
    """A ban on the road from `origin` to `destination` (``from`` and ``to`` in JSON), in that direction.

    A vehicle with a capacity over `max_capacity` arrives by `start`, or leaves at `end` or later.
    """

    origin: str
    destination: str
    start: int = 0
    end: float = math.inf
    max_capacity: float = math.inf


class Trip(NamedTuple):
    """A trip by indices, with the arrival and the departure of each of its stays."""

    vehicle: int
    tasks: tuple[int, ...]
    times: tuple[tuple[int, int], ...]


@dataclass(frozen=True)
class ExpressBackhaulProblem(Problem):
    """Put every task on one trip, and time the trips, at the least cost.

    Parameters
    ----------
    gateway, hubs, tasks, vehicles, road_limits
        They are validated, and the lists kept as tuples. All times are whole numbers.
    discount
        The share of its cost that a round trip saves.
    max_wait
        How much longer than its handling time a stay may last.
    rounding, speed, matrix
        As in `bpc.RoutingProblem`. A travel time of distance over speed is rounded up.
    name
        The name of the instance.

    Raises
    ------
    InputError
        If a value is not allowed.
    """

    kind: ClassVar[str] = "express_backhaul"

    gateway: Gateway
    hubs: Sequence[Hub]
    tasks: Sequence[Task]
    vehicles: Sequence[Vehicle]
    _: KW_ONLY
    discount: float = 0.0
    max_wait: float = math.inf
    road_limits: Sequence[RoadLimit] = ()
    rounding: str = "none"
    speed: float = 1.0
    matrix: Matrix | None = None
    name: str = ""

    def __post_init__(self) -> None:
        self._validate_fields()
        places = [("gateway", self.gateway), *self._listed("hubs")]
        geometry.require_located(places, self.matrix)
        fields.require_unique((path, each.id) for path, each in (*places, *self._listed("tasks")))
        fields.require_unique((path, vehicle.id) for path, vehicle in self._listed("vehicles"))
        hubs = dict.fromkeys(hub.id for hub in self.hubs)
        for path, task in self._listed("tasks"):
            if task.hub not in hubs:
                hint = fields.suggestion(task.hub, hubs) if hubs else "there are none"
                raise fault(f"{path}.hub", f"{shown(task.hub)} is not a hub; {hint} (id {shown(task.id)})")
            if task.ready > task.deadline:
                cause = f"is due at {task.deadline}, before it is ready at {task.ready}"
                raise fault(path, f"{shown(task.id)} {cause}")
        self._validate_roads()

    def _listed(self, key: str) -> list[tuple[str, Any]]:
        return [(f"{key}[{index}]", each) for index, each in enumerate(getattr(self, key))]

    def _validate_roads(self) -> None:
        for path, limit in self._listed("road_limits"):
            for key, name in (("from", limit.origin), ("to", limit.destination)):
                if name not in self.docks:
                    hint = fields.suggestion(name, self.docks)
                    raise fault(f"{path}.{key}", f"{shown(name)} is not the gateway or a hub; {hint}")
            if limit.origin == limit.destination:
                raise fault(path, f"the road leads from {shown(limit.origin)} to itself")
            if limit.start > limit.end:
                raise fault(path, f"it ends at {limit.end}, before it starts at {limit.start}")
        if self.matrix is not None and self.matrix.time is not None:
            for row, column in np.argwhere(self.matrix.time % 1 != 0)[:1]:
                _TIME.read(self.matrix.time[row, column], f"matrix.time[{row}][{column}]")

    @cached_property
    def places(self) -> tuple[Gateway | Hub, ...]:
        """The gateway and then the hubs: the order of the rows of `distance` and `time`."""
        return (self.gateway, *self.hubs)

    @property
    def depots(self) -> tuple[Gateway]:
        """The places that a map marks out."""
        return (self.gateway,)

    @cached_property
    def place_of(self) -> Mapping[str, str]:
        """The id of each task's hub, by the task's id."""
        return {task.id: task.hub for task in self.tasks}

    @cached_property
    def docks(self) -> Mapping[str, int | None]:
        """The number of docks, by the id of the gateway or hub."""
        return {place.id: place.docks for place in self.places}

    @cached_property
    def distance(self) -> NDArray[np.float64]:
        """The read-only table of distances from each of `places` to each."""
        return geometry.distances(self.places, self.rounding, self.matrix)

    @cached_property
    def time(self) -> NDArray[np.float64]:
        """The read-only table of whole travel times from each of `places` to each."""
        exact = geometry.travel_times(self.places, self.distance, self.speed, self.matrix)
        table = np.ceil(exact - geometry.ROUNDING_GUARD) + 0.0
        table.flags.writeable = False
        return table


class _TimeLimit(fields.Number):
    """A whole time, or infinity for none."""

    def read(self, value: Any, path: str) -> float:
        return value if isinstance(value, float) and value == math.inf else super().read(value, path)


class _RoadLimitRecord(Record):
    """JSON says ``from``, which no Python attribute can be called."""

    _KEYS = ("from", "to", "start", "end", "max_capacity")

    def __init__(self, *kinds: fields.Field) -> None:
        super().__init__(RoadLimit)
        self.fields = dict(zip(self._KEYS, kinds, strict=True))
        self.defaults = dict(zip(self._KEYS, self.defaults.values(), strict=True))
        self.required = ["from", "to"]

    def _keyed(self, limit: RoadLimit) -> dict[str, Any]:
        return dict(zip(self._KEYS, vars(limit).values(), strict=True))

    def read(self, value: Any, path: str) -> RoadLimit:
        given = self._keyed(value) if isinstance(value, RoadLimit) else value
        return RoadLimit(*self.arguments(given, path).values())

    def write(self, value: RoadLimit) -> dict[str, Any]:
        given = self._keyed(value)
        return {key: self.fields[key].write(item) for key, item in given.items() if item != math.inf}


_TIME = fields.Number(maximum=_LATEST, whole=True)
_TIME_LIMIT = _TimeLimit(maximum=_LATEST, whole=True)
_TASK = Record(
    Task,
    id=fields.ID,
    kind=fields.Choice(("delivery", "pickup")),
    hub=fields.ID,
    weight=AMOUNT,
    ready=_TIME,
    deadline=_TIME_LIMIT,
)
_VEHICLE = Record(
    Vehicle,
    id=fields.ID,
    capacity=LIMIT,
    count=fields.COUNT,
    cost_per_distance=AMOUNT,
    gateway_handling=_TIME,
    hub_handling=_TIME,
)
_HUB = Record(Hub, **geometry.PLACE_FIELDS, docks=fields.COUNT, max_capacity=LIMIT)
FORMAT = Record(
    ExpressBackhaulProblem,
    name=fields.Text(may_be_empty=True),
    discount=fields.Number(maximum=1),
    max_wait=_TIME_LIMIT,
    vehicles=ListOf(_VEHICLE, may_be_empty=False, longest=geometry.MAX_PLACES),
    gateway=Record(Gateway, **geometry.PLACE_FIELDS, docks=fields.COUNT),
    hubs=ListOf(_HUB, longest=geometry.MAX_PLACES),
    tasks=ListOf(_TASK, longest=geometry.MAX_PLACES),
    road_limits=ListOf(_RoadLimitRecord(fields.ID, fields.ID, _TIME, _TIME_LIMIT, LIMIT)),
    **geometry.TRAVEL_FIELDS,
)
