"""`solve`: from a problem to a checked plan."""

import math
import signal
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from math import inf

import numpy as np

from bpc.errors import InputError
from bpc.heuristics.annealing import Annealing
from bpc.heuristics.primal import first_plans
from bpc.options import Options, available_cores, techniques_of
from bpc.plan import Plan, Progress
from bpc.problems import Problem
from bpc.search.node_solver import NodeSolver
from bpc.search.run import OPTIMALITY_GAP, Run, StoppedError
from bpc.search.tree import Tree
from master.lp import choose_solver

# What the graphs, the duals and the engine's lists take for each arc, at their peak.
_BYTES_PER_ARC = 500
_MOST_HISTORY = 1000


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
) -> Plan:
    """Find the best plan and prove it, or stop early with the best plan so far and a valid bound.

    Ctrl-C stops the search as the time limit does. The same problem, seed and settings give the same plan,
    unless a time limit cuts in.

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

    Raises
    ------
    InputError
        If a setting or the starting plan is wrong.
    """
    if time_limit is not None and not time_limit >= 0:
        raise InputError(f"time_limit must not be negative, but is {time_limit}")
    if cutoff is not None and math.isnan(cutoff):
        raise InputError("cutoff is nan")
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
    if obstacle := run.formulation.obstacle():
        run.lower_bound = inf
        return _plan(run, obstacle.reason, list(obstacle.unservable))
    reason, unservable = "", []
    with _catching_interrupts(run):
        if start is not None:
            run.offer(run.formulation.tours_of(start), "start")
        annealing = first_plans(run)
        try:
            unservable = _search(run, annealing)
        except StoppedError as error:
            reason = str(error)
            annealing.collect(early=True)
        finally:
            annealing.close()
    return _plan(run, reason, unservable)


def _search(run: Run, annealing: Annealing) -> list[str]:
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
    run.check()
    if formulation.arc_count * _BYTES_PER_ARC > max(run.options.memory_limit, 1.0) * 1e9:
        raise StoppedError(
            f"the pricing graphs, of about {formulation.arc_count:,} arcs, exceed the memory limit"
        )
    run.stage = "first bound"
    with run.timing("first_bound"):
        bound = formulation.first_bound(run)
    run.lower_bound = max(run.lower_bound, min(bound, run.line))
    if run.rounded(bound) >= run.line:
        return []
    run.check()
    solver = NodeSolver(run, annealing)
    tree = Tree(run, solver)
    tree.add(replace(solver.root(), bound=bound))
    tree.explore()
    if run.lower_bound < inf:
        return []
    run.stage = "looking for the cause"
    if (named := formulation.unservable()) is not None:
        return named
    return [formulation.item_ids[item] for item in solver.pricing.unservable(np.array(required, dtype=int))]


@contextmanager
def _catching_interrupts(run: Run) -> Iterator[None]:
    """Turn the first Ctrl-C into a request to stop. A second one interrupts as usual."""
    if (
        threading.current_thread() is not threading.main_thread()
        or signal.getsignal(signal.SIGINT) is not signal.default_int_handler
    ):
        yield
        return

    def interrupt(*_: object) -> None:
        run.interruption = "interrupted"
        signal.signal(signal.SIGINT, signal.default_int_handler)

    signal.signal(signal.SIGINT, interrupt)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)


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
