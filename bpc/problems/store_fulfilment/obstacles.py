"""Reasons why a problem has no plan that show in its quantities alone."""

import numpy as np

from bpc.problems.client import Obstacle
from bpc.problems.store_fulfilment.amounts import Amounts, fewest_routes, has_ample_stock
from bpc.problems.store_fulfilment.data import StoreFulfilmentProblem
from bpc.problems.store_fulfilment.supply import cannot_be_packed


def find_obstacle(
    problem: StoreFulfilmentProblem, amounts: Amounts, capacity: float, routes: int
) -> Obstacle | None:
    """`capacity` is that of the largest vehicle, and `routes` the most that the fleet can make."""
    dropped, stock, ordered, returned, slack = amounts
    usable = stock[dropped <= capacity + slack]
    within_reach = usable.sum() if problem.stock_sharing else usable.max()
    holder = "all stores together have" if problem.stock_sharing else "any one store has"
    causes = {
        f"the largest vehicle carries {capacity:g}": dropped + ordered + returned > capacity + slack,
        f"the most stock that {holder} is {within_reach:g}": ordered > within_reach + slack,
    }
    if reasons := [reason for reason, places in causes.items() if places.any()]:
        culprits = np.flatnonzero(np.any(list(causes.values()), axis=0))
        return Obstacle(", and ".join(reasons), tuple(problem.places[place].id for place in culprits))
    if ordered.sum() > stock.sum() + slack:
        return Obstacle(f"the orders sum to {ordered.sum():g}, but the stock only to {stock.sum():g}")
    if (fewest := fewest_routes(amounts, capacity)) > routes:
        return Obstacle(
            f"the replenishment or the returns need {fewest} vehicles, but the fleet has {routes}"
        )
    is_packed = not problem.stock_sharing and not has_ample_stock(amounts)
    if is_packed and cannot_be_packed(amounts, range(1, len(stock))):
        return Obstacle("the orders cannot be divided whole among the stores' stock; see stock_sharing")
    return None
