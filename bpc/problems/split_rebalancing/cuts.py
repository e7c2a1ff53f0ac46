"""Cuts on the flow between stops. Each holds for a best plan with the fewest visits."""

from typing import NamedTuple

import numpy as np

from bpc.model.rows import Row
from bpc.problems.split_rebalancing.instance import Instance
from bpc.problems.split_rebalancing.layout import Layout
from bpc.problems.split_rebalancing.rows import FlowRow
from gpu_pricing_jit import kernel
from gpu_pricing_jit.arrays import Flags, Flags2, Floats, Floats2, Integers

_VIOLATION = 0.02
_ROUNDING_GUARD = 1e-7
_CUTS_OF_A_KIND, _MOST_SETS, _TENURE = 12, 1000, 5


class SetCut(NamedTuple):
    """Between `lower` and `upper` legs run from the stops flagged in `tails` to those in `heads`."""

    tails: np.ndarray
    heads: np.ndarray
    lower: float = -np.inf
    upper: float = np.inf

    def row(self, layout: Layout) -> Row:
        tails, heads = self.tails[layout.stop], self.heads[layout.stop]
        return FlowRow(tails, heads, lower=self.lower, upper=self.upper, is_cut=True)


def route_shares(instance: Instance, route_visits: int) -> list[np.ndarray]:
    """The least share of one route that each stop takes up: of its visits, and of its time."""
    visits, time = instance.least_visits(), instance.legs.quickest()
    shares = [visits / route_visits]
    if 0 < instance.max_duration < np.inf:
        time = np.where(np.eye(instance.size, dtype=bool), np.inf, time)
        shares.append(visits * (time.min(axis=0) + time.min(axis=1)) / 2 / instance.max_duration)
    return shares


def rounded_up(share: float) -> float:
    return float(np.ceil(share - _ROUNDING_GUARD))


def separate(instance: Instance, route_visits: int, flow: np.ndarray) -> list[SetCut]:
    """Violated cuts of three kinds, for the flow from stop to stop.

    Capacity
        A set's net surplus leaves it in loads, on legs to other stations: legs to the depot carry nothing.
    Routes
        A set is left once by each of the routes that it needs under the duration limit.
    Forest
        The legs among stations of one sign form no cycle, in either direction. Around one, quantities
        could be shifted until a visit fell idle.
    """
    inner, stations = np.ascontiguousarray(flow[1:, 1:]), np.arange(instance.size) > 0
    loads, nothing = instance.surplus / instance.capacity, np.zeros(instance.size)
    cuts = [
        SetCut(inside, stations & ~inside, lower=rounded_up(loads[inside].sum()))
        for inside in _violated(inner, nothing, loads, 0.0)
    ]
    shares = max(route_shares(instance, route_visits), key=np.sum)
    cuts += [
        SetCut(inside, ~inside, lower=max(1.0, rounded_up(shares[inside].sum())))
        for inside in _violated(inner, flow[:, 0], shares, 1.0)
    ]
    for sign in (1, -1):
        # The legs inside a set are its visits less its exits.
        own = np.where(sign * instance.surplus > 0, 1 - flow[:, 1:].sum(axis=1), 1e6)
        cuts += [
            SetCut(inside, inside, upper=inside.sum() - 1.0) for inside in _violated(inner, own, nothing, 1.0)
        ]
    return cuts


def _violated(flow: np.ndarray, own: np.ndarray, shares: np.ndarray, least: float) -> list[np.ndarray]:
    """The most violated sets, as flags by stop, without near copies."""
    sets, violations = np.zeros((_MOST_SETS, len(flow) + 1), bool), np.zeros(_MOST_SETS)
    scratch = np.empty(len(flow), bool), np.empty(len(flow)), np.empty(len(flow), np.int64)
    count = _search(flow, own[1:].copy(), shares[1:].copy(), least, sets, violations, scratch)
    sets = sets[np.lexsort((sets[:count].sum(axis=1), -violations[:count].round(6)))]
    chosen: list[np.ndarray] = []
    while len(sets) and len(chosen) < _CUTS_OF_A_KIND:
        chosen.append(sets[0])
        sets = sets[(sets != sets[0]).sum(axis=1) > min(2, sets[0].sum() // 4)]
    return chosen


@kernel("cuts on sets of stations")
def _search(
    flow: Floats2,
    own: Floats,
    shares: Floats,
    least: float,
    sets: Flags2,
    violations: Floats,
    scratch: tuple[Flags, Floats, Integers],
) -> int:
    """Tabu search, from each station, for sets whose exits plus `own` fall short of their rounded shares."""
    size, count = len(flow), 0
    inside, change, free_at = scratch
    for start in range(2 * size):
        for station in range(size):
            # What the left side gains if the station joins the set, and loses if it leaves.
            inside[station], free_at[station], change[station] = False, 0, own[station]
            for other in range(size):
                change[station] += flow[station, other]
        # Every other search only grows its set, and is led by the unrounded shares too.
        grows, side, share, members, flip, record = start % 2, 0.0, 0.0, 0, start // 2, _VIOLATION
        for step in range(min(2 * size, 120)):
            sign = -1 if inside[flip] else 1
            inside[flip], free_at[flip] = sign > 0, step + (1000 if grows else _TENURE)
            side, share, members = side + sign * change[flip], share + sign * shares[flip], members + sign
            for other in range(size):
                change[other] -= sign * (flow[flip, other] + flow[other, flip])
            violation = max(least, np.ceil(share - _ROUNDING_GUARD)) - side
            if violation > record and count < len(sets):
                for station in range(size):
                    sets[count, station + 1] = inside[station]
                violations[count], count, record = violation, count + 1, max(_VIOLATION, 0.8 * violation)
            best, flip = np.inf, -1
            for station in range(size):
                sign = -1 if inside[station] else 1
                if free_at[station] <= step and members + sign > 0:
                    needed = share + sign * shares[station]
                    rounded = max(least, np.ceil(needed - _ROUNDING_GUARD))
                    score = sign * change[station] - rounded + (0.5 if grows else 0.05) * (rounded - needed)
                    if score < best:
                        best, flip = score, station
            if flip < 0 or best > 1e5:
                break
    return count
