"""Running Gurobi so that a solve can be stopped, and Ctrl-C stays the caller's."""

import ctypes
import math
import os
import signal
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from master.stopping import Aside, never

_INTERRUPTED, _IN_PROGRESS = 11, 14
_LONGEST_PAUSE = 0.002


@contextmanager
def keeping_ctrl_c() -> Iterator[None]:
    """Gurobi puts the handler back with other flags, under which Ctrl-C no longer ends a blocking read."""
    if os.name != "posix":
        yield
        return
    sigaction, action = ctypes.CDLL(None).sigaction, ctypes.create_string_buffer(512)
    sigaction(signal.SIGINT, None, action)
    try:
        yield
    finally:
        sigaction(signal.SIGINT, action, None)


def optimise(model: Any, stop: Callable[[], bool]) -> None:
    """Solve, and poll `stop` on the calling thread meanwhile."""
    # A plain `optimize` takes over Ctrl-C, and drops one that comes as a short solve ends.
    if not _can_solve_in_the_background(model):
        _optimise_plainly(model, stop)
        return
    model.optimizeAsync()
    try:
        await_end(model, lambda: model.Status, stop)
    finally:
        model.sync()


def _can_solve_in_the_background(model: Any) -> bool:
    """From version 12 on."""
    return hasattr(type(model), "optimizeAsync")


def await_end(model: Any, status: Callable[[], int], stop: Callable[[], bool]) -> None:
    """Wait for a solve in the background, and end it once `stop` holds or raises. `sync` must follow."""
    if stop is never:
        return
    began = time.monotonic()
    try:
        while status() == _IN_PROGRESS and not stop():
            time.sleep(min((time.monotonic() - began) / 50, _LONGEST_PAUSE))
    finally:
        while status() == _IN_PROGRESS:
            model.terminate()
            time.sleep(_LONGEST_PAUSE)


def _optimise_plainly(model: Any, stop: Callable[[], bool]) -> None:
    was_asked = False

    def terminate() -> None:
        nonlocal was_asked
        was_asked = True
        model.terminate()

    with keeping_ctrl_c():
        if stop is never:
            model.optimize()
        else:
            Aside(model.optimize, terminate).run(stop, math.inf)
    if model.Status == _INTERRUPTED and not was_asked:
        signal.raise_signal(signal.SIGINT)  # Gurobi took it.
