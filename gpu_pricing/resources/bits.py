"""Bit tricks that run as Python and compile for both targets."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic, overload


def lowest_bit(word: int) -> int:
    """The position of the lowest set bit of a word that is not zero."""
    return (int(word) & -int(word)).bit_length() - 1


@intrinsic(target="generic")
def _count_trailing_zeros(typing_context: Any, word: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.cttz(arguments[0], ir.IntType(1)(1))

    return types.int64(types.int64), generate


@overload(lowest_bit, target="generic", strict=False)
def _lowest_bit(word: Any) -> Any:
    return lambda word: _count_trailing_zeros(word)


def pack(flags: np.ndarray) -> np.ndarray:
    """Rows of booleans as rows of int64 words."""
    rows, columns = flags.shape
    packed = np.zeros((rows, -(-columns // 64) * 8), dtype=np.uint8)
    packed[:, : -(-columns // 8)] = np.packbits(flags, axis=1, bitorder="little")
    return packed.view(np.int64)
