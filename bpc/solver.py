"""`solve`: from a problem to a checked plan, or from a model to a checked solution."""

import math
import os
from collections.abc import Callable, Iterable
from contextlib import nullcontext
from dataclasses import replace
from functools import partial
from math import inf
from typing import TYPE_CHECKING, Any, overload

from bpc.core.deadline import Deadline
from bpc.core.errors import InputError, StoppedError
from bpc.core.options import Options, techniques_of
from bpc.core.plan import Plan, Progress
from bpc.core.tuning import Tuning
from bpc.model import Model, Path, Solution
from bpc.model.checker import check_solution
from bpc.model.precision import OPTIMALITY_GAP
from bpc.model.translation import task_of
from bpc.problems import Problem
from bpc.problems.client import POOLED, task_for
from bpc.problems.client import Client as ProblemClient
from bpc.search.run import Run
from bpc.tree.checkpoints.checkpointer import Checkpointer, saved_instance
from bpc.tree.cluster.workers import require_client
from bpc.tree.search import Outcome, outcome_of, search
from gpu_pricing import Graph, Pricer
from gpu_pricing_jit.clock import paused
from gpu_pricing_jit.machine import available_cores
from master.gurobi_licence import holding_environment
from master.lp import choose_solver

if TYPE_CHECKING:
    from distributed import Client

_MOST_NAMED = 20


@overload
def solve(problem: Model, **settings: Any) -> Solution: ...
@overload
def solve(problem: Problem, **settings: Any) -> Plan: ...
def solve(  # type: ignore[misc]
    problem: Problem | Model,
    *,
    time_limit: float | None = None,
    gap: float = OPTIMALITY_GAP,
    cutoff: float | None = None,
    start: Plan | Solution | Iterable[Path] | None = None,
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
    gurobi_env: Any = None,
    _tuning: Tuning | None = None,
) -> Plan | Solution:
    """Find the best plan and prove it, or stop early with the best plan so far and a valid bound.

    Ctrl-C stops the search as the time limit does. The same problem, seed and settings give the same plan,
    unless a time limit cuts in, or the search is resumed or runs on a cluster. If the LP solver, the GPU,
    the disk or the memory fails in the search, that stops it too, and `message` gives the cause. An
    exception in a function of yours is raised, once the checkpoint has been saved.

    Parameters
    ----------
    problem
        A problem, which gives a `Plan`, or a `Model`, which gives a `Solution`.
    time_limit
        In seconds, compilation aside.
    gap
        Stop once the plan is within this fraction of the bound. Only 1e-6 or less counts as optimal. Where
        a constant or a huge cost dwarfs the others, it is a fraction of those others.
    cutoff
        Seek no plan worse than this. If there is none, the status is ``"unknown"`` and the bound says so.
    start
        A plan to begin from; for a model, a solution or a list of paths. It must pass the checker.
    progress
        Called on the calling thread, several times a second and with each better plan.
    preset, without
        ``"default"``, ``"paper"`` or ``"fast"`` (stop after the root's bound and one dive), and the names
        of techniques to switch off; see docs/solver.md.
    backend, device
        Where pricing runs: ``"auto"``, ``"cpu"`` or ``"cuda"``, and on which GPU.
    lp
        ``"gurobi"``, ``"highs"``, or ``"auto"``: Gurobi if its licence has no size limit.
    threads, seed
        By default a thread for each core. The seed is that of the heuristics.
    memory_limit
        For pricing, in gigabytes; 4 by default.
    checkpoint, checkpoint_interval
        A file in which to save the search, every so many seconds and when it ends. If the file exists, the
        search goes on from it. SIGTERM then acts as Ctrl-C does. See docs/checkpoints.md.
    client
        A ``distributed.Client``, among whose workers the tree is shared out. See docs/cluster.md.
    gurobi_env
        A started ``gurobipy.Env`` to use, and leave open. It makes ``lp="auto"`` mean Gurobi. By default a
        solve opens one, and closes it when it ends.

    Raises
    ------
    InputError
        If a setting, the model or the start is wrong, the model is unbounded, or the
        checkpoint cannot be written or resumed.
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
        from bpc.tree.cluster.coordinator import Cluster

        cluster = Cluster(client, lp, threads)
    if not isinstance(problem, Problem | Model):
        raise InputError(f"expected a problem or a Model, not a {type(problem).__name__}")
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
        tuning=_tuning or Tuning(),
    )
    if gurobi_env is not None and (lp == "highs" or type(gurobi_env).__name__ != "Env"):
        raise InputError("gurobi_env must be a gurobipy.Env, and cannot go with lp='highs'")
    if backend == "cuda":
        # A GPU that is missing is a wrong setting, and no failure to carry on from.
        Pricer(Graph([0], [1], [0], sources=0, sinks=1), backend=backend, device=device, threads=1)
    deadline = Deadline(inf if time_limit is None else time_limit)
    with deadline.catching_signals(checkpoint is not None), holding_environment(gurobi_env):
        with paused():
            options = replace(options, lp=choose_solver(lp if gurobi_env is None else "gurobi"))
        return _solve(
            problem, options, deadline, cutoff, start, progress, checkpoint, checkpoint_interval, cluster
        )


def best_before(error: BaseException) -> Plan | Solution | None:
    """The best result of the solve that this exception has ended, if it had one."""
    return vars(error).get("_best")


def _solve(
    problem: Problem | Model,
    options: Options,
    deadline: Deadline,
    cutoff: float | None,
    start: Any,
    progress: Callable[[Progress], None] | None,
    checkpoint: str | os.PathLike[str] | None,
    checkpoint_interval: float,
    cluster: Any,
) -> Plan | Solution:
    if isinstance(problem, Model):
        make_task = partial(task_of, problem)
    else:
        if checkpoint is not None and POOLED not in (saved_instance(checkpoint) or POOLED):
            options = replace(options, techniques=options.techniques - {"pooling"})  # as it was saved
        make_task = partial(task_for, problem, options)
    limit = inf if cutoff is None else -cutoff if getattr(problem, "maximise", False) else cutoff
    # However short the time, a plan that the caller already has is read, and returned.
    has_plan = start is not None or (checkpoint is not None and os.path.exists(checkpoint))
    try:
        with nullcontext() if has_plan else deadline.limiting_set_up():
            run = Run(make_task, options, deadline, limit, progress)
    except StoppedError as error:
        return _not_begun(problem, str(error), deadline.seconds, options)
    first = _model_start(run, start) if isinstance(problem, Model) else _problem_start(run, start)
    try:
        checkpointer = None if checkpoint is None else Checkpointer(checkpoint, checkpoint_interval, run)
        return _result(run, _outcome(run, first, checkpointer, cluster))
    except BaseException as error:
        if run.incumbent.best is not None:
            run.reporter.mute()
            reason = f"the search failed: {error!r}" if isinstance(error, Exception) else "interrupted"
            vars(error)["_best"] = _result(run, outcome_of(run, reason, []))
        raise


def _not_begun(problem: Problem | Model, reason: str, seconds: float, options: Options) -> Plan | Solution:
    statistics = {"lp": options.lp, "other_seconds": seconds}
    if isinstance(problem, Model):
        return Solution(
            status="unknown",
            objective=None,
            bound=None,
            seconds=seconds,
            message=reason,
            statistics=statistics,
        )
    return Plan("unknown", None, None, (), seconds, reason, (), statistics, (), problem)


def _outcome(run: Run, first: Any, checkpointer: Checkpointer | None, cluster: Any) -> Outcome:
    if not isinstance(client := run.translator, ProblemClient):
        return search(run, first, checkpointer, cluster)
    try:
        with run.deadline.limiting_set_up():
            obstacle = client.obstacle()
    except StoppedError:
        obstacle = None  # the search ends at once, and keeps the start
    if obstacle:
        run.lower_bound = inf
        return outcome_of(run, obstacle.reason, list(obstacle.unservable))
    outcome = search(run, first if run.traits.size else [], checkpointer, cluster)
    return outcome._replace(unservable=list({client.item_ids[at]: 0 for at in outcome.unservable}))


def _result(run: Run, outcome: Outcome) -> Plan | Solution:
    client = run.translator
    return _plan(run, client, outcome) if isinstance(client, ProblemClient) else _solution(run, outcome)


def _problem_start(run: Run, start: Any) -> Any:
    client: Any = run.translator
    if start is not None and (faults := client.problem.check(start)):
        raise InputError(f"the starting plan fails the check: {faults[0]}")
    return None if start is None else client.tours_of(start)


def _model_start(run: Run, start: Any) -> Solution | None:
    if start is None:
        return None
    # However short the time limit, the start is not lost.
    solution = run.translator.proposed(start, run.search._replace(stop=bool))
    faults = check_solution(run.model, solution) if solution else ["no values of the variables fit its paths"]
    if faults:
        raise InputError(f"the start fails the check: {faults[0]}")
    return solution


def _message(outcome: Outcome, unservable: str, shortage: str, beyond_cutoff: str) -> str:
    if outcome.status != "infeasible":
        usual = {"optimal": "", "feasible": "the gap asked for was reached", "unknown": beyond_cutoff}
        return outcome.reason or usual[outcome.status]
    names, more = outcome.unservable[:_MOST_NAMED], len(outcome.unservable) - _MOST_NAMED
    named = f"{unservable} {', '.join(map(str, names))}" + (f" and {more} more" if more > 0 else "")
    return ": ".join(filter(None, (named if names else "", outcome.reason))) or shortage


def _plan(run: Run, client: ProblemClient, outcome: Outcome) -> Plan:
    shortage = f"{client.scarce} cannot serve everything in one plan"
    best = None if run.incumbent.best is None else client.plan_of(run.incumbent.best)
    return Plan(
        outcome.status,
        outcome.cost,
        outcome.bound,
        best.routes if best else (),
        outcome.seconds,
        _message(
            outcome, "no route can serve", shortage, f"no plan costs {run.incumbent.limit:.15g} or less"
        ),
        tuple(outcome.unservable),
        outcome.statistics,
        outcome.history,
        client.problem,
        best.skipped if best else (),
    )


def _solution(run: Run, outcome: Outcome) -> Solution:
    sense = -1 if run.model.maximise else 1
    beyond = f"no solution is as good as {sense * run.incumbent.limit:.15g}"
    best = run.incumbent.best or Solution(status="", objective=None, bound=None)
    highest = inf if best.objective is None else sense * best.objective  # which is summed in another order
    return replace(
        best,
        status=outcome.status,
        bound=None if outcome.bound is None else sense * min(outcome.bound, highest) + 0.0,
        seconds=outcome.seconds,
        message=_message(outcome, "no path visits", "the constraints cannot all be met", beyond),
        unservable=tuple(outcome.unservable),
        statistics=outcome.statistics,
        history=outcome.history,
    )
