"""One search, from the first solutions to what is proved at its end."""

import logging
from contextlib import suppress
from dataclasses import replace
from math import inf
from typing import TYPE_CHECKING, Any, NamedTuple

import gpu_pricing
from bpc.core.errors import StoppedError, is_users
from bpc.core.plan import Progress
from bpc.heuristics.improver import Improver
from bpc.heuristics.scheduler import first_plans
from bpc.model.inference import required_items
from bpc.search.run import Run
from bpc.tree.checkpoints.checkpointer import Checkpointer
from bpc.tree.tree import Tree
from gpu_pricing_jit import prefetch
from gpu_pricing_jit.clock import paused
from master import SolverError

if TYPE_CHECKING:
    from bpc.tree.cluster.coordinator import Cluster

logger = logging.getLogger("bpc")

# Faults of the machine or of a library, which end a search as its time limit does.
FAILURES = SolverError, gpu_pricing.BackendError, OSError, MemoryError
# What the graphs, the duals and the engine's lists take for each arc, at their peak.
_BYTES_PER_ARC = 500
_MOST_WALKED = 2000  # items: the bound from walks has tables by pairs of them
_MOST_HISTORY = 1000
_LATER_KERNELS = (
    ("capacity_cuts", "bpc.cuts.capacity_search"),
    ("subset_row_cuts", "bpc.cuts"),
    ("subset_row_cuts", "bpc.model.rank_one"),
    ("enumeration", "bpc.search"),
    ("strong_branching", "bpc.branching"),
)


class Outcome(NamedTuple):
    """Costs are to be minimised. `reason` is why the search stopped short, if it did."""

    status: str
    cost: float | None
    bound: float | None
    reason: str
    unservable: list[Any]
    seconds: float
    statistics: dict[str, Any]
    history: tuple[Progress, ...]


def search(run: Run, start: Any, checkpointer: Checkpointer | None, cluster: "Cluster | None") -> Outcome:
    """The best solution is left in the run."""
    if run.traits.size:
        # What the cache lacks compiles beside the search, in the order in which it will be needed.
        with paused():
            prefetch(
                "bpc.heuristics",
                run.task.package,
                gpu_pricing.__name__,
                "bpc.model.columns",
                "bpc.model.rows",
            )
            prefetch(*(module for technique, module in _LATER_KERNELS if run.options.uses(technique)))
    reason, unservable, improver = "", [], None
    try:
        try:
            run.offer(start, "start")
            with run.deadline.limiting_set_up():
                run.reporter.stage, improver = "first plans", Improver(run)
            first_plans(run, improver)
            unservable = _prove(run, improver, checkpointer, cluster)
        except (StoppedError, *FAILURES) as error:
            if is_users(error):
                raise
            reason = _reason(error)
            if improver:
                _take_last_plan(improver, at_once=not isinstance(error, StoppedError))
    except BaseException as error:
        run.reporter.mute()
        if improver:
            with suppress(Exception):
                improver.interrupt()
        if checkpointer and not isinstance(error, Exception):
            checkpointer.detach()
        raise
    finally:
        if checkpointer:
            checkpointer.save()
        if improver:
            improver.close()
    return outcome_of(run, reason, unservable)


def _take_last_plan(improver: Improver, at_once: bool) -> None:
    try:
        improver.interrupt() if at_once else improver.collect(early=True)
    except FAILURES as error:
        if is_users(error):
            raise


def _reason(error: Exception) -> str:
    if isinstance(error, StoppedError):
        return str(error)
    reason = (
        "the search ran out of memory" if isinstance(error, MemoryError) else f"the search failed: {error}"
    )
    logger.warning(
        "%s; the best plan and the bound so far are kept", reason, exc_info=logger.isEnabledFor(logging.DEBUG)
    )
    return reason


def _prove(
    run: Run, improver: Improver, checkpointer: Checkpointer | None, cluster: "Cluster | None"
) -> list[Any]:
    """Returns the items that no path visits, if there turns out to be no solution."""
    incumbent = run.incumbent
    if not run.traits.size or (
        -inf < run.lower_bound < inf and incumbent.rounded(run.lower_bound) >= incumbent.cutoff
    ):
        return []  # if a checkpoint answers already, its tree stays as it is for a stricter run
    run.check()
    suits_walks = run.tuning.route_bound_items <= run.traits.size <= _MOST_WALKED
    if run.task.first_bound is not None and suits_walks and run.options.uses("route_bound"):
        run.reporter.stage = "first bound"
        with run.ledger.timing("first_bound"), run.deadline.limiting_set_up():
            run.lower_bound = max(run.lower_bound, min(run.task.first_bound(run.search), incumbent.cutoff))
        run.check()
    if run.traits.arc_count * _BYTES_PER_ARC > max(run.options.memory_limit, 1.0) * 1e9:
        raise StoppedError(
            f"the pricing graphs, of about {run.traits.arc_count:,} arcs, exceed the memory limit"
        )
    run.reporter.stage = "first bound"
    graph_cutoff = checkpointer.graph_cutoff() if checkpointer else incumbent.cutoff
    with run.ledger.timing("first_bound"), run.deadline.limiting_set_up():
        bound = run.presolve(graph_cutoff)
    run.lower_bound = max(run.lower_bound, min(bound, incumbent.cutoff))
    if incumbent.rounded(bound) >= incumbent.cutoff:
        return []
    run.check()
    with run.deadline.limiting_set_up():
        tree = Tree(run, improver, graph_cutoff)
        root = replace(tree.solver.root(), bound=run.lower_bound)
    if checkpointer:
        checkpointer.attach(tree, root)
    else:
        tree.add(root)
    try:
        _explore(tree, improver, cluster)
        if run.lower_bound == inf:
            run.reporter.stage = "looking for the cause"
            with suppress(StoppedError):
                lost = tree.solver.pricing.unservable(root, required_items(run.network))
                return [run.network.item_names[item] for item in lost]
        return []
    finally:
        tree.solver.pricing.release()


def _explore(tree: Tree, improver: Improver, cluster: "Cluster | None") -> None:
    """The run's lower bound is then up to date, unless an interrupt may have torn the tree in mid-change."""
    try:
        if cluster is None:
            tree.explore()
        else:
            from bpc.tree.cluster.coordinator import Coordinator

            Coordinator(cluster, tree, improver).explore()
    except Exception:
        tree.update_bound()
        raise
    tree.update_bound()


def outcome_of(run: Run, reason: str, unservable: list[Any]) -> Outcome:
    incumbent = run.incumbent
    # The least cost is a bound too, and may close the root before it is solved.
    known = max(run.lower_bound, run.traits.least_cost)
    bound = incumbent.rounded(known) if known > -inf else None
    if incumbent.cost < inf:
        precision = incumbent.precision_near(incumbent.cost)
        proved = bound is not None and incumbent.cost - bound <= precision.tolerance
        if proved and incumbent.magnitude > abs(incumbent.cost):
            bound = incumbent.cost  # next to zero, the LP solver's noise would read as a wide relative gap
        status, reason = ("optimal", "") if proved else ("feasible", reason)
        asked = max(precision.tolerance, run.options.gap * precision.magnitude)
        if not proved and not reason and bound is not None and precision.resolution > asked / 100:
            reason = (
                f"no proof is possible in floating point: beside costs of {precision.bulk:.1e}, a gain of "
                f"up to {incumbent.cost - bound:.2g} cannot be ruled out; make the largest costs smaller"
            )
    else:
        status, bound = ("infeasible", None) if bound == inf else ("unknown", bound)
    if status in ("feasible", "unknown") and not reason and incumbent.rounded(known) < incumbent.cutoff:
        reason = "the LP solver's tolerances leave this gap open; try coefficients of a narrower range"
    run.reporter.stage = "done"
    run.reporter.report(run.lower_bound)
    seconds = run.deadline.seconds
    times = {f"{name}_seconds": value for name, value in sorted(run.ledger.times.items())}
    statistics = {"lp": run.options.lp, **dict(sorted(run.ledger.counts.items())), **times}
    statistics["other_seconds"] = seconds - sum(times.values())
    history = tuple(run.reporter.history[:: -(1 + len(run.reporter.history) // _MOST_HISTORY)][::-1])
    cost = incumbent.cost + run.traits.constant if incumbent.cost < inf else None
    bound = None if bound is None else bound + run.traits.constant
    return Outcome(status, cost, bound, reason, unservable, seconds, statistics, history)
