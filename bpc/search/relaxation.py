"""A node's linear relaxation: the master, kept in step with the rows and columns that it stands for."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from bpc.core.errors import InputError, StoppedError
from bpc.model.columns import NO_COLUMNS, Columns
from bpc.model.extensions import NodeSolution
from bpc.model.precision import ordinary_cost
from bpc.model.rows import Row, RowSet
from bpc.search.node import Node
from bpc.search.run import Run
from master.arrays import Matrix
from master.lp import UnboundedError
from master.restricted import RestrictedMaster, Solution

# The solvers' tolerances are absolute, so costs are scaled to make an item cost about this much.
_ITEM_COST = 32.0
_VAST_DUAL = 1e4
_ZERO = 1e-7


def typical_item_cost(run: Run, bound: float) -> float:
    """`bound` is the node's. Where costs can be negative, the incumbent's may be near 0 and say nothing."""
    graph, size = run.network.graph, run.incumbent.magnitude
    if run.traits.least_cost == -math.inf:
        size = max(abs(bound), run.traits.least_magnitude) if math.isfinite(bound) else 0.0
    if 0 < size < math.inf:
        return size / max(1, run.traits.size)
    cheapest = np.full(graph.vertex_count, math.inf)
    np.minimum.at(cheapest, graph.heads[graph.costs != 0], np.abs(graph.costs[graph.costs != 0]))
    return float(cheapest[cheapest < math.inf].mean()) if (cheapest < math.inf).any() else 1.0


class Relaxation:
    """`node` is this object's own copy; `snapshot` gives one with the present rows, columns and basis."""

    def __init__(self, run: Run, node: Node) -> None:
        self.run, self.network, self.graph, self.node = run, run.network, run.network.graph, replace(node)
        self.rows, self.columns = RowSet(node.rows, self.graph), NO_COLUMNS
        self._keys: set[bytes] = set()
        self._charged = 0.0
        self.solution = Solution(math.inf, np.zeros(0), np.zeros(len(node.rows)), math.inf)
        if node.enumerated is not None:
            self.node.enumerated = node.enumerated.take(node.enumerated.within(node.active))
        with run.ledger.timing("lp"):
            self.master = RestrictedMaster(run.options.lp, self._wanted_scale(), node.penalty)
            self.master.add_rows(self.rows.lower, self.rows.upper, np.zeros((0, len(node.rows))))
            kept = node.columns.within(node.active)
            kept &= np.cumsum(kept) <= self.master.most_columns
            self.add_columns(node.columns.take(kept))
            if node.basis is not None:
                self.master.start_from(node.basis[0][kept], node.basis[1])

    @property
    def unit(self) -> float:
        return typical_item_cost(self.run, self.node.bound)

    @property
    def scale(self) -> float:
        return self.master.scale

    def _wanted_scale(self) -> float:
        return 2.0 ** round(
            math.log2(_ITEM_COST / min(self.unit, ordinary_cost(1, self.run.incumbent.spread)))
        )

    def is_too_coarse(self) -> bool:
        """Whether the best plan has become far cheaper than the costs were scaled for, or than the duals."""
        has_vast_duals = (
            np.abs(self.solution.duals).max(initial=0.0) > _VAST_DUAL * self.run.incumbent.magnitude
        )
        return has_vast_duals or self._wanted_scale() >= 4 * self.master.finest_scale

    @property
    def cutoff(self) -> float:
        return min(self.run.incumbent.cutoff, self.node.provisional_cutoff)

    def is_closed(self) -> bool:
        return self.run.incumbent.rounded(self.node.bound) >= self.cutoff

    def raise_penalty(self) -> bool:
        """Make the artificial columns dearer, unless they dwarf every other cost already."""
        dearest = np.abs(np.append(self.graph.costs, self.columns.costs)).max(initial=0.0)
        if 8 * self.node.penalty > max(1e14 / self.master.finest_scale, 1e6 * dearest):
            return False
        self.node.penalty *= 8
        self.master.set_penalty(self.node.penalty)
        return True

    def solve(self) -> Solution:
        try:
            with self.run.ledger.timing("lp"):
                solution = self.master.solve(self.run.poll)
        except UnboundedError:
            # A ray through an artificial column ends once that is dear enough.
            if self.raise_penalty():
                return self.solve()
            raise InputError(
                "the model is unbounded, if it has any solution: some paths or variables improve the "
                "objective without end. Limit them with most, upper, lower or a constraint"
            ) from None
        self.charge()
        if solution is None:
            self.run.check()
        assert solution is not None
        self.run.ledger.counts["lp_solves"] += 1
        self.solution = solution
        return solution

    def charge(self) -> None:
        self.run.ledger.work += self.master.work - self._charged
        self._charged = self.master.work

    def unseen(self, columns: Columns) -> Columns:
        """Those columns that the master lacks, each once."""
        first = {key: at for at, key in reversed(list(enumerate(columns.keys()))) if key not in self._keys}
        return (
            columns
            if len(first) == columns.size
            else columns.take(np.array(sorted(first.values()), dtype=int))
        )

    def distinguished(self, columns: Columns) -> tuple[Columns, Matrix]:
        """One of those that the master cannot tell apart, such as a route and its reverse; and their rows."""
        coefficients, costs = self.rows.coefficients(columns), columns.costs * (not self.master.in_phase_one)
        prints = coefficients @ np.sqrt(np.arange(2.0, len(self.rows.rows) + 2) * np.pi) + costs * self.scale
        first = np.sort(np.unique(prints.round(8), return_index=True)[1])
        return columns.take(first), coefficients[first]

    def add_columns(self, columns: Columns, coefficients: Matrix = None) -> None:
        coefficients = self.rows.coefficients(columns) if coefficients is None else coefficients
        if excess := self._make_room(columns.size):
            columns, coefficients = columns.take(np.arange(columns.size - excess)), coefficients[:-excess]
        with self.run.ledger.timing("lp"):
            self.master.add_columns(columns.costs, coefficients)
        self.columns = self.columns.plus(columns)
        self._keys.update(columns.keys())
        self.solution = self.solution._replace(values=np.append(self.solution.values, np.zeros(columns.size)))

    def drop_columns(self, doomed: np.ndarray) -> None:
        if doomed.any():
            with self.run.ledger.timing("lp"):
                self.master.delete_columns(doomed)
            self._keys.difference_update(self.columns.take(doomed).keys())
            self.columns = self.columns.take(~doomed)
            self.solution = self.solution._replace(values=self.solution.values[~doomed])

    def keep_best_columns(self, count: int) -> None:
        """Keep the basis, and the columns with the least reduced costs under the last duals."""
        if self.columns.size > count:
            merit = np.where(
                self.master.basis()[0] | (self.solution.values > 0), -math.inf, self.reduced_costs()
            )
            doomed = np.zeros(self.columns.size, bool)
            doomed[np.argsort(merit, kind="stable")[count:]] = True
            self.drop_columns(doomed & (merit > -math.inf))
            self.run.ledger.counts["column_cleanups"] += 1

    def reduced_costs(self) -> np.ndarray:
        costs = 0.0 if self.master.in_phase_one else self.columns.costs
        return costs - self.rows.coefficients(self.columns) @ self.solution.duals

    def add_rows(self, rows: Sequence[Row]) -> int:
        """Returns how many of them the licence has room for."""
        rows = rows[: int(min(len(rows), max(0, self.master.most_rows / 2 - len(self.rows.rows))))]
        if rows:
            self._make_room(len(rows))
            added = RowSet(rows, self.graph)
            coefficients = added.coefficients(self.columns)
            with self.run.ledger.timing("lp"):
                self.master.add_rows(added.lower, added.upper, coefficients)
            self.rows = RowSet((*self.rows.rows, *rows), self.graph)
            self.solution = self.solution._replace(duals=np.append(self.solution.duals, np.zeros(len(rows))))
        return len(rows)

    def drop_rows(self, doomed: np.ndarray) -> None:
        if doomed.any():
            with self.run.ledger.timing("lp"):
                self.master.delete_rows(doomed)
            self.rows = RowSet(
                [row for row, gone in zip(self.rows.rows, doomed, strict=True) if not gone], self.graph
            )
            self.solution = self.solution._replace(duals=self.solution.duals[~doomed])

    def support(self) -> tuple[Columns, np.ndarray]:
        """The columns in use, and their values."""
        used = np.flatnonzero(self.solution.values > _ZERO)
        return self.columns.take(used), self.solution.values[used]

    def is_integral(self) -> bool:
        values = self.solution.values[self.network.is_whole(self.columns)]
        return self.solution.shortfall <= 1e-6 and bool((np.abs(values - np.rint(values)) <= 1e-6).all())

    def offer(self, source: str) -> list[Row]:
        """The solution must be integral. If it violates lazy constraints, returns them."""
        used = np.flatnonzero(self.solution.values > 0)
        return self.run.offer_columns(self.columns.take(used), self.solution.values[used], source)

    def point(self) -> NodeSolution:
        """The solution as extension points see it."""
        return NodeSolution(self.network, *self.support(), self.run.search, self.rows.rows, self.node.active)

    def splits_a_vehicle(self) -> bool:
        """Whether the fleet is to be made whole before anything else."""
        sizes, traits = self.network.fleet_sizes(*self.support()), self.run.traits
        fraction = float(np.abs(sizes - np.rint(sizes)).max(initial=0.0))
        gap = min(
            self.run.incumbent.cutoff - self.solution.objective,
            self.run.tuning.wide_gap * abs(self.solution.objective),
        )
        return (
            traits.counts_first
            and fraction > 1e-3
            and (fraction > 0.05 or fraction * traits.least_path_cost > 0.1 * gap)
        )

    def path_count(self) -> float:
        return float(self.solution.values[self.network.is_path(self.columns)].sum())

    def try_heuristic(self, source: str) -> bool:
        """Whether the model's own heuristic has made a better solution from this one."""
        run = self.run
        if run.model.heuristic is None:
            return False
        with run.extension_point():
            proposal = run.model.heuristic(self.point())
            proposal = list(proposal) if isinstance(proposal, Iterator) else proposal
        return proposal is not None and run.offer(run.translator.proposed(proposal, run.search), source)

    def snapshot(self) -> Node:
        return replace(self.node, rows=self.rows.rows, columns=self.columns, basis=self.master.basis())

    def has_room_for(self, count: int) -> bool:
        """Whether the licence allows this many more columns, once idle ones have made way if need be."""
        if 4 * count > self.master.most_columns:
            return False
        return not self._make_room(count)

    def _make_room(self, wanted: int) -> int:
        """Keep within a licence's limit on columns. Returns how many of those wanted do not fit."""
        if self.columns.size and self.columns.size + wanted > self.master.most_columns:
            self.keep_best_columns(max(0, int(0.8 * self.master.most_columns) - wanted))
        excess = max(0, self.columns.size + wanted - self.master.most_columns)
        if wanted and excess >= wanted:
            raise StoppedError("the master does not fit the Gurobi licence's size limit; use HiGHS")
        return int(excess)
