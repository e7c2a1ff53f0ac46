"""The express backhaul problem: a gateway, hubs, timed tasks between them, and a fleet."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bpc.core import fields, geometry
from bpc.core.fields import LIMIT, ListOf, Record, fault, record_of, shown
from bpc.core.geometry import Place
from bpc.problems import Problem


class _TimeLimit(fields.Number):
    """A whole time, or infinity for none."""

    def read(self, value: Any, path: str) -> float:
        return value if isinstance(value, float) and value == math.inf else super().read(value, path)


# Sums of many times this large are still exact in float64.
_TIME, _TIME_LIMIT = fields.Number(maximum=1e11, whole=True), _TimeLimit(maximum=1e11, whole=True)


@dataclass(frozen=True)
class Gateway(Place):
    """Where every delivery comes from and every pickup goes. `docks` of None means any number.

    Attributes
    ----------
    id, x, y
        Its name and position.
    """

    docks: int | None = None


@dataclass(frozen=True)
class Hub(Place):
    """A local hub. It holds `docks` vehicles at once, none with a capacity over `max_capacity`.

    Attributes
    ----------
    id, x, y
        Its name and position.
    """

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

    _RULES: ClassVar = {
        "kind": fields.Choice(("delivery", "pickup")),
        "ready": _TIME,
        "deadline": _TIME_LIMIT,
    }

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

    _RULES: ClassVar = {"gateway_handling": _TIME, "hub_handling": _TIME}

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


_ROAD_LIMIT = _RoadLimitRecord(fields.ID, fields.ID, _TIME, _TIME_LIMIT, LIMIT)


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
    rounding, speed, matrix, name
        As in `bpc.RoutingProblem`. A travel time of distance over speed is rounded up.

    Raises
    ------
    InputError
        If a value is not allowed.
    """

    kind: ClassVar[str] = "express_backhaul"
    _PLACES: ClassVar = ("gateway", "hubs")
    _RULES: ClassVar = {
        "discount": fields.Number(maximum=1),
        "max_wait": _TIME_LIMIT,
        "road_limits": ListOf(_ROAD_LIMIT),
    }

    gateway: Gateway
    hubs: Sequence[Hub]
    tasks: Sequence[Task]
    vehicles: Sequence[Vehicle]
    _: KW_ONLY
    discount: float = 0.0
    max_wait: float = math.inf
    road_limits: Sequence[RoadLimit] = ()

    def __post_init__(self) -> None:
        super().__post_init__()
        self._require_unique(*self._PLACES, "tasks")
        fields.require_among(self._entries("tasks.hub"), (hub.id for hub in self.hubs), "a hub")
        for path, task in self._entries("tasks"):
            if task.ready > task.deadline:
                raise fault(
                    path, f"{shown(task.id)} is due at {task.deadline}, before it is ready at {task.ready}"
                )
        for path, limit in self._entries("road_limits"):
            ends = (f"{path}.from", limit.origin), (f"{path}.to", limit.destination)
            fields.require_among(ends, self.docks, "the gateway or a hub")
            if limit.origin == limit.destination:
                raise fault(path, f"the road leads from {shown(limit.origin)} to itself")
            if limit.start > limit.end:
                raise fault(path, f"it ends at {limit.end}, before it starts at {limit.start}")
        if self.matrix is not None and self.matrix.time is not None:
            for row, column in np.argwhere(self.matrix.time % 1 != 0)[:1]:
                _TIME.read(self.matrix.time[row, column], f"matrix.time[{row}][{column}]")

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
    def time(self) -> NDArray[np.float64]:
        """The read-only table of whole travel times from each of `places` to each."""
        table = (
            np.ceil(
                geometry.travel_times(self.places, self.distance, self.speed, self.matrix)
                - geometry.ROUNDING_GUARD
            )
            + 0.0
        )
        table.flags.writeable = False
        return table


FORMAT = record_of(ExpressBackhaulProblem)
