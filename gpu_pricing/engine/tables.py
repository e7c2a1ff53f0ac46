"""Pricing on an acyclic graph, where a dynamic program over the ordering window gives completion bounds.

They are exact if that window is the only rule, and its steps are multiples of a unit that is not too fine.
"""

from functools import cached_property
from math import inf

import numpy as np

from gpu_pricing.cpu import tabulation
from gpu_pricing.cpu.rule_table import RuleTable
from gpu_pricing.cpu.tabulation import BAD_ARC, FOUND, GUARD, LABELS, Descent, Grid
from gpu_pricing.engine.job import SINK, SOURCE, Job, Joined, Topology
from gpu_pricing.errors import bad_cost_error
from gpu_pricing.statistics import Statistics

# For one table: arcs times levels, and vertices times levels.
_MOST_ADDITIONS, _MOST_CELLS = 4e7, 4e6
_ROUGH_LEVELS = 256
# The search gives way to labeling after this many steps, and so many more for each path that is wanted.
_STEPS, _STEPS_PER_PATH = 200_000, 2000
_MOST_PATHS = 1000


class Tables:
    def __init__(self, topology: Topology, inner: np.ndarray) -> None:
        self.topology, self._inner, size = topology, inner, len(topology.role)
        low = topology.low[:size]
        span = float((topology.high[:size] - low).max(initial=0.0))
        most = max(1.0, min(_MOST_ADDITIONS / max(1, len(topology.tail)), _MOST_CELLS / size))
        unit = _common_unit(low[topology.tail] + topology.step - low[topology.head])
        self._is_exact = span < most * unit
        self._unit = unit if self._is_exact else span / min(most, _ROUGH_LEVELS) or 1.0
        self.levels = int(span / self._unit + 0.01) + 1
        self._forward = self._grid(back=False)
        self._table = np.zeros((size + 1, self.levels))
        self._table[:size] = inf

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
        rises = np.floor((low[origins] + topology.step[arcs] - low[targets]) / self._unit + GUARD)
        # The slack covers what `GUARD` may add along a path.
        top = np.floor((topology.high[lanes] - low) / self._unit + 0.01)
        return Grid(
            np.append(self._inner if back else self._inner[::-1], np.flatnonzero(role & start)),
            np.append(0, np.cumsum(np.bincount(origins, minlength=size))),
            arcs,
            targets,
            rises.clip(-self.levels, self.levels).astype(np.int64),
            top.clip(-1, self.levels - 1).astype(np.int64),
            low.copy(),
            self._unit,
            back,
        )

    @cached_property
    def _backward(self) -> Grid:
        return self._grid(back=True)

    def fill(self, job: Job, statistics: Statistics) -> float:
        """Returns a bound on all reduced costs."""
        size = len(self.topology.role)
        tabulation.fill(self.topology, job, self._forward, self._table)
        statistics.dominance_tests += int(np.count_nonzero(job.arc_cost < inf)) * self.levels
        return float((job.start_cost[:size] + self._table[:size, 0]).min())

    def best_paths(
        self, job: Job, rules: RuleTable, least: float, threshold: float, count: int, statistics: Statistics
    ) -> tuple[Joined | None, float]:
        """After `fill`, which gave `least`: some best paths, and a bound, which is exact if there are any."""
        if count > _MOST_PATHS:
            return None, least
        depth = len(self._inner) + 2
        stack = (
            np.empty(depth, np.int64),
            np.empty(depth),
            np.empty(depth),
            np.empty((depth, rules.offsets[-1] + 1)),
        )
        found = np.empty(count), np.empty(count, np.int64), np.empty((count, depth), np.int32)
        search, best, bound = Descent(*stack, *found, np.zeros(4, np.int64)), None, least
        size = float(np.abs(job.vertex_cost).max()) + abs(least) or 1.0
        # Only what lies near the best is searched at first, since a wide search meets poor paths first.
        reaches = iter([1e-9 * size, *(min(threshold - least, size) * 4.0 ** np.arange(-5, 9)), inf])
        while bound < threshold and (best is None or len(best.reduced_costs) < count):
            limit = min(threshold, max(bound, least + next(reaches)))
            steps = _STEPS + _STEPS_PER_PATH * count
            finished = tabulation.descend(
                self.topology, job, self._forward, self._table, rules, search, limit, steps
            )
            if search.counts[BAD_ARC]:
                raise bad_cost_error(int(search.counts[BAD_ARC]) - 1)
            if not finished:
                break
            best, bound = _sorted(search) if search.counts[FOUND] else None, limit
        statistics.passes += 1
        statistics.extensions += int(search.counts[LABELS])
        return best, bound if best is None else float(best.reduced_costs[0])

    def completion_bounds(self, job: Job) -> np.ndarray:
        """After `fill`: both directions' bounds, by lane and bin, as the back ends keep them."""
        topology, size = self.topology, len(self.topology.role)
        backward = np.zeros_like(self._table)
        backward[:size] = inf
        tabulation.fill(topology, job, self._backward, backward)
        starts = np.arange(topology.bins) * (topology.last - topology.first) / topology.bins
        least = np.repeat([topology.first, topology.origin - topology.last], size) - topology.low
        levels = ((least[:, None] + starts) / self._unit - GUARD).clip(0, self.levels - 1)
        if self._is_exact:  # forward progress then lies on the grid
            levels[:size] = np.ceil(levels[:size])
        tables = np.vstack((self._table[:size], backward[:size]))
        return np.take_along_axis(tables, levels.astype(np.int64), axis=1).ravel() - 16 * job.tolerance


def _common_unit(rises: np.ndarray) -> float:
    """The greatest number of up to three decimals that divides them all, or 0."""
    for decimals in range(4):
        scaled = rises * 10.0**decimals
        whole = np.rint(scaled)
        if (
            np.abs(whole).max(initial=0.0) < 1e9
            and (np.abs(scaled - whole) <= 1e-13 * (1 + np.abs(whole))).all()
        ):
            return float(np.gcd.reduce(whole.astype(np.int64))) / 10.0**decimals
    return 0.0


def _sorted(search: Descent) -> Joined:
    order = np.argsort(search.reduced_costs[: search.counts[FOUND]], kind="stable")
    lengths = search.lengths[order]
    paths = search.paths[order, : lengths.max()]
    arcs = paths[np.arange(paths.shape[1]) < lengths[:, None]]
    return Joined(np.append(0, np.cumsum(lengths)), arcs, search.reduced_costs[order])
