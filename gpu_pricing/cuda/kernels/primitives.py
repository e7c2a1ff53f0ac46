"""The operations that kernels need from their target.

As written here they serve Python, and so the simulator. Linking replaces each with the target's own.
"""

from typing import Any

import numpy as np

# Filled in by linking: the resources' `StateFunctions`, and how many ordered fields they have.
states: Any = None
KEY_COUNT = 0

# Filled in by linking. The atomics take (array, index, value) and return the old value. `barrier` waits for
# the block; `barrier_any(flag)` also tells whether any of its threads raised the flag.
atomic_add: Any = None
atomic_min: Any = None
atomic_max: Any = None
atomic_swap: Any = None
barrier: Any = None
barrier_any: Any = None


# Unlike `int`, this widens an int32 when compiled, so that each function is compiled for one type alone.
index: Any = np.int64


def column(table: Any, row: int, at: int) -> Any:
    """Column `at` of a float64 table, from `row` down."""
    return table[row:, at]


def rough_column(table: Any, row: int, at: int) -> Any:
    """The same of an int32 table, as float32."""
    return table[row:, at].view(np.float32)


def reals(state: Any, offset: int) -> Any:
    return state[offset:]


def words(state: Any, offset: int) -> Any:
    return state[offset:].view(np.int64)


def halves(table: Any) -> tuple[Any, Any]:
    """The upper and the lower rows."""
    return table[: table.shape[0] // 2], table[table.shape[0] // 2 :]


def as_rule(kind: type) -> Any:
    """A function from a resource, as kernels are given it, to the named tuple that its methods take."""
    return lambda rule: rule
