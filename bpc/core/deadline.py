"""When a solve must end: at its time limit, or on a signal."""

import signal
import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from math import inf
from typing import TypeVar

from bpc.core.errors import StoppedError
from gpu_pricing_jit.clock import working_time

# Set-up may overrun by this many seconds, so that a small problem is checked, and gets a plan, in no time.
_GRACE = 0.4
_STEPS_PER_CHECK = 256

Step = TypeVar("Step")


class Deadline:
    """Its clock starts when it is made. `interruption` says why to stop before the limit, if at all."""

    def __init__(self, limit: float = inf) -> None:
        self._began, self._limit, self.interruption = working_time(), limit, ""

    @property
    def seconds(self) -> float:
        return working_time() - self._began

    @property
    def seconds_left(self) -> float:
        return self._limit - self.seconds

    def has_passed(self) -> bool:
        """Safe on any thread."""
        return bool(self.interruption) or self.seconds_left <= 0

    def error(self) -> StoppedError:
        return StoppedError(self.interruption or "the time limit was reached")

    @contextmanager
    def limiting_set_up(self) -> Iterator[None]:
        """Meanwhile `check_set_up` may raise StoppedError. Nothing that holds a plan may run in here."""
        token = _limiting.set(self)
        try:
            yield
        finally:
            _limiting.reset(token)

    @contextmanager
    def catching_signals(self, with_sigterm: bool) -> Iterator[None]:
        """Turn each signal that would raise KeyboardInterrupt into a request to stop.

        `with_sigterm` adds SIGTERM, unless the caller handles it. A second Ctrl-C interrupts as usual. The
        others may come twice from a batch system, so they stay caught.
        """
        numbers = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name)]
        on_main_thread = threading.current_thread() is threading.main_thread()
        caught = {
            number: handler
            for number in (numbers if on_main_thread else ())
            if (handler := signal.getsignal(number)) is signal.default_int_handler
            or (with_sigterm and (number, handler) == (signal.SIGTERM, signal.SIG_DFL))
        }

        def interrupt(number: int, _: object) -> None:
            self.interruption = "interrupted"
            if number == signal.SIGINT:
                signal.signal(signal.SIGINT, signal.default_int_handler)

        for number in caught:
            signal.signal(number, interrupt)
        try:
            yield
        finally:
            for number, handler in caught.items():
                signal.signal(number, handler)


_limiting: ContextVar[Deadline | None] = ContextVar("deadline", default=None)


def check_set_up() -> None:
    """For code that builds tables and graphs, whether in a solve or not."""
    deadline = _limiting.get()
    if deadline is not None and deadline.has_passed() and deadline.seconds > _GRACE:
        raise deadline.error()


def checking(steps: Iterable[Step], every: int = _STEPS_PER_CHECK) -> Iterator[Step]:
    """The steps, with `check_set_up` between every so many."""
    for count, step in enumerate(steps):
        if count and not count % every:
            check_set_up()
        yield step
