"""The pricer: built once for a graph and its resources, and called with each new set of duals."""

import threading
from collections.abc import Callable, Iterable, Sequence
from math import inf, isnan
from typing import Any

import numpy as np

from gpu_pricing.arguments import Budget, Duals, job_of, started
from gpu_pricing.engine.backends import Backends, GpuOptions
from gpu_pricing.engine.call import BROAD, QUICK, THOROUGH, Call
from gpu_pricing.engine.job import KEEP_ALL, SAME_ITEMS, CutShortError, Job, Limits, Outcome
from gpu_pricing.engine.negative_cycles import refuse_negative_cycle
from gpu_pricing.engine.prepared_graph import PreparedGraph
from gpu_pricing.engine.validation import indices, whole
from gpu_pricing.engine.values import reader_of
from gpu_pricing.engine.watching import MOST_WATCHED, Watch
from gpu_pricing.errors import UnboundedError
from gpu_pricing.graph import Graph
from gpu_pricing.paths import Path, Result, no_paths
from gpu_pricing.resources.cuts import Cut, CutRule, CutTable, cut_rule, cut_table
from gpu_pricing.resources.memory import Elementary, MemoryRule, NgMemory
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
# So much of what a pricer holds is not counted, which leaves small graphs all of a small limit.
_UNCOUNTED_BYTES = 2**25
# Once a lazy resource has spoilt a heuristic pass, the heuristics enforce it for this many calls.
_STRICT_CALLS = 8


class Pricer:
    """Finds paths of least reduced cost.

    Parameters
    ----------
    graph
        It is kept, and cannot change.
    resources
        The rules that paths obey. The first `TimeWindows` or `Capacity` with finite limits orders the search,
        so list the tightest first.
    backend
        ``"cpu"``, ``"cuda"``, or ``"auto"``: the GPU if there is one, for the calls that are large enough.
    threads
        By default, one for each core that the process may use, within its container's CPU quota.
    memory_limit
        For all that the pricer holds beyond its first 32 MB, in gigabytes.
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
        self._memory_bytes, self._decremental = int(min(memory_limit * 1e9, 2**62)), decremental
        self._resources = resources if hasattr(resources, "_fields") else list(resources)
        self._prepared = PreparedGraph(graph, self._resources, bidirectional, self._memory_bytes)
        gpu = GpuOptions(
            device, gpu_threshold, memory_limit if device_memory_limit is None else device_memory_limit
        )
        self._backends = Backends(self._prepared, backend, threads, gpu)
        self._strict_calls = 0
        self._lock = threading.RLock()
        self._switched_off: np.ndarray | None = None
        self._cuts = cut_table((), graph)
        self._watch = Watch(self._prepared, self._prepared.memory, self._memory_bytes)
        self._readers: list[Any] | None = None
        self._is_surveyed = not self._prepared.has_own_resources

    def set_active_arcs(self, active: Any = None) -> None:
        """Use only the arcs flagged in this boolean array from now on; None switches all of them on.

        Parameters
        ----------
        active
            A flag for each arc, or None.
        """
        flags = None if active is None else np.asarray(active)
        if flags is not None and (flags.dtype != bool or flags.shape != (self.graph.arc_count,)):
            raise ValueError(f"active needs one boolean for each arc ({self.graph.arc_count})")
        self._switched_off = None if flags is None else np.where(flags, 0.0, inf)

    def set_cuts(self, cuts: Sequence[Cut] | CutTable) -> None:
        """Replace the rank-1 cuts. `Duals.cuts` follows their order.

        Parameters
        ----------
        cuts
            All of them; an empty list removes them.
        """
        self._cuts = cut_table(cuts, self.graph)

    def set_memory(self, memory: NgMemory | Elementary) -> None:
        """Replace the ng memory.

        Parameters
        ----------
        memory
            The new one. What was learnt of the old one is forgotten.
        """
        with self._lock:
            self._watch = Watch(self._prepared, memory, self._memory_bytes)

    def least_memory(self) -> np.ndarray:
        """The ng memory, as a matrix, that stops every cycle which uses up next to nothing.

        A memory that contains it keeps paths finite, unless such a cycle has no item.
        """
        items, parts = self.graph.items, self._prepared.crawling_parts
        kept = np.zeros((self.graph.item_count,) * 2, bool)
        for part in np.unique(parts[parts >= 0]):
            own = items[(parts == part) & (items >= 0)]
            kept[np.ix_(own, own)] = True
        return kept

    def set_resource(self, resource: Any) -> None:
        """Replace the data of `Pairs`, or of a resource of your own, given as a new one of the same class.

        Parameters
        ----------
        resource
            The pricer must have exactly one of its class.
        """
        with self._lock:
            at, rule = self._prepared.replacement(resource)
            self._backends.cpu.replace(at, rule)
            self._prepared.replace(at, rule)
            self._resources = [resource if type(each) is type(resource) else each for each in self._resources]
            self._readers, self._is_surveyed = None, not self._prepared.has_own_resources

    def values_along(self, path: Path) -> list[np.ndarray | None]:
        """For each resource, in their order, its value at each vertex of a path.

        Times are the earliest starts of service, and loads those on leaving. A resource of your own gives
        its state, as a row for each vertex. Memories, `NoTwoCycles` and `Pairs` give None.

        Parameters
        ----------
        path
            One that this pricer returned.
        """
        with self._lock:
            self._readers = self._readers or [reader_of(each, self.graph) for each in self._resources]
            arcs = indices(path.arcs, "the path", self.graph.arc_count)
            return [read(arcs) for read in self._readers]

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
        max_paths
            The most to return.
        budget
            What may end the call early. The result then says so.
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
            if (call.paths and effort != "exact") or effort in ("quick", "heuristic"):
                return "heuristic"
            return "exact" if self._prove(call, statistics, effort != "exact") else "heuristic"

        return self._run(search, duals, threshold, max_paths, budget)

    def best_paths(
        self, duals: Any, count: int, *, threshold: float = inf, budget: Budget | None = None
    ) -> Result:
        """The `count` best paths below `threshold`, with none left out for being dominated.

        Parameters
        ----------
        duals
            One for each vertex, or `Duals`.
        count
            How many. Fewer are returned only if there are no more.
        threshold
            A limit on the reduced cost, which is strict.
        budget
            What may end the call early. The result then says so.
        """
        first = self.price(duals, max_paths=count, threshold=threshold, budget=(budget := started(budget)))
        if not first.exact or not first.paths:
            return first
        best, worst = first.paths.reduced_costs[[0, -1]].tolist()
        scale = max(abs(best), float(np.abs(self.graph.costs).max())) or 1.0
        if len(first.paths) == count:
            # Only strictly better paths are wanted: those that tie with the worst may be beyond counting.
            limit = worst - 1e-12 * (abs(worst) + self._prepared.least_cost)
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
        duals
            One for each vertex, or `Duals`.
        threshold
            A limit on the reduced cost, which is strict.
        max_paths
            The most to return.
        budget
            What may end the call early. The result then says so.
        """
        graph, prepared = self.graph, self._prepared
        marks = (
            np.zeros(graph.arc_count, np.int64)
            if signature is None
            else indices(signature, "signature", 2**62)
        )
        if len(marks) != graph.arc_count:
            raise ValueError(f"signature needs one value for each arc ({graph.arc_count})")

        # Among very many items, sets of them would take too much room to be worth comparing.
        merges = one_per_set and graph.item_count <= MOST_WATCHED
        whole_sets = (
            Watch(prepared, Elementary(), self._memory_bytes, watches_all=True) if one_per_set else None
        )

        def search(call: Call, cuts: CutRule, statistics: Statistics) -> str:
            call.bound(self._bounding_memory(), cuts, statistics)
            rules = prepared.rules((whole_sets or self._watch).rule, cuts, marks if merges else None)
            call.list_paths(rules, SAME_ITEMS if merges else KEEP_ALL)
            if len(call.paths) <= max_paths:
                return "exact"
            call.paths = call.paths[:max_paths]
            return "path_limit"

        mirrored = (graph.costs, marks) if one_per_set else ()
        return self._run(
            search, duals, threshold, _positive(max_paths) + 1, budget, mirrored, whole_sets or self._watch
        )

    def usable_arcs(self, duals: Any, threshold: float, *, budget: Budget | None = None) -> np.ndarray:
        """Arc fixing: a flag for each arc, false only if no path below `threshold` uses it.

        If the budget runs out, every active arc is flagged.

        Parameters
        ----------
        duals
            One for each vertex, or `Duals`.
        threshold
            A limit on the reduced cost: as a rule, the gap.
        budget
            What may end the call early.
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

    def _survey(self) -> None:
        """Pruning takes it that no resource gains, so it might never try the arc on which one does."""
        prepared = self._prepared
        if not self._is_surveyed:
            self._backends.cpu.survey(prepared.rules(prepared.no_memory, prepared.no_cuts))
            self._is_surveyed = True

    def _learns(self) -> bool:
        """Bounds see the ordering window alone, so beside other resources only a large memory is learnt."""
        watch = self._watch
        return self._decremental and not watch.is_empty and (watch.is_large or not self._prepared.resources)

    def _bounding_memory(self) -> MemoryRule:
        """Bounds come from the memory that pricing has learnt, since the full one may be out of reach."""
        watch = self._watch
        if not self._learns():
            return watch.rule
        return watch.rule_of(watch.least() if watch.working is None else watch.working)

    def _prove(self, call: Call, statistics: Statistics, any_will_do: bool) -> bool:
        watch = self._watch
        if not self._learns():
            return call.prove(watch, None, any_will_do, statistics)
        if watch.working is None or watch.relearns:
            watch.working = watch.least()
            call.guess(QUICK)
        watch.relearns = False
        proved = call.prove(watch, watch.working, any_will_do, statistics)
        watch.relearns = statistics.labels > _LABELS_WORTH_RELEARNING
        return proved

    def _room_for_labels(self) -> int:
        tables, cpu = self._prepared.tables, self._backends.cpu
        held = cpu.held_bytes + self._watch.held_bytes + (tables.held_bytes if tables else 0)
        return self._memory_bytes - max(0, held - _UNCOUNTED_BYTES)

    def _run(
        self,
        search: Callable[[Call, CutRule, Statistics], str],
        duals: Any,
        threshold: float,
        count: int,
        budget: Budget | None,
        mirrored: tuple[np.ndarray, ...] = (),
        listing: Watch | None = None,
    ) -> Result:
        """`listing` is the memory of an enumeration, all of whose paths must obey it."""
        if isnan(threshold):
            raise ValueError("threshold is nan")
        duals = duals if isinstance(duals, Duals) else Duals(duals)
        with self._lock:
            self._survey()
            began, budget = working_time(), started(budget)
            job = job_of(self._prepared, duals, float(threshold), self._switched_off, mirrored)
            uncut = duals.cuts is None and not len(self._cuts.denominators)
            cuts = self._prepared.no_cuts if uncut else cut_rule(self.graph, self._cuts, duals.cuts)
            labels = whole(inf if budget.labels is None else budget.labels, "Budget.labels")
            statistics, threshold, count = Statistics(), float(threshold), _positive(count)
            watches = [each for each in {self._watch, listing} if each is not None and each.is_partial]
            paths, bound = no_paths(self.graph), -inf
            try:
                for watch in watches:
                    watch.stop_endless_cycles(job, keeps_dominated=listing is not None)
                while True:
                    self._backends.open(
                        Limits(budget.stop or bool, self._room_for_labels(), labels), statistics
                    )
                    call = Call(self._prepared, self._backends, job, self._watch.rule, cuts, threshold, count)
                    status = self._attempt(search, call, job, cuts, statistics)
                    paths, bound = call.paths, call.lower_bound
                    if not watches:
                        break
                    cyclic, items = map(
                        np.concatenate, zip(*(each.repeats(paths) for each in watches), strict=True)
                    )
                    paths = paths._take(np.setdiff1d(np.arange(len(paths)), cyclic))
                    is_final = not (len(cyclic) if listing else 0 in cyclic)
                    if is_final or status not in ("exact", "heuristic", "path_limit"):
                        break
                    for watch in watches:
                        watch.add(items)
            except CutShortError as error:
                status = error.status
            statistics.seconds = working_time() - began
            return Result(paths, status, bound, statistics)

    def _attempt(
        self,
        search: Callable[[Call, CutRule, Statistics], str],
        call: Call,
        job: Job,
        cuts: CutRule,
        statistics: Statistics,
    ) -> str:
        """Returns the status. The paths may repeat items that are not watched."""
        call.lazy_binds = self._strict_calls > 0
        try:
            if self._room_for_labels() <= 0:
                raise CutShortError(Outcome.OUT_OF_MEMORY)
            if self._prepared.has_free_cycles and self._watch.is_empty and not cuts.total:
                refuse_negative_cycle(self._prepared.topology, job)
            call.bound_if_costs_only_rise()
            status = search(call, cuts, statistics)
        except CutShortError as error:
            status = error.status
        except UnboundedError as error:
            raise UnboundedError([self.graph.names[vertex] for vertex in error.args[0]]) from None
        self._strict_calls = self._strict_calls - 1 if self._strict_calls else _STRICT_CALLS * call.lazy_binds
        return status


def _positive(count: int) -> int:
    return whole(count, "the number of paths")
