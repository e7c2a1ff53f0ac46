"""What a back end is given for one labeling pass, and the few operations that it offers."""

from collections.abc import Callable
from enum import IntEnum
from typing import Any, NamedTuple, Protocol

import numpy as np

from gpu_pricing.resources.cuts import CutRule
from gpu_pricing.resources.memory import MemoryRule
from gpu_pricing.statistics import Statistics
from gpu_pricing_jit.arrays import Bytes, Floats, Int32s, Integers, Uint32s

# How labels at one vertex are compared.
EXACT = 0  # by every resource
LOOSE = 1  # by cost, progress and ordered fields alone: a heuristic
SAME_ITEMS = 2  # only under equal memory and signature, and by cost without duals: for enumeration
KEEP_ALL = 3  # not at all

# How far `advance` labels.
MEET = 0  # until the two frontiers pass each other
FORWARD = 1  # forward, to the end
BACKWARD = 2  # backward, to the end
BOTH = 3

# Bits of `Topology.role`.
SOURCE = 1
SINK = 2

# Waves in a row, beyond ten for each vertex, that may bring no progress before a cycle is blamed.
STALLED_WAVES = 10_000


class Topology(NamedTuple):
    """The graph, and the window that orders labels, whose level is a label's *progress*.

    A *lane* is a vertex in one direction: ``v`` forward, ``vertex_count + v`` backward. Entering a lane over
    an arc turns progress ``p`` into ``max(p + step[arc], low[lane])``, which may not exceed ``high[lane]``.
    A forward and a backward label fit across an arc if ``forward + step[arc] + backward <= origin``.
    No label enters a source or a sink: the join takes arcs into sinks, by a forward extension.
    """

    tail: Uint32s  # [arcs]
    head: Uint32s  # [arcs]
    twin: Uint32s  # [arcs]: the reverse arc; empty if the graph has no symmetry
    role: Bytes  # [vertices]
    step: Floats  # [arcs]; all zero when no window is bounded
    low: Floats  # [lanes]
    high: Floats  # [lanes]
    origin: float
    # Forward progress lies in [first, last], and backward progress in [origin - last, origin - first].
    first: float
    last: float
    bins: int  # of progress, in the table of completion bounds


class Rules(NamedTuple):
    """Every resource but the ordering window, and where each keeps its fields in a label's state."""

    resources: tuple[Any, ...]
    offsets: tuple[
        int, ...
    ]  # one for each resource, then the memory's, the cuts', the ledger's and the width
    memory: MemoryRule
    cuts: CutRule
    # Under SAME_ITEMS, a state ends in a ledger: its sums of these two, the first with resources' costs.
    plain_cost: np.ndarray  # [arcs]
    signature: np.ndarray  # int64 [arcs]


class Job(NamedTuple):
    """One pass. A label's cost includes its own vertex's; an arc whose cost is ``inf`` is switched off."""

    arc_cost: Floats  # [arcs]
    vertex_cost: Floats  # [vertices]
    start_cost: Floats  # [lanes]: of a source's or a sink's first label, and inf in other lanes
    tolerance: float  # a label dominates one that is cheaper by no more than this
    comparison: int
    beam: int  # if not 0, a bucket keeps this many labels at most: a heuristic
    symmetric: bool  # forward labels serve as backward ones, over twin arcs
    records_bounds: bool  # whether `sharpen` will be called


class Outcome(IntEnum):
    DONE = 0
    STOPPED = 1  # by the time limit or the caller
    OUT_OF_MEMORY = 2
    TOO_MANY_LABELS = 3


class CutShortError(Exception):
    """A limit ended a pass."""

    def __init__(self, outcome: Outcome) -> None:
        self.status = {
            Outcome.STOPPED: "stopped",
            Outcome.OUT_OF_MEMORY: "memory_limit",
            Outcome.TOO_MANY_LABELS: "label_limit",
        }[outcome]


def work_of(statistics: Statistics) -> float:
    """In dominance tests, of which an extension costs about a hundred."""
    return statistics.dominance_tests + 100.0 * statistics.extensions


class Limits(NamedTuple):
    should_stop: Callable[[], bool]
    memory_bytes: int
    labels: int  # in one pass


class Joined(NamedTuple):
    """Paths by rising reduced cost. Path ``k`` is ``arcs[offsets[k]:offsets[k + 1]]``."""

    offsets: Integers
    arcs: Int32s
    reduced_costs: Floats


class Backend(Protocol):
    """Holds the labels of the current pass, and completion bounds that outlive it.

    Labels whose cost plus bound is not below `threshold` are dropped. Thresholds never rise between two
    calls of `open`, so a bound need only hold for the paths below the threshold that it was made under.
    """

    def open(self, limits: Limits, statistics: Statistics) -> None:
        """Begin a call: forget all bounds."""

    def begin(self, job: Job, rules: Rules) -> None:
        """Begin a pass: forget all labels, and make the first ones."""

    def advance(self, goal: int, threshold: float) -> Outcome:
        """Label on, from where the pass stands. Raises UnboundedError on a cycle that nothing stops."""

    def sharpen(self) -> None:
        """Raise each direction's bounds as far as the other direction's labels are complete."""

    def join(self, threshold: float, count: int, every: bool) -> Joined | None:
        """The `count` cheapest paths below `threshold`, or None if stopped.

        Each is a forward label behind the frontier plus an arc that reaches a sink, or that crosses the
        frontier to a backward label. Unless `every`, a label and an arc give their cheapest path alone.
        """

    def usable_arcs(self, threshold: float) -> np.ndarray | None:
        """After BOTH: which arcs lie on a path below `threshold`; None if stopped."""
