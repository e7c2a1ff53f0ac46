"""Getting binaries: from the cache, from compiler processes on all cores, or else from this process.

Numba compiles under one lock, and mostly in Python, so only processes compile side by side.
"""

import atexit
import logging
import os
import pickle
import subprocess
import sys
import threading
import weakref
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from gpu_pricing_jit import cache, clock
from gpu_pricing_jit.machine import Binary, available_cores
from gpu_pricing_jit.units import Unit

logger = logging.getLogger("gpu_pricing")

_MOST_PROCESSES = 8  # each takes some 300 MB
_IDLE_SECONDS = 5.0
_SILENT_SECONDS = 1.0
# The child sees the modules that this process sees, and does not run its main script.
_START = (
    "import pickle, sys; sys.path[:] = pickle.load(sys.stdin.buffer); "
    "from gpu_pricing_jit.compiler.server import serve; serve()"
)


@dataclass
class _Job:
    unit: Unit
    done: bool = False
    binary: Binary | None = None  # None once done, if no other process could compile it


class _Workshop:
    def __init__(self) -> None:
        self._changed = threading.Condition()
        self._jobs: dict[str, _Job] = {}
        self._queue: list[_Job] = []
        self._seen: weakref.WeakSet[Unit] = weakref.WeakSet()
        self._processes: set[subprocess.Popen[bytes]] = set()
        self._threads = self._idle = 0
        self._broken = not sys.executable or getattr(sys, "frozen", False)
        self._announced: set[str] = set()

    def order(self, units: Iterable[Unit]) -> None:
        with self._changed:
            for unit in units:
                if unit not in self._seen and unit.file_name and not cache.holds(unit.file_name):
                    self._submit(unit, unit.file_name)
                self._seen.add(unit)

    def obtain(self, unit: Unit, here: bool) -> Binary:
        with clock.paused():
            name = unit.file_name
            if name is not None and (binary := cache.read(name)):
                return binary
            if name is not None and (not here or name in self._jobs) and (binary := self._wait(unit, name)):
                return binary
            self.announce(unit)
            clock.count_compilation()
            binary = unit.compile()
            if name is not None and binary.portable and not cache.write(name, binary):
                self._jobs[name] = _Job(unit, True, binary)
            return binary

    def close(self) -> None:
        with self._changed:
            self._broken = True
            for process in self._processes:
                process.kill()

    def _submit(self, unit: Unit, name: str) -> _Job:
        if name not in self._jobs:
            job = self._jobs[name] = _Job(unit, done=self._broken)
            if not job.done:
                self._queue.append(job)
                if self._idle < len(self._queue) and self._threads < min(available_cores(), _MOST_PROCESSES):
                    self._threads += 1
                    threading.Thread(target=self._attend, name="gpu-pricing-compiler", daemon=True).start()
                self._changed.notify_all()
        return self._jobs[name]

    def _wait(self, unit: Unit, name: str) -> Binary | None:
        clock.count_compilation()
        with self._changed:
            job = self._submit(unit, name)
            self._queue.sort(key=lambda waiting: waiting is not job)
            while not self._changed.wait_for(lambda: job.done, _SILENT_SECONDS):
                self.announce(unit)
            return job.binary

    def announce(self, unit: Unit, kept: bool = True) -> None:
        if unit.label not in self._announced:
            first = " (once: later runs reuse it)" if kept else " (with numba.njit, in each run)"
            message = f"compiling {unit.label}" + ("" if self._announced else first)
            self._announced.add(unit.label)
            if logger.hasHandlers():
                logger.info("%s", message)
            elif sys.stderr is not None:
                with suppress(OSError, ValueError):
                    print(f"gpu-pricing: {message}", file=sys.stderr, flush=True)

    def _next_job(self) -> _Job | None:
        with self._changed:
            self._idle += 1
            self._changed.wait_for(lambda: self._queue, _IDLE_SECONDS)
            self._idle -= 1
            self._threads -= not self._queue
            return self._queue.pop(0) if self._queue else None

    def _attend(self) -> None:
        """Feed one process until the jobs run out."""
        process = None
        while job := self._next_job():
            name = job.unit.file_name or ""
            try:
                # Another process that shares the cache may have got there first.
                job.binary = cache.read(name) if cache.holds(name) else None
                if job.binary is None and not self._broken:
                    request = pickle.dumps((name, pickle.dumps(job.unit)))
                    process = process or self._start()
                    job.binary = _exchange(process, request)
                    if job.binary is not None:
                        cache.write(name, job.binary)
            except Exception as error:
                logger.debug("no other process could compile %s: %r", job.unit.name, error)
                self._broken |= isinstance(error, OSError | EOFError)
            with self._changed:
                job.done = True
                self._changed.notify_all()
        if process is not None:
            process.kill()
            process.communicate()
            with self._changed:
                self._processes.discard(process)

    def _start(self) -> "subprocess.Popen[bytes]":
        with self._changed:
            # In a session of its own, it does not hear a Ctrl-C that is meant to stop a search.
            process = subprocess.Popen(
                [sys.executable, "-P", "-c", _START],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=subprocess.DEVNULL,
                start_new_session=True,
                env=os.environ | {"OPENBLAS_NUM_THREADS": "1", "NUMBA_DISABLE_JIT": "0"},
            )
            self._processes.add(process)
        pickle.dump([os.path.abspath(entry) for entry in sys.path], process.stdin)  # type: ignore[arg-type]
        return process


def _exchange(process: Any, request: bytes) -> Binary | None:
    process.stdin.write(request)
    process.stdin.flush()
    return pickle.load(process.stdout)


_workshop = _Workshop()


def _forget_parent() -> None:
    global _workshop
    _workshop = _Workshop()


atexit.register(lambda: _workshop.close())
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_forget_parent)


def order(units: Iterable[Unit]) -> None:
    """Have these compiled in the background, in this order, unless the cache holds them."""
    _workshop.order(units)


def obtain(unit: Unit, here: bool = False) -> Binary:
    """The unit's binary. `here` is for code that another process may not be able to import."""
    return _workshop.obtain(unit, here)


def announce(unit: Unit, kept: bool) -> None:
    """Tell the user what the wait is for, and whether later runs will be spared it."""
    _workshop.announce(unit, kept)
