"""Dual ascent over walks, after Christofides, Mingozzi and Toth (1981).

The duals are found on a sparse graph. Only a sweep over all arcs gives a bound, and adds arcs to that.
"""

from collections.abc import Iterable
from functools import reduce
from math import inf

import numpy as np

from bpc.model.extensions import Search
from bpc.model.walks import sweeps
from bpc.model.walks.relaxations import Fleet, Rule, directions

_MOST_FLEETS, _NEAREST = 4, 10
_STAGES, _STEPS, _REPAIRS = 3, 16, 8
_FIRST_STEP, _LAST_STEP = 0.3, 0.04  # shares of a stop's own scale


class _Tables:
    """One fleet's graphs and cells."""

    def __init__(self, fleet: Fleet, rule: Rule) -> None:
        self.fleet, self.rule, costs = fleet, rule, fleet.costs.between
        self._dense = next(directions(fleet.costs, rule, costs < inf))
        self.cells = np.empty((2, rule.top + 1, len(costs)), sweeps.CELL)
        self.choices, self._arcs = np.zeros((len(costs), 3), np.int64), np.zeros(costs.shape, bool)
        self._scratch = np.empty(len(costs)), np.empty((2, len(costs) + 1), np.int64)
        # Under these limits on the duals, no cycle gains that stays on one level.
        is_flat = rule.is_load & (rule.rises.out == 0)
        self.most = 0.999 * costs.min(axis=0, where=np.outer(is_flat, is_flat), initial=inf) - 1e-9
        for table, arcs in ((costs, self._arcs), (costs.T, self._arcs.T)):
            count = min(_NEAREST, len(costs) - 1)
            np.put_along_axis(arcs, np.argpartition(table, count, axis=1)[:, : count + 1], True, axis=1)
        self._lay_out()

    def _lay_out(self) -> None:
        self._arcs &= self.fleet.costs.between < inf
        self._sparse = list(directions(self.fleet.costs, self.rule, self._arcs))

    def through_each(self, duals: np.ndarray) -> np.ndarray:
        for walks, cells in zip(self._sparse, self.cells, strict=True):
            sweeps.sweep(walks, duals, cells, *self._scratch)
        sweeps.meet(*self.cells, duals, costs := np.empty(len(duals)), self.choices)
        return costs

    def by_end(self, duals: np.ndarray) -> np.ndarray:
        """Over all arcs: the least reduced cost by level and last stop."""
        sweeps.sweep(self._dense, duals, cells := self.cells[0], *self._scratch)
        fits = np.arange(len(cells))[:, None] + self.rule.rises.home <= self.rule.top
        costs = np.where(fits, cells["best"] - duals + self.fleet.costs.home, inf)
        levels, heads = np.nonzero(cells["via"] >= 0)
        self._arcs[cells["via"][levels, heads], heads] = True
        self._lay_out()
        return costs


class _Ascent:
    def __init__(self, items: np.ndarray, penalties: np.ndarray, tables: list[_Tables]) -> None:
        self._tables, self._items, self._most = tables, items, penalties.copy()
        self._counts = np.array([each.fleet.count for each in tables], np.float64)
        self._penalties = self._most.copy()
        for each in tables:
            np.minimum.at(self._most, self._items, each.most)
        self._sizes = np.bincount(self._items)
        near, alone = (
            np.min([way(each) for each in tables], axis=0)
            for way in (
                lambda each: np.sort(np.column_stack((each.fleet.costs.between, each.fleet.costs.home)))[
                    :, :3
                ].mean(axis=1),
                lambda each: (
                    (each.fleet.costs.out + each.fleet.costs.home)
                    * each.rule.is_load
                    * each.rule.weights
                    / each.rule.top
                ),
            )
        )
        near, alone = (self._by_item(np.nan_to_num(each, posinf=0.0)) for each in (near, alone))
        self._duals, self._rents = np.minimum(0.7 * near + alone, self._most), np.zeros(len(tables))
        self._scales, self._direction = near + near.mean() + 0.2 * alone, np.zeros(len(penalties))

    def _by_item(self, values: np.ndarray) -> np.ndarray:
        return np.bincount(self._items, values) / self._sizes

    def _look(self, duals: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """By item, its share of its best walk's reduced cost and its use; and the use of each fleet."""
        costs = (
            np.array([each.through_each(duals[self._items]) for each in self._tables]) + self._rents[:, None]
        )
        fleets, least = costs.argmin(axis=0), costs.min(axis=0)
        order = np.lexsort((least, self._items))
        leaders = order[np.cumsum(self._sizes) - self._sizes]
        is_used = (least[leaders] < inf) & ((duals < self._penalties) | (least[leaders] < 0))
        shares, uses = np.zeros((2, len(least)))
        for at, each in enumerate(self._tables):
            chosen = leaders[is_used & (fleets[leaders] == at)]
            sweeps.spread(*each.cells, each.choices, chosen, each.rule.weights, shares, uses)
        slack = np.where(is_used, least[leaders], 0.0) * shares[leaders]
        return (
            slack,
            np.bincount(self._items, uses) + ~is_used,
            np.bincount(fleets, shares, len(self._tables)),
        )

    def step(self, length: float) -> None:
        slack, uses, vehicles = self._look(self._duals)
        self._direction = 0.6 * self._direction + 0.4 * np.clip(1 - uses, -2, 1)
        move = length * self._scales * self._direction + 0.3 * slack
        self._duals = np.minimum(self._duals + move, self._most)
        if len(self._tables) > 1:
            excess = np.clip(vehicles / self._counts - 1, -1, 1)
            self._rents = np.maximum(
                0.0, self._rents + 0.2 * length * excess * self._scales.sum() / max(1, vehicles.sum())
            )

    def estimate(self) -> float:
        return float(self._duals.sum() + 0.5 * self._look(self._duals)[0].sum() - self._rents @ self._counts)

    def bound(self, search: Search, tries: int) -> float:
        duals, best = self._duals.copy(), -inf
        for _ in range(tries):
            for repair in range(_REPAIRS):
                slack = self._look(duals)[0]
                if slack.min() >= 0 or search.stop():
                    break
                duals += (1 + 0.1 * repair) * np.minimum(slack, 0.0) - 2e-4 * repair * self._scales * (
                    slack < 0
                )
            if search.stop():
                break
            loss = 0.0
            for each, rent in zip(self._tables, self._rents, strict=True):
                least = np.minimum(each.by_end(duals[self._items]) + rent, 0.0)
                # No two routes have the same last stop.
                own = np.sort(least.min(axis=0))[: each.fleet.count].sum()
                if each.rule.is_load:
                    ratios = least.min(axis=1) / np.maximum(1, np.arange(len(least)))
                    own = max(own, each.rule.weights.sum() * ratios.min())
                loss += own
            value = duals.sum() - self._rents @ self._counts
            best = max(best, value + loss - 1e-9 * np.abs(duals).sum())
            if loss > -0.004 * abs(value):
                break
        return float(best)


def _tree_bound(fleet: Fleet) -> float:
    """Without their ways home, the routes span all stops from the depots."""
    between, nearest, total = (
        np.minimum(fleet.costs.between, fleet.costs.between.T),
        fleet.costs.out.copy(),
        0.0,
    )
    waiting = np.ones(len(nearest), bool)
    for _ in range(len(nearest)):
        vertex = int(np.where(waiting, nearest, inf).argmin())
        total, waiting[vertex] = total + (nearest[vertex] if waiting[vertex] else 0.0), False
        np.minimum(nearest, between[vertex], out=nearest)
    return float(total * (1 - 1e-9)) if total < inf else -inf


def walk_bound(types: Iterable[Fleet], items: np.ndarray, penalties: np.ndarray, search: Search) -> float:
    """`items` is by stop. Each is visited once, or else left out at its penalty."""
    fleets: list[Fleet] = []
    for count, fleet in enumerate(each for each in types if each.count):
        fleets = [*fleets, fleet] if count < _MOST_FLEETS else [reduce(Fleet.merged, fleets, fleet)]
    if not (fleets := list(map(Fleet.punctual, fleets))):
        return -inf
    visits_all = len(items) == len(penalties) and (penalties == inf).all()
    best = _tree_bound(reduce(Fleet.merged, fleets)) if visits_all else -inf
    ascents = []
    for rule_of in (Fleet.load_rule, Fleet.time_rule):
        if None not in (rules := list(map(rule_of, fleets))):
            with np.errstate(invalid="ignore"):
                ascents.append(_Ascent(items, penalties, list(map(_Tables, fleets, rules))))  # type: ignore[arg-type]
    lengths = np.geomspace(_FIRST_STEP, _LAST_STEP, _STAGES * _STEPS).reshape(_STAGES, _STEPS)
    for stage, own in enumerate(lengths, start=1):
        for ascent in ascents:
            for length in own:
                if search.stop():
                    return best
                ascent.step(length)
        ascents = sorted(ascents, key=_Ascent.estimate)[-1:]
        for ascent in ascents:
            best = max(best, ascent.bound(search, 3 if stage == _STAGES else 1))
    return best
