"""The memory that the CPU kernels work in. It is allocated here, and kept from call to call."""

from typing import Annotated, NamedTuple

import numpy as np

from gpu_pricing.cpu.intrinsics import BLOCK
from gpu_pricing.engine.job import Topology
from gpu_pricing_jit.arrays import Floats, Int32s, Integers, Singles


def _record(**fields: type) -> np.dtype:
    return np.dtype(list(fields.items()), align=True)


# A lane's labels are appended by rising progress, in the arena's range [base, base + room). While a wave
# runs, other lanes see only `published` labels at `published_base`; a range that was outgrown stays intact.
LANE = _record(
    first_slot=np.int64,
    end_slot=np.int64,
    first_out=np.int64,
    end_out=np.int64,
    base=np.int64,
    room=np.int64,
    count=np.int64,
    sorted=np.int64,  # the front's entries before this one are in order
    by_digest=np.int64,  # whether that order is by falling digest and then cost, or by cost alone
    published=np.int64,
    published_base=np.int64,
    width=np.float64,  # no arc into the lane adds less progress
    next=np.float64,  # the least progress of an extension not yet pulled
    ceiling=np.float64,  # later labels that cost this much are dominated
    is_awake=np.int64,  # whether it is listed in `Network.awake`
    extensions=np.int64,
    tests=np.int64,
)
# An arc into a lane. A bucket notes in `pulled` and `pending` what its cursor and due progress will become.
SLOT = _record(
    step=np.float64, cost=np.float64, pending=np.float64, arc=np.uint32, source=np.int32, pulled=np.int32
)
# The same arc, seen from the lane that feeds it.
OUTLET = _record(step=np.float64, cost=np.float64, lane=np.int32, slot=np.int32)
# The source's labels before `position` have been pulled; the next arrives with progress `due`, or inf.
CURSOR = _record(due=np.float64, position=np.int64)
# `cheapest` is the least cost up to this label in its lane; a candidate keeps its sort key there.
LABEL = _record(cost=np.float64, progress=np.float64, cheapest=np.float64, arc=np.int32, parent=np.int32)
# A bucket: the extensions into `lane` with progress up to `until`.
TASK = _record(lane=np.int64, until=np.float64, done=np.int64)

Lanes = Annotated[np.ndarray, LANE, 1]
Labels = Annotated[np.ndarray, LABEL, 1]

# Entries of `Work.control`. Those that threads spin on have cache lines of their own.
PUBLISHED, CLAIMED, FINISHED, OVER, STOP = 0, 8, 16, 24, 32
ARENA_USED, ARENA_FULL, SCRATCH_FULL, BAD_COST = 40, 41, 42, 43
WAVE_START, TASKS, WAVES, STALLED, EFFORT, LABELS = 48, 49, 50, 51, 52, 53  # LABELS: forward, then backward
AWAKE = 55
CONTROL_SIZE = 56

# What `waves.run` returns.
REACHED, PAUSED, INTERRUPTED, CROWDED, CYCLING = range(5)

# Rows of a front's block. Ordered fields follow, and then, if there are cuts, their exposure.
COST_ROW, DIGEST_ROW, MEMBER_ROW, PROGRESS_ROW, CLASH_ROW, KEY_ROW = range(6)
MOST_KEY_ROWS = 64


class Network(NamedTuple):
    """The arcs that are switched on, by lane, and the state of the pass."""

    lanes: Lanes
    slots: Annotated[np.ndarray, SLOT, 1]
    cursors: Annotated[np.ndarray, CURSOR, 1]  # one for each slot
    outlets: Annotated[np.ndarray, OUTLET, 1]
    awake: Integers  # the lanes that may have extensions to pull
    tasks: Annotated[np.ndarray, TASK, 1]
    control: Integers
    frontier: Floats  # for each direction: every label with less progress is settled
    bounds: Floats  # [lane * bins + bin]: the least cost of completing a label
    reach: Floats  # the same layout: the cheapest label seen that would complete one


class Arena(NamedTuple):
    """Settled labels. `keys` holds each lane's *front*: its labels again, as float32 columns of 16."""

    labels: Labels
    states: Floats
    keys: Singles
    # For each block of sorted entries: the least cost, and the digest's bits that all of them have.
    least_costs: Singles
    common_bits: Singles
    table: Int32s  # two hash slots for each label, under SAME_ITEMS
    key_rows: int
    capacity: int


class Scratch(NamedTuple):
    """Room for `room` candidates on each thread."""

    labels: Labels
    states: Floats
    order: Int32s
    room: int


def new_network(topology: Topology) -> Network:
    lanes, slots = len(topology.low), 2 * len(topology.tail)
    return Network(
        np.zeros(lanes, LANE),
        np.empty(slots, SLOT),
        np.empty(slots, CURSOR),
        np.empty(slots, OUTLET),
        np.zeros(lanes, np.int64),
        np.zeros(lanes, TASK),
        np.zeros(CONTROL_SIZE, np.int64),
        np.zeros(2),
        np.empty(lanes * topology.bins),
        np.zeros(lanes * topology.bins),
    )


def _enlarged(array: np.ndarray, size: int, kept: int) -> np.ndarray:
    """At least `size` elements, on a cache line's boundary, with the first `kept` as they were."""
    if len(array) >= size:
        return array
    raw = np.empty(size * array.itemsize + 64, np.uint8)
    skip = -raw.ctypes.data % 64
    raw = raw[skip : skip + size * array.itemsize]
    raw[: kept * array.itemsize] = array[:kept].view(np.uint8)
    return raw.view(array.dtype)


def empty_arena() -> Arena:
    none = np.empty(0, np.float32)
    return Arena(np.empty(0, LABEL), np.empty(0), none, none, none, np.empty(0, np.int32), 0, 0)


def fitted_arena(arena: Arena, capacity: int, width: int, key_rows: int, hashed: bool, used: int) -> Arena:
    """An arena for `capacity` labels of this shape, which still holds the first `used`."""
    capacity -= capacity % BLOCK
    return Arena(
        _enlarged(arena.labels, capacity, used),
        _enlarged(arena.states, capacity * width, used * width),
        _enlarged(arena.keys, capacity * key_rows, used * key_rows),
        _enlarged(arena.least_costs, capacity // BLOCK + BLOCK, used // BLOCK),
        _enlarged(arena.common_bits, capacity // BLOCK + BLOCK, used // BLOCK),
        _enlarged(arena.table, 2 * capacity * hashed, 2 * used * hashed),
        key_rows,
        capacity,
    )


def label_bytes(width: int, key_rows: int, hashed: bool) -> int:
    return LABEL.itemsize + 8 * width + 4 * key_rows + 8 * hashed + 1


def empty_scratch() -> Scratch:
    return Scratch(np.empty(0, LABEL), np.empty(0), np.empty(0, np.int32), 0)


def fitted_scratch(scratch: Scratch, room: int, threads: int, width: int, key_rows: int) -> Scratch:
    # The states' room also serves to sort a front's keys.
    return Scratch(
        _enlarged(scratch.labels, threads * room, 0),
        _enlarged(scratch.states, threads * room * max(width, key_rows), 0),
        _enlarged(scratch.order, threads * room * 2, 0),
        room,
    )
