"""Graphs whose walks include every route of some vehicles, at no more than its cost."""

from collections.abc import Iterator
from math import inf
from typing import NamedTuple

import numpy as np

from bpc.model.walks.sweeps import Walks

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


class Clock(NamedTuple):
    """A route starts at `first` or later, meets each stop's window, and ends by `last`."""

    lags: Ways
    opens: np.ndarray
    closes: np.ndarray
    first: float
    last: float


class Fleet(NamedTuple):
    """Up to `count` routes. On each, every row of `shares` sums to at most 1."""

    costs: Ways
    count: int  # type: ignore[assignment]
    shares: np.ndarray
    clock: Clock

    def merged(self, other: "Fleet") -> "Fleet":
        """One type that has the best of both."""
        (lags, opens, closes, first, last), clock = self.clock, other.clock
        rows = min(len(self.shares), len(other.shares))
        return Fleet(
            Ways(*map(np.minimum, self.costs, other.costs)),
            self.count + other.count,
            np.minimum(self.shares[:rows], other.shares[:rows]),
            Clock(
                Ways(*map(np.minimum, lags, clock.lags)),
                np.minimum(opens, clock.opens),
                np.maximum(closes, clock.closes),
                min(first, clock.first),
                max(last, clock.last),
            ),
        )

    def punctual(self) -> "Fleet":
        """Without the ways from a stop to itself, or to one that will have closed."""
        lags, opens, closes = self.clock[:3]
        with np.errstate(invalid="ignore"):
            is_late = opens[:, None] + lags.between > closes + (_SLACK - 1) * np.abs(closes) + 1e-6
        between = np.where(is_late | np.eye(len(opens), dtype=bool), inf, self.costs.between)
        return self._replace(costs=self.costs._replace(between=between))

    def load_rule(self) -> Rule | None:
        """By the sum of loads that fills a vehicle soonest."""
        shares = np.minimum(
            self.shares / _SLACK, 2.0
        )  # what does not fit is as good as any other that does not
        if shares.sum(axis=1).max(initial=0.0) <= 1:
            return None
        shares, size = shares[shares.sum(axis=1).argmax()], shares.shape[1]
        # A number of levels near the wanted one may fit the loads with little to round.
        wanted = int(np.clip(_LEVELS_PER_STOP / shares.mean(), _FEWEST_LEVELS, _USUAL_MOST))
        tried = np.arange(3 * wanted // 4, wanted + 1)[:, None]
        top = int(tried[(np.floor(tried * shares * _SLACK**2) / tried).sum(axis=1).argmax(), 0])
        # A full load is then less than one level over the top, which rounds down to it.
        levels = np.floor(np.minimum(top * shares * _SLACK**2, top + 1)).astype(np.int64)
        rises = Ways(np.broadcast_to(levels, (size, size)), levels, 0 * levels)
        return Rule(rises, 0 * levels, np.full(size, top), top, np.maximum(levels, 1.0), True)

    def time_rule(self) -> Rule | None:
        lags, opens, closes, first, last = self.clock
        ends = closes[can_end := self.costs.home < inf] + lags.home[can_end]
        span = min(last, ends.max(initial=first)) - first
        shortest = np.where(self.costs.between < inf, lags.between, inf).min(axis=1, initial=inf)
        if not (0 < span < inf and 0 < shortest.min() < inf):
            return None
        unit = max(np.median(shortest[shortest < inf]) / _LEVELS_PER_STOP, span / _USUAL_MOST)
        unit, margin = min(unit, shortest.min()) / _SLACK, 1e-6 * (span + abs(first))
        if (top := int((span + margin) / unit)) > _MOST_LEVELS:
            return None

        def level(times: np.ndarray) -> np.ndarray:
            return np.floor(np.clip(times / unit, -1, top + 1)).astype(np.int64)

        low, high = level(np.maximum(opens - first, 0)), np.minimum(level(closes - first + margin), top)
        return Rule(Ways(*map(level, lags)), low, high, top, np.ones(len(low)), False)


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
