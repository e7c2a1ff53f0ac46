"""The pricer: built once for a graph and its resources, and called with each new set of duals."""

import threading
from collections.abc import Callable, Iterable, Sequence
from math import inf, isnan
from typing import Any

import numpy as np

from gpu_pricing.arguments import Budget, Duals, job_of, started
from gpu_pricing.engine.backends import Backends, GpuOptions
from gpu_pricing.engine.call import BROAD, QUICK, THOROUGH, Call
from gpu_pricing.engine.job import KEEP_ALL, SAME_ITEMS, CutShortError, Limits
from gpu_pricing.engine.model import Model
from gpu_pricing.engine.negative_cycles import refuse_negative_cycle
from gpu_pricing.engine.validation import indices, whole
from gpu_pricing.errors import UnboundedError
from gpu_pricing.graph import Graph
from gpu_pricing.paths import Result
from gpu_pricing.resources.cuts import Cut, CutRule, CutTable, cut_rule, cut_table
from gpu_pricing.resources.memory import Elementary, NgMemory, memory_rule
from gpu_pricing.statistics import Statistics
from gpu_pricing_jit.clock import working_time
from gpu_pricing_jit.machine import available_cores

_HEURISTICS = {
    "quick": (QUICK,),
    "heuristic": (QUICK, BROAD, THOROUGH),
    "auto": (QUICK, BROAD, THOROUGH),
    "any": (),
    "exact": (),
}
# A memory that needed more labels than this is learnt afresh in the next call.
_LABELS_WORTH_RELEARNING = 100_000
_SMALL_MEMORY = 16  # neighbours
# Once a lazy resource has spoilt a heuristic pass, the heuristics enforce it for this many calls.
_STRICT_CALLS = 8


class Pricer:
    """Finds paths of least reduced cost.

    Parameters
    ----------
    resources
        The rules that paths obey. The first `TimeWindows` or `Capacity` with finite limits orders the search,
        so list the tightest first.
    backend
        ``"cpu"``, ``"cuda"``, or ``"auto"``: the GPU if there is one, for the calls that are large enough.
    threads
        By default, one for each core that the process may use, within its container's CPU quota.
    memory_limit
        For labels, in gigabytes.
    decremental
        Whether ng memory and elementarity start empty and grow only where the best paths cycle. The answer
        is the same either way.
    bidirectional
        Whether labels grow from the sinks too, where every resource allows it.
    device
        The number of the GPU.
    gpu_threshold
        Under ``"auto"``, a pass moves to the GPU when it has more labels than this. By default, it moves
        when that should pay, by timings that are made once for each GPU and number of threads.
    device_memory_limit
        For everything on the GPU, in gigabytes. By default, `memory_limit`. At most 90% of what is free.

    Notes
    -----
    Calls on one pricer take turns. Separate pricers run at the same time on separate threads.
    """

    def __init__(
        self,
        graph: Graph,
        resources: Iterable[Any] = (),
        *,
        backend: str = "auto",
        threads: int | None = None,
        memory_limit: float = 4.0,
        decremental: bool = True,
        bidirectional: bool = True,
        device: int = 0,
        gpu_threshold: int | None = None,
        device_memory_limit: float | None = None,
    ) -> None:
        if threads is None:
            threads = available_cores()
        threads = whole(threads, "threads")
        if not memory_limit > 0:
            raise ValueError(f"memory_limit must be positive, not {memory_limit!r}")
        self.graph = graph
        self._model = Model(graph, resources, bidirectional)
        gpu = GpuOptions(
            device, gpu_threshold, memory_limit if device_memory_limit is None else device_memory_limit
        )
        self._backends = Backends(self._model, backend, threads, gpu)
        self._memory_bytes, self._decremental = int(min(memory_limit * 1e9, 2**62)), decremental
        self._strict_calls = 0
        self._lock = threading.RLock()
        self._switched_off: np.ndarray | None = None
        self._cuts = cut_table((), graph)
        self._remember(self._model.memory)

    def set_active_arcs(self, active: Any = None) -> None:
        """Use only the arcs flagged in this boolean array from now on; None switches all of them on."""
        flags = None if active is None else np.asarray(active)
        if flags is not None and (flags.dtype != bool or flags.shape != (self.graph.arc_count,)):
            raise ValueError(f"active needs one boolean for each arc ({self.graph.arc_count})")
        self._switched_off = None if flags is None else np.where(flags, 0.0, inf)

    def set_cuts(self, cuts: Sequence[Cut] | CutTable) -> None:
        """Replace the rank-1 cuts. `Duals.cuts` follows their order."""
        self._cuts = cut_table(cuts, self.graph)

    def set_memory(self, memory: NgMemory | Elementary) -> None:
        """Replace the ng memory."""
        with self._lock:
            self._remember(memory.matrix(self.graph))

    def least_memory(self) -> np.ndarray:
        """The ng memory, as a matrix, that stops every cycle which uses up next to nothing.

        A memory that contains it keeps paths finite, unless such a cycle has no item.
        """
        return self._model.least_memory(Elementary().matrix(self.graph))

    def set_resource(self, resource: Any) -> None:
        """Replace the data of a resource of your own, given as a new one of the same class."""
        with self._lock:
            at, rule = self._model.replacement(resource)
            self._backends.cpu.replace(at, rule)
            self._model.replace(at, rule)

    def price(
        self,
        duals: Any = 0.0,
        *,
        max_paths: int = 1,
        threshold: float = -1e-6,
        effort: str = "exact",
        budget: Budget | None = None,
    ) -> Result:
        """The best path with a reduced cost below `threshold`, and other good ones.

        Parameters
        ----------
        duals
            One for each vertex, or `Duals`.
        threshold
            ``inf`` asks for the best path, negative or not.
        effort
            ``"exact"`` proves that the first path is the best, or that there is none. ``"quick"`` runs one
            fast heuristic pass, and ``"heuristic"`` ever broader ones. ``"auto"`` does the same, and ends
            with the exact search if they find nothing: the choice for column generation. ``"any"`` goes
            straight to that search, but may end it once a relaxed pass has found feasible paths.
        """
        if effort not in _HEURISTICS:
            raise ValueError(f"effort must be one of {', '.join(_HEURISTICS)}, not {effort!r}")

        def search(call: Call, cuts: CutRule, statistics: Statistics) -> str:
            if call.look_up(statistics):
                return "exact"
            for heuristic in _HEURISTICS[effort]:
                call.guess(heuristic)
                if 4 * len(call.paths) >= max_paths:
                    break
            if call.paths or effort in ("quick", "heuristic"):
                return "heuristic"
            return "exact" if self._prove(call, statistics, effort != "exact") else "heuristic"

        return self._run(search, duals, threshold, max_paths, budget)

    def best_paths(
        self, duals: Any, count: int, *, threshold: float = inf, budget: Budget | None = None
    ) -> Result:
        """The `count` best paths below `threshold`, with none left out for being dominated."""
        first = self.price(duals, max_paths=count, threshold=threshold, budget=(budget := started(budget)))
        if not first.exact or not first.paths:
            return first
        best, worst = first.paths.reduced_costs[[0, -1]].tolist()
        scale = max(abs(best), float(np.abs(self.graph.costs).max())) or 1.0
        if len(first.paths) == count:
            # Only strictly better paths are wanted: those that tie with the worst may be beyond counting.
            limit = worst - 1e-12 * (abs(worst) + self._model.least_cost)
            result = self.enumerate(duals, limit, max_paths=count, budget=budget)
            status = "exact" if result.status == "path_limit" else result.status
            return Result(first.paths._merged(result.paths, int(count)), status, best, result.statistics)
        gap = min(worst - best, 0.01 * scale) + 1e-9 * scale
        while True:
            limit = min(threshold, best + gap if gap < 1e4 * scale else inf)
            result = self.enumerate(duals, limit, max_paths=count, budget=budget)
            if result.status == "path_limit" or (
                result.exact and (len(result.paths) == count or limit >= threshold)
            ):
                return Result(result.paths, "exact", result.lower_bound, result.statistics)
            if not result.exact:
                return Result(
                    first.paths._merged(result.paths, _positive(count)),
                    result.status,
                    best,
                    result.statistics,
                )
            gap = max(2 * gap, 1e-3 * scale)

    def enumerate(
        self,
        duals: Any,
        threshold: float,
        *,
        max_paths: int = 1_000_000,
        one_per_set: bool = False,
        signature: Any = None,
        budget: Budget | None = None,
    ) -> Result:
        """Every path below `threshold`. Past `max_paths`, the best ones, with status ``"path_limit"``.

        Parameters
        ----------
        one_per_set
            List elementary paths only, and feel free to omit one if another path, which need not be below the
            threshold, visits the same items at no greater cost. That suits a set-partitioning master.
        signature
            A whole number for each arc. With `one_per_set`, only a path with the same sum stands in.
        """
        graph, model = self.graph, self._model
        marks = (
            np.zeros(graph.arc_count, np.int64)
            if signature is None
            else indices(signature, "signature", 2**62)
        )
        if len(marks) != graph.arc_count:
            raise ValueError(f"signature needs one value for each arc ({graph.arc_count})")

        def search(call: Call, cuts: CutRule, statistics: Statistics) -> str:
            call.bound(self._bounding_memory(), cuts, statistics)
            if not one_per_set:
                call.list_paths(model.rules(self._memory, cuts), KEEP_ALL)
            else:
                rules = model.rules(memory_rule(graph.items, Elementary().matrix(graph)), cuts, marks)
                call.list_paths(rules, SAME_ITEMS)
            if len(call.paths) <= max_paths:
                return "exact"
            call.paths = call.paths[:max_paths]
            return "path_limit"

        mirrored = (graph.costs, marks) if one_per_set else ()
        return self._run(search, duals, threshold, _positive(max_paths) + 1, budget, mirrored)

    def usable_arcs(self, duals: Any, threshold: float, *, budget: Budget | None = None) -> np.ndarray:
        """Arc fixing: a flag for each arc, false only if no path below `threshold` uses it.

        If the budget runs out, every active arc is flagged.
        """
        usable = (
            np.ones(self.graph.arc_count, bool) if self._switched_off is None else self._switched_off == 0
        )

        def search(call: Call, cuts: CutRule, statistics: Statistics) -> str:
            call.bound(self._bounding_memory(), cuts, statistics)
            usable[:] = call.usable_arcs()
            return "exact"

        self._run(search, duals, threshold, 1, budget)
        return usable

    def _remember(self, target: np.ndarray | None) -> None:
        self._target, self._relearns = target, False
        self._memory_is_large = target is not None and bool(
            target.all() or target.sum() > _SMALL_MEMORY * len(target)
        )
        self._working: np.ndarray | None = None
        self._memory = self._model.no_memory if target is None else memory_rule(self.graph.items, target)

    def _learns(self) -> bool:
        """Bounds see the ordering window alone, so beside other resources only a large memory is learnt."""
        return self._decremental and (self._memory_is_large or not self._model.resources)

    def _bounding_memory(self) -> Any:
        """Bounds come from the memory that pricing has learnt, since the full one may be out of reach."""
        if self._target is None or not self._learns():
            return self._memory
        working = self._model.least_memory(self._target) if self._working is None else self._working
        return memory_rule(self.graph.items, working)

    def _prove(self, call: Call, statistics: Statistics, any_will_do: bool) -> bool:
        if self._target is None or not self._learns():
            return call.prove(None, None, any_will_do, statistics)
        if self._working is None or self._relearns:
            self._working = self._model.least_memory(self._target)
            call.guess(QUICK)
        self._relearns = False
        proved = call.prove(self._target, self._working, any_will_do, statistics)
        self._relearns = statistics.labels > _LABELS_WORTH_RELEARNING
        return proved

    def _run(
        self,
        search: Callable[[Call, CutRule, Statistics], str],
        duals: Any,
        threshold: float,
        count: int,
        budget: Budget | None,
        mirrored: tuple[np.ndarray, ...] = (),
    ) -> Result:
        if isnan(threshold):
            raise ValueError("threshold is nan")
        duals = duals if isinstance(duals, Duals) else Duals(duals)
        with self._lock:
            began, budget = working_time(), started(budget)
            job = job_of(self._model, duals, self._switched_off, mirrored)
            uncut = duals.cuts is None and not len(self._cuts.denominators)
            cuts = self._model.no_cuts if uncut else cut_rule(self.graph, self._cuts, duals.cuts)
            labels = whole(inf if budget.labels is None else budget.labels, "Budget.labels")
            limits = Limits(budget.stop or bool, self._memory_bytes, labels)
            statistics = Statistics()
            self._backends.open(limits, statistics)
            call = Call(
                self._model, self._backends, job, self._memory, cuts, float(threshold), _positive(count)
            )
            call.lazy_binds = self._strict_calls > 0
            try:
                if self._model.has_free_cycles and self._target is None and not cuts.total:
                    refuse_negative_cycle(self._model.topology, job)
                call.bound_if_costs_only_rise()
                status = search(call, cuts, statistics)
            except CutShortError as error:
                status = error.status
            except UnboundedError as error:
                raise UnboundedError([self.graph.names[vertex] for vertex in error.args[0]]) from None
            self._strict_calls = (
                self._strict_calls - 1 if self._strict_calls else _STRICT_CALLS * call.lazy_binds
            )
            statistics.seconds = working_time() - began
            return Result(call.paths, status, call.lower_bound, statistics)


def _positive(count: int) -> int:
    return whole(count, "the number of paths")
