"""A worker's side of a search: solve a few nodes' subtrees for a while, and return what is left of them."""

import gc
import threading
import time
from collections import Counter, deque
from collections.abc import Callable
from dataclasses import replace
from math import inf
from typing import NamedTuple

from distributed import Variable, get_client, get_worker

from bpc.core.errors import StoppedError
from bpc.core.options import Options
from bpc.heuristics.improver import Improver
from bpc.model.task import Task
from bpc.search.run import Run
from bpc.tree.checkpoints.packing import PackedTree, pack, unpack
from bpc.tree.cluster.workers import CONNECTION_ERRORS, PATIENCE
from bpc.tree.tree import Tree
from master.gurobi_licence import Lease
from master.lp import choose_solver

_LISTEN_SECONDS = 0.25
_RECALLED = "recalled"
_MOST_FORGOTTEN = 1000  # jobs; no slice outlasts so many later ones


class Job(NamedTuple):
    """One solve. `name` also names the Dask variable that holds its `news`."""

    name: str
    make_task: Callable[[], Task]
    options: Options
    limit: float


class Slice(NamedTuple):
    """A worker finishes one node, and begins no other after `seconds`."""

    tree: PackedTree
    plan: str | None
    work: float
    seconds: float


class Outcome(NamedTuple):
    """`obstacle`, if not empty, is why a node cannot be solved under these settings."""

    tree: PackedTree
    plan: str | None
    counts: Counter[str]
    work: float
    obstacle: str


def news(plan: str | None, stop: bool) -> dict[str, object]:
    """What the workers hear in the middle of a slice."""
    return {"plan": plan, "stop": stop}


def work_on(job: Job, piece: Slice) -> Outcome:
    """The task that a worker runs, on any of its threads."""
    shelf = _shelf()
    if job.name in shelf.forgotten:
        return Outcome(piece.tree, None, Counter(), 0.0, "")
    # Taken out while in use, so that a session in which something failed is never used again.
    session = shelf.swap(None)
    if session is not None and session.name != job.name:
        session.close()
        session = None
    lease = Lease() if session is None else session.lease
    try:
        with lease.in_use():
            session = session or _Session(job, piece, lease)
            outcome = session.work_on(piece)
    except BaseException:
        (session or lease).close()
        raise
    # A slice that was cancelled runs on, beside the next slice or after its job has ended.
    if (spare := shelf.swap(session)) is not None:
        spare.close()
    return outcome


def forget(name: str) -> None:
    """Free the memory and the licence that a job holds on this worker and its GPU."""
    if (session := _shelf().forget(name)) is not None:
        session.close()


class _Shelf:
    """Where a worker keeps a session between slices. It has room for one, which bounds its memory."""

    def __init__(self) -> None:
        self.forgotten: deque[str] = deque(maxlen=_MOST_FORGOTTEN)
        self._session: _Session | None = None
        self._lock = threading.Lock()

    def swap(self, session: "_Session | None") -> "_Session | None":
        """Returns what was here, or the given session itself if its job has been forgotten."""
        with self._lock:
            if session is None or session.name not in self.forgotten:
                session, self._session = self._session, session
            return session

    def forget(self, name: str) -> "_Session | None":
        """Returns the job's session, if it is here."""
        with self._lock:
            self.forgotten.append(name)
            if self._session is None or self._session.name != name:
                return None
            session, self._session = self._session, None
            return session


def _shelf() -> _Shelf:
    return vars(get_worker()).setdefault(__name__, _Shelf())


class _Session:
    """What a worker keeps between slices: the graphs, the pricer, and what branching has learnt."""

    def __init__(self, job: Job, first: Slice, lease: Lease) -> None:
        self.name, self.lease = job.name, lease
        self._run = run = Run(
            job.make_task, replace(job.options, lp=choose_solver(job.options.lp)), limit=job.limit
        )
        run.offer_written(first.plan, "coordinator")
        run.ledger.inherit_work(first.work)
        run.presolve(first.tree.graph_cutoff)
        self._improver = Improver(run)
        self._tree = Tree(run, self._improver, first.tree.graph_cutoff)
        self._news, self._heard = Variable(job.name, get_client()), 0.0
        self._last_plan: str | None = None
        run.reporter.watchers.append(self._listen)

    def work_on(self, piece: Slice) -> Outcome:
        run, tree, obstacle = self._run, self._tree, ""
        began = self._heard = time.monotonic()
        counts, work = run.ledger.counts.copy(), run.ledger.work
        run.deadline.interruption, run.lower_bound = "", -inf
        run.offer_written(piece.plan, "coordinator")
        tree.graft(unpack(piece.tree, run.network))
        cost = run.incumbent.cost
        try:
            while tree.peek():
                tree.solve_next()
                # A better plan ends the slice, so that the other workers soon prune by it too.
                if run.incumbent.cost < cost or time.monotonic() - began >= piece.seconds:
                    break
        except StoppedError as error:
            obstacle = "" if run.deadline.interruption else str(error)
        tree.peek()
        left = pack(tree.frontier(), run.network, tree.graph_cutoff)
        tree.clear()
        counts = run.ledger.counts - counts
        del counts["plans_from_coordinator"]
        return Outcome(left, run.incumbent.written(), counts, run.ledger.work - work, obstacle)

    def _listen(self) -> None:
        if time.monotonic() - self._heard < _LISTEN_SECONDS or self._run.deadline.interruption:
            return
        try:
            heard = self._news.get(timeout=1, callback_timeout=PATIENCE)
        except CONNECTION_ERRORS:
            heard = news(None, stop=True)  # the job is over, or its scheduler is gone
        self._heard = time.monotonic()
        if heard["stop"]:
            self._run.deadline.interruption = _RECALLED
        elif heard["plan"] and heard["plan"] != self._last_plan:
            self._last_plan = heard["plan"]
            self._run.offer_written(heard["plan"], "coordinator")

    def close(self) -> None:
        self._improver.close()
        self.lease.close()
        del self._tree  # and with it the pricer's memory
        gc.collect()
