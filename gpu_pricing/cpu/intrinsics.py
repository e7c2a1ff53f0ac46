"""Machine operations that Python lacks: raw pointers, atomics and 16-wide comparisons.

They exist in compiled code alone; `lowering` and `plain_lowering` have their definitions.
"""

from typing import Any

from gpu_pricing_jit.marks import lowered_in

BLOCK = 16


def _intrinsic(declaration: Any) -> Any:
    return lowered_in("gpu_pricing.cpu.lowering", plain="gpu_pricing.cpu.plain_lowering")(declaration)


@_intrinsic
def pointer(array: Any, offset: int) -> None:
    """The address of an element of an array or pointer. Indexing it skips the test for negative indices."""


@_intrinsic
def as_int64(address: Any, offset: int) -> None:
    """As `pointer`, but to read what is there as int64."""


@_intrinsic
def as_uint32(address: Any, offset: int) -> None:
    """As `pointer`, but to read what is there as uint32."""


@_intrinsic
def stack_floats(count: int) -> None:
    """Room for a constant number of float32 values, for the life of the calling function."""


@_intrinsic
def call_at(address: int, *arguments: Any) -> None:
    """Call the C function at an address, which takes these arguments and returns a float64."""


@_intrinsic
def bit_count(word: int) -> None:
    """The number of set bits."""


@_intrinsic
def atomic_load(address: Any) -> None:
    """An int64, and with it all that its writer wrote before."""


@_intrinsic
def atomic_add(address: Any, amount: int) -> None:
    """Returns the value from before."""


@_intrinsic
def compare_and_swap(address: Any, expected: int, value: int) -> None:
    """Returns whether the value was written."""


@_intrinsic
def yield_core() -> None:
    """Let another thread run, if one is waiting."""


@_intrinsic
def sleep(microseconds: int) -> None:
    """Leave the core for about this long."""


@_intrinsic
def at_most(row: Any, limit: float) -> None:
    """One bit for each of 16 floats that is no greater than `limit`."""


@_intrinsic
def avoiding(row: Any, bits: int) -> None:
    """One bit for each of 16 masks that has none of `bits`."""


@_intrinsic
def affordable(costs: Any, rows: Any, sums: Any, groups: int, limit: float) -> None:
    """One bit for each of 16 labels whose cost, plus its excess over each of `sums`, is within `limit`.

    `groups`, the number of sums, is a constant power of two.
    """
