"""Calls on chosen workers of a Dask cluster, which end, one way or another, even if the worker dies."""

import threading
import uuid
import warnings
from collections.abc import Callable
from concurrent.futures import CancelledError, Future
from contextlib import suppress
from typing import TYPE_CHECKING, Any

from bpc.core.errors import InputError

if TYPE_CHECKING:
    from distributed import Client

DASK_IS_MISSING = "a cluster needs Dask: pip install 'gpu-pricing[cluster]'"
# A scheduler that is silent for this many seconds counts as out of reach.
PATIENCE = 10.0
# What a client raises when it is closed, or its scheduler is gone, has no narrower base class.
CONNECTION_ERRORS = (Exception,)


class WorkerLostError(Exception):
    """The call has no result, through no fault that it could report."""


def connect(address: str) -> "Client":
    """A client of the scheduler at `address`. Raises InputError if there is none, or Dask is missing."""
    try:
        from distributed import Client
    except ImportError:
        raise InputError(DASK_IS_MISSING) from None
    if not address.strip():
        raise InputError("the scheduler's address is empty")
    try:
        return Client(address, timeout=PATIENCE, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"{address}: cannot reach a Dask scheduler there: {error}") from error


def require_client(client: Any) -> None:
    if getattr(client, "asynchronous", True) or getattr(client, "status", "") != "running":
        raise InputError(f"client must be a connected, synchronous distributed.Client, not {client!r}")


def threads_by_worker(client: "Client") -> dict[str, int] | None:
    """The workers' addresses and numbers of threads; None if the scheduler is out of reach."""
    try:
        return client.nthreads(callback_timeout=PATIENCE) if client.status == "running" else None
    except CONNECTION_ERRORS:
        return None


def paused_workers(client: "Client") -> set[str]:
    """Dask pauses a worker whose memory runs short. It then starts no task, and says nothing."""
    with suppress(*CONNECTION_ERRORS):
        workers = client.sync(client.scheduler.identity, n_workers=-1, callback_timeout=PATIENCE)["workers"]
        return {address for address, facts in workers.items() if facts["status"] != "running"}
    return set()


class Errand:
    """One call on one worker. Dask never moves it, so its owner must `abandon` it if the worker is gone.

    Attributes
    ----------
    outcome
        Gets the call's result or its exception, or else a WorkerLostError.
    """

    def __init__(self, client: "Client", worker: str, call: Callable[[], Any]) -> None:
        self.outcome: Future[Any] = Future()
        self._task: Any = None
        try:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Sending large graph")
                self._task = client.submit(call, key=f"gpu-pricing-{uuid.uuid4().hex}", workers=[worker])
        except Exception as error:
            self.outcome.set_exception(error if client.status == "running" else WorkerLostError(str(error)))
        else:
            # Fetching even a finished task's result blocks for ever if its worker has just died.
            threading.Thread(target=self._fetch, daemon=True).start()

    def _fetch(self) -> None:
        from distributed import KilledWorker

        try:
            self.outcome.set_result(self._task.result())
        except (KilledWorker, CancelledError) as error:
            self.outcome.set_exception(WorkerLostError(str(error)))
        except Exception as error:
            self.outcome.set_exception(error)

    def abandon(self) -> None:
        if self._task is not None and self._task.client.status == "running":
            with suppress(*CONNECTION_ERRORS):
                self._task.client.cancel([self._task], force=True)
