"""A graph and its resources, checked and turned into what the back ends take."""

import itertools
from collections.abc import Iterable
from functools import cached_property
from typing import Any

import numpy as np

from gpu_pricing.engine.acyclic import cyclic_parts, depths_of, inner_arcs
from gpu_pricing.engine.job import SINK, SOURCE, Rules, Topology
from gpu_pricing.engine.preparation import is_shipped, prepared, state_width
from gpu_pricing.engine.validation import common_unit
from gpu_pricing.graph import Graph
from gpu_pricing.lazy import Lazy, idle
from gpu_pricing.resources.cuts import CutRule, no_cuts
from gpu_pricing.resources.declaring import display_name, is_two_way, ordered_fields
from gpu_pricing.resources.memory import Elementary, MemoryRule, NgMemory, no_memory
from gpu_pricing.resources.pairs import PairsRule
from gpu_pricing.resources.timetable import TimetableRule
from gpu_pricing.resources.windows import Window
from gpu_pricing_jit.marks import declared_kinds

MOST_ORDERED_FIELDS = 48
_MOST_BINS = 256
_MOST_BOUNDS = 2**22
# Steps below this share of the span would make a wave for nearly every label.
_FINE_STEP = 1 / 2000
_NO_SIGNATURE = np.zeros(0, dtype=np.int64)


def _is_bounded(rule: Any) -> bool:
    return isinstance(rule, Window) and bool(np.isfinite(rule.high).all())


class PreparedGraph:
    """The first bounded window orders the labels; memories are merged; the other rules are compiled.

    An acyclic graph is ordered by depth instead, if it has no such window or one with many tiny steps.
    """

    def __init__(
        self, graph: Graph, resources: Iterable[Any], bidirectional: bool = True, memory_bytes: float = 4e9
    ) -> None:
        self.graph = graph
        self.memory: NgMemory | Elementary | None = None
        if hasattr(resources, "_fields"):
            raise TypeError(f"resources must be a list: write [{type(resources).__name__}(...)]")
        rules, lazy = [], set()
        for resource in resources:
            if isinstance(resource, Lazy):
                rules.append(prepared(resource.resource, graph))
                idle(rules[-1])  # refuses what cannot be lazy
                lazy.add(id(rules[-1]))
            elif not isinstance(resource, NgMemory | Elementary):
                rules.append(prepared(resource, graph))
            elif self.memory is None:
                self.memory = resource
            else:
                raise ValueError("give one NgMemory or Elementary, not several")
        self.two_way = bidirectional and all(is_two_way(type(rule)) for rule in rules)
        mirrored = self.two_way and all(hasattr(rule, "symmetric") for rule in rules)
        twins = graph._twins if mirrored else None
        self.symmetric = twins is not None and all(rule.symmetric(twins) for rule in rules)
        ordering = next((at for at, rule in enumerate(rules) if _is_bounded(rule)), None)
        nothing = np.zeros(graph.vertex_count)
        still = Window(np.zeros(graph.arc_count), nothing, nothing, 0.0, True)
        implied = (
            each for rule in rules if isinstance(rule, TimetableRule) and _is_bounded(each := rule.span())
        )
        clock = next(implied, still) if ordering is None else rules[ordering]
        depths = None if self.symmetric else depths_of(graph)
        by_depth = depths is not None and (clock is still or _crawls(graph, clock))
        self.resources = tuple(rule for at, rule in enumerate(rules) if by_depth or at != ordering)
        rules = list(self.resources)
        self.topology = _topology(graph, still if by_depth else clock, twins if self.symmetric else None)
        self.tables = None
        if depths is not None:
            from gpu_pricing.engine.tables import Tables  # only then do its kernels compile

            others = {at: _topology(graph, rule, None) for at, rule in enumerate(rules) if _is_bounded(rule)}
            self.tables = Tables(self.topology, others, depths, memory_bytes)
            self.topology = _by_depth(graph, depths) if by_depth else self.tables.topology
        # On a cycle that makes no progress, labels might never end once a lazy resource is left out.
        lazy = set() if lazy and (self.crawling_parts >= 0).any() else lazy
        self._relaxed = tuple(idle(rule) if id(rule) in lazy else rule for rule in rules)
        self.has_lazy = any(id(rule) in lazy for rule in rules)
        never_close = all(isinstance(rule, Window) and (rule.high == np.inf).all() for rule in rules)
        self.has_free_cycles = ordering is None and never_close and bool((self.crawling_parts >= 0).any())
        self.has_own_resources = any(
            not is_shipped(type(rule)) and type(rule) not in declared_kinds for rule in rules
        )
        self.kinds = tuple(map(type, rules))
        if sum(map(ordered_fields, self.kinds)) > MOST_ORDERED_FIELDS:
            raise ValueError(f"the resources may have {MOST_ORDERED_FIELDS} ordered fields in all, at most")
        self.no_memory, self.no_cuts = no_memory(graph.vertex_count), no_cuts(graph.vertex_count)
        self._offsets = tuple(itertools.accumulate(map(state_width, rules), initial=0))
        self._plain_cost = graph.costs.copy()
        # The least, so that prohibitive arcs do not blunt comparisons however many there are.
        sizes = np.abs(graph.costs[graph.costs != 0])
        self.least_cost = float(sizes.min()) if len(sizes) else 0.0

    def rules(self, memory: MemoryRule, cuts: CutRule, signature: np.ndarray | None = None) -> Rules:
        cuts_at = self._offsets[-1] + memory.own.shape[1]
        ledger_at = cuts_at + len(cuts.bias)
        offsets = (*self._offsets, cuts_at, ledger_at, ledger_at + (0 if signature is None else 2))
        signature = _NO_SIGNATURE if signature is None else signature
        return Rules(self.resources, offsets, memory, cuts, self._plain_cost, signature)

    def replacement(self, resource: Any) -> tuple[int, Any]:
        """The position of the resource that this one would replace, and its rule."""
        rule = prepared(resource, self.graph)
        kind, name = type(rule), type(resource).__name__
        if kind not in self.kinds and display_name(kind) in map(display_name, self.kinds):
            raise ValueError(
                f"the class {name} was redefined after this pricer was built; build a new Pricer"
            )
        if self.kinds.count(kind) != 1 or (is_shipped(kind) and kind is not PairsRule):
            raise ValueError(f"the pricer must have just one {name}, a resource of your own or Pairs")
        return self.kinds.index(kind), rule

    def replace(self, at: int, rule: Any) -> None:
        self.resources, self._relaxed = (
            (*old[:at], rule, *old[at + 1 :]) for old in (self.resources, self._relaxed)
        )
        self._offsets = tuple(itertools.accumulate(map(state_width, self.resources), initial=0))
        self.symmetric = self.symmetric and rule.symmetric(self.graph._twins)

    def relaxed_rules(self, memory: MemoryRule, cuts: CutRule) -> Rules:
        return self.rules(memory, cuts)._replace(resources=self._relaxed)

    @cached_property
    def crawling_parts(self) -> np.ndarray:
        """For each vertex, a number for the set among which it can circle with next to no progress, or -1."""
        graph, topology = self.graph, self.topology
        if self.tables is not None:
            return np.full(graph.vertex_count, -1)
        # At this pace a walk would have ten times the arcs of the longest elementary path.
        crawls = topology.step <= max(1e-6, 0.1 / graph.vertex_count) * (topology.last - topology.first)
        return cyclic_parts(graph, crawls & inner_arcs(graph))

    @cached_property
    def repeatable_items(self) -> np.ndarray:
        """Those that a path could visit twice: on a cycle, or at two vertices."""
        graph = self.graph
        counts = np.bincount(graph.items + 1, minlength=graph.item_count + 1)
        if self.tables is None:
            counts[graph.items[cyclic_parts(graph, inner_arcs(graph)) >= 0] + 1] = 2
        return np.flatnonzero(counts[1:] > 1)


def _crawls(graph: Graph, clock: Window) -> bool:
    """Whether the number of waves would grow with the graph."""
    least = _FINE_STEP * (clock.high.max() - clock.low.min())
    steps = clock.step[inner_arcs(graph)]
    return (
        bool((steps < least).any()) and common_unit(np.append(steps, clock.low - clock.low.min())) < least / 4
    )


def _by_depth(graph: Graph, depths: np.ndarray) -> Topology:
    """Each vertex then has a single bucket."""
    low, high, ends = 1.0 * depths, 1.0 * depths, np.append(graph.sources, graph.sinks)
    low[ends], high[ends] = 0.0, depths.max() + 1.0
    return _topology(graph, Window(np.ones(graph.arc_count), low, high, 0.0, False), None)._replace(bins=1)


def _topology(graph: Graph, clock: Window, twins: np.ndarray | None) -> Topology:
    role = np.zeros(graph.vertex_count, dtype=np.uint8)
    role[graph.sources] |= SOURCE
    role[graph.sinks] |= SINK
    first, last = float(clock.low.min()), float(clock.high.max())
    return Topology(
        graph.tails.astype(np.uint32),
        graph.heads.astype(np.uint32),
        np.zeros(0, np.uint32) if twins is None else twins.astype(np.uint32),
        role,
        clock.step,
        np.concatenate((clock.low, clock.origin - clock.high)),
        np.concatenate((clock.high, clock.origin - clock.low)),
        clock.origin,
        first,
        max(first, last),
        max(1, min(_MOST_BINS, _MOST_BOUNDS // (2 * graph.vertex_count))) if last > first else 1,
    )
