"""A clock that stands still while code is compiled or loaded, so that limits measure real work."""

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager


class _Clock:
    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._depth, self._since, self._total = 0, 0.0, 0.0
        self.compilations = 0

    @contextmanager
    def paused(self) -> Iterator[None]:
        with self._lock:
            self._since = self._since if self._depth else time.perf_counter()
            self._depth += 1
        try:
            yield
        finally:
            with self._lock:
                self._depth -= 1
                self._total += 0.0 if self._depth else time.perf_counter() - self._since

    def now(self) -> float:
        with self._lock:
            return (self._since if self._depth else time.perf_counter()) - self._total


_clock = _Clock()
paused = _clock.paused
working_time = _clock.now


def count_compilation() -> None:
    _clock.compilations += 1


def compilations() -> int:
    """How often this process has had to wait for a compiler."""
    return _clock.compilations
