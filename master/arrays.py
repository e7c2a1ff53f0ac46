"""Array conversions and bookkeeping that both solvers' adapters need."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike


def floats(values: ArrayLike, count: int) -> np.ndarray:
    """Return `count` contiguous floats, repeating a scalar."""
    result = np.empty(count)
    result[:] = values
    return result


def checked_indices(indices: ArrayLike, count: int) -> np.ndarray:
    """Return `indices` as int32, refusing masks and anything outside ``range(count)``."""
    result = np.asarray(indices)
    if result.size and (result.dtype.kind not in "iu" or result.min() < 0 or result.max() >= count):
        raise IndexError(f"indices must be integers from 0 to {count - 1}")
    return result.astype(np.int32).ravel()


class Compressed(NamedTuple):
    """A matrix by rows, with the names of SciPy's, which takes longer to import than a small solve to run."""

    indptr: np.ndarray
    indices: np.ndarray
    data: np.ndarray
    shape: tuple[int, int]

    def tocsr(self) -> "Compressed":
        return self


# A NumPy array, a SciPy sparse array or a `Compressed`.
Matrix = Any


def one_in_each_row(places: np.ndarray, values: ArrayLike, width: int) -> Compressed:
    return Compressed(np.arange(len(places) + 1), places, floats(values, len(places)), (len(places), width))


def count_entries(matrix: Matrix) -> int:
    return int(np.count_nonzero(matrix if isinstance(matrix, np.ndarray) else matrix.data))


def compress(matrix: Matrix, width: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the offsets, indices and values of the non-zeros in each row."""
    if len(matrix.shape) != 2 or matrix.shape[1] != width:
        raise ValueError(f"coefficients must have shape (any, {width}), not {matrix.shape}")
    if not isinstance(matrix, np.ndarray):
        rows = matrix.tocsr()
        return rows.indptr.astype(np.int32), rows.indices.astype(np.int32), rows.data.astype(np.float64)
    flat = matrix.ravel()
    places = np.flatnonzero(flat != 0)  # Several times faster on a mask than on floats.
    offsets = np.searchsorted(places, np.arange(len(matrix) + 1) * width)
    return (
        offsets.astype(np.int32),
        (places % max(width, 1)).astype(np.int32),
        flat[places].astype(np.float64),
    )


class Serials(NamedTuple):
    """Rising numbers that identify rows or columns across deletions, so that an old basis can be reused."""

    numbers: np.ndarray = np.zeros(0, np.int64)
    issued: int = 0

    def extended(self, count: int) -> "Serials":
        """Number `count` new entries."""
        return Serials(np.append(self.numbers, self.issued + np.arange(count)), self.issued + count)

    def without(self, indices: np.ndarray) -> "Serials":
        """Forget the entries at `indices`."""
        return Serials(np.delete(self.numbers, indices), self.issued)

    def carry(self, earlier: "Serials", statuses: np.ndarray, default: int) -> np.ndarray:
        """Move the `statuses` of `earlier` entries to their present places; new entries get `default`."""
        if self is earlier:
            return statuses
        result = np.full(len(self.numbers), default)
        _, here, there = np.intersect1d(
            self.numbers, earlier.numbers, assume_unique=True, return_indices=True
        )
        result[here] = statuses[there]
        return result
