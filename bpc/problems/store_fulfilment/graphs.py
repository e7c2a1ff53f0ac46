"""The pricing graphs: one for each vehicle type, with a vertex for each stop and an early copy of returns.

A route is at an early copy until it meets its first store. So the graph itself puts a store before every
order, and early returns, which ride with all the replenishment, can be weighed together with it.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bpc.core.deadline import checking
from bpc.problems.store_fulfilment.amounts import WAREHOUSE, Amounts, has_ample_stock
from bpc.problems.store_fulfilment.data import StoreFulfilmentProblem
from bpc.problems.store_fulfilment.loads import FulfilmentLoad
from gpu_pricing import Graph


class Layout(NamedTuple):
    """`place`, `is_early` and `vehicle` describe the vertices. Arcs are sorted by tail, and then by head."""

    graph: Graph
    place: np.ndarray
    is_early: np.ndarray
    vehicle: np.ndarray

    def arcs_between(self, pairs: np.ndarray) -> np.ndarray:
        """The arcs whose two places are flagged in a square table."""
        return np.flatnonzero(pairs[self.place[self.graph.tails], self.place[self.graph.heads]])


def possible_legs(amounts: Amounts, capacity: float) -> np.ndarray:
    """For each two places, whether the quantities allow a vehicle to drive from the first to the second."""
    dropped, _, ordered, returned, slack = amounts
    # Before the first place, on the leg, and after the second, this much is certainly aboard.
    before = (dropped + ordered)[:, None] + dropped + ordered * (amounts.stock == 0)[:, None]
    during = returned[:, None] + dropped + ordered
    legs = np.maximum(np.maximum(before, during), returned[:, None] + returned) <= capacity + slack
    legs[WAREHOUSE] &= ordered <= slack
    np.fill_diagonal(legs, False)
    return legs


def lay_out(
    problem: StoreFulfilmentProblem, amounts: Amounts, vehicles: Sequence[int], wanted: np.ndarray | None
) -> Layout:
    """The graphs of these vehicle types, with no legs but the `wanted` ones. With None, no early copies."""
    places = np.arange(len(problem.places))
    is_store = (places > WAREHOUSE) & (places <= len(problem.stores))
    may_be_early = (places > len(problem.stores)) & (amounts.ordered <= amounts.slack)
    place = places if wanted is None else np.append(places, places[may_be_early])
    is_early = np.arange(len(place)) >= len(places)
    is_home = place == WAREHOUSE
    allowed = ((is_early | is_home)[:, None] == is_early) | is_store[place] | is_home
    allowed, parts = allowed | (wanted is None), []
    for number, index in checking(enumerate(vehicles), 1):
        kind = problem.vehicles[index]
        legs = (True if wanted is None else wanted) & possible_legs(amounts, kind.capacity)
        tails, heads = np.nonzero(allowed & legs[np.ix_(place, place)])
        costs = kind.cost_per_distance * problem.distance[place[tails], place[heads]]
        costs += kind.fixed_cost / 2 * (is_home[tails] | is_home[heads])
        parts.append((tails + number * len(place), heads + number * len(place), costs))
    tails, heads, costs = map(np.concatenate, zip(*parts, strict=True))
    homes, every = np.arange(len(vehicles)) * len(place), np.tile(place, len(vehicles))
    graph = Graph(tails, heads, costs, sources=homes, sinks=homes, vertex_count=len(every), items=every - 1)
    return Layout(graph, every, np.tile(is_early, len(vehicles)), np.repeat(vehicles, len(place)))


def load_rule(
    problem: StoreFulfilmentProblem, amounts: Amounts, layout: Layout, peaks: bool
) -> FulfilmentLoad:
    """The resource of these graphs. Amounts that cannot bind are zeroed, so that they part no labels."""
    dropped, stock, ordered, returned = (array[layout.place] for array in amounts[:4])
    capacity = np.array([kind.capacity for kind in problem.vehicles])[layout.vehicle] + amounts.slack
    balance = stock - ordered
    if not peaks:
        can_fill = amounts.replenishment.sum() + amounts.returned.sum() > capacity
        dropped = (dropped + returned * layout.is_early) * can_fill
        if has_ample_stock(amounts) and amounts.stock[1 : 1 + len(problem.stores)].all():
            balance = np.zeros_like(balance)
    most_need = np.where(layout.is_early | (layout.place == WAREHOUSE), 0.0, np.inf) + amounts.slack
    return FulfilmentLoad(dropped, balance, returned, capacity, most_need, amounts.slack, peaks)
