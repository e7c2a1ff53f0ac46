"""The store fulfilment problem: a warehouse, stores, online orders, returns and a fleet."""

import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import ClassVar

from bpc.core.fields import record_of
from bpc.core.geometry import Place
from bpc.problems import Problem


@dataclass(frozen=True)
class Warehouse(Place):
    """Where every route begins and ends.

    Attributes
    ----------
    id, x, y
        Its name and position.
    """


@dataclass(frozen=True)
class Store(Place):
    """A shop that receives `replenishment` from the warehouse, and gives up to `stock` for online orders.

    Attributes
    ----------
    id, x, y
        Its name and position.
    """

    replenishment: float = 0.0
    stock: float = 0.0


@dataclass(frozen=True)
class Order(Place):
    """A customer who receives `quantity` from the stock of stores that come earlier on the route.

    Attributes
    ----------
    id, x, y
        Its name and position.
    """

    quantity: float = 0.0


@dataclass(frozen=True)
class Return(Place):
    """A customer who sends `quantity` back to the warehouse.

    Attributes
    ----------
    id, x, y
        Its name and position.
    """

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
    rounding, speed, matrix, name
        As in `bpc.RoutingProblem`. No rule of this problem depends on time.

    Raises
    ------
    InputError
        If a value is not allowed.
    """

    kind: ClassVar[str] = "store_fulfilment"
    _PLACES: ClassVar = ("warehouse", "stores", "orders", "returns")

    warehouse: Warehouse
    stores: Sequence[Store] = ()
    orders: Sequence[Order] = ()
    returns: Sequence[Return] = ()
    _: KW_ONLY
    vehicles: Sequence[Vehicle]
    stock_sharing: bool = False

    @property
    def depots(self) -> tuple[Warehouse]:
        """The places that plots mark as the ends of routes."""
        return (self.warehouse,)


FORMAT = record_of(StoreFulfilmentProblem)
