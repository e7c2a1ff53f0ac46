"""The coefficients of limited-memory rank-1 cuts, whose sides are ``numerators.sum(axis=1) // denominators``.

Route ``r`` visits ``items[offsets[r]:offsets[r + 1]]`` in that order, possibly with repeats. It loses its
remainder at an item outside a cut's memory.
"""

import numpy as np

from gpu_pricing import CutTable
from gpu_pricing_jit import kernel
from gpu_pricing_jit.arrays import Bytes, Bytes2, Bytes3, Int32s, Integers

_LANES = 32  # Cuts are padded to whole vector registers, so that the inner loop has no scalar tail.


def coefficients(batch: CutTable, offsets: np.ndarray, items: np.ndarray) -> np.ndarray:
    """Return each route's coefficient in each cut, as uint8 of shape (routes, cuts)."""
    cuts, size = batch.numerators.shape
    offsets, items = checked_routes(offsets, items, size)
    result = np.empty((len(offsets) - 1, cuts), np.uint8)
    if result.size:
        width = -(-cuts // _LANES) * _LANES
        table = np.zeros((size, 2, width), np.uint8)
        table[:, 0, :cuts] = batch.numerators.T
        table[:, 1, :cuts] = batch.memory.T * np.uint8(255)
        denominators = np.ones(width, np.uint8)
        denominators[:cuts] = batch.denominators
        _fill_coefficients(table, denominators, offsets, items, np.empty((2, width), np.uint8), result)
    return result


@kernel("rank-1 cuts")
def _fill_coefficients(
    table: Bytes3, denominators: Bytes, offsets: Integers, items: Int32s, scratch: Bytes2, result: Bytes2
) -> None:
    width = len(denominators)
    state, count = scratch[0], scratch[1]
    for route in range(len(result)):
        for cut in range(width):
            state[cut] = 0
            count[cut] = 0
        for place in range(offsets[route], offsets[route + 1]):
            item = items[place]
            for cut in range(width):
                # The casts keep the arithmetic in bytes, 32 cuts to an instruction.
                total = np.uint8((state[cut] & table[item, 1, cut]) + table[item, 0, cut])
                denominator = denominators[cut]
                wraps = total >= denominator
                state[cut] = np.uint8(total - denominator) if wraps else total
                count[cut] += np.uint8(wraps)
        for cut in range(result.shape[1]):
            result[route, cut] = count[cut]


def checked_routes(offsets: np.ndarray, items: np.ndarray, size: int) -> tuple[np.ndarray, np.ndarray]:
    """Give the arrays the one type that the kernels are compiled for, and keep those within bounds."""
    offsets, items = np.ascontiguousarray(offsets, np.int64), np.ascontiguousarray(items, np.int32)
    if len(offsets) == 0 or offsets[0] < 0 or offsets[-1] > len(items) or (offsets[1:] < offsets[:-1]).any():
        raise ValueError("offsets must rise, and stay within the items")
    used = items[offsets[0] : offsets[-1]]
    if len(used) and not 0 <= used.min() <= used.max() < size:
        raise ValueError(f"items must be from 0 to {size - 1}")
    return offsets - offsets[0], used
