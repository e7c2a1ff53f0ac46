"""A bounded store of columns that have left the master, or never entered it."""

from collections.abc import Hashable, Iterable
from typing import Generic, TypeVar

Column = TypeVar("Column")


class ColumnPool(Generic[Column]):
    """Keeps the cheapest column for each key, and forgets the keys that were offered longest ago."""

    def __init__(self, capacity: int) -> None:
        self._capacity = capacity
        self._entries: dict[Hashable, tuple[float, Column]] = {}

    def __len__(self) -> int:
        return len(self._entries)

    def offer(self, keys: Iterable[Hashable], costs: Iterable[float], columns: Iterable[Column]) -> None:
        entries = self._entries
        for key, cost, column in zip(keys, costs, columns, strict=True):
            known = entries.pop(key, None)
            entries[key] = known if known is not None and known[0] <= cost else (cost, column)
        if len(entries) > 1.25 * self._capacity:
            self._entries = dict(list(entries.items())[-self._capacity :])

    def contents(self) -> list[tuple[float, Column]]:
        return list(self._entries.values())
