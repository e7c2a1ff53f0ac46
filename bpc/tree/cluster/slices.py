"""A worker's side of a search: solve a few nodes' subtrees for a while, and return what is left of them."""

import gc
import time
from collections import Counter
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
from master.gurobi_licence import release_environment
from master.lp import choose_solver

_LISTEN_SECONDS = 0.25
_RECALLED = "recalled"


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
    """The task that a worker runs. It keeps the graphs of the last job only, which bounds its memory."""
    state = vars(get_worker())
    # Taken out while in use, so that a session in which something failed is never used again.
    session = state.pop(__name__, None)
    if session is not None and session.name != job.name:
        session.close()
        session = None
    session = session or _Session(job, piece)
    try:
        outcome = session.work_on(piece)
    except BaseException:
        session.close()
        raise
    state[__name__] = session
    return outcome


def forget(name: str) -> None:
    """Free the memory that a job holds on this worker and its GPU."""
    state = vars(get_worker())
    if (session := state.pop(__name__, None)) is not None:
        if session.name == name:
            session.close()
        else:
            state[__name__] = session


class _Session:
    """What a worker keeps between slices: the graphs, the pricer, and what branching has learnt."""

    def __init__(self, job: Job, first: Slice) -> None:
        self.name = job.name
        self._run = run = Run(
            job.make_task, replace(job.options, lp=choose_solver(job.options.lp)), inf, job.limit
        )
        run.offer_written(first.plan, "coordinator")
        run.inherit_work(first.work)
        run.presolve(first.tree.graph_cutoff)
        self._improver = Improver(run)
        self._tree = Tree(run, self._improver, first.tree.graph_cutoff)
        self._news, self._heard = Variable(job.name, get_client()), 0.0
        self._last_plan: str | None = None
        run.watchers.append(self._listen)

    def work_on(self, piece: Slice) -> Outcome:
        run, tree, obstacle = self._run, self._tree, ""
        began = self._heard = time.monotonic()
        counts, work, run.interruption, run.lower_bound = run.counts.copy(), run.work, "", -inf
        run.offer_written(piece.plan, "coordinator")
        tree.graft(unpack(piece.tree, run.network))
        cost = run.cost
        try:
            while tree.peek():
                tree.solve_next()
                # A better plan ends the slice, so that the other workers soon prune by it too.
                if run.cost < cost or time.monotonic() - began >= piece.seconds:
                    break
        except StoppedError as error:
            obstacle = "" if run.interruption else str(error)
        tree.peek()
        left = pack(tree.frontier(), run.network, tree.graph_cutoff)
        tree.clear()
        counts = run.counts - counts
        del counts["plans_from_coordinator"]
        return Outcome(left, run.written_best(), counts, run.work - work, obstacle)

    def _listen(self) -> None:
        if time.monotonic() - self._heard < _LISTEN_SECONDS or self._run.interruption:
            return
        try:
            heard = self._news.get(timeout=1, callback_timeout=PATIENCE)
        except CONNECTION_ERRORS:
            heard = news(None, stop=True)  # the job is over, or its scheduler is gone
        self._heard = time.monotonic()
        if heard["stop"]:
            self._run.interruption = _RECALLED
        elif heard["plan"] and heard["plan"] != self._last_plan:
            self._last_plan = heard["plan"]
            self._run.offer_written(heard["plan"], "coordinator")

    def close(self) -> None:
        self._improver.close()
        del self._tree  # and with it the LPs, so that their licence can go
        gc.collect()
        release_environment()
