"""Marks that say how a kernel is launched. One without a mark runs once for each number below a count."""

from collections.abc import Callable
from typing import Any, NamedTuple


class Shape(NamedTuple):
    """A kernel that `halts`, or counts `pairs`, takes the network first."""

    halts: bool = False  # it does nothing while the pass is halted
    pairs: bool = False  # it has a further thread for each pair of the wave, which the device alone knows
    resources: bool = False  # it is compiled for each set of resources
    width: int = 128
    # If set, it takes a `Block` in place of a number. This gives its shared int32 table's rows for a label's.
    shared_rows: Callable[[int], int] | None = None


_PLAIN = Shape()


def launched(**shape: Any) -> Callable[[Any], Any]:
    def mark(kernel: Any) -> Any:
        kernel.shape = Shape(**shape)
        return kernel

    return mark


def shape_of(kernel: Any) -> Shape:
    return getattr(kernel, "shape", _PLAIN)
