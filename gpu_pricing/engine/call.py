"""The passes that make up one call, on whichever back end."""

from math import inf
from typing import NamedTuple

import numpy as np

from gpu_pricing.cpu import replay, thinning
from gpu_pricing.engine.backends import Backends
from gpu_pricing.engine.job import (
    BACKWARD,
    BOTH,
    EXACT,
    FORWARD,
    LOOSE,
    MEET,
    CutShortError,
    Job,
    Joined,
    Outcome,
    Rules,
)
from gpu_pricing.engine.prepared_graph import PreparedGraph
from gpu_pricing.engine.watching import Watch
from gpu_pricing.errors import UnboundedError
from gpu_pricing.paths import Paths, no_paths
from gpu_pricing.resources.cuts import CutRule
from gpu_pricing.resources.memory import MemoryRule
from gpu_pricing.statistics import Statistics

# After a relaxed pass, this many paths have their cycles barred. The very best differ too little, so they
# are drawn from many more: a path counts only if it has a cycle that those before it did not bar.
# Small passes should be few; once they are large, every needless memory costs more than another pass.
_LESSONS_WHILE_SMALL, _LESSONS_WHEN_LARGE = (20, 300), (3, 20)
_SMALL_PASS = 250  # labels for each vertex
# Relaxed passes make this many labels for each that the search for a good feasible path may make.
_LABELS_PER_GUESSED = 2


class Heuristic(NamedTuple):
    comparison: int
    beam: int
    degree: int  # if not 0, keep only about this many arcs into and out of each vertex
    meets: bool = True  # or else goes forward to the end, where most halves would clash in a join


QUICK = Heuristic(LOOSE, 3, 8)
BROAD = Heuristic(LOOSE, 12, 0)
THOROUGH = Heuristic(EXACT, 24, 0)


class Call:
    """Holds the best feasible paths found so far, and what has been proved."""

    def __init__(
        self,
        prepared: PreparedGraph,
        backend: Backends,
        job: Job,
        memory: MemoryRule,
        cuts: CutRule,
        threshold: float,
        count: int,
    ) -> None:
        self._prepared, self._backend, self._job = prepared, backend, job
        self._memory, self._cuts, self._threshold, self._count = memory, cuts, threshold, count
        self._goal = MEET if prepared.two_way else FORWARD
        self._has_bounds = True
        self.paths = no_paths(prepared.graph)
        self.lower_bound = -inf
        self.lazy_binds = False  # whether heuristic passes must enforce the lazy resources

    @property
    def threshold(self) -> float:
        """What a path must stay below to be of use."""
        if len(self.paths) < self._count:
            return self._threshold
        return float(self.paths.reduced_costs[-1]) - 4 * self._job.tolerance

    def look_up(self, statistics: Statistics) -> bool:
        """On an acyclic graph, try to do without labels. Returns whether the best path is proved."""
        tables, prepared = self._prepared.tables, self._prepared
        if tables is None:
            return False
        if self._backend.only_gpu:
            tables.fill(self._job, statistics)
            found, bound, is_proved = None, -inf, False
        else:
            with self._backend.cpu.rule_table(rules := prepared.rules(self._memory, self._cuts)) as table:
                found, bound, is_proved = tables.look_up(
                    self._job, rules, table, self._threshold, self._count, statistics
                )
        self.lower_bound = min(bound, self._threshold)
        if found is not None:
            self._collect(found)
        if not is_proved:
            self._backend.set_bounds(tables.completion_bounds(self._job, self._backend.check))
        return is_proved

    def guess(self, heuristic: Heuristic) -> None:
        job = self._job._replace(comparison=heuristic.comparison, beam=heuristic.beam)
        if heuristic.degree:
            topology, arc_cost = self._prepared.topology, np.empty_like(job.arc_cost)
            best = np.full((len(topology.low), heuristic.degree), inf)
            thinning.keep_cheap_arcs(topology, job, best, arc_cost)
            job = job._replace(arc_cost=arc_cost)
        while True:
            relaxed = self._prepared.has_lazy and not self.lazy_binds
            rules = self._prepared.relaxed_rules if relaxed else self._prepared.rules
            self._backend.begin(job, rules(self._memory, self._cuts))
            self._advance(self._goal if heuristic.meets else FORWARD)
            joined = self._join(self._count, every=False)
            if 2 * self._collect(joined) >= len(joined.reduced_costs) or not relaxed:
                return
            self.lazy_binds = True

    def prove(
        self, watch: Watch, working: np.ndarray | None, any_will_do: bool, statistics: Statistics
    ) -> bool:
        """Find the best path by ever tighter relaxations, each pruned by bounds from the one before.

        If `working` is given, start from that memory and grow it towards the target. Returns whether the best
        path is proved, which it need not be if `any_will_do` and one was found.
        """
        prepared, relaxed = self._prepared, self._prepared.has_lazy
        items = prepared.graph.items
        next_guess, beam = statistics.labels + 100 * _LABELS_PER_GUESSED * len(items), 2
        # A memory that earlier calls have taught is usually enough, so no time is spent on lessons at first.
        examined = 1 if working is None or working.any() else _LESSONS_WHILE_SMALL[1]
        while True:
            memory = self._memory if working is None else watch.rule_of(working)
            rules = (prepared.relaxed_rules if relaxed else prepared.rules)(memory, self._cuts)
            before = statistics.labels
            joined = self._exact_pass(rules, relaxed or working is not None, max(self._count, examined))
            if self.lower_bound >= self._best() - 4 * self._job.tolerance:
                return True
            if any_will_do and self.paths:
                return False
            lessons, examined = _LESSONS_WHILE_SMALL
            if statistics.labels - before > _SMALL_PASS * len(items):
                lessons, examined = _LESSONS_WHEN_LARGE
            if working is None or not replay.forbid_cycles(
                items[prepared.graph.heads], watch.slots, joined, watch.target, working, lessons
            ):
                if not relaxed:
                    return False  # a join accepted a path that the forward rules refuse
                relaxed = False
            self._finish_bounds()
            if working is not None and statistics.labels >= next_guess:
                # A better path lowers the threshold for every later pass, and the new bounds guide the beam.
                before = statistics.labels
                self.guess(Heuristic(EXACT, beam, 0, meets=False))
                expected, beam = 2 * (statistics.labels - before), 2 * beam
                next_guess = statistics.labels + _LABELS_PER_GUESSED * expected

    def bound(self, memory: MemoryRule, cuts: CutRule, statistics: Statistics) -> None:
        """Label both ways to the end, which leaves completion bounds for later passes."""
        if (tables := self._prepared.tables) is not None:
            tables.fill(self._job, statistics)
            self._backend.set_bounds(tables.completion_bounds(self._job, self._backend.check))
        self._backend.begin(
            self._job._replace(records_bounds=True), self._prepared.relaxed_rules(memory, cuts)
        )
        if self._prepared.two_way:
            self._advance(MEET)
        else:
            self._advance_bounds(BACKWARD)
        self._finish_bounds()

    def bound_if_costs_only_rise(self) -> None:
        """Without backward rules, nothing else would tell labels that they are over the threshold for good.

        If no arc or vertex pays, a backward pass without memory or cuts is enough, and is very quick.
        """
        prepared, job = self._prepared, self._job
        if prepared.two_way or prepared.tables is not None or self._threshold == inf:
            return
        if (job.vertex_cost[prepared.topology.role == 0] >= 0).all() and (job.arc_cost >= 0).all():
            self._backend.begin(
                job._replace(records_bounds=True), prepared.rules(prepared.no_memory, prepared.no_cuts)
            )
            self._advance(BACKWARD)
            self._backend.sharpen()

    def usable_arcs(self) -> np.ndarray:
        """After `bound`."""
        if not self._has_bounds:
            return self._job.arc_cost < inf
        usable = self._backend.usable_arcs(self.threshold)
        if usable is None:
            raise CutShortError(Outcome.STOPPED)
        return usable

    def list_paths(self, rules: Rules, comparison: int) -> None:
        """Keep the best paths, dominated or not."""
        self._backend.begin(self._job._replace(comparison=comparison), rules)
        self._advance(self._goal)
        joined = self._join(self._count, every=True)
        self.lower_bound = float(joined.reduced_costs.min(initial=self.threshold))
        self._collect(joined)

    def _best(self) -> float:
        return float(self.paths.reduced_costs[0]) if self.paths else self._threshold

    def _exact_pass(self, rules: Rules, records_bounds: bool, count: int) -> Joined:
        job = self._job._replace(records_bounds=records_bounds)
        self._backend.begin(job, rules)
        self._advance(self._goal)
        joined = self._join(count, every=False)
        self.lower_bound = max(self.lower_bound, float(joined.reduced_costs.min(initial=self._best())))
        self._collect(joined)
        return joined

    def _finish_bounds(self) -> None:
        # The second halves are cheap, because the first halves bound them tightly.
        if self._has_bounds:
            self._backend.sharpen()
            self._advance_bounds(BOTH)
        if self._has_bounds:
            self._backend.sharpen()

    def _advance_bounds(self, goal: int) -> None:
        """Backward labels leave out forward-only resources, which may be all that stops a cycle."""
        try:
            self._advance(goal)
        except UnboundedError:
            if self._prepared.two_way:
                raise
            self._has_bounds = False

    def _advance(self, goal: int) -> None:
        outcome = self._backend.advance(goal, self.threshold)
        if outcome != Outcome.DONE:
            raise CutShortError(outcome)

    def _join(self, count: int, every: bool) -> Joined:
        joined = self._backend.join(self.threshold, count, every)
        if joined is None:
            raise CutShortError(Outcome.STOPPED)
        return joined

    def _collect(self, joined: Joined) -> int:
        """Keep the paths that the forward rules accept under the full memory. Returns their number."""
        if not len(joined.reduced_costs):
            return 0
        prepared = self._prepared
        costs = self._backend.costs_of(joined, prepared.rules(self._memory, prepared.no_cuts))
        paths = Paths(prepared.graph, joined.offsets, joined.arcs, costs, joined.reduced_costs)
        if prepared.has_own_resources and not self._cuts.total:
            self._refuse_unlike_rules(paths)
        feasible = np.flatnonzero(costs < inf)[: self._count]
        self.paths = self.paths._merged(
            paths if len(feasible) == len(paths) else paths._take(feasible), self._count
        )
        return len(feasible)

    def _refuse_unlike_rules(self, paths: Paths) -> None:
        """Backward rules that cost a path otherwise than the forward ones could prove anything."""
        graph, job, firsts = self._prepared.graph, self._job, paths.offsets[:-1]
        heads, lasts = graph.heads[paths.arcs], paths.offsets[1:] - 1
        terms = job.arc_cost[paths.arcs] - graph.costs[paths.arcs] + job.vertex_cost[heads]
        terms[lasts] += job.start_cost[graph.vertex_count + heads[lasts]] - job.vertex_cost[heads[lasts]]
        terms[firsts] += job.start_cost[graph.tails[paths.arcs[firsts]]]
        forward = paths.costs + np.add.reduceat(terms, firsts)
        size = np.add.reduceat(np.abs(terms) + np.abs(graph.costs[paths.arcs]), firsts) + np.abs(paths.costs)
        if len(wrong := np.flatnonzero(np.abs(forward - paths.reduced_costs) > 1e-6 * size + 1e-9)):
            raise ValueError(
                f"a resource's backward rules give the path {paths[int(wrong[0])].vertices} a value of "
                f"{paths.reduced_costs[wrong[0]]:.10g}, and its forward rules {forward[wrong[0]]:.10g}; "
                "see gpu_pricing.testing.check_resource"
            )
