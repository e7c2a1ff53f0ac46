"""A first bound, from a linear program whose variables are single legs.

Column generation bounds little until it has nearly converged, which routes of twenty stops and more make
slow. This program takes seconds. Its cuts then start the master, and its reduced costs thin the graphs.
"""

from math import inf
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from bpc.model.extensions import Search
from bpc.problems.store_fulfilment.amounts import WAREHOUSE, Amounts
from bpc.problems.store_fulfilment.cuts import (
    MOST_CAPACITY_CUTS,
    MOST_STOCK_CUTS,
    Inflow,
    violated_capacity_cuts,
    violated_stock_cuts,
)
from master.restricted import RestrictedMaster, Solution

_FIRST_LEGS = 5
# Cuts wait until the missing legs can lower the objective by no more than this share.
_PRICED_SHARE = 0.01
# The bound has stalled when this many rounds together raise it by less than this share.
_PATIENCE, _STALLED_SHARE = 8, 5e-4


class FlowBound(NamedTuple):
    """A plan costs at least `bound`, plus the `reduced_costs` of any one of its legs."""

    bound: float
    reduced_costs: np.ndarray
    cuts: list[Inflow]
    work: float = 0.0


class _Program:
    """Rows: one leg into each stop, one leg out of each, and then the cuts. Legs are added as they pay."""

    def __init__(self, solver: str, costs: np.ndarray) -> None:
        self._costs, self._stops = costs, len(costs) - 1
        paid = costs[(costs > 0) & (costs < inf)]
        self.typical = float(np.median(paid)) if len(paid) else 1.0
        # Any penalty gives a valid bound. A good one exceeds the cost of another route.
        nearest_home = costs[:, WAREHOUSE].min()
        penalty = 100 * (self.typical + (nearest_home if nearest_home < inf else 0.0))
        self.master = RestrictedMaster(solver, 100 / self.typical, penalty)
        self.master.add_rows(
            np.ones(2 * self._stops), np.ones(2 * self._stops), np.zeros((0, 2 * self._stops))
        )
        self._tails, self._heads = np.zeros((2, 0), np.int64)
        self.cuts: list[Inflow] = []

    def _sides(self, cuts: list[Inflow]) -> tuple[np.ndarray, np.ndarray]:
        sides = np.array([(cut.outside, cut.inside) for cut in cuts], bool).reshape(-1, 2, len(self._costs))
        return sides[:, 0].T, sides[:, 1].T

    def add_cuts(self, cuts: list[Inflow]) -> None:
        if cuts:
            outside, inside = self._sides(cuts)
            least, counts = np.array([cut.least for cut in cuts]), outside[self._tails] & inside[self._heads]
            self.master.add_rows(least, np.full(len(cuts), inf), counts.astype(np.float64))
            self.cuts += cuts

    def drop_idle_cuts(self) -> None:
        idle = self.master.basis()[1]
        idle[: 2 * self._stops] = False
        self.cuts = [cut for cut, gone in zip(self.cuts, idle[2 * self._stops :], strict=True) if not gone]
        self.master.delete_rows(idle)

    def add_legs(self, merit: np.ndarray, below: float, each: int) -> int:
        """Add the best few new legs out of each place and into each. Returns their number."""
        merit = merit.copy()
        merit[self._tails, self._heads] = inf
        chosen = np.zeros(merit.shape, bool)
        for axis in (0, 1):
            np.put_along_axis(
                chosen, np.argsort(merit, axis, kind="stable").take(range(each), axis), True, axis
            )
        tails, heads = np.nonzero(chosen & (merit < below))
        (outside, inside), stops = self._sides(self.cuts), np.arange(1, self._stops + 1)
        counts = np.hstack((heads[:, None] == stops, tails[:, None] == stops, outside[tails] & inside[heads]))
        self.master.add_columns(self._costs[tails, heads], counts.astype(np.float64))
        self._tails, self._heads = np.append(self._tails, tails), np.append(self._heads, heads)
        return len(tails)

    def reduced_costs(self, duals: np.ndarray) -> np.ndarray:
        into, out_of, of_cuts = np.split(duals, [self._stops, 2 * self._stops])
        outside, inside = self._sides(self.cuts)
        by_cuts = csr_array(outside * of_cuts) @ inside.T.astype(np.float64)
        return self._costs - np.append(0.0, into) - np.append(0.0, out_of)[:, None] - by_cuts

    def flow(self, solution: Solution) -> np.ndarray:
        flow = np.zeros(self._costs.shape)
        flow[self._tails, self._heads] = solution.values
        return flow


def flow_bound(
    search: Search, costs: np.ndarray, amounts: Amounts, capacity: float, routes: int
) -> FlowBound:
    """`costs` holds the least cost of each leg, or inf. No plan has fewer routes than `routes`."""
    size, program = len(costs), _Program(search.options.lp, costs)
    best = FlowBound(-inf, np.zeros(costs.shape), [])
    objectives: list[float] = []
    # A licence may limit the columns. A round adds legs, and cuts that each have an artificial column.
    growth = 2 * size + MOST_CAPACITY_CUTS + MOST_STOCK_CUTS
    if program.master.most_columns <= 2 * size * _FIRST_LEGS:
        return best
    program.add_cuts([Inflow(np.arange(size) != WAREHOUSE, routes, True)])
    program.add_legs(costs, inf, min(size, _FIRST_LEGS))
    while (solution := program.master.solve(search.stop)) is not None:
        reduced = program.reduced_costs(solution.duals)
        # A plan has one leg into each stop, and at most one from each stop to the warehouse.
        cheapest = reduced.min(axis=0, initial=0.0)
        cheapest[WAREHOUSE] = np.minimum(reduced[:, WAREHOUSE], 0.0).sum()
        bound = program.master.dual_value(solution.duals) + float(cheapest.sum())
        bound -= program.master.rounding(solution.duals)
        if bound > best.bound:
            binding = solution.duals[2 * size - 2 :] > 0
            best = FlowBound(bound, reduced, [program.cuts[at] for at in np.flatnonzero(binding)])
        if bound >= search.cutoff or len(solution.values) + growth > program.master.most_columns:
            break
        cuts: list[Inflow] = []
        margin = _PRICED_SHARE * (abs(bound) + program.typical)
        # While artificial columns are in use, the flow violates cuts that the program already has.
        is_ripe = solution.shortfall <= 1e-6 and solution.objective - bound <= margin
        if is_ripe and not _has_stalled(objectives):
            objectives.append(solution.objective)
            flow = program.flow(solution)
            cuts = violated_stock_cuts(flow, amounts)
            if search.options.uses("capacity_cuts"):
                cuts += violated_capacity_cuts(flow, amounts, capacity, search.options.seed + len(objectives))
            if len(objectives) % 3 == 0:
                program.drop_idle_cuts()
        program.add_cuts(cuts)
        if not program.add_legs(reduced, -1e-7 * program.typical, 1) and not cuts:
            break
    return best._replace(work=program.master.work)


def _has_stalled(objectives: list[float]) -> bool:
    recent = objectives[-1 - _PATIENCE :]
    return len(recent) > _PATIENCE and recent[-1] - recent[0] <= _STALLED_SHARE * abs(recent[-1])
