"""Cuts on the flow between places. They change arc costs only, so they never slow pricing."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bpc.cuts import capacity as capacity_cuts
from bpc.problems.store_fulfilment.amounts import WAREHOUSE, Amounts, needs_of

MIN_VIOLATION = 0.02
MOST_CAPACITY_CUTS, MOST_STOCK_CUTS = 70, 30
_LARGEST_SET = 60
# How strongly a growing set is drawn to orders and kept from stock, against the flow into it.
_APPETITES = (0.02, 0.3, 1.0)


class Inflow(NamedTuple):
    """At least `least` legs enter the places `inside`. Legs from the warehouse count only if `from_home`."""

    inside: np.ndarray
    least: float
    from_home: bool

    @property
    def outside(self) -> np.ndarray:
        outside = ~self.inside
        outside[WAREHOUSE] = self.from_home
        return outside

    @property
    def legs(self) -> np.ndarray:
        return np.outer(self.outside, self.inside)


def violated_capacity_cuts(flow: np.ndarray, amounts: Amounts, capacity: float, seed: int) -> list[Inflow]:
    """Rounded capacity cuts, which include those against subtours."""
    home_last, room = np.roll(flow, -1, axis=(0, 1)), capacity + amounts.slack or 1.0
    sets, entries = capacity_cuts.separate(
        home_last, needs_of(amounts), room, max_cuts=MOST_CAPACITY_CUTS, seed=seed
    )
    return [
        Inflow(np.append(False, row), float(least), True) for row, least in zip(sets, entries, strict=True)
    ]


def violated_stock_cuts(flow: np.ndarray, amounts: Amounts) -> list[Inflow]:
    """A set whose orders exceed its stock must be entered from another stop: the warehouse has no such goods.

    A set is grown from each stop that routes begin with, always by the stop that adds the least inflow.
    """
    seeds = np.flatnonzero(flow[WAREHOUSE] > MIN_VIOLATION)
    deficits = amounts.ordered - amounts.stock
    if not len(seeds) or deficits.max() <= 0:
        return []
    between = flow.copy()
    between[WAREHOUSE] = 0.0
    links = between + between.T
    appetite = np.repeat(_APPETITES, len(seeds))[:, None] * np.clip(deficits / deficits.max(), -3, 1)
    newest = np.tile(seeds, len(_APPETITES))
    rows = np.arange(len(newest))
    inside = np.zeros(appetite.shape, bool)
    added = np.tile(between.sum(axis=0), (len(rows), 1))  # the inflow that each stop would add to each set
    added[:, WAREHOUSE] = np.inf
    inflow, deficit = np.zeros((2, len(rows)))
    best, best_inflow = inside.copy(), np.full(len(rows), 1 - MIN_VIOLATION)
    for _ in range(min(_LARGEST_SET, len(flow) - 1)):
        inflow += added[rows, newest]
        deficit += deficits[newest]
        inside[rows, newest], added[rows, newest] = True, np.inf
        added -= links[newest]
        better = (deficit > len(flow) * amounts.slack) & (inflow < best_inflow - 1e-6)
        best[better], best_inflow[better] = inside[better], inflow[better]
        newest = (added - appetite).argmin(axis=1)
    found = {
        best[row].tobytes(): best[row] for row in np.argsort(best_inflow, kind="stable") if best[row].any()
    }
    return [Inflow(members, 1.0, False) for members in found.values()][:MOST_STOCK_CUTS]


def legs_of_opening(stops: Sequence[int], size: int) -> np.ndarray:
    """Legs of which a plan has ``len(stops)`` only if one of its routes begins with these stops.

    They are the first leg, and every leg from one of the stops to a later one.
    """
    legs = np.zeros((size, size), bool)
    legs[np.ix_(stops, stops)] = np.triu(np.ones((len(stops), len(stops)), bool), 1)
    legs[WAREHOUSE, stops[0]] = True
    return legs
