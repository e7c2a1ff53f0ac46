"""Graphs whose walks include every route of some vehicles, at no more than its cost."""

from collections.abc import Iterator
from math import inf
from typing import NamedTuple

import numpy as np

from bpc.problems.routing.data import RoutingProblem
from bpc.problems.routing.graphs import Part
from bpc.problems.routing.sites import NO_PLACE, sites_of
from bpc.problems.routing.walks.sweeps import Walks

_LEVELS_PER_STOP, _FEWEST_LEVELS, _USUAL_MOST, _MOST_LEVELS = 10, 120, 300, 1200
_SLACK = 1 + 1e-6  # on every limit, for the tolerances


class Ways(NamedTuple):
    """Between the stops; from the depots; and to them."""

    between: np.ndarray
    out: np.ndarray
    home: np.ndarray


class Rule(NamedTuple):
    """In whole levels. If `is_load`, the levels of a plan's walks sum to no more than the `weights` do."""

    rises: Ways
    low: np.ndarray
    high: np.ndarray
    top: int
    weights: np.ndarray
    is_load: bool


class Fleet:
    """The vehicles of some parts as one type, which has the best of each."""

    def __init__(self, problem: RoutingProblem, parts: list[Part]) -> None:
        sites = self._sites = sites_of(problem)
        self._types, stops = sorted({part.vehicle for part in parts}), slice(sites.depots, None)
        self._vehicles = [problem.vehicles[at] for at in self._types]
        self._open, self._close, service = sites.open[stops], sites.close[stops], sites.service[stops]
        self.count = sum(len(service) if each.count is None else each.count for each in self._vehicles)
        shifts = [sites.shift(part.vehicle, s, e) for part in parts for s in part.starts for e in part.ends]
        self._first, self._last = min(shift[0] for shift in shifts), max(shift[1] for shift in shifts)
        best: list[list[np.ndarray]] = []
        for at, vehicle in zip(self._types, self._vehicles, strict=True):
            starts = [start for part in parts if part.vehicle == at for start in part.starts]
            ends = [end for part in parts if part.vehicle == at for end in part.ends]
            distance, time = (
                [table[stops, stops], table[starts, stops].min(axis=0), table[stops, ends].min(axis=1)]
                for table in sites.travel[at][:2]
            )
            if ends[0] == NO_PLACE:
                distance[2] = time[2] = np.zeros(len(service))
            speed = sites.travel[at].speed
            time = [time[0] / speed + service[:, None], time[1] / speed, time[2] / speed + service]
            with np.errstate(invalid="ignore"):
                costs = [
                    np.where(way < inf, vehicle.cost_per_distance * way + vehicle.cost_per_time * lag, inf)
                    for way, lag in zip(distance, time, strict=True)
                ]
            costs[1], barred = costs[1] + vehicle.fixed_cost, ~sites.allowed[at, stops]
            costs[0][barred] = costs[0][:, barred] = costs[1][barred] = inf
            own = [costs, time, distance]
            best = [list(map(np.minimum, *pair)) for pair in zip(own, best or own, strict=True)]
        self.costs, self._time, self._distance = (Ways(*each) for each in best)
        self.costs.between[self._open[:, None] + self._time.between > self._close * _SLACK + 1e-6] = inf
        np.fill_diagonal(self.costs.between, inf)

    def load_rule(self) -> Rule | None:
        """By the sum of loads that fills a vehicle soonest."""
        sites, size = self._sites, len(self._open)
        sums = [sites.returns, np.where(sites.pickup.any(axis=1, keepdims=True), 0.0, sites.delivery)]
        capacity = sites.capacity[self._types].max(axis=0) * _SLACK + 1e-9
        shares = np.concatenate([each[:, sites.depots :] / capacity[:, None] for each in sums])
        shares = np.minimum(shares, 2.0)  # what does not fit is as good as any other that does not
        shares = shares[shares.sum(axis=1).argmax()]
        if shares.sum() <= 1:
            return None
        # A number of levels near the wanted one may fit the loads with little to round.
        wanted = int(np.clip(_LEVELS_PER_STOP / shares.mean(), _FEWEST_LEVELS, _USUAL_MOST))
        tried = np.arange(3 * wanted // 4, wanted + 1)[:, None]
        top = int(tried[(np.floor(tried * shares * _SLACK**2) / tried).sum(axis=1).argmax(), 0])
        # A full load is then less than one level over the top, which rounds down to it.
        levels = np.floor(np.minimum(top * shares * _SLACK**2, top + 1)).astype(np.int64)
        rises = Ways(np.broadcast_to(levels, (size, size)), levels, 0 * levels)
        return Rule(rises, 0 * levels, np.full(size, top), top, np.maximum(levels, 1.0), True)

    def time_rule(self) -> Rule | None:
        """By the windows, or else by the longest duration or distance."""
        size, lags, first = len(self._open), self._time, self._first
        if (self._close < inf).any():
            last = min(self._last, (self._close + lags.home).max())
            opens, closes, span = np.maximum(self._open - first, 0), self._close - first, last - first
        else:
            span = min(self._last - first, max(each.max_duration for each in self._vehicles))
            if span == inf:
                lags, span = self._distance, max(each.max_distance for each in self._vehicles)
            opens, closes = np.zeros(size), np.full(size, inf)
        shortest = np.where(self.costs.between < inf, lags.between, inf).min(axis=1, initial=inf)
        if not (0 < span < inf and 0 < shortest.min() < inf):
            return None
        unit = max(np.median(shortest[shortest < inf]) / _LEVELS_PER_STOP, span / _USUAL_MOST)
        unit = min(unit, shortest.min()) / _SLACK
        if (top := int((span + 1e-6 * (span + first)) / unit)) > _MOST_LEVELS:
            return None

        def level(times: np.ndarray) -> np.ndarray:
            return np.floor(np.clip(times / unit, -1, top + 1)).astype(np.int64)

        high = np.minimum(level(closes + 1e-6 * (span + first)), top)
        return Rule(Ways(*map(level, lags)), level(opens), high, top, np.ones(size), False)


def directions(costs: Ways, rule: Rule, arcs: np.ndarray) -> Iterator[Walks]:
    """Forward, and then backward with the levels counted down from the top."""
    for back in (False, True):
        tails, heads = np.nonzero(arcs.T if back else arcs)
        cells = (heads, tails) if back else (tails, heads)
        low, high = (rule.top - rule.high, rule.top - rule.low) if back else (rule.low, rule.high)
        yield Walks(
            np.searchsorted(tails, np.arange(len(arcs) + 1)),
            heads.astype(np.uint32),
            rule.rises.between[cells].astype(np.int32),
            costs.between[cells],
            costs.home if back else costs.out,
            rule.rises.home if back else rule.rises.out,
            low,
            np.minimum(high, rule.top),
        )
