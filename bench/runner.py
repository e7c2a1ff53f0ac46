"""Running every solver on every case, instance by instance, so that all meet the same load and heat."""

import queue
import sys
import threading
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime
from pathlib import Path
from typing import NamedTuple

from bench import machine
from bench.cases import FAILURES, Case, Ours, Row
from bench.judging import against_others, against_reference
from bench.peers import Peer
from bench.remote import Cluster, RemoteWorker
from bench.store import Store
from bench.worker import Worker, measure_warm

# Beyond its time limit, a run may need this long to compile.
_GRACE_SECONDS = 300.0


class Settings(NamedTuple):
    solvers: Sequence[Ours | Peer]
    time_limit: float
    jobs: int = 1
    cluster: Cluster | None = None


class Runner:
    """Runs `settings.jobs` cases at once, each on a worker of its own."""

    def __init__(self, settings: Settings, store: Store) -> None:
        self._settings, self._store = settings, store
        cluster = settings.cluster
        self._machine, self._commit = (cluster or machine).describe(), machine.commit()
        self._workers = [RemoteWorker(cluster) if cluster else Worker() for _ in range(settings.jobs)]
        self._idle: queue.SimpleQueue[Worker | RemoteWorker] = queue.SimpleQueue()
        self._warm: set[tuple[Worker | RemoteWorker, Ours]] = set()
        self._stopping = threading.Event()

    def run(self, cases: Sequence[Case]) -> list[Row]:
        """A judged row for each case and each solver that takes it, from the store where possible."""
        for worker in self._workers:
            self._idle.put(worker)
        pool = ThreadPoolExecutor(self._settings.jobs)
        try:
            return [row for rows in pool.map(self._run_case, cases) for row in rows]
        finally:
            self._stopping.set()
            pool.shutdown(wait=False, cancel_futures=True)
            for worker in self._workers:
                worker.close()

    def _run_case(self, case: Case) -> list[Row]:
        worker = self._idle.get()
        try:
            rows = [
                self._row(case, solver, worker)
                for solver in self._settings.solvers
                if isinstance(solver, Ours) or solver.takes(case)
            ]
        finally:
            self._idle.put(worker)
        for row, fault in [(row, against_others(row, rows)) for row in rows]:
            row["fault"] = row["fault"] or fault
        return rows

    def _row(self, case: Case, solver: Ours | Peer, worker: Worker | RemoteWorker) -> Row:
        limit = self._settings.time_limit
        conditions = {
            "case": case.digest(),
            "solver": repr(solver) if isinstance(solver, Ours) else solver.version,
            "time_limit": limit,
            "jobs": self._settings.jobs,
            "machine": self._machine,
        }
        stored = self._store.find(conditions)
        row = {
            "suite": case.suite,
            "group": case.group,
            "instance": case.name,
            "solver": solver.label,
            **(stored or self._measure(case, solver, worker)),
        }
        if self._stopping.is_set():
            raise InterruptedError
        if stored is None:
            row["date"], row["commit"] = datetime.now(UTC).isoformat(timespec="seconds"), self._commit
            self._store.add(conditions, {name: row[name] for name in list(row)[3:]})
        row["proved"] = bool(row.get("proved"))
        row |= {
            "counted_seconds": min(row["seconds"], limit) if row["proved"] else limit,
            "reference": case.reference and case.reference.value,
            "fault": row.get("fault") or against_reference(row, case.reference),
            "peer": not isinstance(solver, Ours),
            "time_limit": limit,
            "jobs": self._settings.jobs,
        }
        if stored is None:
            cost = "" if row.get("cost") is None else f" {row['cost']:.10g}"
            outcome = f"{row['status']}{cost} in {row.get('seconds', limit):.3f} s {row['fault']}"
            print(f"{case.name} ({case.group}) {solver.label}: {outcome}".rstrip(), file=sys.stderr)
        return row

    def _measure(self, case: Case, solver: Ours | Peer, worker: Worker | RemoteWorker) -> Row:
        limit = self._settings.time_limit
        if self._stopping.is_set():
            raise InterruptedError
        if not isinstance(solver, Ours):
            return solver.run(case, limit)
        if isinstance(case.source, Path):
            case = case._replace(source=case.source.absolute())  # a remote worker has a folder of its own
        cold = (worker, solver) not in self._warm
        self._warm.add((worker, solver))
        row = worker.run(measure_warm, (case, solver, limit, cold), 2 * limit + _GRACE_SECONDS)
        if row["status"] in FAILURES:
            self._warm -= {(worker, other) for other in self._settings.solvers}
        return row
