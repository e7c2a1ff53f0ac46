"""Which items a pricer keeps memory for. It takes room for each of those times all items, so they are few.

A small graph watches all. A larger one watches those that a path could repeat; if those are many, only the
ones that its best paths have been seen to repeat.
"""

import numpy as np

from gpu_pricing.engine.job import CutShortError, Job, Outcome
from gpu_pricing.engine.prepared_graph import PreparedGraph
from gpu_pricing.paths import Paths
from gpu_pricing.resources.memory import Elementary, MemoryRule, NgMemory, memory_rule, slots_of

MOST_WATCHED = 2048  # from the start
_SMALL_MEMORY = 16  # neighbours
_BYTES_PER_FLAG = 4  # the target, the working memory, and their copies and rules


class Watch:
    """With `watches_all`, states hold whole sets of items, even where none could be repeated.

    Attributes
    ----------
    target, working
        By item and watched item: what must be remembered, and what exact passes have learnt to.
    is_partial
        Whether a path may still repeat an item that is not watched.
    """

    def __init__(
        self,
        prepared: PreparedGraph,
        memory: NgMemory | Elementary | None,
        most_bytes: int,
        watches_all: bool = False,
    ) -> None:
        self._prepared, self._memory, self._most_bytes, count = (
            prepared,
            memory,
            most_bytes,
            prepared.graph.item_count,
        )
        if memory is None:
            watched = np.arange(0)
        elif count <= MOST_WATCHED and (watches_all or prepared.tables is None):
            watched = np.arange(count)
        else:
            watched = prepared.repeatable_items
        self.is_partial, self.relearns = len(watched) > MOST_WATCHED, False
        self._watch(watched[:0] if self.is_partial else watched)

    def _watch(self, watched: np.ndarray) -> None:
        graph = self._prepared.graph
        self.target = (self._memory or Elementary())._block(graph, np.arange(graph.item_count), watched)
        self._watched, self.slots = watched, slots_of(graph.item_count, watched)
        self.is_large = bool(self.target.all() or self.target.sum() > _SMALL_MEMORY * len(self.target))
        self.working: np.ndarray | None = None
        self.rule = self.rule_of(self.target) if len(watched) else self._prepared.no_memory

    @property
    def is_empty(self) -> bool:
        return not len(self._watched)

    @property
    def held_bytes(self) -> int:
        return _BYTES_PER_FLAG * self.target.size

    def rule_of(self, remembers: np.ndarray) -> MemoryRule:
        return memory_rule(self._prepared.graph.items, remembers, self.slots)

    def least(self) -> np.ndarray:
        """The part of the target that a relaxation must keep, lest it circle for ever without progress."""
        parts, kept = self._prepared.crawling_parts, np.zeros_like(self.target)
        for part in np.unique(parts[(parts >= 0) & (self.slots[self._prepared.graph.items] >= 0)]):
            items = self._prepared.graph.items[parts == part]
            kept[np.ix_(items[items >= 0], self.slots[items][self.slots[items] >= 0])] = True
        return kept & self.target

    def add(self, items: np.ndarray) -> None:
        """Raises CutShortError if there is no room for them."""
        if len(watched := np.union1d(self._watched, items[items >= 0])) > len(self._watched):
            if _BYTES_PER_FLAG * len(watched) * self._prepared.graph.item_count > self._most_bytes:
                raise CutShortError(Outcome.OUT_OF_MEMORY)
            self._watch(watched)

    def stop_endless_cycles(self, job: Job, keeps_dominated: bool) -> None:
        """Watch the parts in which labels could circle without progress, unless dominance ends that."""
        graph, parts = self._prepared.graph, self._prepared.crawling_parts
        within = (parts[graph.tails] == parts[graph.heads]) & (parts[graph.heads] >= 0)
        if not keeps_dominated and not self._prepared.resources:
            within &= job.arc_cost + job.vertex_cost[graph.heads] < 0
        self.add(graph.items[np.isin(parts, parts[graph.heads[within]])])

    def repeats(self, paths: Paths) -> tuple[np.ndarray, np.ndarray]:
        """The paths that come back to an item which is not watched, each with that item."""
        graph = self._prepared.graph
        items = graph.items[graph.heads[paths.arcs]]
        codes = np.repeat(np.arange(len(paths)), np.diff(paths.offsets)) * graph.item_count + items
        codes = np.sort(codes[(items >= 0) & (self.slots[items] < 0)])
        return np.divmod(codes[1:][codes[1:] == codes[:-1]], graph.item_count)
