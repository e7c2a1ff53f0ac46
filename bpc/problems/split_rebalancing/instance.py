"""The problem as the solver sees it: stops that all have work, amounts in units, and legs between them."""

import math
from typing import NamedTuple

import numpy as np

from bpc.core.numbers import common_step
from bpc.problems.split_rebalancing.data import SplitRebalancingProblem
from bpc.problems.split_rebalancing.legs import Legs, find_legs

# The share of all goods that is put down to rounding error, when amounts have no common unit.
_NOISE = 1e-12


class Tour(NamedTuple):
    """A route's legs, and the signed quantity at the head of each."""

    legs: tuple[int, ...]
    quantities: tuple[float, ...]


class Instance(NamedTuple):
    """Stop 0 is the depot. The others are the stations with a surplus or a deficit, the dummy last.

    Attributes
    ----------
    place_ids, places
        The ids of the depot, every station and the dummy; and each stop's position among them.
    surplus, capacity
        In multiples of `unit`, so that scaling all amounts changes nothing.
    grain
        1 if the amounts are whole multiples, and every visit thus moves at least 1; else 0.
    slack
        Amounts that differ by no more than this are equal.
    most_visits, most_routes
        Limits that a best plan with the fewest visits keeps.
    """

    place_ids: list[str]
    places: np.ndarray
    surplus: np.ndarray
    capacity: float
    unit: float
    grain: float
    slack: float
    max_duration: float
    fleet: float
    legs: Legs
    most_visits: int
    most_routes: int

    @property
    def size(self) -> int:
        return len(self.surplus)

    def least_visits(self) -> np.ndarray:
        visits = np.ceil(np.abs(self.surplus) / self.capacity - 1e-9).astype(np.int64)
        return np.maximum(visits, self.surplus != 0)

    def stops_of(self, tour: Tour) -> list[int]:
        return self.legs.heads[list(tour.legs[:-1])].tolist()

    def stranded(self) -> np.ndarray:
        """The stops with no partner of the other sign on a route that keeps the duration limit."""
        time, gives, takes = self.legs.quickest(), self.surplus > 0, self.surplus < 0
        fits = (time[0][:, None] + time + time[:, 0] <= self.max_duration) & gives[:, None] & takes
        return np.flatnonzero(~(fits.any(axis=0) | fits.any(axis=1)))[1:]


def instance_of(problem: SplitRebalancingProblem) -> Instance:
    vehicle = problem.vehicles[0]
    surplus, capacity, unit, grain = _in_units(problem)
    slack = 0.0 if grain else _NOISE * float(np.abs(surplus).sum())
    originals = np.arange(len(surplus))
    if abs(imbalance := math.fsum(surplus)) > slack:
        surplus, originals = np.append(surplus, -imbalance), np.append(originals, 0)
    capacity = min(capacity, float(surplus[surplus > 0].sum()))
    stops = np.append(0, np.flatnonzero(surplus))

    time = problem.time if vehicle.max_duration < math.inf else np.zeros_like(problem.time)
    limit, cells = vehicle.max_duration * (1 + 1e-9), np.ix_(originals, originals)
    metric = problem.matrix is None and problem.rounding == "none"
    legs = find_legs(problem.distance[cells], time[cells], stops, limit, metric)

    # Take the quantities from a vertex of their flow polytope. Fewer legs than there are stations then run
    # neither empty nor full, and a visit that touches none of those legs moves a full load.
    amounts = np.abs(surplus)
    most_visits = 2 * (len(stops) - 2) + int((amounts / capacity + 1e-9).astype(int).sum()) if capacity else 0
    most_visits = min(most_visits, int(amounts.sum())) if grain else most_visits
    fleet = math.inf if vehicle.count is None else vehicle.count
    most_routes = int(min(most_visits // 2, fleet))
    ids = [problem.places[place].id for place in originals]
    return Instance(
        ids, stops, surplus[stops], capacity, unit, grain, slack, limit, fleet, legs, most_visits, most_routes
    )


def _in_units(problem: SplitRebalancingProblem) -> tuple[np.ndarray, float, float, float]:
    """The surpluses and the capacity in their largest common unit, that unit, and the grain."""
    surplus = np.array([0.0, *(station.surplus for station in problem.stations)])
    capacity = problem.vehicles[0].capacity
    whole = bool((surplus == np.rint(surplus)).all())
    binding = [math.floor(capacity) if whole else capacity] if capacity < np.abs(surplus).sum() else []
    amounts = np.append(surplus, binding)
    unit = float(np.gcd.reduce(amounts.astype(np.int64))) if whole else common_step(amounts)
    if not unit:
        return surplus, capacity, 1.0, 0.0
    return np.rint(surplus / unit), float(round(binding[0] / unit)) if binding else math.inf, unit, 1.0
