"""Pricing on an acyclic graph, where a dynamic program over each bounded window gives completion bounds.

They are exact if one window is the only rule, and its steps are multiples of a unit that is not too fine.
"""

from collections.abc import Callable
from functools import cached_property
from math import inf
from typing import NamedTuple

import numpy as np

from gpu_pricing.cpu import tabulation
from gpu_pricing.cpu.rule_table import RuleTable
from gpu_pricing.cpu.tabulation import BAD_ARC, FOUND, GUARD, LABELS, Descent, Grid, Sides
from gpu_pricing.engine.job import SINK, SOURCE, Job, Joined, Rules, Topology
from gpu_pricing.engine.validation import common_unit
from gpu_pricing.errors import bad_cost_error
from gpu_pricing.statistics import Statistics

# For one table: arcs times levels, and vertices times levels. Beyond these, the work grows with the graph.
_MOST_ADDITIONS, _MOST_CELLS, _FEWEST_LEVELS = 4e7, 4e6, 64
_ROUGH_LEVELS, _MOST_SIDES, _MOST_BOUNDS = 256, 3, 2**22
# The search gives way to labeling after this many steps, and so many more for each path that is wanted.
_STEPS, _STEPS_PER_PATH, _STEPS_PER_ARC = 200_000, 2000, 100
_MOST_PATHS = 1000
_CELLS_PER_CHECK = 2**20


class Lookup(NamedTuple):
    """Some feasible paths, and a bound. If `is_proved`, the first path is the best, or there is none."""

    paths: Joined | None
    bound: float
    is_proved: bool


class _Table:
    """The least cost from each vertex and level to the end, under one window."""

    def __init__(self, topology: Topology, inner: np.ndarray, most: float, rough: float) -> None:
        self.topology, self._inner, size = topology, inner, len(topology.role)
        low = topology.low[:size]
        span = float((topology.high[:size] - low).max(initial=0.0))
        unit = common_unit(low[topology.tail] + topology.step - low[topology.head])
        self.is_exact = span < most * unit
        self.unit = unit if self.is_exact else span / min(most, rough) or 1.0
        self.levels = int(span / self.unit + 0.01) + 1
        self.forward = self._grid(back=False)

    def _grid(self, back: bool) -> Grid:
        topology, size = self.topology, len(self.topology.role)
        origins, targets = (topology.head, topology.tail) if back else (topology.tail, topology.head)
        (start, end), lanes = (
            (SINK, SOURCE) if back else (SOURCE, SINK),
            slice(back * size, (back + 1) * size),
        )
        low, role = topology.low[lanes], topology.role
        arcs = np.flatnonzero((role[origins] != end) & (role[targets] != start))
        arcs = arcs[np.argsort(origins[arcs], kind="stable")]
        origins, targets = origins[arcs], targets[arcs].astype(np.int64)
        rises = np.floor((low[origins] + topology.step[arcs] - low[targets]) / self.unit + GUARD)
        # The slack covers what `GUARD` may add along a path.
        top = np.floor((topology.high[lanes] - low) / self.unit + 0.01)
        return Grid(
            np.append(self._inner if back else self._inner[::-1], np.flatnonzero(role & start)),
            np.append(0, np.cumsum(np.bincount(origins, minlength=size))),
            arcs,
            targets,
            rises.clip(-self.levels, self.levels).astype(np.int64),
            top.clip(-1, self.levels - 1).astype(np.int64),
            low.copy(),
            self.unit,
            len(self._inner),
            back,
        )

    @cached_property
    def _backward(self) -> Grid:
        return self._grid(back=True)

    def fill(self, job: Job, cells: np.ndarray, statistics: Statistics) -> float:
        """Returns a bound on all reduced costs."""
        tabulation.fill(self.topology, job, self.forward, cells)
        statistics.dominance_tests += len(self.forward.arcs) * self.levels
        sources = self.forward.order[self.forward.inner :]
        return float((job.start_cost[sources] + cells[sources, 0]).min())

    def both_ways(self, job: Job, cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """After `fill`: for forward labels and for backward ones, by vertex and level."""
        tabulation.fill(self.topology, job, self._backward, backward := _blank(*cells.shape))
        return cells[:-1], backward[:-1]


def _blank(*shape: int) -> np.ndarray:
    cells = np.full(shape, inf)
    cells[..., -1, :] = 0.0
    return cells


class Tables:
    """`others` are the bounded windows among the resources, by position. Their tables wait until needed."""

    def __init__(
        self, topology: Topology, others: dict[int, Topology], depths: np.ndarray, memory_bytes: float
    ) -> None:
        size, is_inner = len(topology.role), topology.role == 0
        between = is_inner[topology.tail] & is_inner[topology.head]
        inner, self._depth = np.flatnonzero(is_inner), int(depths.max()) + 2
        if (topology.tail[between] >= topology.head[between]).any():
            inner = inner[np.argsort(depths[inner], kind="stable")]
        most = max(_FEWEST_LEVELS, min(_MOST_ADDITIONS / max(1, len(topology.tail)), _MOST_CELLS / size))
        # Filling, and turning tables into bounds, holds several of their size at once.
        most = max(1.0, min(most, max(memory_bytes, 1e8) / (8 * 20 * size)))
        rough = _FEWEST_LEVELS if others else _ROUGH_LEVELS
        self._main = main = _Table(
            topology, inner, min(most, rough) if others and size > 2000 else most, rough
        )
        self._others = {
            at: _Table(others[at], inner, min(most, rough), rough) for at in list(others)[:_MOST_SIDES]
        }
        bins = min(main.levels, max(_FEWEST_LEVELS, _MOST_BOUNDS // (2 * size)))
        self.topology = main.topology = topology._replace(bins=max(min(topology.bins, int(most)), bins))
        self._cells = _blank(size + 1, main.levels)
        self._side_cells = _blank(0, size + 1, 1)

    @property
    def held_bytes(self) -> int:
        return 6 * self._cells.nbytes + 2 * self._side_cells.nbytes

    def fill(self, job: Job, statistics: Statistics) -> float:
        """Returns a bound on all reduced costs."""
        sides = zip(self._others.values(), self._side_cells, strict=False)
        return max(table.fill(job, cells, statistics) for table, cells in [(self._main, self._cells), *sides])

    def look_up(
        self, job: Job, rules: Rules, table: RuleTable, threshold: float, count: int, statistics: Statistics
    ) -> Lookup:
        least = self.fill(job, statistics)
        if count > _MOST_PATHS:
            return Lookup(None, least, least >= threshold)
        others = list(self._others.items())[: len(self._side_cells)]
        sides = Sides(
            self._side_cells,
            np.array([each.forward.low for _, each in others]).reshape(len(others), len(self._cells) - 1),
            np.array([1 / each.unit for _, each in others], np.float64),
            np.array([rules.offsets[at] for at, _ in others], np.int64),
        )
        found = self._search(job, table, sides, least, threshold, count, statistics)
        if found.is_proved or len(others) == len(self._others):
            return found
        levels = max(each.levels for each in self._others.values())
        self._side_cells = _blank(len(self._others), len(self._cells), levels)
        return self.look_up(job, rules, table, threshold, count, statistics)

    def _search(
        self,
        job: Job,
        rules: RuleTable,
        sides: Sides,
        least: float,
        threshold: float,
        count: int,
        statistics: Statistics,
    ) -> Lookup:
        depth = self._depth
        stack = (
            np.empty(depth, np.int64),
            np.empty(depth),
            np.empty(depth),
            np.empty((depth, rules.offsets[-1] + 1)),
        )
        found = np.empty(count), np.empty(count, np.int64), np.empty((count, depth), np.int32)
        search, best, bound = Descent(*stack, *found, np.zeros(4, np.int64)), None, least
        size = float(np.abs(job.vertex_cost).max()) + abs(least) or 1.0
        steps = (
            _STEPS + _STEPS_PER_PATH * count + _STEPS_PER_ARC * len(job.arc_cost) * bool(len(sides.fields))
        )
        # Only what lies near the best is searched at first, since a wide search meets poor paths first.
        shares = 1.5 ** np.arange(-10, 28) if len(sides.fields) else 4.0 ** np.arange(-5, 9)
        reaches, finished = iter([1e-9 * size, *(min(threshold - least, size) * shares), inf]), True
        while finished and bound < threshold and (best is None or len(best.reduced_costs) < count):
            limit = min(threshold, max(bound, least + next(reaches)))
            finished = tabulation.descend(
                self.topology, job, self._main.forward, self._cells, sides, rules, search, limit, steps
            )
            if search.counts[BAD_ARC]:
                raise bad_cost_error(int(search.counts[BAD_ARC]) - 1)
            if finished:
                best, bound = _sorted(search) if search.counts[FOUND] else None, limit
        statistics.passes += 1
        statistics.extensions += int(search.counts[LABELS])
        if best is not None:
            return Lookup(best, float(best.reduced_costs[0]), True)
        return Lookup(_sorted(search) if search.counts[FOUND] else None, bound, bound >= threshold)

    def completion_bounds(self, job: Job, check: Callable[[], None]) -> np.ndarray:
        """After `fill`: both directions' bounds, by lane and bin, as the back ends keep them.

        `check` is called now and then, if the tables are large.
        """
        topology, main, size = self.topology, self._main, len(self.topology.role)
        starts = np.arange(topology.bins) * (topology.last - topology.first) / topology.bins
        least = np.array([[topology.first], [topology.origin - topology.last]]) - topology.low.reshape(2, -1)
        bounds, step = np.empty((2, size, topology.bins)), 1 + _CELLS_PER_CHECK // topology.bins
        pause = check if step < 2 * size else bool
        pause()
        for back, cells in enumerate(main.both_ways(job, self._cells)):
            for first in range(0, size, step):
                pause()
                part = slice(first, first + step)
                levels = ((least[back, part, None] + starts) / main.unit - GUARD).clip(0, main.levels - 1)
                if main.is_exact and not back:  # progress then lies on the grid
                    np.ceil(levels, out=levels)
                bounds[back, part] = np.take_along_axis(cells[part], levels.astype(np.int64), axis=1)
        for table, own in zip(self._others.values(), self._side_cells, strict=False):
            pause()
            for half, cells in zip(bounds, table.both_ways(job, own), strict=True):
                np.maximum(half, cells[:, :1], out=half)
        bounds -= 16 * job.tolerance
        return bounds.ravel()


def _sorted(search: Descent) -> Joined:
    order = np.argsort(search.reduced_costs[: search.counts[FOUND]], kind="stable")
    lengths = search.lengths[order]
    paths = search.paths[order, : lengths.max()]
    arcs = paths[np.arange(paths.shape[1]) < lengths[:, None]]
    return Joined(np.append(0, np.cumsum(lengths)), arcs, search.reduced_costs[order])
