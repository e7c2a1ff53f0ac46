"""Measuring on the workers of a Dask cluster, one run on each at a time."""

import threading
import time
from collections.abc import Callable
from concurrent.futures import wait
from functools import partial
from typing import Any

from bench import machine
from bench.cases import Row
from bpc import InputError
from bpc.tree.cluster.workers import Errand, WorkerLostError, connect, threads_by_worker

_CENSUS_SECONDS = 0.5
# How long a cluster with no usable worker is given to start one.
_EMPTY_SECONDS = 60.0
_MOST_TRIES = 3


class Cluster:
    """The workers that are there at the start set the number of jobs, and describe the machine.

    Attributes
    ----------
    threads
        The least number of threads that a worker was started with.
    """

    def __init__(self, address: str) -> None:
        self.client = connect(address)
        self._lock = threading.Lock()
        self._busy: set[str] = set()
        self._hung: set[str] = set()
        try:
            present = threads_by_worker(self.client)
            if not present:
                raise InputError(f"{address}: the scheduler has no workers")
            self.size, self.threads = len(present), min(present.values())
            self._machines = self._on_each(machine.describe)
        except BaseException:
            self.client.close()
            raise

    def _on_each(self, function: Callable[[], Any]) -> list[Any]:
        try:
            return list(self.client.run(function).values())
        except Exception as error:
            raise InputError(
                f"a worker cannot run the harness ({error!r}); start it with the checkout on PYTHONPATH"
            ) from error

    def describe(self) -> dict[str, str]:
        """As `machine.describe`, with all the values where the workers differ."""
        names = dict.fromkeys(name for facts in self._machines for name in facts)
        return {
            name: " / ".join(sorted({facts[name] for facts in self._machines if name in facts}))
            for name in names
        }

    def gpu_obstacle(self) -> str:
        return max(self._on_each(machine.gpu_obstacle))

    def claim(self, preferred: str | None) -> str | None:
        """A free worker's address, once there is one; None if the cluster stays without any."""
        deadline = time.monotonic() + _EMPTY_SECONDS
        while (present := threads_by_worker(self.client)) is not None and time.monotonic() < deadline:
            with self._lock:
                usable = present.keys() - self._hung
                if free := usable - self._busy:
                    address = preferred if preferred in free else min(free)
                    self._busy.add(address)
                    return address
            if usable:
                deadline = time.monotonic() + _EMPTY_SECONDS
            time.sleep(_CENSUS_SECONDS / 5)
        return None

    def release(self, address: str, hung: bool) -> None:
        with self._lock:
            self._busy.remove(address)
            if hung:
                self._hung.add(address)


class RemoteWorker:
    """Stands in for `bench.worker.Worker`. It stays with one Dask worker while it can."""

    def __init__(self, cluster: Cluster) -> None:
        self._cluster = cluster
        self._address: str | None = None
        self._closed = False

    def run(self, function: Callable[..., Row], arguments: tuple[Any, ...], timeout: float) -> Row:
        """The function's row, or one whose status says how it failed. A lost run is begun again."""
        for _ in range(_MOST_TRIES):
            address = self._address = None if self._closed else self._cluster.claim(self._address)
            if address is None:
                return {"status": "crashed", "fault": "the cluster has no worker left"}
            row = None
            try:
                row = self._try(address, partial(function, *arguments), timeout)
            finally:
                self._cluster.release(address, hung=row is not None and row["status"] == "hung")
            if row is not None:
                return row
        return {"status": "crashed", "fault": f"{_MOST_TRIES} workers were lost during this run"}

    def _try(self, address: str, call: Callable[[], Row], timeout: float) -> Row | None:
        client, deadline = self._cluster.client, time.monotonic() + timeout
        errand = Errand(client, address, call)
        while not wait([errand.outcome], _CENSUS_SECONDS).done:
            lost = self._closed or address not in (threads_by_worker(client) or ())
            if lost or time.monotonic() > deadline:
                errand.abandon()
                return None if lost else {"status": "hung", "fault": f"no answer in {timeout:g} s"}
        try:
            return errand.outcome.result()
        except WorkerLostError:
            return None
        except Exception as error:
            return {"status": "error", "fault": f"{type(error).__name__}: {error}"}

    def close(self) -> None:
        self._closed = True
