"""`solve`: from a problem to a checked plan."""

import math
import os
import signal
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from math import inf
from typing import TYPE_CHECKING

import numpy as np

from bpc.checkpoints.keeper import Keeper
from bpc.cluster.workers import require_client
from bpc.errors import InputError
from bpc.heuristics.annealing import Annealing
from bpc.heuristics.primal import first_plans
from bpc.options import Options, techniques_of
from bpc.plan import Plan, Progress
from bpc.problems import Problem
from bpc.search.run import OPTIMALITY_GAP, Run, StoppedError
from bpc.search.tree import Tree
from gpu_pricing.cpu.backend import prefetch_engine
from gpu_pricing.jit import prefetch
from gpu_pricing.jit.machine import available_cores
from master.lp import choose_solver

if TYPE_CHECKING:
    from distributed import Client

    from bpc.cluster.coordinator import Cluster

# What the graphs, the duals and the engine's lists take for each arc, at their peak.
_BYTES_PER_ARC = 500
_MOST_HISTORY = 1000
_LATER_KERNELS = (
    ("capacity_cuts", "bpc.cuts.capacity_search"),
    ("subset_row_cuts", "bpc.cuts"),
    ("enumeration", "bpc.search"),
    ("strong_branching", "bpc.branching"),
)


def solve(
    problem: Problem,
    *,
    time_limit: float | None = None,
    gap: float = OPTIMALITY_GAP,
    cutoff: float | None = None,
    start: Plan | None = None,
    progress: Callable[[Progress], None] | None = None,
    preset: str = "default",
    without: Iterable[str] = (),
    backend: str = "auto",
    device: int = 0,
    lp: str = "auto",
    threads: int | None = None,
    memory_limit: float | None = None,
    seed: int = 0,
    checkpoint: str | os.PathLike[str] | None = None,
    checkpoint_interval: float = 60.0,
    client: "Client | None" = None,
) -> Plan:
    """Find the best plan and prove it, or stop early with the best plan so far and a valid bound.

    Ctrl-C stops the search as the time limit does. The same problem, seed and settings give the same plan,
    unless a time limit cuts in, or the search is resumed or runs on a cluster.

    Parameters
    ----------
    time_limit
        In seconds, compilation aside.
    gap
        Stop once the plan is within this fraction of the bound. Only 1e-6 or less counts as optimal.
    cutoff
        Seek no plan dearer than this. If there is none, the status is ``"unknown"`` and the bound says so.
    start
        A plan to begin from. It must pass the checker.
    progress
        Called on the calling thread, several times a second and with each better plan.
    preset, without
        ``"default"``, ``"paper"`` or ``"fast"`` (stop after the root's bound and one dive), and the names
        of techniques to switch off; see docs/solver.md.
    backend, device
        Where pricing runs: ``"auto"``, ``"cpu"`` or ``"cuda"``, and on which GPU.
    lp
        ``"gurobi"``, ``"highs"``, or ``"auto"``: Gurobi if its licence has no size limit.
    memory_limit
        For labels, in gigabytes; 4 by default.
    checkpoint, checkpoint_interval
        A file in which to save the search, every so many seconds and when it ends. If the file exists, the
        search goes on from it. SIGTERM then acts as Ctrl-C does. See docs/checkpoints.md.
    client
        A ``distributed.Client``, among whose workers the tree is shared out. See docs/cluster.md.

    Raises
    ------
    InputError
        If a setting or the starting plan is wrong, or the checkpoint cannot be written or resumed.
    """
    if time_limit is not None and not time_limit >= 0:
        raise InputError(f"time_limit must not be negative, but is {time_limit}")
    if cutoff is not None and math.isnan(cutoff):
        raise InputError("cutoff is nan")
    if not checkpoint_interval >= 0:
        raise InputError(f"checkpoint_interval must not be negative, but is {checkpoint_interval}")
    cluster = None
    if client is not None:
        require_client(client)
        from bpc.cluster.coordinator import Cluster

        cluster = Cluster(client, lp, threads)
    if start is not None and (faults := problem.check(start)):
        raise InputError(f"the starting plan fails the check: {faults[0]}")
    options = Options(
        preset=preset,
        techniques=techniques_of(preset, without),
        backend=backend,
        device=device,
        lp=lp,
        threads=available_cores() if threads is None else threads,
        seed=seed % 2**31,
        gap=gap,
        memory_limit=4.0 if memory_limit is None else memory_limit,
    )
    options = replace(options, lp=choose_solver(lp))
    run = Run(
        problem,
        options,
        inf if time_limit is None else time_limit,
        inf if cutoff is None else cutoff,
        progress,
    )
    keeper = None if checkpoint is None else Keeper(checkpoint, checkpoint_interval, run)
    if obstacle := run.formulation.obstacle():
        run.lower_bound = inf
        return _plan(run, obstacle.reason, list(obstacle.unservable))
    _prefetch(run)
    reason, unservable = "", []
    with _catching_signals(run, [signal.SIGINT, signal.SIGTERM] if keeper else [signal.SIGINT]):
        if start is not None:
            run.offer(run.formulation.tours_of(start), "start")
        annealing = first_plans(run)
        try:
            unservable = _search(run, annealing, keeper, cluster)
        except StoppedError as error:
            reason = str(error)
            annealing.collect(early=True)
        finally:
            annealing.close()
        if keeper:
            keeper.save()
    return _plan(run, reason, unservable)


def _prefetch(run: Run) -> None:
    """Compile what the cache lacks beside the search, in the order in which it will be needed."""
    if run.formulation.item_ids and run.formulation.most_routes:
        prefetch_engine(then=f"bpc.problems.{run.problem.kind}")
        prefetch("bpc.columns", "bpc.rows")
        prefetch(*(module for technique, module in _LATER_KERNELS if run.options.uses(technique)))


def _search(run: Run, annealing: Annealing, keeper: Keeper | None, cluster: "Cluster | None") -> list[str]:
    """Returns the ids of what cannot be served, if there turns out to be no plan."""
    formulation = run.formulation
    required = [
        item for item, name in enumerate(formulation.item_ids) if name not in formulation.optional_ids
    ]
    if not formulation.item_ids or not formulation.most_routes:
        if not run.problem.check(Plan("feasible", 0.0, None)):
            run.offer([], "master")
            run.lower_bound = 0.0
            return []
        run.lower_bound = inf
        return formulation.unservable() or [formulation.item_ids[item] for item in required]
    if -inf < run.lower_bound < inf and run.rounded(run.lower_bound) >= run.line:
        return []  # the checkpoint answers already, and its tree stays as it is for a stricter run
    run.check()
    if formulation.arc_count * _BYTES_PER_ARC > max(run.options.memory_limit, 1.0) * 1e9:
        raise StoppedError(
            f"the pricing graphs, of about {formulation.arc_count:,} arcs, exceed the memory limit"
        )
    run.stage, graph_line = "first bound", keeper.graph_line() if keeper else run.line
    with run.timing("first_bound"), run.holding_line(graph_line):
        bound = max(formulation.first_bound(run), formulation.least_cost)
    run.lower_bound = max(run.lower_bound, min(bound, run.line))
    if run.rounded(bound) >= run.line:
        return []
    run.check()
    tree = Tree(run, annealing, graph_line)
    solver = tree.solver
    root = replace(solver.root(), bound=run.lower_bound)
    if keeper:
        keeper.attach(tree, root)
    else:
        tree.add(root)
    _explore(tree, annealing, cluster)
    if run.lower_bound < inf:
        return []
    run.stage = "looking for the cause"
    if (named := formulation.unservable()) is not None:
        return named
    return [formulation.item_ids[item] for item in solver.pricing.unservable(np.array(required, dtype=int))]


def _explore(tree: Tree, annealing: Annealing, cluster: "Cluster | None") -> None:
    """However it ends, the run's lower bound is up to date."""
    try:
        if cluster is None:
            tree.explore()
        else:
            from bpc.cluster.coordinator import Coordinator

            Coordinator(cluster, tree, annealing).explore()
    finally:
        tree.update_bound()


@contextmanager
def _catching_signals(run: Run, numbers: list[signal.Signals]) -> Iterator[None]:
    """Turn the first of each signal into a request to stop, unless the caller handles it.

    A second Ctrl-C interrupts as usual. SIGTERM may come twice from a batch system, so it stays caught.
    """
    usual = {signal.SIGINT: signal.default_int_handler, signal.SIGTERM: signal.SIG_DFL}
    on_main_thread = threading.current_thread() is threading.main_thread()
    caught = {
        number: handler
        for number in numbers
        if on_main_thread and (handler := signal.getsignal(number)) is usual[number]
    }

    def interrupt(number: int, _: object) -> None:
        run.interruption = "interrupted"
        if number == signal.SIGINT:
            signal.signal(signal.SIGINT, signal.default_int_handler)

    for number in caught:
        signal.signal(number, interrupt)
    try:
        yield
    finally:
        for number, handler in caught.items():
            signal.signal(number, handler)


def _plan(run: Run, reason: str, unservable: list[str]) -> Plan:
    # The formulation's least cost is a bound too, and may close the root before it is solved.
    known = max(run.lower_bound, run.formulation.least_cost)
    bound = run.rounded(known) if known > -inf else None
    if run.cost < inf:
        proved = bound is not None and run.cost - bound <= OPTIMALITY_GAP * run.magnitude
        if proved and run.magnitude > abs(run.cost):
            bound = run.cost  # next to zero, the LP solver's noise would read as a wide relative gap
        status, message = (
            ("optimal", "") if proved else ("feasible", reason or "the gap asked for was reached")
        )
    elif bound == inf:
        status, bound = "infeasible", None
        named = ", ".join(unservable[:20]) + (
            f" and {len(unservable) - 20} more" if len(unservable) > 20 else ""
        )
        causes = (f"no route can serve {named}" if unservable else "", reason)
        message = ": ".join(filter(None, causes)) or (
            f"{run.formulation.scarce} cannot serve everything in one plan"
        )
    else:
        status, message = "unknown", reason or f"no plan costs {run.cutoff:g} or less"
    run.stage = "done"
    run.report()
    seconds = run.seconds
    times = {f"{name}_seconds": value for name, value in sorted(run.times.items())}
    statistics = {"lp": run.options.lp, **dict(sorted(run.counts.items())), **times}
    statistics["other_seconds"] = seconds - sum(times.values())
    history = run.history[:: -(1 + len(run.history) // _MOST_HISTORY)][::-1]
    cost = run.cost if run.cost < inf else None
    return Plan(
        status,
        cost,
        bound,
        run.routes,
        seconds,
        message,
        tuple(unservable),
        statistics,
        tuple(history),
        run.problem,
    )
