"""The caller's side of a search on a cluster. It keeps the whole tree, and only lends nodes out."""

import logging
import time
import uuid
from collections import Counter
from concurrent.futures import FIRST_COMPLETED, wait
from contextlib import suppress
from dataclasses import replace
from functools import partial
from math import inf
from typing import NamedTuple

from distributed import Client, Variable, fire_and_forget

from bpc.core.errors import StoppedError
from bpc.heuristics.improver import Improver
from bpc.search.node import Node
from bpc.tree.checkpoints.packing import pack, unpack
from bpc.tree.cluster import slices
from bpc.tree.cluster.workers import (
    CONNECTION_ERRORS,
    PATIENCE,
    Errand,
    WorkerLostError,
    paused_workers,
    threads_by_worker,
)
from bpc.tree.tree import Frontier, Tree

logger = logging.getLogger("bpc")

_SLICE_SECONDS, _MOST_NODES = 0.5, 8
# How often the scheduler is asked who is there, and how soon again once it has failed to answer.
_CENSUS_SECONDS, _RETRY_SECONDS = 0.5, 120.0
# How long a stopping search waits for the workers to hand back their nodes.
_RECALL_SECONDS = 2.0
# A node that has been on this many lost workers is probably what kills them.
_MOST_LOSSES = 3


class Cluster(NamedTuple):
    """A client, and the settings that each worker resolves for itself unless the caller has fixed them."""

    client: Client
    lp: str
    threads: int | None


class _Loan(NamedTuple):
    nodes: list[Node]
    errand: Errand


class Coordinator:
    """A lent node closes only when its worker's answer arrives, so a lost worker costs nothing but time."""

    def __init__(self, cluster: Cluster, tree: Tree, improver: Improver) -> None:
        self._cluster, self._client = cluster, cluster.client
        self._tree, self._run, self._improver = tree, tree.run, improver
        self._name = f"gpu-pricing-{uuid.uuid4().hex}"
        self._news = Variable(self._name, self._client)
        self._threads: dict[str, int] = {}
        self._present: set[str] = set()
        self._borrowers: set[str] = set()
        self._barred: set[str] = set()
        self._paused: set[str] = set()
        self._loans: dict[str, _Loan] = {}
        self._losses: Counter[int] = Counter()
        self._lost_nodes: list[Node] = []  # kept alive, so that their ids in `_losses` stay theirs
        self._next_census, self._told_cost, self._obstacle = 0.0, -inf, ""

    def explore(self) -> None:
        """Solve nodes until none is left."""
        run, tree = self._run, self._tree
        try:
            while (node := tree.peek()) or self._loans:
                run.check()
                if self._obstacle:
                    raise StoppedError(self._obstacle)
                self._take_census()
                if node and not self._loans and (node.depth == 0 or not self._threads):
                    # The root is one long piece of work, and only here can checkpoints keep its cuts.
                    tree.solve_next()
                else:
                    self._share_out()
        except StoppedError:
            self._recall()
            raise
        finally:
            self._dismiss()

    def _share_out(self) -> None:
        run = self._run
        self._improver.collect()
        if run.incumbent.cost != self._told_cost:
            self._tell(stop=False)
        for worker in self._threads:
            if worker not in self._loans:
                self._lend(worker)
        run.reporter.stage = f"searching on {len(self._threads)} workers"
        with run.ledger.timing("waiting"):
            wait([loan.errand.outcome for loan in self._loans.values()], 0.05, FIRST_COMPLETED)
        self._collect()

    def _tell(self, stop: bool) -> None:
        self._told_cost = self._run.incumbent.cost
        if self._threads:
            with suppress(*CONNECTION_ERRORS):
                self._news.set(slices.news(self._run.incumbent.written(), stop), callback_timeout=PATIENCE)

    def _take_census(self) -> None:
        if time.monotonic() < self._next_census:
            return
        present = threads_by_worker(self._client)
        if present is None:
            logger.warning("the scheduler does not answer; the search goes on in this process")
        elif not present and (self._threads or not self._next_census):
            logger.warning("the cluster has no workers; until one joins, the search runs in this process")
        self._next_census = time.monotonic() + (_RETRY_SECONDS if present is None else _CENSUS_SECONDS)
        if not self._threads:
            self._told_cost = -inf
        paused = paused_workers(self._client) if present else set()
        for worker in paused - self._paused:
            logger.warning("worker %s is paused, perhaps for lack of memory; others take its nodes", worker)
        self._present, self._paused = set(present or ()), paused
        for worker in paused & self._loans.keys():
            nodes, errand = self._loans.pop(worker)
            errand.abandon()
            self._tree.settle(nodes, None)
        self._threads = {
            worker: count for worker, count in (present or {}).items() if worker not in self._barred | paused
        }
        for worker in [worker for worker in self._loans if worker not in self._threads]:
            self._lose(worker)

    def _lend(self, worker: str) -> None:
        run, tree = self._run, self._tree
        # While nodes are scarce a slice is one node, so that its children reach the idle workers at once.
        share = tree.size // (2 * len(self._threads))
        if nodes := tree.lend(min(max(1, share), _MOST_NODES)):
            threads = self._cluster.threads or self._threads[worker]
            options = replace(run.options, lp=self._cluster.lp, threads=threads)
            job = slices.Job(self._name, run.make_task, options, run.incumbent.limit)
            packed = pack(Frontier(nodes, inf, run.incumbent.cutoff), run.network, tree.graph_cutoff)
            piece = slices.Slice(
                packed, run.incumbent.written(), run.ledger.work, _SLICE_SECONDS if share else 0.0
            )
            self._borrowers.add(worker)
            self._loans[worker] = _Loan(
                nodes, Errand(self._client, worker, partial(slices.work_on, job, piece))
            )

    def _collect(self) -> None:
        for worker, (nodes, errand) in list(self._loans.items()):
            if not errand.outcome.done():
                continue
            error = errand.outcome.exception()
            if error is None:
                self._accept(nodes, errand.outcome.result())
                del self._loans[worker]
                continue
            del self._threads[worker]
            if isinstance(error, WorkerLostError):
                self._lose(worker)
            else:
                logger.warning("worker %s failed, and gets no more nodes: %r", worker, error)
                self._barred.add(worker)
                self._tree.settle(self._loans.pop(worker).nodes, None)
        self._tree.update_bound()

    def _accept(self, nodes: list[Node], outcome: slices.Outcome) -> None:
        run = self._run
        # The plan comes first: a checkpoint must never hold the pruning without the plan behind it.
        run.offer_written(outcome.plan, "workers")
        self._tree.settle(nodes, unpack(outcome.tree, run.network))
        run.ledger.counts.update(outcome.counts + Counter(slices=1, nodes_on_workers=outcome.counts["nodes"]))
        run.ledger.work += outcome.work
        self._obstacle = self._obstacle or outcome.obstacle

    def _lose(self, worker: str) -> None:
        nodes, errand = self._loans.pop(worker)
        errand.abandon()
        logger.warning("worker %s was lost; its nodes will be solved again", worker)
        self._tree.settle(nodes, None)
        self._run.ledger.counts["slices_lost"] += 1
        self._lost_nodes += nodes
        self._losses.update(map(id, nodes))
        if max(self._losses.values()) >= _MOST_LOSSES:
            self._obstacle = f"{_MOST_LOSSES} workers were lost on the same node; they may lack memory"

    def _recall(self) -> None:
        """Nodes that do not come back in time stay lent, and so open, as they were."""
        if self._loans:
            self._tell(stop=True)
            wait([loan.errand.outcome for loan in self._loans.values()], _RECALL_SECONDS)
            self._collect()

    def _dismiss(self) -> None:
        for loan in self._loans.values():
            loan.errand.abandon()
        if self._present and (self._borrowers or self._told_cost > -inf):
            with suppress(*CONNECTION_ERRORS):
                self._news.delete()
                # Those that are paused or have failed hold a licence too.
                for worker in self._borrowers & self._present:
                    fire_and_forget(
                        self._client.submit(slices.forget, self._name, workers=[worker], pure=False)
                    )
