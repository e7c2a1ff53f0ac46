"""A problem's quantities as arrays over its places, and what follows from them alone."""

import math
from typing import NamedTuple

import numpy as np

from bpc.problems.store_fulfilment.data import StoreFulfilmentProblem

WAREHOUSE = 0


class Tour(NamedTuple):
    """A route by indices: the vehicle type, and the places between leaving the warehouse and returning."""

    vehicle: int
    stops: tuple[int, ...]


class Amounts(NamedTuple):
    """Each array has an entry for every place. A sum may pass its limit by `slack`, for rounding errors."""

    replenishment: np.ndarray
    stock: np.ndarray
    ordered: np.ndarray
    returned: np.ndarray
    slack: float


def amounts_of(problem: StoreFulfilmentProblem) -> Amounts:
    """Stock beyond the sum of all orders is of no use, and is cut off."""
    rows = [(0.0, 0.0, 0.0, 0.0)]
    rows += [(store.replenishment, store.stock, 0.0, 0.0) for store in problem.stores]
    rows += [(0.0, 0.0, order.quantity, 0.0) for order in problem.orders]
    rows += [(0.0, 0.0, 0.0, parcel.quantity) for parcel in problem.returns]
    replenishment, stock, ordered, returned = np.array(rows, dtype=np.float64).T.copy()
    slack = 1e-13 * float(replenishment.sum() + ordered.sum() + returned.sum())
    return Amounts(replenishment, np.minimum(stock, ordered.sum()), ordered, returned, slack)


def has_ample_stock(amounts: Amounts) -> bool:
    """Whether any store that has stock could supply all the orders."""
    return bool((amounts.stock[amounts.stock > 0] >= amounts.ordered.sum()).all())


def needs_of(amounts: Amounts) -> np.ndarray:
    """For each stop, shares of what a passage through a set must bring into it or take out of it."""
    return np.array([amounts.replenishment, amounts.returned, amounts.ordered - amounts.stock])[:, 1:]


def fewest_routes(amounts: Amounts, capacity: float) -> int:
    """The replenishment, and the returns, are each a packing of whole items into vehicles."""
    room, fewest = capacity + amounts.slack, 1
    for sizes in (amounts.replenishment, amounts.returned) if room > 0 else ():
        sizes = np.sort(sizes[sizes > 0])[::-1]
        # No vehicle holds more of the k largest items than it holds of the smallest among them.
        by_number = np.arange(1, len(sizes) + 1) / np.maximum(1, np.floor(room / sizes + 1e-9))
        fewest = max(fewest, math.ceil(max(sizes.sum() / room, by_number.max(initial=0)) - 1e-9))
    return fewest


def most_stops(amounts: Amounts, store_count: int, capacity: float) -> int:
    """No route of a vehicle of this capacity has more stops."""

    def fitting(sizes: np.ndarray, limit: float) -> int:
        return int(np.count_nonzero(np.cumsum(np.sort(sizes)) <= limit + 2 * amounts.slack))

    stores = fitting(amounts.replenishment[1 : 1 + store_count], capacity)
    stock = float(np.sort(amounts.stock)[::-1][:stores].sum()) + stores * amounts.slack
    ordered, returned = amounts.ordered[1 + store_count :], amounts.returned[1 + store_count :]
    return stores + fitting(ordered[ordered > 0], stock) + fitting(returned[ordered == 0], capacity)
