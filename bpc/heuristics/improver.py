"""Running local search, beside the tree search when there is a second thread."""

from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import suppress
from dataclasses import replace
from math import inf
from typing import Any

from bpc.core.errors import StoppedError
from bpc.heuristics.local.search import search_in
from bpc.model.checker import violations
from bpc.model.network import listed
from bpc.model.task import LocalSearch, Sketch, Tour
from bpc.search.run import Run
from master import SolverError

ITERATION_WORK = 1e-5
_SET_UP_WORK = 1e-6  # for each arc
_CHECK_SECONDS = 4e-4  # for each item: what it takes to describe and check the plan afterwards
_GRACE_SECONDS = 0.5  # to find the values of a solution's variables, even if the search is to end


class Improver:
    """A run's plan is taken up after a set amount of the search's work, never when the run happens to end.

    That keeps the whole solve repeatable.
    """

    def __init__(self, run: Run) -> None:
        self._run = run
        self.heuristic: LocalSearch | None = None
        self._sketch: Sketch | None = None
        if run.options.uses("local_search") or run.options.uses("greedy"):
            with run.ledger.timing("heuristics"):
                if (moves := run.task.moves(run.options.seed)) is None:
                    self._sketch = run.task.sketch()
                self.heuristic = moves or search_in(self._sketch, run.options.seed)
        self._pool = ThreadPoolExecutor(1, "local-search") if run.options.threads > 1 else None
        self._pending: Future[list[Tour] | None] | None = None
        self._due, self._closing = inf, False
        self.work = 0.0

    @property
    def busy(self) -> bool:
        return self._pending is not None

    @property
    def is_on(self) -> bool:
        return self.heuristic is not None and self._run.options.uses("local_search")

    def elite_tours(self, limit: int) -> list[Tour]:
        return [] if self.heuristic is None or self.busy else self.heuristic.elite_tours(limit)

    def _improve(self, start: list[Tour] | None, iterations: int, share: float) -> list[Tour] | None:
        run = self._run
        # The clock only steers a run that the time limit would otherwise cut short while it is still hot.
        allowed = share * max(0.0, run.deadline.seconds_left - _CHECK_SECONDS * run.traits.size)
        seconds = allowed if 4 * iterations * ITERATION_WORK > allowed else None
        assert self.heuristic is not None
        return self.heuristic.improve(
            start, iterations, lambda: self._closing or run.deadline.has_passed(), seconds
        )

    def _offer(self, tours: list[Tour] | None, source: str) -> None:
        run, solution, until = self._run, None, self._run.deadline.seconds + _GRACE_SECONDS
        search = run.search._replace(stop=lambda: run.poll() and run.deadline.seconds > until)
        with suppress(SolverError):  # variables that gain without end are for the master to report
            solution = None if tours is None else run.translator.proposed(tours, search)
        if solution is not None and not run.offer(solution, source):
            with suppress(StoppedError):
                self._learn(solution)

    def _learn(self, refused: Any) -> None:
        """The lazy constraints that a solution violates become rows of the search."""
        run, sketch, lazy = self._run, self._sketch, self._run.task.model.lazy_constraints
        if lazy is None or sketch is None or run.deadline.has_passed():
            return
        if run.incumbent.rules_out(run.translator.cost(refused)):
            return
        with run.extension_point():
            violated = [each for each in listed(lazy(refused)) if violations(refused, each, "")]
        if violated:
            rows = [*sketch.network.side_rows, *sketch.network.rows_of(violated)]
            self._sketch = sketch._replace(network=replace(sketch.network, side_rows=rows))
            self.work += _SET_UP_WORK * sketch.network.graph.arc_count
            with run.deadline.limiting_set_up():
                self.heuristic = search_in(self._sketch, run.options.seed + len(rows)) or self.heuristic

    def construct(self) -> None:
        if self.heuristic is not None:
            with self._run.ledger.timing("heuristics"):
                self._offer(self.heuristic.greedy(self._run.deadline.has_passed), "greedy")

    def improve_now(self, start: list[Tour] | None, iterations: int) -> None:
        self.work += iterations * ITERATION_WORK
        with self._run.ledger.timing("heuristics"):
            self._offer(self._improve(start, iterations, 0.6), "local_search")

    def launch(self, start: list[Tour] | None, iterations: int) -> None:
        if self._pool is None:
            self.improve_now(start, iterations)
            return
        self.work += iterations * ITERATION_WORK
        self._due = self._run.ledger.work + iterations * ITERATION_WORK
        self._pending = self._pool.submit(self._improve, start, iterations, 0.95)

    def collect(self, early: bool = False) -> None:
        if self._pending is not None and (early or self._run.ledger.work >= self._due):
            with self._run.ledger.timing("heuristics"):
                while not wait([self._pending], 0.05).done:
                    self._run.poll()
                pending, self._pending = self._pending, None
                self._offer(pending.result(), "local_search")

    def interrupt(self) -> None:
        """End a run in progress, and take its plan."""
        self._closing = True
        self.collect(early=True)

    def close(self) -> None:
        """End a run in progress, and drop its plan."""
        self._closing = True
        if self._pool is not None:
            self._pool.shutdown()
