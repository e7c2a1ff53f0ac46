"""The store fulfilment problem: a warehouse, stores, online orders, returns and a fleet."""

import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray

from bpc.io import fields
from bpc.io.fields import AMOUNT, LIMIT, ListOf, Record
from bpc.problems import Problem, geometry
from bpc.problems.geometry import MAX_PLACES, PLACE_FIELDS, Matrix


@dataclass(frozen=True)
class _Place:
    id: str
    x: float | None = None
    y: float | None = None


@dataclass(frozen=True)
class Warehouse(_Place):
    """Where every route begins and ends."""


@dataclass(frozen=True)
class Store(_Place):
    """A shop that receives `replenishment` from the warehouse, and gives up to `stock` for online orders."""

    replenishment: float = 0.0
    stock: float = 0.0


@dataclass(frozen=True)
class Order(_Place):
    """A customer who receives `quantity` from the stock of stores that come earlier on the route."""

    quantity: float = 0.0


@dataclass(frozen=True)
class Return(_Place):
    """A customer who sends `quantity` back to the warehouse."""

    quantity: float = 0.0


@dataclass(frozen=True)
class Vehicle:
    """A type of vehicle.

    Attributes
    ----------
    id
        Its name.
    capacity
        The most that it carries of replenishment, ordered goods and returns together.
    count
        How many routes of this type a plan may have. None means any number.
    fixed_cost, cost_per_distance
        A route costs ``fixed_cost + cost_per_distance * distance``.
    """

    id: str
    capacity: float = math.inf
    count: int | None = None
    fixed_cost: float = 0.0
    cost_per_distance: float = 1.0


@dataclass(frozen=True)
class StoreFulfilmentProblem(Problem):
    """Visit every store, order and return once, at the least cost, and choose who supplies each order.

    Parameters
    ----------
    warehouse, stores, orders, returns, vehicles
        The places and the fleet. They are validated, and the lists are kept as tuples.
    stock_sharing
        Whether an order may be made up from several stores. If not, it comes whole from one.
    rounding
        Of Euclidean distances: ``"none"``, ``"nearest"`` (whole number) or ``"truncate1"`` (one decimal).
    speed
        Allowed in every problem. No rule of this one depends on time.
    matrix
        Distances to use in place of Euclidean ones.
    name
        The name of the instance.

    Raises
    ------
    InputError
        If a value is not allowed.
    """

    kind: ClassVar[str] = "store_fulfilment"

    warehouse: Warehouse
    stores: Sequence[Store] = ()
    orders: Sequence[Order] = ()
    returns: Sequence[Return] = ()
    _: KW_ONLY
    vehicles: Sequence[Vehicle]
    stock_sharing: bool = False
    rounding: str = "none"
    speed: float = 1.0
    matrix: Matrix | None = None
    name: str = ""

    def __post_init__(self) -> None:
        self._validate_fields()
        lists = {"stores": self.stores, "orders": self.orders, "returns": self.returns}
        paths = ["warehouse", *(f"{key}[{at}]" for key, places in lists.items() for at in range(len(places)))]
        geometry.require_located(list(zip(paths, self.places, strict=True)), self.matrix)
        fields.require_unique((f"vehicles[{at}]", vehicle.id) for at, vehicle in enumerate(self.vehicles))

    @cached_property
    def places(self) -> tuple[Warehouse | Store | Order | Return, ...]:
        """The warehouse, the stores, the orders and the returns: the order of the rows of `distance`."""
        return (self.warehouse, *self.stores, *self.orders, *self.returns)

    @property
    def depots(self) -> tuple[Warehouse]:
        """The places that plots mark as the ends of routes."""
        return (self.warehouse,)

    @cached_property
    def distance(self) -> NDArray[np.float64]:
        """The read-only table of distances from each of `places` to each."""
        return geometry.distances(self.places, self.rounding, self.matrix)


_VEHICLE = Record(
    Vehicle, id=fields.ID, capacity=LIMIT, count=fields.COUNT, fixed_cost=AMOUNT, cost_per_distance=AMOUNT
)
FORMAT = Record(
    StoreFulfilmentProblem,
    name=fields.Text(may_be_empty=True),
    stock_sharing=fields.Flag(),
    vehicles=ListOf(_VEHICLE, may_be_empty=False, longest=MAX_PLACES),
    warehouse=Record(Warehouse, **PLACE_FIELDS),
    stores=ListOf(Record(Store, **PLACE_FIELDS, replenishment=AMOUNT, stock=AMOUNT), longest=MAX_PLACES),
    orders=ListOf(Record(Order, **PLACE_FIELDS, quantity=AMOUNT), longest=MAX_PLACES),
    returns=ListOf(Record(Return, **PLACE_FIELDS, quantity=AMOUNT), longest=MAX_PLACES),
    **geometry.TRAVEL_FIELDS,
)
