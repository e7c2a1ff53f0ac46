"""Long calls of a solver, during which the calling thread stays free to handle signals and to end them."""

import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, wait

_THREAD = "gpu-pricing-solver"
_POLL_SECONDS = 0.02
# A run that is reckoned to take less is not watched, since watching costs more than a small run does.
_BRIEF_SECONDS = 0.4


def never() -> bool:
    return False


def has_stragglers() -> bool:
    """Whether a call that was left to end by itself has yet to. Python would wait for it before it exits."""
    return any(thread.name == _THREAD for thread in threading.enumerate())


def may_take_long(rows: int, entries: int, pivots: int | None) -> bool:
    """Whether a simplex run may, if its basis fills in, last too long to wait for."""
    return (10 * rows if pivots is None else pivots) * (3e-9 * rows**2 + 2e-9 * entries) > _BRIEF_SECONDS


class Aside:
    """A call on a thread of its own, which `interrupt` asks to end."""

    def __init__(self, work: Callable[[], object], interrupt: Callable[[], object]) -> None:
        self._work, self._interrupt = work, interrupt
        self._outcome: Future[None] = Future()
        self._has_begun = threading.Event()

    @property
    def is_running(self) -> bool:
        return self._outcome.running()

    def run(self, stop: Callable[[], bool], grace: float) -> bool:
        """Return whether the call has ended. Raises what it raises.

        Once `stop` holds or raises, the call has `grace` seconds to end, and is then left to end by itself.
        """
        outcome = self._outcome
        try:
            # Not a daemon: a thread that comes back from C++ while Python shuts down aborts the process.
            threading.Thread(target=self._attend, name=_THREAD).start()
            self._has_begun.wait()
            while not wait([outcome], _POLL_SECONDS).done and not stop():
                pass
        finally:
            outcome.cancel()  # in case Ctrl-C came before it began
            give_up = time.monotonic() + grace
            while outcome.running() and time.monotonic() < give_up:
                self._interrupt()  # Repeated, since a solver forgets a request that comes before it begins.
                wait([outcome], _POLL_SECONDS)
        if outcome.running():
            return False
        outcome.result()
        return True

    def join(self) -> None:
        if self.is_running:
            wait([self._outcome])

    def _attend(self) -> None:
        if self._outcome.set_running_or_notify_cancel():
            self._has_begun.set()
            try:
                self._work()
                self._outcome.set_result(None)
            except BaseException as error:
                self._outcome.set_exception(error)
