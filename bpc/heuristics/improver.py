"""Running a client's local search, beside the tree search when there is a second thread."""

from concurrent.futures import Future, ThreadPoolExecutor, wait
from math import inf

from bpc.model.task import Tour
from bpc.search.run import Run

ITERATION_WORK = 1e-5
_CHECK_SECONDS = 4e-4  # for each item: what it takes to describe and check the plan afterwards


class Improver:
    """A run's plan is taken up after a set amount of the search's work, never when the run happens to end.

    That keeps the whole solve repeatable.
    """

    def __init__(self, run: Run) -> None:
        self._run = run
        self.heuristic = None if run.task.local_search is None else run.task.local_search(run.options.seed)
        self._pool = ThreadPoolExecutor(1, "local-search") if run.options.threads > 1 else None
        self._pending: Future[list[Tour] | None] | None = None
        self._due, self._closing = inf, False
        self.work = 0.0
        self.postponed = 0  # the iterations of a first run that waits; any other run takes its place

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

    def improve_now(self, start: list[Tour] | None, iterations: int) -> None:
        self.work += iterations * ITERATION_WORK
        with self._run.ledger.timing("heuristics"):
            self._run.offer(self._improve(start, iterations, 0.6), "local_search")

    def launch(self, start: list[Tour] | None, iterations: int) -> None:
        self.postponed = 0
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
                self._run.offer(pending.result(), "local_search")

    def interrupt(self) -> None:
        """End a run in progress, and take its plan."""
        self._closing = True
        self.collect(early=True)

    def close(self) -> None:
        """End a run in progress, and drop its plan."""
        self._closing = True
        if self._pool is not None:
            self._pool.shutdown()
