"""What the engine raises and warns of, beyond ValueError for bad arguments."""

from collections.abc import Sequence
from typing import Any


class BackendError(RuntimeError):
    """The back end that was asked for cannot run here."""


class UnboundedError(ValueError):
    """The graph has a cycle that no resource stops.

    Parameters
    ----------
    cycle
        Its vertices, in order.
    """

    def __init__(self, cycle: Sequence[Any]) -> None:
        super().__init__(tuple(cycle))

    def __str__(self) -> str:
        return (
            f"the cycle {' -> '.join(map(str, self.args[0]))} can be repeated without end, and no resource "
            "stops it; add Elementary(), or a Capacity or closing TimeWindows that the cycle uses up"
        )


class FallbackWarning(RuntimeWarning):
    """A call meant for the GPU ran on the CPU."""


def cycle_error(walk: list[int]) -> UnboundedError:
    """Names the first cycle in the middle of a walk that went on without end."""
    seen: dict[int, int] = {}
    cycle = walk = walk[len(walk) // 2 :]
    for at, vertex in enumerate(walk):
        if vertex in seen:
            cycle = walk[seen[vertex] : at + 1]
            break
        seen[vertex] = at
    return UnboundedError(cycle)


def bad_cost_error(arc: int) -> ValueError:
    return ValueError(
        f"a resource returned a negative cost or NaN on arc {arc}; "
        "return 0 or more, or inf, and put any gain in the arcs' costs"
    )
