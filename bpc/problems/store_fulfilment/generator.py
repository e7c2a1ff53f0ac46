"""Random instances in the proportions of Jie, Pei, Xu and Yan (2024, section 5.1)."""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from bpc.core import fields
from bpc.core.fields import Choice, Number, record_of
from bpc.core.geometry import MAX_PLACES, ROUNDINGS
from bpc.problems.store_fulfilment.data import (
    Order,
    Return,
    Store,
    StoreFulfilmentProblem,
    Vehicle,
    Warehouse,
)

# All the stock, as a multiple of all the orders. With "abundant", every store could supply every order.
STOCK_LEVELS = {"tight": 1.15, "relaxed": 1.75, "abundant": math.inf}
_LARGEST_DROP = 70


@dataclass(frozen=True)
class Recipe:
    """By default there are three orders for each store, and three returns for every ten orders."""

    stores: int = 3
    orders: int | None = None
    returns: int | None = None
    stock: str = "relaxed"
    stock_sharing: bool = False
    capacity: float = 200.0
    rounding: str = "none"
    seed: int = 0

    _RULES: ClassVar = dict.fromkeys(("orders", "returns"), Number(0, MAX_PLACES, whole=True)) | {
        "stores": Number(1, MAX_PLACES, whole=True),
        "stock": Choice(tuple(STOCK_LEVELS)),
        "capacity": Number(_LARGEST_DROP),
        "rounding": Choice(ROUNDINGS),
        "seed": Number(0, 2**32 - 1, whole=True),
    }


def generate(recipe: Recipe) -> StoreFulfilmentProblem:
    """A feasible instance: each store could serve a share of the orders on a route of its own."""
    recipe = record_of(Recipe).read(recipe, "")
    stores, level, capacity = recipe.stores, STOCK_LEVELS[recipe.stock], recipe.capacity
    orders = 3 * stores if recipe.orders is None else recipe.orders
    returns = -(-3 * orders // 10) if recipe.returns is None else recipe.returns
    random = np.random.RandomState(recipe.seed)

    def spots(count: int, spread: float) -> list[list[float]]:
        return random.normal(0, spread, (count, 2)).round(2).tolist()

    drops = random.randint(25, _LARGEST_DROP + 1, stores).tolist()
    ordered, returned = (random.randint(1, 10, count).tolist() for count in (orders, returns))
    shares = np.zeros(stores)
    for quantity in sorted(ordered, reverse=True):
        shares[shares.argmin()] += quantity
    if shares.max() > capacity:
        raise fields.fault(
            "orders", f"{orders} are too many for {stores} stores and a capacity of {capacity:g}"
        )
    stock = max(shares.max(), math.ceil(sum(ordered) * min(1.0, level / stores)))
    return StoreFulfilmentProblem(
        Warehouse("W", -25.0, 0.0),
        [Store(f"S{at + 1}", x, y, drops[at], stock) for at, (x, y) in enumerate(spots(stores, 6))],
        [Order(f"O{at + 1}", x, y, ordered[at]) for at, (x, y) in enumerate(spots(orders, 8))],
        [Return(f"R{at + 1}", x, y, returned[at]) for at, (x, y) in enumerate(spots(returns, 8))],
        vehicles=[Vehicle("van", capacity)],
        stock_sharing=recipe.stock_sharing,
        rounding=recipe.rounding,
        name=f"{recipe.stock}-S{stores}-D{orders}-R{returns}-seed{recipe.seed}",
    )


# What each of the recipe's fields is, for the command line's help.
MEANINGS = {
    "orders": "default: 3 for each store",
    "returns": "default: 3 for every 10 orders",
    "stock": "how much the stores hold",
    "stock_sharing": "an order may come from several stores",
    "capacity": "of a van",
}
