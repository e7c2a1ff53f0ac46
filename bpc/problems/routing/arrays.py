"""Depots and stops from arrays that have one entry for each place."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bpc.core import fields
from bpc.core.fields import fault
from bpc.core.geometry import Matrix


def places_from_arrays(
    coordinates: ArrayLike | None,
    distance: ArrayLike | None,
    time: ArrayLike | None,
    depot_count: int,
    ids: Sequence[str] | None,
    columns: Mapping[str, ArrayLike | None],
) -> tuple[list[dict[str, Any]], list[dict[str, Any]], Matrix | None]:
    """The fields of the depots and stops, and the matrix, for `RoutingProblem.from_arrays`."""
    if distance is None and time is not None:
        raise fault("time", "needs a distance table beside it")
    if coordinates is None and distance is None:
        raise fault("", "give coordinates or a distance table")
    given = {name: _numbers(column, name) for name, column in columns.items() if column is not None}
    if coordinates is None:
        size = len(np.atleast_1d(_numbers(distance, "distance")))
    else:
        points = _numbers(coordinates, "coordinates")
        if points.ndim != 2 or points.shape[1] != 2:
            raise fault("coordinates", f"must have a row of x and y for each place, not shape {points.shape}")
        size = len(points)
        given["x"], given["y"] = points.T
    depot_count = int(fields.Number(1, size, whole=True).read(depot_count, "depot_count"))
    names = [str(index) for index in range(size)] if ids is None else list(ids)
    if len(names) != size:
        raise fault("ids", f"has {len(names)} entries for {size} places")

    rows: list[dict[str, Any]] = [{"id": name} for name in names]
    for name, column in given.items():
        if column.ndim and column.shape != (size,):
            raise fault(name, f"must have one entry for each of the {size} places, not shape {column.shape}")
        for_depots = column.ndim > 0 and name in ("x", "y", "open", "close")
        if column.ndim and not for_depots and column[:depot_count].any():
            raise fault(name, f"must be 0 at the depots, which are the first {depot_count} of the places")
        for index in range(0 if for_depots else depot_count, size):
            rows[index][name] = float(column[index] if column.ndim else column)
    return rows[:depot_count], rows[depot_count:], None if distance is None else Matrix(names, distance, time)


def _numbers(values: ArrayLike | None, name: str) -> NDArray[np.float64]:
    try:
        return np.asarray(values, dtype=np.float64)
    except (TypeError, ValueError, OverflowError):
        raise fault(name, "must be a regular array of numbers") from None
