"""What every part of one solve shares: its limits, its best plan, and its account of time and work."""

import logging
import math
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from math import inf

from bpc.columns import Columns
from bpc.formulation import Formulation, Tour
from bpc.options import Options
from bpc.plan import Plan, Progress, Route
from bpc.problems import Problem, formulate
from bpc.rows import Row
from gpu_pricing.jit.clock import working_time

logger = logging.getLogger("bpc")

OPTIMALITY_GAP = 1e-6
_REPORT_SECONDS = 0.2
# Heuristics catch up with their share of the effort, so a run takes over only so much from another.
_MOST_INHERITED_EFFORT = 20.0


class StoppedError(Exception):
    """The search must end now. The argument says why, for people to read."""


class Run:
    """Decisions use `effort`, in nominal seconds reckoned from counts, so that no clock changes a result."""

    def __init__(
        self,
        problem: Problem,
        options: Options,
        time_limit: float,
        cutoff: float,
        progress: Callable[[Progress], None] | None,
    ) -> None:
        self.problem, self.options = problem, options
        self._began, self._time_limit, self._progress = working_time(), time_limit, progress
        self.formulation: Formulation = formulate(problem, options)
        self.formulation.check_time = self.check
        self.interruption = ""
        self.cutoff, self.cost = cutoff, inf
        self.tours: list[Tour] | None = None
        self.routes: tuple[Route, ...] = ()
        self.lower_bound, self.open_nodes, self.stage = -inf, 0, "starting"
        self.counts: Counter[str] = Counter()
        self.times: dict[str, float] = {}
        self.effort = 0.0
        self.history: list[Progress] = []
        self.watchers: list[Callable[[], None]] = []  # called with each report
        self._held_line: float | None = None
        self._timing, self._reported = False, -inf

    @property
    def seconds(self) -> float:
        return working_time() - self._began

    @property
    def seconds_left(self) -> float:
        return self._time_limit - self.seconds

    def should_stop(self) -> bool:
        """Safe on any thread."""
        return bool(self.interruption) or self.seconds_left <= 0

    def poll(self) -> bool:
        """`should_stop` for the main thread, which also keeps the progress display alive."""
        if self.seconds - self._reported >= _REPORT_SECONDS:
            self.report()
        return self.should_stop()

    def check(self) -> None:
        if self.poll():
            raise StoppedError(self.interruption or "the time limit was reached")

    @property
    def magnitude(self) -> float:
        """What relative tolerances are shares of: the best plan's cost, unless that is too near zero."""
        return max(abs(self.cost), self.formulation.least_magnitude)

    @property
    def line(self) -> float:
        """A node whose bound reaches this holds no plan of interest."""
        if self._held_line is not None:
            return self._held_line
        step, line = self.formulation.cost_step, inf
        if self.cutoff < inf:
            line = self.cutoff + 1e-8 * abs(self.cutoff) + 1e-300
        if self.cost < inf:
            allowed = max(self.options.gap - OPTIMALITY_GAP / 2, OPTIMALITY_GAP / 5) * self.magnitude
            line = min(line, self.cost - allowed / (1 + self.options.gap), self.cost - 0.99 * step)
        return line

    @contextmanager
    def holding_line(self, line: float) -> Iterator[None]:
        """For a while, work under the line of an earlier moment, to repeat what was done then."""
        self._held_line = line
        try:
            yield
        finally:
            self._held_line = None

    def inherit_effort(self, effort: float) -> None:
        self.effort = min(effort, _MOST_INHERITED_EFFORT)

    def rounded(self, bound: float) -> float:
        """The least cost that a plan can have, if it is at least `bound`."""
        step, bound = self.formulation.cost_step, max(bound, self.formulation.least_cost)
        if step and math.isfinite(bound):
            bound = max(
                bound, float(f"{math.ceil(bound / step - 1e-3 - 1e-11 * abs(bound / step)) * step:.15g}")
            )
        return min(bound, self.cost)

    def offer(self, tours: Sequence[Tour] | None, source: str) -> bool:
        """Keep a plan if it is the best so far. It must pass the checker, since it will prune nodes."""
        if tours is None:
            return False
        routes = self.formulation.describe(tours)
        cost = math.fsum(route.cost or 0.0 for route in routes)
        if cost >= self.cost - 1e-12 * abs(cost) or cost > self.cutoff + 1e-8 * abs(self.cutoff):
            return False
        if faults := self.problem.check(Plan("feasible", cost, None, routes)):
            raise RuntimeError(f"internal error: the checker refused a plan from {source}: {faults[0]}")
        self.cost, self.tours, self.routes = cost, list(tours), routes
        self.counts[f"plans_from_{source}"] += 1
        logger.debug("%.2f s: plan of cost %.6f from %s", self.seconds, cost, source)
        self.report()
        return True

    def best_plan(self) -> Plan | None:
        return Plan("feasible", self.cost, None, self.routes) if self.cost < inf else None

    def offer_plan(self, plan: Plan | None, source: str) -> None:
        """Offer a plan that has passed the checker."""
        if plan is not None and (plan.cost is None or plan.cost < self.cost):
            self.offer(self.formulation.tours_of(plan), source)

    def offer_columns(self, columns: Columns, source: str) -> list[Row]:
        """Offer columns that meet every row. If they make no plan, returns cuts that they violate."""
        refusals = self.formulation.refusals(columns)
        if not refusals:
            self.offer(self.formulation.tours(columns), source)
        return refusals

    def report(self) -> None:
        bound = self.rounded(self.lower_bound) if self.lower_bound > -inf else inf
        self._reported = self.seconds
        finite = (value if value < inf else None for value in (bound, self.cost))
        now = Progress(
            self._reported, next(finite), next(finite), self.counts["nodes"], self.open_nodes, self.stage
        )
        last = self.history[-1] if self.history else None
        if last is None or (last.lower_bound, last.cost) != (now.lower_bound, now.cost):
            self.history.append(now)
        if self._progress:
            self._progress(now)
        for watcher in self.watchers:
            watcher()

    @contextmanager
    def timing(self, activity: str) -> Iterator[None]:
        """Time that is spent inside several activities counts for the outermost."""
        if self._timing:
            yield
            return
        self._timing, began = True, working_time()
        try:
            yield
        finally:
            self._timing = False
            self.times[activity] = self.times.get(activity, 0.0) + working_time() - began
