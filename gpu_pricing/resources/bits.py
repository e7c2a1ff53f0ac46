"""Bit tricks that run as Python and compile for both targets."""

import numpy as np

from gpu_pricing_jit.marks import lowered_in


@lowered_in("gpu_pricing.resources.lowering")
def lowest_bit(word: int) -> int:
    """The position of the lowest set bit of a word that is not zero."""
    return (int(word) & -int(word)).bit_length() - 1


def pack(flags: np.ndarray) -> np.ndarray:
    """Rows of booleans as rows of int64 words."""
    rows, columns = flags.shape
    packed = np.zeros((rows, -(-columns // 64) * 8), dtype=np.uint8)
    packed[:, : -(-columns // 8)] = np.packbits(flags, axis=1, bitorder="little")
    return packed.view(np.int64)
