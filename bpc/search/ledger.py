"""A solve's account of its work, its time and its events."""

from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager

from gpu_pricing_jit.clock import working_time

# Heuristics catch up with their share of the work, so a run takes over only so much from another.
_MOST_INHERITED_WORK = 20.0


class Ledger:
    """Decisions use `work`, in nominal seconds reckoned from counts, so that no clock changes a result."""

    def __init__(self) -> None:
        self.work = 0.0
        self.counts: Counter[str] = Counter()
        self.times: dict[str, float] = {}
        self._timing = False

    def inherit_work(self, work: float) -> None:
        self.work = min(work, _MOST_INHERITED_WORK)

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
