"""A graph and its resources, checked and turned into what the back ends take."""

import itertools
from collections.abc import Iterable
from functools import cache
from typing import Any

import numpy as np

from gpu_pricing.composition import is_two_way, ordered_fields
from gpu_pricing.graph import Graph
from gpu_pricing.job import SINK, SOURCE, Rules, Topology
from gpu_pricing.lazy import Lazy, idle
from gpu_pricing.resources.cuts import CutRule, no_cuts
from gpu_pricing.resources.memory import Elementary, MemoryRule, NgMemory, no_memory
from gpu_pricing.resources.windows import Window

MOST_ORDERED_FIELDS = 48
_MOST_BINS = 256
_MOST_BOUNDS = 2**22
_NO_SIGNATURE = np.zeros(0, dtype=np.int64)
_CLASS_NAMES: dict[str, type] = {}


def state_width(rule: Any) -> int:
    return int(rule.width()) if hasattr(rule, "width") else ordered_fields(type(rule))


@cache
def _distinctly_named(kind: type) -> type:
    """Numba tells named tuples apart by name, so a class that was redefined would run its old code."""
    if _CLASS_NAMES.setdefault(kind.__name__, kind) is kind:
        return kind
    return type(f"{kind.__name__}_{id(kind)}", (kind,), {"__slots__": ()})


def _compilable(name: str, value: Any) -> Any:
    if isinstance(value, bool | np.bool_):
        return bool(value)
    array = np.array(value, order="C")
    if array.dtype.kind not in "biuf":
        raise ValueError(f"{name} must be a number or an array of numbers")
    if array.dtype.kind == "f" and np.isnan(array).any():
        raise ValueError(
            f"{name} holds a NaN" + (f", at {np.argwhere(np.isnan(array))[0]}" if array.ndim else "")
        )
    return array if array.ndim else array.item()


def prepared(resource: Any, graph: Graph) -> Any:
    """The resource as a rule that is safe to compile: plain arrays of its own, which fit the graph."""
    rule = resource.prepare(graph) if hasattr(resource, "prepare") else resource
    kind, name = type(rule), type(rule).__name__
    if not (isinstance(rule, tuple) and hasattr(kind, "start") and hasattr(kind, "extend")):
        raise TypeError(f"{name} is not a resource: a NamedTuple with the methods start and extend")
    if kind.__module__.startswith("gpu_pricing."):
        return rule
    backward = [hasattr(kind, method) for method in ("start_back", "extend_back", "join")]
    if any(backward) and not all(backward):
        raise TypeError(f"{name} needs all of start_back, extend_back and join, or none of them")
    if state_width(rule) > ordered_fields(kind) and not (hasattr(kind, "dominate") or hasattr(kind, "cover")):
        raise TypeError(f"{name} has fields that are not ordered, so it needs the method dominate")
    fields = (_compilable(f"{name}.{field}", value) for field, value in rule._asdict().items())  # type: ignore[attr-defined]
    rule = _distinctly_named(kind)(*fields)
    _rehearse(rule, name, graph)
    return rule


def _rehearse(rule: Any, name: str, graph: Graph) -> None:
    """Run the rule as Python on the outermost arcs: compiled, it would read past a short array unnoticed."""
    if not graph.arc_count:
        return
    old, new = np.zeros(
        (2, state_width(rule)), dtype=np.int64 if getattr(rule, "integer", False) else np.float64
    )
    for arc in {0, graph.arc_count - 1, int(graph.tails.argmax()), int(graph.heads.argmax())}:
        ends = arc, int(graph.tails[arc]), int(graph.heads[arc])
        try:
            with np.errstate(all="ignore"):
                if is_two_way(type(rule)):
                    rule.start_back(old, int(graph.sinks[-1]))
                    rule.extend_back(old, new, *ends)
                rule.start(old, int(graph.sources[-1]))
                rule.extend(old, new, *ends)
        except IndexError as error:
            raise ValueError(
                f"{name} does not fit the graph's {graph.vertex_count} vertices and {graph.arc_count} arcs, "
                f"or its own {len(old)} state fields: {error}"
            ) from error


def _is_bounded(rule: Any) -> bool:
    return isinstance(rule, Window) and bool(np.isfinite(rule.high).all())


class Model:
    """The first bounded window orders the labels; memories are merged; the other rules are compiled."""

    def __init__(self, graph: Graph, resources: Iterable[Any], bidirectional: bool = True) -> None:
        self.graph = graph
        self.memory: np.ndarray | None = None
        rules, lazy = [], set()
        for resource in resources:
            if isinstance(resource, Lazy):
                rules.append(prepared(resource.resource, graph))
                lazy.add(id(rules[-1]))
            elif not isinstance(resource, NgMemory | Elementary):
                rules.append(prepared(resource, graph))
            elif self.memory is None:
                self.memory = resource.matrix(graph)
            else:
                raise ValueError("give one NgMemory or Elementary, not several")
        mirrored = bidirectional and all(hasattr(rule, "symmetric") for rule in rules)
        twins = graph._twins if mirrored else None
        self.symmetric = twins is not None and all(rule.symmetric(twins) for rule in rules)
        self.two_way = bidirectional and all(is_two_way(type(rule)) for rule in rules)
        ordering = next((at for at, rule in enumerate(rules) if _is_bounded(rule)), None)
        nothing = np.zeros(graph.vertex_count)
        clock = (
            Window(np.zeros(graph.arc_count), nothing, nothing, 0.0, True)
            if ordering is None
            else rules.pop(ordering)
        )
        self.resources = tuple(rules)
        # Without a window to order them, labels might never end once a lazy resource is left out.
        lazy = set() if ordering is None else lazy
        self._relaxed = tuple(idle(rule) if id(rule) in lazy else rule for rule in rules)
        self.has_lazy = any(id(rule) in lazy for rule in rules)
        self.kinds = tuple(map(type, rules))
        if sum(map(ordered_fields, self.kinds)) > MOST_ORDERED_FIELDS:
            raise ValueError(f"the resources may have {MOST_ORDERED_FIELDS} ordered fields in all, at most")
        self.topology = _topology(graph, clock, twins if self.symmetric else None)
        self.no_memory, self.no_cuts = no_memory(graph.vertex_count), no_cuts(graph.vertex_count)
        self._offsets = tuple(itertools.accumulate(map(state_width, rules), initial=0))
        self._plain_cost = graph.costs.copy()
        # A median, so that a few prohibitive arcs do not blunt comparisons.
        self.typical_cost = (
            float(np.median(np.abs(graph.costs[:: 1 + graph.arc_count // 256]))) if graph.arc_count else 0.0
        )

    def rules(self, memory: MemoryRule, cuts: CutRule, signature: np.ndarray | None = None) -> Rules:
        cuts_at = self._offsets[-1] + memory.own.shape[1]
        ledger_at = cuts_at + len(cuts.bias)
        offsets = (*self._offsets, cuts_at, ledger_at, ledger_at + (0 if signature is None else 2))
        signature = _NO_SIGNATURE if signature is None else signature
        return Rules(self.resources, offsets, memory, cuts, self._plain_cost, signature)

    def replace(self, resource: Any) -> None:
        rule = prepared(resource, self.graph)
        if self.kinds.count(type(rule)) != 1 or type(rule).__module__.startswith("gpu_pricing."):
            raise ValueError(
                f"the pricer must have just one {type(resource).__name__}, a resource of your own"
            )
        at = self.kinds.index(type(rule))
        self.resources, self._relaxed = (
            (*old[:at], rule, *old[at + 1 :]) for old in (self.resources, self._relaxed)
        )
        self._offsets = tuple(itertools.accumulate(map(state_width, self.resources), initial=0))
        self.symmetric = self.symmetric and rule.symmetric(self.graph._twins)

    def relaxed_rules(self, memory: MemoryRule, cuts: CutRule) -> Rules:
        return self.rules(memory, cuts)._replace(resources=self._relaxed)

    def least_memory(self, target: np.ndarray) -> np.ndarray:
        """The part of a memory that a relaxation must keep, lest it circle for ever without progress."""
        graph, topology = self.graph, self.topology
        kept = np.zeros_like(target)
        crawls = topology.step <= 1e-6 * (topology.last - topology.first)
        crawls &= (topology.role[graph.tails] == 0) & (topology.role[graph.heads] == 0)
        if crawls.any():
            from scipy.sparse import coo_array, csgraph

            ends, size = (graph.tails[crawls], graph.heads[crawls]), graph.vertex_count
            _, parts = csgraph.connected_components(
                coo_array((np.ones(len(ends[0])), ends), (size, size)), connection="strong"
            )
            for part in np.flatnonzero(np.bincount(parts) > 1):
                items = graph.items[(parts == part) & (graph.items >= 0)]
                kept[np.ix_(items, items)] = True
        return kept & target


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
