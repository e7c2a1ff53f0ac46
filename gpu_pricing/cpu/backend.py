"""The host side of the CPU back end: memory, threads and limits."""

import itertools
import os
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait
from contextlib import contextmanager
from typing import Any

import numpy as np

from gpu_pricing.cpu import joining, lanes, replay, storage, waves
from gpu_pricing.cpu.buckets import Work
from gpu_pricing.cpu.intrinsics import BLOCK
from gpu_pricing.cpu.rule_table import RuleTable, RuleTables
from gpu_pricing.engine.job import (
    SAME_ITEMS,
    CutShortError,
    Job,
    Joined,
    Limits,
    Outcome,
    Rules,
    Topology,
)
from gpu_pricing.errors import bad_cost_error, cycle_error
from gpu_pricing.resources.cuts import GROUPS
from gpu_pricing.statistics import Statistics
from gpu_pricing_jit import choice, prefetch

# A pass runs on the caller's thread for about this many extensions, a millisecond or two. Past that, the
# pool takes over, and the caller watches the clock.
_SMALL_EFFORT = 200_000
_SMALL_JOIN_LABELS = 5_000
_POLL_SECONDS = 0.02
_BOUNDS_PER_POLL = 2**22
_UNLIMITED = 2**62
_NOTHING_USABLE = np.zeros(0, dtype=bool)


class CpuBackend:
    """Implements `gpu_pricing.engine.job.Backend`."""

    def __init__(self, topology: Topology, resources: tuple[Any, ...], threads: int) -> None:
        self.vectors = True
        self._topology, self._tables, self._threads = topology, RuleTables(resources), threads
        self._network = storage.new_network(topology)
        self._arena, self._scratch = storage.empty_arena(), storage.empty_scratch()
        self._least_capacity = BLOCK * (2 * int(np.count_nonzero(topology.role)) + 1)
        self._pool: ThreadPoolExecutor | None = None
        self._has_bounds, self._process = True, os.getpid()  # the first call clears the new table
        self._prefetched = False
        self._arcs_by_end: dict[int, tuple[np.ndarray, np.ndarray]] = {}

    def replace(self, at: int, rule: Any) -> None:
        """Expect this rule in place of resource `at`."""
        self._tables.replace(at, rule)

    def prefetch(self) -> None:
        """Start to compile what the calls will need."""
        prefetch(__package__)
        choice.order(methods.unit for methods in self._tables.methods)

    def costs_of(self, paths: Joined, rules: Rules) -> np.ndarray:
        """Each path's cost without duals, by the forward rules alone; inf if one of them refuses it."""
        costs, spare = np.empty(len(paths.reduced_costs)), np.empty(2 * rules.offsets[-1] + 1)
        with self.rule_table(rules) as table:
            replay.replay(self._topology, table, paths, spare, costs)
        return costs

    @property
    def held_bytes(self) -> int:
        """Without the labels."""
        return sum(
            array.nbytes for array in (*self._network, *self._topology) if isinstance(array, np.ndarray)
        )

    def survey(self, rules: Rules) -> None:
        """Extend one state over each arc, in each direction. Raises ValueError if any gains."""
        topology, size = self._topology, len(self._topology.role)
        spare, queue = np.zeros((size + 1, rules.offsets[-1] + 1)), np.zeros((2, size), np.int64)
        for back, ends in enumerate((topology.tail, topology.head)):
            if back not in self._arcs_by_end:
                first = np.append(0, np.cumsum(np.bincount(ends, minlength=size)))
                self._arcs_by_end[back] = first, np.argsort(ends, kind="stable")
            with self.rule_table(rules) as table:
                arc = replay.survey(topology, table, *self._arcs_by_end[back], bool(back), spare, queue)
            if arc >= 0:
                raise bad_cost_error(arc)

    @contextmanager
    def rule_table(self, rules: Rules) -> Iterator[RuleTable]:
        """For a kernel that runs the resources. Raises what any of them raised."""
        try:
            yield self._tables.table(rules)
        finally:
            self._tables.raise_noted()

    def open(self, limits: Limits, statistics: Statistics) -> None:
        if not self._prefetched:
            self._prefetched = True
            self.prefetch()
        if self._process != os.getpid():
            self._pool, self._process = None, os.getpid()  # a forked child has none of the pool's threads
        self._limits, self._statistics = limits, statistics
        if self._has_bounds:
            self._clear_bounds()

    def _clear_bounds(self) -> None:
        """The first touch of a large table can take a second. Raises CutShortError if the call is to stop."""
        bounds = self._network.bounds
        for first in range(0, len(bounds), _BOUNDS_PER_POLL):
            if first and self._limits.should_stop():
                raise CutShortError(Outcome.STOPPED)
            bounds[first : first + _BOUNDS_PER_POLL] = -np.inf
        self._has_bounds = False

    def allow_labels(self, count: int) -> None:
        """A pass that had too many labels can go on."""
        self._limits = self._limits._replace(labels=count)

    @property
    def bounds(self) -> np.ndarray:
        """The completion bounds, for handing a call from one back end to the other."""
        return self._network.bounds.copy()

    @bounds.setter
    def bounds(self, bounds: np.ndarray) -> None:
        self._network.bounds[:], self._has_bounds = bounds, True

    def begin(self, job: Job, rules: Rules) -> None:
        self._job, self._rules, self._counted = job, self._tables.table(rules), (0, 0, 0, 0)
        self._shape = (
            rules.offsets[-1],
            storage.KEY_ROW + len(self._rules.resources.keys) + (GROUPS if len(rules.cuts.bias) else 0),
            job.comparison == SAME_ITEMS,
        )
        room = max(self._scratch.room, 1024)
        self._scratch = storage.fitted_scratch(self._scratch, room, self._threads, *self._shape[:2])
        capacity = min(max(self._arena.capacity, 1 << 15), self._most_labels())
        self._arena = storage.fitted_arena(self._arena, max(capacity, self._least_capacity), *self._shape, 0)
        lanes.lay_out(self._topology, job, self._network)
        waves.start_labels(self._work(0.0), self._rules)
        self._tables.raise_noted()
        self._statistics.passes += 1

    def advance(self, goal: int, threshold: float) -> Outcome:
        run, control = waves.run, self._network.control
        try:
            for growths in itertools.count():
                # Short runs are never polled, and a call may have many.
                if (growths or self._statistics.passes > 1) and self._limits.should_stop():
                    return Outcome.STOPPED
                work = self._work(threshold)
                aim = waves.Aim(goal, self._job.symmetric, self._limits.labels, _SMALL_EFFORT)
                control[storage.OVER] = 0
                status = (
                    run(work, self._rules, aim, 0)
                    if control[storage.EFFORT] <= _SMALL_EFFORT
                    else storage.PAUSED
                )
                if status == storage.PAUSED:
                    control[storage.OVER] = 0
                    status = self._spread(
                        run, [(work, self._rules, aim._replace(most_effort=_UNLIMITED))] * self._threads
                    )[0]
                self._refuse_bad_cost()
                if status == storage.CYCLING:
                    raise cycle_error(self._newest_walk())
                if status != storage.INTERRUPTED:
                    return Outcome.DONE if status == storage.REACHED else Outcome.TOO_MANY_LABELS
                if control[storage.STOP]:
                    return Outcome.STOPPED
                if not self._grow():
                    break
            return Outcome.OUT_OF_MEMORY
        finally:
            self._count()

    def sharpen(self) -> None:
        self._has_bounds = True
        lanes.sharpen(self._topology, self._job, self._network)

    def join(self, threshold: float, count: int, every: bool) -> Joined | None:
        pairs = self._pairs(threshold, count, every, _NOTHING_USABLE)
        if pairs is None:
            return None
        pairs = pairs[np.lexsort((pairs["serial"], pairs["cost"]))[:count]]
        return Joined(*self._trace(pairs), pairs["cost"].copy())

    def usable_arcs(self, threshold: float) -> np.ndarray | None:
        usable = np.zeros(len(self._topology.tail), dtype=bool)
        return None if self._pairs(threshold, 1, False, usable) is None else usable

    def _work(self, threshold: float) -> Work:
        return Work(
            self._topology, self._job, self._network, self._arena, self._scratch, threshold, self.vectors
        )

    def _spread(
        self, function: Callable[..., Any], arguments: list[tuple[Any, ...]], numbered: bool = True
    ) -> list[Any]:
        """Run a kernel on the pool's threads, and stop it when the caller wants or is interrupted."""
        self._pool = self._pool or ThreadPoolExecutor(self._threads, thread_name_prefix="gpu-pricing")
        futures = []
        try:
            for thread, values in enumerate(arguments):
                futures.append(self._pool.submit(function, *values, *([thread] if numbered else [])))
            while (progress := wait(futures, _POLL_SECONDS, FIRST_EXCEPTION)).not_done:
                if any(future.exception() for future in progress.done):
                    # The others would wait for ever for the bucket that it held.
                    self._network.control[[storage.STOP, storage.OVER]] = 1
                    break
                if self._limits.should_stop():
                    self._network.control[storage.STOP] = 1
        except BaseException:
            self._network.control[storage.STOP] = 1
            raise
        finally:
            wait(futures)
        return [future.result() for future in futures]

    def _most_labels(self) -> int:
        # While the arena grows, the old one, at most half the size, is still there.
        spare = self._limits.memory_bytes - sum(array.nbytes for array in self._scratch[:3])
        return min(int(spare / 1.5) // storage.label_bytes(*self._shape), 2**31 - BLOCK)

    def _grow(self) -> bool:
        """Enlarge whatever was full, if the memory limit allows."""
        control, arena = self._network.control, self._arena
        used = control[storage.ARENA_USED] = min(int(control[storage.ARENA_USED]), arena.capacity)
        try:
            if control[storage.SCRATCH_FULL]:
                held = used * storage.label_bytes(*self._shape)
                if held + 4 * sum(array.nbytes for array in self._scratch[:3]) > self._limits.memory_bytes:
                    return False
                self._scratch = storage.fitted_scratch(
                    self._scratch, 4 * self._scratch.room, self._threads, *self._shape[:2]
                )
            if control[storage.ARENA_FULL]:
                most = self._most_labels()
                if most < 1.2 * arena.capacity:
                    return False
                capacity = 4 * arena.capacity if 8 * arena.capacity <= most else most
                self._arena = storage.fitted_arena(arena, capacity, *self._shape, used)
        except MemoryError:
            return False
        control[storage.ARENA_FULL] = control[storage.SCRATCH_FULL] = 0
        return True

    def _count(self) -> None:
        records, statistics = self._network.lanes, self._statistics
        sums = (int(records[field].sum()) for field in ("count", "extensions", "tests"))
        totals = (int(self._network.control[storage.WAVES]), *sums)
        for name, total, counted in zip(
            ("waves", "labels", "extensions", "dominance_tests"), totals, self._counted, strict=True
        ):
            setattr(statistics, name, getattr(statistics, name) + total - counted)
        self._counted = totals  # type: ignore[assignment]

    def _refuse_bad_cost(self) -> None:
        self._tables.raise_noted()
        if self._network.control[storage.BAD_COST]:
            raise bad_cost_error(int(self._network.control[storage.BAD_COST]) - 1)

    def _pairs(self, threshold: float, count: int, every: bool, usable: np.ndarray) -> np.ndarray | None:
        size, work, join = len(self._topology.role), self._work(threshold), joining.join
        first = 0 if self._job.symmetric else size
        sorting = (self._network, self._arena, self._scratch, first, first + size)
        small = self._counted[1] <= _SMALL_JOIN_LABELS and not every
        threads = 1 if small else self._threads
        # The heaps are touched only as they fill, so a huge count costs nothing until there are such paths.
        most = max(1024, self._limits.memory_bytes // (threads * joining.PAIR.itemsize))
        count, asked = min(count, most, 2**26), count
        requests = [
            joining.Request(np.empty(count, joining.PAIR), usable, every, threads) for _ in range(threads)
        ]
        if small:
            joining.sort_fronts(*sorting)
            sizes = [join(work, self._rules, requests[0], 0)]
        else:
            self._spread(joining.sort_fronts, [sorting], numbered=False)
            sizes = self._spread(join, [(work, self._rules, request) for request in requests])
        self._refuse_bad_cost()
        if self._network.control[storage.STOP]:
            return None
        if count < asked and count in sizes:
            raise CutShortError(Outcome.OUT_OF_MEMORY)
        heaps = [request.pairs[:kept] for request, kept in zip(requests, sizes, strict=True)]
        return heaps[0] if small else np.concatenate(heaps)

    def _trace(self, pairs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        offsets, trace = np.zeros(len(pairs) + 1, np.int64), joining.trace
        labeled = (
            self._topology,
            self._network.lanes,
            self._arena.labels,
            self._job.symmetric,
            pairs,
            offsets,
        )
        trace(*labeled, np.empty(0, np.int32))
        arcs = np.empty(offsets[-1], np.int32)
        trace(*labeled, arcs)
        return offsets, arcs

    def _newest_walk(self) -> list[int]:
        """The vertices, in the order of the arcs, of the newest label in the fullest lane."""
        records, size = self._network.lanes, len(self._topology.role)
        lane = int(records["count"].argmax())
        back, position, walk = lane >= size, records["count"][lane] - 1, []
        while position >= 0:
            label = self._arena.labels[records["base"][lane] + position]
            walk.append(lane % size)
            position = label["parent"]
            lane = (
                int(self._topology.head[label["arc"]]) + size
                if back
                else int(self._topology.tail[label["arc"]])
            )
        return walk if back else walk[::-1]
