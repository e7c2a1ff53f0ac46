"""A solve's progress, for the caller and for the result's history."""

from collections.abc import Callable
from math import inf

from bpc.core.deadline import Deadline
from bpc.core.errors import users_code
from bpc.core.plan import Progress
from bpc.search.incumbent import Incumbent
from bpc.search.ledger import Ledger

_REPORT_SECONDS = 0.2


class Reporter:
    """Its reports include the task's `constant`, which the search's costs and bounds leave out."""

    def __init__(
        self,
        incumbent: Incumbent,
        ledger: Ledger,
        deadline: Deadline,
        constant: float,
        progress: Callable[[Progress], None] | None,
    ) -> None:
        self._incumbent, self._ledger, self._deadline = incumbent, ledger, deadline
        self._constant, self._progress, self._reported = constant, progress, -inf
        self.open_nodes, self.stage = 0, "starting"
        self.history: list[Progress] = []
        self.watchers: list[Callable[[], None]] = []  # called with each report

    def is_due(self) -> bool:
        return self._deadline.seconds - self._reported >= _REPORT_SECONDS

    def mute(self) -> None:
        """Report to nobody from now on."""
        self._progress, self.watchers = None, []

    def report(self, lower_bound: float) -> None:
        bound = self._incumbent.rounded(lower_bound) if lower_bound > -inf else inf
        self._reported, nodes = self._deadline.seconds, self._ledger.counts["nodes"]
        finite = (value + self._constant if value < inf else None for value in (bound, self._incumbent.cost))
        now = Progress(self._reported, next(finite), next(finite), nodes, self.open_nodes, self.stage)
        last = self.history[-1] if self.history else None
        if last is None or (last.lower_bound, last.cost) != (now.lower_bound, now.cost):
            self.history.append(now)
        if self._progress:
            with users_code():
                self._progress(now)
        for watcher in self.watchers:
            watcher()
