"""One fleet replenishes stores, serves online orders from their stock, and collects returns."""

from bpc.problems.store_fulfilment.data import (
    Order,
    Return,
    Store,
    StoreFulfilmentProblem,
    Vehicle,
    Warehouse,
)

__all__ = ["Order", "Return", "Store", "StoreFulfilmentProblem", "Vehicle", "Warehouse"]
