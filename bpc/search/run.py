"""What every part of one solve shares: its limits, its best plan, and its account of time and work."""

import logging
import math
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import cached_property
from math import inf
from typing import Any

import numpy as np

from bpc.core.deadline import Deadline
from bpc.core.errors import InputError, users_code
from bpc.core.options import Options
from bpc.core.plan import Progress
from bpc.model.assembly import assemble
from bpc.model.columns import Columns
from bpc.model.extensions import NodeSolution, Presolved, Search
from bpc.model.model import Model
from bpc.model.network import Network, listed
from bpc.model.precision import OFF_STEP, Precision
from bpc.model.rows import Row, RowSet
from bpc.model.task import Task
from bpc.model.translation import ModelTranslator
from gpu_pricing_jit.clock import working_time

logger = logging.getLogger("bpc")

_REPORT_SECONDS = 0.2
# Between the LP solvers' tolerance and the checker's.
_VIOLATION = 5e-7
# Heuristics catch up with their share of the work, so a run takes over only so much from another.
_MOST_INHERITED_WORK = 20.0


class Run:
    """Decisions use `work`, in nominal seconds reckoned from counts, so that no clock changes a result.

    Attributes
    ----------
    limit
        The caller's cutoff: no dearer solution is wanted. Like all costs here, it is to be minimised. Unlike
        the others, it includes the task's constant.
    best, cost
        The incumbent, in its translator's form.
    model, network
        As presolve has left them.
    """

    network: Network

    def __init__(
        self,
        make_task: Callable[[], Task],
        options: Options,
        deadline: Deadline | None = None,
        limit: float = inf,
        progress: Callable[[Progress], None] | None = None,
    ) -> None:
        self.make_task, self.options, self.tuning = make_task, options, options.tuning
        self.deadline, self._progress = deadline or Deadline(), progress
        self.task = task = make_task()
        self.model, self.traits, self.translator = task.model, task.traits, task.translator
        self.limit, self.cost = limit, inf
        self.best: Any = None
        self.lower_bound, self.open_nodes, self.stage = -inf, 0, "starting"
        self.counts: Counter[str] = Counter()
        self.times: dict[str, float] = {}
        self.work = self.work_at_best = 0.0
        self.history: list[Progress] = []
        self.watchers: list[Callable[[], None]] = []  # called with each report
        self._held_cutoff: float | None = None
        self._dearest = limit - self.traits.constant
        if math.isfinite(limit):
            near = self.precision_near(self._dearest)
            self._dearest += max(near.leeway(), OFF_STEP * abs(limit))
        self._cutoff = math.nextafter(self._dearest + 1e-300, inf) if limit > -inf else limit
        self._timing, self._reported = False, -inf

    @property
    def seconds(self) -> float:
        return self.deadline.seconds

    def poll(self) -> bool:
        """Whether the deadline has passed. For the main thread, as it keeps the progress display alive."""
        if self.seconds - self._reported >= _REPORT_SECONDS:
            self.report()
        return self.deadline.has_passed()

    def check(self) -> None:
        if self.poll():
            raise self.deadline.error()

    def extension_point(self) -> AbstractContextManager[None]:
        """To call one in. Those of the five problems are no user's code."""
        return users_code() if isinstance(self.translator, ModelTranslator) else nullcontext()

    def mute(self) -> None:
        """Report to nobody from now on."""
        self._progress, self.watchers = None, []

    @property
    def magnitude(self) -> float:
        """The best plan's cost, unless that is too near zero. It steers the search, and enters no proof."""
        return max(abs(self.cost), self.traits.least_magnitude)

    @cached_property
    def spread(self) -> float:
        return self.translator.spread(self.best)

    def precision_near(self, cost: float) -> Precision:
        return Precision.near(cost, self.spread, self.traits)

    @property
    def cutoff(self) -> float:
        """A node whose bound reaches this holds no plan of interest. It never rises."""
        return self._cutoff if self._held_cutoff is None else self._held_cutoff

    @contextmanager
    def holding_cutoff(self, cutoff: float) -> Iterator[None]:
        """For a while, work under the cutoff of an earlier moment, to repeat what was done then."""
        self._held_cutoff = cutoff
        try:
            yield
        finally:
            self._held_cutoff = None

    def inherit_work(self, work: float) -> None:
        self.work = min(work, _MOST_INHERITED_WORK)

    def rounded(self, bound: float) -> float:
        """The least cost that a plan can have, if it is at least `bound`."""
        step, bound = self.traits.cost_step, max(bound, self.traits.least_cost)
        if step and math.isfinite(bound):
            sure = bound - OFF_STEP * max(abs(bound), self.traits.largest_gain)
            bound = max(bound, float(f"{math.ceil(sure / step - 1e-3) * step:.15g}"))
        return min(bound, self.cost)

    @property
    def search(self) -> Search:
        cutoff = self.cutoff
        if constant := self.traits.constant:
            cutoff = math.nextafter(cutoff + constant, inf)
        return Search(-cutoff if self.model.maximise else cutoff, self.poll, self.check, self.options)

    def presolve(self, cutoff: float) -> float:
        """Build the network, which may lack what only solutions from `cutoff` up use. Returns a bound."""
        model, answer = self.task.model, Presolved(self.task.model)
        if model.presolve is not None:
            with self.holding_cutoff(cutoff), self.extension_point():
                given = model.presolve(model._copy(), self.search)
            if isinstance(given, Model) and not _has_same_columns(model, given):
                raise InputError("presolve may add constraints, but no lazy ones, no paths and no variables")
            if not isinstance(given, Model | Presolved):
                raise InputError(f"presolve must return the model that it is given, not {given!r}")
            answer = Presolved(given) if isinstance(given, Model) else given
        self.work += answer.work
        if answer.model is not None:
            self.model = answer.model
            known = self.task.network if answer.model is model else None
            self.network = known or assemble(answer.model, answer.structure)
        return max(answer.bound, self.traits.least_cost)

    def offer(self, solution: Any, source: str) -> bool:
        """Keep a solution if it is the best so far. It must pass the checker, since it will prune nodes."""
        if solution is None:
            return False
        cost = self.translator.cost(solution)
        noise = max(1e-12 * self.precision_near(cost).magnitude, 5e-16 * abs(cost))
        if cost >= self.cost - noise or cost > self._dearest:
            return False
        with self.extension_point():
            if not self.translator.accepts(solution, source):
                return False
        self.cost, self.best, self.work_at_best = cost, solution, self.work
        self.spread = self.translator.spread(solution)
        self._cutoff = min(self._cutoff, cost - self.precision_near(cost).least_gain(self.options.gap))
        self.counts[f"plans_from_{source}"] += 1
        logger.debug("%.2f s: solution of cost %.6f from %s", self.seconds, cost, source)
        self.report()
        return True

    def offer_columns(self, columns: Columns, uses: np.ndarray, source: str) -> list[Row]:
        """Offer columns that meet every row. Returns the lazy constraints that they violate, if any."""
        network = self.network
        uses = np.where(network.is_whole(columns), np.rint(uses), uses)
        point = NodeSolution(network, columns.take(uses > 0), uses[uses > 0], self.search)
        if self.model.lazy_constraints is not None:
            with self.extension_point():
                lazy = listed(self.model.lazy_constraints(point))
            rows = RowSet(network.rows_of(lazy, is_cut=True), network.graph)
            coefficients = rows.coefficients(point.columns)
            sums, margin = point.uses @ coefficients, _VIOLATION + 1e-10 * (point.uses @ abs(coefficients))
            if (violated := (sums < rows.lower - margin) | (sums > rows.upper + margin)).any():
                return [rows.rows[at] for at in np.argsort(~violated, kind="stable").tolist()]
        self.offer(self.translator.solution_of(point), source)
        return []

    def written_best(self) -> str | None:
        return None if self.best is None else self.translator.write(self.best)

    def offer_written(self, text: str | None, source: str) -> None:
        if text is not None:
            self.offer(self.translator.read(text, f"the solution from the {source}"), source)

    def report(self) -> None:
        bound = self.rounded(self.lower_bound) if self.lower_bound > -inf else inf
        self._reported = self.seconds
        finite = (value + self.traits.constant if value < inf else None for value in (bound, self.cost))
        now = Progress(
            self._reported, next(finite), next(finite), self.counts["nodes"], self.open_nodes, self.stage
        )
        last = self.history[-1] if self.history else None
        if last is None or (last.lower_bound, last.cost) != (now.lower_bound, now.cost):
            self.history.append(now)
        if self._progress:
            with users_code():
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


def _has_same_columns(model: Model, other: Model) -> bool:
    own, others = (
        [*map(id, each.path_sets + each.variables), each.maximise, each.lazy_constraints]
        for each in (model, other)
    )
    return own == others
