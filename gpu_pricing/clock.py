"""A clock that stands still while Numba compiles or loads kernels, so that limits measure real work."""

import logging
import threading
import time
from typing import Any

from numba.core import event

logger = logging.getLogger("gpu_pricing")


class _CompilerWatch(event.Listener):
    """Numba's compiler lock is re-entrant, and is announced before it is won."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._depth, self._since, self._total = 0, 0.0, 0.0

    def on_start(self, _: Any) -> None:
        with self._lock:
            if self._depth == 0:
                self._since = time.perf_counter()
            self._depth += 1

    def on_end(self, _: Any) -> None:
        with self._lock:
            if self._depth == 1:
                self._total += time.perf_counter() - self._since
            self._depth = max(0, self._depth - 1)

    def now(self) -> float:
        with self._lock:
            return (self._since if self._depth else time.perf_counter()) - self._total


class _CompilerNotice(event.Listener):
    """Says once that the project's kernels are being compiled. Loading them from the cache is not that."""

    def __init__(self) -> None:
        self._said = False

    def on_start(self, happening: Any) -> None:
        module = getattr(getattr(happening.data["dispatcher"], "py_func", None), "__module__", None) or ""
        if not self._said and module.startswith(("gpu_pricing.", "bpc.")):
            self._said = True
            logger.info("compiling kernels, which can take a minute; they are cached for later runs")

    def on_end(self, _: Any) -> None:
        """Nothing is due at the end."""


_watch = _CompilerWatch()
event.register("numba:compiler_lock", _watch)
event.register("numba:compile", _CompilerNotice())

working_time = _watch.now
