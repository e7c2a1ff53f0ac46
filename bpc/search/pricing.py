"""The search's use of the pricer: by labeling, or by inspection once a node's routes are listed."""

from math import inf
from typing import Any, NamedTuple

import numpy as np

import gpu_pricing as gp
from bpc.columns import Columns
from bpc.formulation import Network
from bpc.rows import Prices, RowSet
from bpc.search.node import Node
from bpc.search.run import Run, StoppedError
from gpu_pricing.jit import kernel
from gpu_pricing.jit.arrays import (
    Bytes2,
    Floats,
    Singles2,
)
from gpu_pricing.model import Model
from gpu_pricing.resources.cuts import CutTable


class Priced(NamedTuple):
    columns: Columns
    reduced_costs: np.ndarray
    lower_bound: float  # on every reduced cost; -inf after a heuristic
    effort: float


class TooSlowError(Exception):
    """A pricing call outgrew its budget of labels, or the memory limit."""


def first_memory(run: Run, network: Network) -> np.ndarray | None:
    """Each item's nearest neighbours, and whatever it takes to stop cycles that use nothing up."""
    size = network.graph.item_count
    everything = np.ones((size, size), bool)
    if not run.options.uses("ng_routes") and not run.options.uses("two_cycles"):
        return everything
    memory = Model(network.graph, network.resources[:1]).least_memory(everything)
    if run.options.uses("ng_routes"):
        nearest = np.argsort(network.nearness, axis=1, kind="stable")[:, : run.formulation.first_neighbours]
        np.put_along_axis(memory, nearest, True, axis=1)
    return memory if memory.any() else None


class Pricing:
    def __init__(self, run: Run, network: Network) -> None:
        self._run, self.network, self._graph = run, network, network.graph
        options = run.options
        learns = options.uses("learnt_memory") and not options.uses("ng_routes")
        self._pricer = self._make([gp.NoTwoCycles()] if options.uses("two_cycles") else [], learns)
        self._active_arcs = 0
        self._memory: np.ndarray | None = None
        self._inspected: tuple[Columns, RowSet, list[tuple[np.ndarray, np.ndarray]]] | None = None

    def _make(self, extra: list[Any], decremental: bool) -> gp.Pricer:
        options = self._run.options
        return gp.Pricer(
            self._graph,
            [*self.network.resources, *extra],
            backend=options.backend,
            device=options.device,
            threads=options.threads,
            memory_limit=options.memory_limit,
            decremental=decremental,
            bidirectional=options.uses("bidirectional"),
        )

    def _duals(self, node: Node, prices: Prices) -> gp.Duals:
        if node.memory is not None and node.memory is not self._memory:
            self._pricer.set_memory(gp.NgMemory(node.memory))
            self._memory = node.memory
        prices.active, prices.memory = node.active, node.memory
        for resource in self._run.formulation.priced_resources(prices):
            self._pricer.set_resource(resource)
        self._pricer.set_active_arcs(node.active)
        self._active_arcs = int(np.count_nonzero(node.active))
        if prices.cuts is not None:
            self._pricer.set_cuts(CutTable(*prices.cuts))  # type: ignore[arg-type]
        return gp.Duals(prices.vertices, prices.arcs, 0.0 if prices.cuts is None else prices.cut_duals)

    def _account(self, result: gp.Result, prices: Prices) -> Priced:
        run, work, paths = self._run, result.statistics, result.paths
        effort = work.passes * (7e-4 + 4e-8 * self._active_arcs) + 9e-7 * work.labels
        effort += 7e-8 * work.extensions + 1.5e-10 * work.dominance_tests + prices.effort
        run.effort += effort
        run.counts["pricing_calls"] += 1
        run.counts["labels"] += work.labels
        if result.status == "stopped":
            run.check()
        columns = run.formulation.complete(Columns(paths.offsets, paths.arcs, paths.costs), prices)
        return Priced(columns, paths.reduced_costs, min(result.lower_bound, prices.floor), effort)

    def price(
        self,
        node: Node,
        rows: RowSet,
        duals: np.ndarray,
        *,
        threshold: float,
        count: int,
        effort: str,
        labels: int | None,
        free: bool,
    ) -> Priced:
        """With `free`, columns are priced as if they cost nothing: phase 1."""
        with self._run.timing("pricing"):
            if node.listed is not None:
                return self._inspect(node.listed, rows, duals, threshold, count, free)
            budget = gp.Budget(labels=labels, stop=self._run.poll)
            breadth = 0 if effort in ("quick", "heuristic") else 1
            while True:
                prices = rows.prices(duals)
                prices.threshold, prices.breadth = threshold, breadth
                if free:
                    prices.arcs, prices.free = prices.arcs + self._graph.costs, True
                result = self._pricer.price(
                    self._duals(node, prices),
                    max_paths=count,
                    threshold=threshold,
                    effort=effort,
                    budget=budget,
                )
                priced = self._account(result, prices)
                if breadth and result.exact and not result.paths and prices.floor < threshold:
                    breadth += 1
                    self._run.counts["widenings"] += 1
                    continue
                unpaid = self._run.formulation.undercharges(priced.columns, prices)
                if not unpaid.any() or (priced.reduced_costs + unpaid < threshold).any():
                    break
            if result.status in ("label_limit", "memory_limit") and not result.paths:
                if labels is not None:
                    raise TooSlowError
                raise StoppedError(
                    f"pricing needs more than the {self._run.options.memory_limit:g} GB allowed for labels"
                )
            return priced

    def usable_arcs(self, node: Node, prices: Prices, gap: float, labels: int) -> np.ndarray:
        self._run.effort += 8 * min(node.pricing_effort, 10.0)
        budget = gp.Budget(labels=labels, stop=self._run.poll)
        duals = self._within(node, prices, gap)
        return node.active if duals is None else self._pricer.usable_arcs(duals, gap, budget=budget)

    def _within(self, node: Node, prices: Prices, gap: float) -> gp.Duals | None:
        """Prepare for a call that must see every path within the gap; None if the resources cannot."""
        prices.threshold, prices.breadth = gap, 2
        try:
            duals = self._duals(node, prices)
            if prices.floor >= gap:
                return duals
        except StoppedError:
            self._run.check()  # otherwise they ran out of memory, and the search can do without this call
        self._run.effort += prices.effort
        return None

    def list_routes(
        self, node: Node, prices: Prices, gap: float, signature: np.ndarray, labels: int, best: int | None
    ) -> Columns | None:
        """The elementary columns within the gap, or the `best` so many; None if labels run over."""
        budget = gp.Budget(labels=labels, stop=self._run.poll)
        if (duals := self._within(node, prices, gap)) is None:
            return None
        result = self._pricer.enumerate(
            duals,
            gap,
            max_paths=best or 2 * labels,
            one_per_set=self._run.formulation.interchangeable,
            signature=signature,
            budget=budget,
        )
        columns = self._account(result, prices).columns
        self._run.effort += 1e-6 * columns.size
        return columns if result.exact or (best and result.status == "path_limit") else None

    def unservable(self, suspects: np.ndarray) -> list[int]:
        """Those of the items that no feasible route visits, as far as a modest budget can prove it."""
        pricer, budget = self._make([gp.Elementary()], True), gp.Budget(labels=200_000, stop=self._run.poll)
        prices = Prices(np.zeros(self._graph.vertex_count), self._graph.costs, free=True)
        for resource in self._run.formulation.priced_resources(prices):
            pricer.set_resource(resource)
        cleared, found = np.zeros(self._graph.item_count + 1, bool), []
        for item in suspects.tolist():
            if not cleared[item] and not self._run.poll():
                duals = gp.Duals(self._graph.items == item, self._graph.costs)
                result = pricer.price(duals, threshold=-0.5, effort="auto", budget=budget)
                cleared[self._graph.items[self._graph.heads[result.paths.arcs]]] = True
                found += [item] if result.exact and not result.paths else []
        return found

    def reduced_costs(
        self, listed: Columns, rows: RowSet, duals: np.ndarray, below: float = inf, free: bool = False
    ) -> np.ndarray:
        """Exact where they are below `below`."""
        if self._inspected is None or self._inspected[0] is not listed or self._inspected[1] is not rows:
            dense = [
                (positions, _compact(block.coefficients(listed)))
                for positions, block in rows.blocks
                if not block.robust
            ]
            self._inspected = listed, rows, dense
            self._run.effort += 2e-9 * sum(coefficients.size for _, coefficients in dense)
        prices = rows.prices(duals)
        reduced = -listed.sums(prices.arcs + prices.vertices[self._graph.heads]) + (
            0.0 if free else listed.costs
        )
        only_raises = all((duals[positions] <= 0).all() for positions, _ in self._inspected[2])
        for positions, coefficients in self._inspected[2]:
            subtract = _subtract_bytes if coefficients.dtype == np.uint8 else _subtract_singles
            subtract(reduced, coefficients, duals[positions], below if only_raises else inf)
        self._run.effort += 1e-4 + 4e-8 * listed.size
        return reduced

    def _inspect(
        self, listed: Columns, rows: RowSet, duals: np.ndarray, threshold: float, count: int, free: bool
    ) -> Priced:
        reduced = self.reduced_costs(listed, rows, duals, threshold, free)
        chosen = np.flatnonzero(reduced < threshold)
        chosen = chosen[np.argsort(reduced[chosen], kind="stable")[:count]]
        return Priced(listed.take(chosen), reduced[chosen], float(reduced.min(initial=threshold)), 0.0)


def _compact(coefficients: np.ndarray) -> np.ndarray:
    """Rows that pricing cannot put on arcs count whole numbers, which float32 holds exactly."""
    return np.ascontiguousarray(coefficients, np.uint8 if coefficients.dtype == np.uint8 else np.float32)


def _subtract(reduced: np.ndarray, coefficients: np.ndarray, duals: np.ndarray, below: float) -> None:
    for column in range(len(reduced)):
        if reduced[column] < below:
            total = 0.0
            for row in range(len(duals)):
                total += coefficients[column, row] * duals[row]
            reduced[column] -= total


@kernel("pricing by inspection", reorders=True)
def _subtract_bytes(reduced: Floats, coefficients: Bytes2, duals: Floats, below: float) -> None:
    _subtract(reduced, coefficients, duals, below)


@kernel("pricing by inspection", reorders=True)
def _subtract_singles(reduced: Floats, coefficients: Singles2, duals: Floats, below: float) -> None:
    _subtract(reduced, coefficients, duals, below)
