"""A process that measures one run after another, and is replaced when it crashes or hangs."""

import ctypes
import gc
import multiprocessing
import re
import signal
from collections.abc import Callable
from contextlib import suppress
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

from bench.cases import Case, Ours, Row
from bench.measuring import measure
from gpu_pricing_jit.clock import compilations

_WARM_UP_SECONDS = 0.3


class Worker:
    """The process starts on first use."""

    def __init__(self) -> None:
        self._process: Any = None

    def run(self, function: Callable[..., Row], arguments: tuple[Any, ...], timeout: float) -> Row:
        """The function's row, or one whose status says how it failed."""
        if self._process is None:
            # CUDA and thread pools do not survive a fork.
            context = multiprocessing.get_context("spawn")
            self._pipe, far_end = context.Pipe()
            self._process = context.Process(target=_serve, args=(far_end,), daemon=True)
            self._process.start()
            far_end.close()
        process = self._process
        try:
            self._pipe.send((function, arguments))
            if self._pipe.poll(timeout):
                return self._pipe.recv()
            row = {"status": "hung", "fault": f"no answer in {timeout:g} s"}
        except (EOFError, OSError):
            process.join(5)
            row = {"status": "crashed", "fault": f"the process ended with status {process.exitcode}"}
        self.close()
        return row

    def close(self) -> None:
        process, self._process = self._process, None
        if process is not None:
            process.kill()
            process.join()


def _serve(pipe: Connection) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent decides, so that no cut-short run is stored
    with suppress(EOFError, BrokenPipeError):
        while True:
            function, arguments = pipe.recv()
            try:
                row = function(*arguments)
            except Exception as error:
                row = {"status": "error", "fault": f"{type(error).__name__}: {error}"}
            pipe.send(row)


def measure_warm(case: Case, ours: Ours, time_limit: float, warm_up: bool) -> Row:
    """`measure`, with the peak memory. A run that had to compile is repeated, since that disturbs both."""
    if warm_up:
        measure(case, ours, min(time_limit, _WARM_UP_SECONDS))
    for _ in range(2):
        resets, before = _reset_peak_memory(), compilations()
        row = measure(case, ours, time_limit)
        if compilations() == before:
            break
    return {**row, "peak_mb": _peak_megabytes() if resets else None}


def _reset_peak_memory() -> bool:
    """Give freed memory back and restart the high-water mark, which only Linux can."""
    gc.collect()
    with suppress(OSError, AttributeError, TypeError):
        ctypes.CDLL(None).malloc_trim(0)
    try:
        Path("/proc/self/clear_refs").write_text("5")
    except OSError:
        return False
    return True


def _peak_megabytes() -> float | None:
    found = re.search(r"VmHWM:\s*(\d+) kB", Path("/proc/self/status").read_text())
    return int(found[1]) * 1024 / 1e6 if found else None
