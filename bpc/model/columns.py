"""Columns of the master: paths in a network's graph, many to an object."""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from gpu_pricing import Graph
from gpu_pricing_jit import kernel
from gpu_pricing_jit.arrays import Flags, Flags2, Floats, Int32s, Integers


class Columns(NamedTuple):
    """Column ``k`` is the path ``arcs[offsets[k]:offsets[k + 1]]``. The arrays are never changed.

    `details`, if a problem has any, holds a number beside each entry of `arcs`, such as a quantity.
    """

    offsets: np.ndarray  # int64
    arcs: np.ndarray  # int32
    costs: np.ndarray
    details: np.ndarray | None = None

    @property
    def size(self) -> int:
        return len(self.costs)

    def path(self, column: int) -> np.ndarray:
        return self.arcs[self.offsets[column] : self.offsets[column + 1]]

    def first_arcs(self) -> np.ndarray:
        return self.arcs[self.offsets[:-1]]

    def walks(self, graph: Graph) -> list[list[int]]:
        """Each column's vertices."""
        heads, spans = graph.heads[self.arcs].tolist(), pairwise(self.offsets.tolist())
        sources = graph.tails[self.first_arcs()].tolist()
        return [[source, *heads[start:end]] for source, (start, end) in zip(sources, spans, strict=True)]

    def repeated(self, uses: np.ndarray) -> "Columns":
        """Each column as many times as it is used."""
        return self.take(np.repeat(np.arange(self.size), np.rint(uses).astype(int)))

    def keys(self) -> list[bytes]:
        entries = self.arcs if self.details is None else np.column_stack((self.arcs, self.details))
        raw, ends = entries.tobytes(), (self.offsets * (entries.nbytes // max(1, len(entries)))).tolist()
        return [raw[start:end] for start, end in pairwise(ends)]

    def take(self, chosen: np.ndarray) -> "Columns":
        """The columns with these positions, or these flags."""
        chosen = np.flatnonzero(chosen) if chosen.dtype == bool else chosen
        lengths = self.offsets[chosen + 1] - self.offsets[chosen]
        offsets = np.concatenate(([0], np.cumsum(lengths)))
        positions = np.repeat(self.offsets[chosen] - offsets[:-1], lengths) + np.arange(offsets[-1])
        return Columns(
            offsets,
            self.arcs[positions],
            self.costs[chosen],
            None if self.details is None else self.details[positions],
        )

    def distinct(self) -> "Columns":
        return self.take(np.sort(np.unique(np.array(self.keys(), object), return_index=True)[1]))

    def plus(self, other: "Columns") -> "Columns":
        return joined([self, other])

    def sums(self, by_arc: np.ndarray) -> np.ndarray:
        """Each column's sum of a value over its arcs."""
        if by_arc.dtype == np.float64:
            sums = np.empty(self.size)
            _sums(self.offsets, self.arcs, by_arc, sums)
            return sums
        return np.add.reduceat(by_arc[self.arcs], self.offsets[:-1]) if self.size else by_arc[:0]

    def within(self, active: np.ndarray) -> np.ndarray:
        return self.sums(np.where(active, 0.0, 1.0)) == 0

    def visits(self, graph: Graph) -> tuple[np.ndarray, np.ndarray]:
        """The items that each column visits, in order, as offsets and items."""
        ends, visited = np.zeros(len(self.offsets), np.int64), np.empty(len(self.arcs), np.int32)
        _visits(self.offsets, self.arcs, graph.heads, graph.items, ends, visited)
        return ends, visited[: ends[-1]]

    def visit_counts(self, graph: Graph, items: ArrayLike) -> np.ndarray:
        """By column, the visits to each of these items."""
        (offsets, visited), (distinct, places) = self.visits(graph), np.unique(items, return_inverse=True)
        slots = np.full(graph.item_count, size := len(distinct))
        slots[distinct] = np.arange(size)
        cells = np.repeat(np.arange(self.size) * (size + 1), np.diff(offsets)) + slots[visited]
        return np.bincount(cells, minlength=self.size * (size + 1)).reshape(self.size, size + 1)[:, places]

    def spread(self, values: np.ndarray) -> np.ndarray:
        """Each column's value, beside each of its arcs."""
        return np.repeat(values, np.diff(self.offsets))


NO_COLUMNS = Columns(np.zeros(1, np.int64), np.zeros(0, np.int32), np.zeros(0))


def joined(parts: Sequence[Columns]) -> Columns:
    offsets, details = [NO_COLUMNS.offsets], [part.details for part in parts if part.details is not None]
    for part in parts:
        offsets += [part.offsets[1:] + offsets[-1][-1]] if part.size else []
    return Columns(
        np.concatenate(offsets),
        np.concatenate([NO_COLUMNS.arcs, *(part.arcs for part in parts)]),
        np.concatenate([NO_COLUMNS.costs, *(part.costs for part in parts)]),
        np.concatenate(details) if details else None,
    )


def columns_from_keys(keys: Sequence[bytes], costs: Sequence[float], detailed: bool) -> Columns:
    """The inverse of `Columns.keys`."""
    raw, cost = b"".join(keys), np.array(costs, dtype=np.float64)
    offsets = np.cumsum([0, *map(len, keys)]) // (16 if detailed else 4)
    if not detailed:
        return Columns(offsets, np.frombuffer(raw, np.int32).copy(), cost)
    entries = np.frombuffer(raw).reshape(-1, 2)
    return Columns(offsets, entries[:, 0].astype(np.int32), cost, entries[:, 1].copy())


def columns_of(paths: Sequence[Sequence[int] | np.ndarray], costs: Sequence[float]) -> Columns:
    if not len(paths):
        return NO_COLUMNS
    offsets = np.concatenate(([0], np.cumsum([len(path) for path in paths])))
    return Columns(offsets, np.concatenate(paths).astype(np.int32), np.array(costs, dtype=np.float64))


@kernel("the master's columns")
def _sums(offsets: Integers, arcs: Int32s, by_arc: Floats, sums: Floats) -> None:
    for column in range(len(sums)):
        total = 0.0
        for at in range(offsets[column], offsets[column + 1]):
            total += by_arc[arcs[at]]
        sums[column] = total


@kernel("the master's columns")
def _visits(
    offsets: Integers, arcs: Int32s, heads: Integers, items: Integers, ends: Integers, visited: Int32s
) -> None:
    count = 0
    for column in range(len(offsets) - 1):
        for at in range(offsets[column], offsets[column + 1]):
            visited[count] = items[heads[arcs[at]]]
            count += visited[count] >= 0
        ends[column + 1] = count


def cycling(offsets: np.ndarray, items: np.ndarray, remembers: np.ndarray) -> np.ndarray:
    """Which columns return to an item that every item in between remembers."""
    flags = np.zeros(len(offsets) - 1, bool)
    _flag_cycles(offsets, items, remembers, flags)
    return flags


@kernel("the master's columns")
def _flag_cycles(offsets: Integers, items: Int32s, remembers: Flags2, flags: Flags) -> None:
    for column in range(len(flags)):
        for end in range(offsets[column], offsets[column + 1]):
            start = end - 1
            while (
                start >= offsets[column]
                and items[start] != items[end]
                and remembers[items[start], items[end]]
            ):
                start -= 1
            if start >= offsets[column] and items[start] == items[end]:
                flags[column] = True


def elementary(columns: Columns, graph: Graph) -> np.ndarray:
    flags = np.ones(columns.size, bool)
    _clear_repeating(*columns.visits(graph), np.full(graph.item_count, -1), flags)
    return flags


@kernel("the master's columns")
def _clear_repeating(offsets: Integers, items: Int32s, last_column: Integers, flags: Flags) -> None:
    for column in range(len(flags)):
        for at in range(offsets[column], offsets[column + 1]):
            if last_column[items[at]] == column:
                flags[column] = False
            last_column[items[at]] = column


def item_flows(columns: Columns, values: np.ndarray, graph: Graph) -> np.ndarray:
    """The flow from item to item. The last index stands for every vertex that has none."""
    size = graph.item_count + 1
    tails, heads = (graph.items[ends[columns.arcs]] % size for ends in (graph.tails, graph.heads))
    weights = columns.spread(values)
    return np.bincount(tails * size + heads, weights, size * size).reshape(size, size)
