"""Distances and travel times between places, from coordinates or from a matrix."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bpc.core import fields
from bpc.core.deadline import checking
from bpc.core.fields import fault, shown

ROUNDINGS = ("none", "nearest", "truncate1")
MAX_PLACES = fields.MOST_ENTRIES + 1000  # the most stops, and their depots

# Without this, a distance of 0.3 that is computed as 0.29999999999999993 would be truncated to 0.2.
ROUNDING_GUARD = 1e-9
_ROWS = 8
# It is slow, but a checkpoint knows its graphs by their costs to the last bit. Larger ones were never built.
_MOST_FOR_HYPOT = 4000


@dataclass(frozen=True)
class Place:
    """Anything that a vehicle can visit. With a matrix, the position only serves plots."""

    _RULES: ClassVar[dict[str, Any]] = {"x": fields.SIGNED, "y": fields.SIGNED}

    id: str
    x: float | None = None
    y: float | None = None


class _Table(fields.Field):
    """A square table of amounts, read as a read-only array. Null, or inf, means no road."""

    def read(self, value: Any, path: str) -> NDArray[np.float64]:
        if not (isinstance(value, np.ndarray) and value.dtype.kind in "iuf"):
            value = self._rows(value.to_numpy() if hasattr(value, "to_numpy") else value, path)
        table = np.array(value, dtype=np.float64, order="C")
        if table.ndim != 2 or table.shape[0] != table.shape[1]:
            raise fault(path, f"must be a square table, not one of shape {table.shape}")
        allowed = ((table >= 0) & (table <= fields.LARGEST)) | (table == np.inf)
        if not allowed.all():
            row, column = np.unravel_index(allowed.argmin(), table.shape)
            fields.AMOUNT.read(table[row, column], f"{path}[{row}][{column}]")
        table.flags.writeable = False
        return table

    def _rows(self, value: Any, path: str) -> list[Any]:
        if not _is_list(value):
            raise fault(path, f"must be a list of rows, not {shown(value)}")
        rows = list(value)
        for index, row in enumerate(rows):
            if not _is_list(row) or len(row) != len(value):
                raise fault(f"{path}[{index}]", f"must be a list of {len(value)} numbers, one for each row")
            # Entry by entry is slow, so only rows that fail a quick look are read that way.
            if not set(map(type, row)) <= {int, float} or not 0 <= min(row) <= max(row) <= fields.LARGEST:
                rows[index] = [
                    np.inf
                    if cell is None or cell == np.inf
                    else fields.AMOUNT.read(cell, f"{path}[{index}][{at}]")
                    for at, cell in enumerate(row)
                ]
        return rows

    def write(self, value: NDArray[np.float64]) -> Any:
        if np.isinf(value).any():
            return np.where(value < np.inf, value.astype(object), None).tolist()  # type: ignore[call-overload]
        return (value.astype(np.int64) if (value == np.floor(value)).all() else value).tolist()

    def schema(self) -> dict[str, Any]:
        return {"type": "array", "items": {"type": "array", "items": fields.or_null(fields.AMOUNT.schema())}}


def _is_list(value: Any) -> bool:
    return isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim > 0)


_IDS = fields.ListOf(fields.ID, may_be_empty=False, longest=MAX_PLACES)


@dataclass(frozen=True, init=False, eq=False)
class Matrix:
    """Distances, and perhaps travel times, between places.

    They may be asymmetric, hold zeros and break the triangle inequality. The diagonal is not used. In a
    routing problem, ``inf`` means that there is no road.

    Parameters
    ----------
    ids
        The places, in the order of the rows and columns. Those that the problem lacks are skipped.
    distance
        ``distance[i][j]`` is the distance from ``ids[i]`` to ``ids[j]``.
    time
        The travel times, in the same layout. By default, distance over the problem's speed.
    """

    ids: tuple[str, ...]
    distance: NDArray[np.float64]
    time: NDArray[np.float64] | None = None

    def __init__(self, ids: Sequence[str], distance: ArrayLike, time: ArrayLike | None = None) -> None:
        object.__setattr__(self, "ids", _IDS.read(ids, "matrix.ids"))
        fields.require_unique((f"matrix.ids[{index}]", name) for index, name in enumerate(self.ids))
        object.__setattr__(self, "distance", self._sized(distance, "matrix.distance"))
        object.__setattr__(self, "time", None if time is None else self._sized(time, "matrix.time"))

    def _sized(self, value: ArrayLike, path: str) -> NDArray[np.float64]:
        table = _Table().read(value, path)
        if len(table) != len(self.ids):
            raise fault(path, f"has {len(table)} rows for {len(self.ids)} ids")
        return table

    def _lacks_roads(self) -> bool:
        return any(table is not None and np.isinf(table).any() for table in (self.distance, self.time))

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Matrix)
            and self.ids == other.ids
            and np.array_equal(self.distance, other.distance)
            and np.array_equal(np.asarray(self.time), np.asarray(other.time))
        )

    def __hash__(self) -> int:
        return hash(self.ids)


class _MatrixField(fields.Record):
    def read(self, value: Any, path: str) -> Matrix:
        # A Matrix validated itself and cannot change, so its tables need no second copy.
        return value if isinstance(value, Matrix) else super().read(value, path)


TRAVEL_FIELDS: dict[str, fields.Field] = {
    "rounding": fields.Choice(ROUNDINGS),
    "speed": fields.Number(minimum=1e-9),
    "matrix": _MatrixField(Matrix, ids=_IDS, distance=_Table(), time=_Table()),
}


def require_located(places: Sequence[tuple[str, Place]], matrix: Matrix | None) -> None:
    """Refuse (path, place) pairs that are too many, share an id, or have no way to get their distances."""
    if len(places) > MAX_PLACES:
        raise fault("", f"the problem has {len(places):,} places, and the limit is {MAX_PLACES:,}")
    fields.require_unique((path, place.id) for path, place in places)
    listed = set(matrix.ids) if matrix else set()
    for path, place in places:
        if (place.x is None) != (place.y is None):
            raise fault(path, f"{shown(place.id)} has only one of x and y")
        if matrix is None and place.x is None:
            raise fault(path, f"{shown(place.id)} needs x and y, as the problem has no matrix")
        if matrix is not None and place.id not in listed:
            raise fault("matrix.ids", f"lacks {shown(place.id)} ({path})")


def distances(places: Sequence[Place], rounding: str, matrix: Matrix | None) -> NDArray[np.float64]:
    """The read-only table of distances between `places`, with a zero diagonal."""
    if matrix is not None:
        return _select(matrix.distance, matrix.ids, places)
    x, y = np.array([(place.x, place.y) for place in places], dtype=np.float64).T
    table = np.empty((len(x), len(x)))
    # A few rows at a time stay in the cache, and need no second table.
    for first in checking(range(0, len(x), _ROWS), 1):
        rows, east, north = (
            table[first : first + _ROWS],
            *(z[first : first + _ROWS, None] - z for z in (x, y)),
        )
        if len(x) <= _MOST_FOR_HYPOT:
            np.hypot(east, north, out=rows)
        else:
            np.sqrt(np.add(np.square(east, out=east), np.square(north, out=north), out=rows), out=rows)
        if rounding == "nearest":
            np.floor(np.add(rows, 0.5 + ROUNDING_GUARD, out=rows), out=rows)
        elif rounding == "truncate1":
            rows[:] = np.floor(rows * 10 + ROUNDING_GUARD) / 10
    table.flags.writeable = False
    return table


def travel_times(
    places: Sequence[Place], distance: NDArray[np.float64], speed: float, matrix: Matrix | None
) -> NDArray[np.float64]:
    """The read-only table of travel times between `places`, with a zero diagonal."""
    if matrix is not None and matrix.time is not None:
        return _select(matrix.time, matrix.ids, places)
    table = distance if speed == 1 else distance / speed
    table.flags.writeable = False
    return table


def _select(table: NDArray[np.float64], ids: Sequence[str], places: Sequence[Place]) -> NDArray[np.float64]:
    row_of = {name: row for row, name in enumerate(ids)}
    rows = [row_of[place.id] for place in places]
    selected = table[np.ix_(rows, rows)]
    np.fill_diagonal(selected, 0)
    selected.flags.writeable = False
    return selected


def least_ways(table: np.ndarray, targets: Any) -> np.ndarray:
    """The least sum from each place to each of the targets, by any way."""
    least = table[:, targets].T.copy()
    for sums in checking(least, 1):
        while ((better := (table + sums).min(axis=1)) < sums).any():
            np.minimum(sums, better, out=sums)
    return least.T.copy()
