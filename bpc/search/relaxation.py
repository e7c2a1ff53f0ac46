"""A node's linear relaxation: the master, kept in step with the rows and columns that it stands for."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bpc.columns import NO_COLUMNS, Columns
from bpc.formulation import Network
from bpc.rows import Row, RowSet
from bpc.search.node import Node
from bpc.search.run import Run, StoppedError
from master.restricted import RestrictedMaster, Solution

# The solvers' tolerances are absolute, so costs are scaled to make an item cost about this much.
_ITEM_COST = 32.0
_ZERO = 1e-7


def typical_item_cost(run: Run, network: Network) -> float:
    graph = network.graph
    if 0 < run.magnitude < math.inf:
        return run.magnitude / max(1, graph.item_count)
    cheapest = np.full(graph.vertex_count, math.inf)
    np.minimum.at(cheapest, graph.heads[graph.costs != 0], np.abs(graph.costs[graph.costs != 0]))
    return float(cheapest[cheapest < math.inf].mean()) if (cheapest < math.inf).any() else 1.0


class Relaxation:
    """`node` is this object's own copy; `snapshot` gives one with the present rows, columns and basis."""

    def __init__(self, run: Run, network: Network, node: Node) -> None:
        self.run, self.network, self.graph, self.node = run, network, network.graph, replace(node)
        self.scale = 2.0 ** round(math.log2(_ITEM_COST / typical_item_cost(run, network)))
        self.rows, self.columns = RowSet(node.rows, self.graph), NO_COLUMNS
        self._keys: set[bytes] = set()
        self._charged = 0.0
        self.solution = Solution(math.inf, np.zeros(0), np.zeros(len(node.rows)), math.inf)
        if node.listed is not None:
            self.node.listed = node.listed.take(node.listed.within(node.active))
        with run.timing("lp"):
            self.master = RestrictedMaster(run.options.lp, self.scale, node.penalty)
            self.master.add_rows(self.rows.lower, self.rows.upper, np.zeros((0, len(node.rows))))
            kept = node.columns.within(node.active)
            kept &= np.cumsum(kept) <= self.master.most_columns
            self.add_columns(node.columns.take(kept))
            if node.basis is not None:
                self.master.start_from(node.basis[0][kept], node.basis[1])

    def solve(self) -> Solution:
        with self.run.timing("lp"):
            solution = self.master.solve(self.run.poll)
        self.charge()
        if solution is None:
            self.run.check()
        assert solution is not None
        self.run.counts["lp_solves"] += 1
        self.solution = solution
        return solution

    def charge(self) -> None:
        self.run.effort += self.master.effort - self._charged
        self._charged = self.master.effort

    def unseen(self, columns: Columns) -> Columns:
        """Those columns that the master lacks, each once."""
        first = {key: at for at, key in reversed(list(enumerate(columns.keys()))) if key not in self._keys}
        return (
            columns
            if len(first) == columns.size
            else columns.take(np.array(sorted(first.values()), dtype=int))
        )

    def add_columns(self, columns: Columns, coefficients: np.ndarray | None = None) -> None:
        coefficients = self.rows.coefficients(columns) if coefficients is None else coefficients
        if excess := self._make_room(columns.size):
            columns, coefficients = columns.take(np.arange(columns.size - excess)), coefficients[:-excess]
        with self.run.timing("lp"):
            self.master.add_columns(columns.costs, coefficients)
        self.columns = self.columns.plus(columns)
        self._keys.update(columns.keys())
        self.solution = self.solution._replace(values=np.append(self.solution.values, np.zeros(columns.size)))

    def drop_columns(self, doomed: np.ndarray) -> None:
        if doomed.any():
            with self.run.timing("lp"):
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
            self.run.counts["column_cleanups"] += 1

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
            with self.run.timing("lp"):
                self.master.add_rows(added.lower, added.upper, coefficients)
            self.rows = RowSet((*self.rows.rows, *rows), self.graph)
            self.solution = self.solution._replace(duals=np.append(self.solution.duals, np.zeros(len(rows))))
        return len(rows)

    def drop_rows(self, doomed: np.ndarray) -> None:
        if doomed.any():
            with self.run.timing("lp"):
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
        values = self.solution.values
        return self.solution.shortfall <= 1e-6 and bool((np.abs(values - np.rint(values)) <= 1e-6).all())

    def offer_plan(self, source: str) -> list[Row]:
        """The solution must be integral. If it makes no plan, returns cuts that it violates."""
        counts = np.rint(self.solution.values).astype(int)
        chosen = self.columns.take(np.repeat(np.arange(len(counts)), counts))
        return self.run.offer_columns(chosen, source)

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
