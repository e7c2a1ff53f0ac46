"""Calls on a Gurobi model through gurobipy's public interface, as far as versions 11 to 14 share it.

Its matrix interface is left out: that of version 11 dates from before NumPy 2.
"""

from collections.abc import Callable, Iterator
from functools import wraps
from itertools import pairwise
from typing import Any

import numpy as np

from master.gurobi_licence import explain, gurobipy
from master.gurobi_running import optimise

Entries = tuple[np.ndarray, np.ndarray, np.ndarray]  # as `master.arrays.compress` gives them

_OF_ROWS = "Pi", "CBasis"


def _explaining(method: Callable[..., Any]) -> Callable[..., Any]:
    @wraps(method)
    def explained(calls: "PublicCalls", *arguments: Any) -> Any:
        try:
            return method(calls, *arguments)
        except (gurobipy().GurobiError, AttributeError) as error:  # The second is for data that is not there.
            raise explain(calls.failure, error) from error

    return explained


class PublicCalls:
    """Changes take effect at the next `update` or `optimise`, and reading sees the model before them."""

    def __init__(self, model: Any, failure: str) -> None:
        self._model, self.failure, self._api = model, failure, gurobipy()
        self._columns: list[Any] = []
        self._rows: list[Any] = []

    @_explaining
    def add_rows(self, entries: Entries, senses: np.ndarray, sides: np.ndarray) -> None:
        for terms, sense, side in zip(_lines(entries, self._columns), senses, sides.tolist(), strict=True):
            self._rows.append(self._model.addLConstr(self._api.LinExpr(*terms), sense.decode(), side))

    @_explaining
    def add_columns(self, entries: Entries, cost: np.ndarray, kinds: np.ndarray) -> None:
        for terms, price, kind in zip(_lines(entries, self._rows), cost.tolist(), kinds, strict=True):
            column = self._api.Column(*terms)
            self._columns.append(self._model.addVar(obj=price, vtype=kind.decode(), column=column))

    def delete_rows(self, places: np.ndarray) -> None:
        self._rows = self._without(self._rows, places)

    def delete_columns(self, places: np.ndarray) -> None:
        self._columns = self._without(self._columns, places)

    @_explaining
    def _without(self, handles: list[Any], places: np.ndarray) -> list[Any]:
        self._model.remove([handles[at] for at in places.tolist()])
        return [handles[at] for at in np.delete(np.arange(len(handles)), places).tolist()]

    @_explaining
    def change_columns(self, attribute: str, places: np.ndarray, values: np.ndarray) -> None:
        if len(places):
            self._model.setAttr(attribute, [self._columns[at] for at in places.tolist()], values.tolist())

    @_explaining
    def write(self, attribute: str, statuses: np.ndarray) -> None:
        self._model.setAttr(attribute, self._holders(attribute), statuses.tolist())

    @_explaining
    def read(self, attribute: str, count: int, dtype: type) -> np.ndarray:
        """Of the first `count` columns or rows."""
        holders = self._holders(attribute)[:count]
        return np.array(self._model.getAttr(attribute, holders) if holders else [], dtype)

    def _holders(self, attribute: str) -> list[Any]:
        return self._rows if attribute in _OF_ROWS else self._columns

    @_explaining
    def number(self, attribute: str, dtype: type) -> Any:
        return self._model.getAttr(attribute)

    @_explaining
    def update(self) -> None:
        self._model.update()

    @_explaining
    def reset(self) -> None:
        self._model.reset(0)

    def optimise(self, stop: Callable[[], bool]) -> None:
        try:
            optimise(self._model, stop)
        except self._api.GurobiError as error:
            raise explain(self.failure, error) from error


def _lines(entries: Entries, handles: list[Any]) -> Iterator[tuple[list[float], list[Any]]]:
    """The coefficients of each new row or column, and what they multiply."""
    offsets, indices, values = (each.tolist() for each in entries)
    for start, end in pairwise(offsets):
        yield values[start:end], [handles[at] for at in indices[start:end]]
