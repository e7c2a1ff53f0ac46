"""One fleet replenishes stores, serves online orders from their stock, and collects returns."""

from bpc.problems.store_fulfilment.data import (
    FORMAT,
    Order,
    Return,
    Store,
    StoreFulfilmentProblem,
    Vehicle,
    Warehouse,
)
from bpc.problems.store_fulfilment.generator import add_generator_arguments, generate_from_arguments

__all__ = [
    "FORMAT",
    "Order",
    "Return",
    "Store",
    "StoreFulfilmentProblem",
    "Vehicle",
    "Warehouse",
    "add_generator_arguments",
    "generate_from_arguments",
]
