"""Random instances in the proportions of Jie, Pei, Xu and Yan (2024, section 5.1), and their flags."""

import argparse
import dataclasses
import math
from dataclasses import dataclass

import numpy as np

from bpc.io import fields
from bpc.problems.geometry import MAX_PLACES, ROUNDINGS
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


def generate(recipe: Recipe) -> StoreFulfilmentProblem:
    """A feasible instance: each store could serve a share of the orders on a route of its own."""
    number = fields.Number(maximum=MAX_PLACES, whole=True)
    stores = int(dataclasses.replace(number, minimum=1).read(recipe.stores, "stores"))
    orders = int(number.read(3 * stores if recipe.orders is None else recipe.orders, "orders"))
    returns = int(number.read(-(-3 * orders // 10) if recipe.returns is None else recipe.returns, "returns"))
    level = STOCK_LEVELS[fields.Choice(tuple(STOCK_LEVELS)).read(recipe.stock, "stock")]
    capacity = fields.Number(minimum=_LARGEST_DROP).read(recipe.capacity, "capacity")
    random = np.random.RandomState(
        int(fields.Number(maximum=2**32 - 1, whole=True).read(recipe.seed, "seed"))
    )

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


def add_generator_arguments(parser: argparse.ArgumentParser) -> None:
    """Add a flag for each field of the recipe."""
    add = parser.add_argument
    add("--stores", type=int, metavar="N", help="default: %(default)s")
    add("--orders", type=int, metavar="N", help="default: 3 for each store")
    add("--returns", type=int, metavar="N", help="default: 3 for every 10 orders")
    add("--stock", choices=tuple(STOCK_LEVELS), help="how much the stores hold (default: %(default)s)")
    add("--stock-sharing", action="store_true", help="an order may come from several stores")
    add("--capacity", type=float, metavar="LOAD", help="of a van (default: %(default)s)")
    add("--rounding", choices=ROUNDINGS, help="how distances are rounded (default: %(default)s)")
    add("--seed", type=int, metavar="N", help="of the random numbers (default: %(default)s)")
    parser.set_defaults(**vars(Recipe()))


def generate_from_arguments(arguments: argparse.Namespace) -> StoreFulfilmentProblem:
    """The instance that the flags ask for."""
    return generate(Recipe(**{name: getattr(arguments, name) for name in vars(Recipe())}))
