"""The tables that kernels work on. Each field is a row, so neighbouring threads read neighbours."""

from typing import Any, NamedTuple

# A *slot* is an arc into a lane; slots are sorted by that lane. Of the source lane's labels, those before
# CURSOR are finished with, those from SEEN on are unexamined, and one in between has been pulled if it
# arrives by DONE. None that is still to be pulled arrives before DUE. A plan proposes END and UNTIL, and the
# extensions work out NEXT_CURSOR and NEXT_DUE; none of the four counts until the wave is published.
SOURCE_LANE, TARGET_LANE, SLOT_ARC, CURSOR, SEEN, END, NEXT_CURSOR, SLOT_INTEGERS = range(8)
SLOT_STEP, SLOT_COST, DUE, DONE, UNTIL, NEXT_DUE, SLOT_REALS = range(7)

# A lane's labels are the columns [BASE, BASE + COUNT) of the arena. OLD_ values are from before the wave.
ROLE, FIRST_SLOT, END_SLOT, BASE, ROOM, COUNT, OLD_BASE, OLD_COUNT, LANE_INTEGERS = range(9)
# WIDTH is how far past the frontier the lane pulls, and NEXT the least DUE of its slots.
LOW, HIGH, LEAST_STEP, WIDTH, START_COST, VERTEX_COST, NEXT = range(7)
LANE_FLOOR, LANE_ROOF, CHEAPEST, FRESH_PROGRESS, FRESH_COST, LANE_REALS = range(7, 13)

# A label's float64 rows. Lanes are never sorted. Instead, no later label of the lane has less progress than
# FLOOR and no earlier one has more than ROOF, which is all that a binary search needs.
COST, PROGRESS, FLOOR, ROOF, STATE = range(5)
# A candidate has no use for those two. RANK is the cost by which it is compared.
RANK, LANE = FLOOR, ROOF
# A label's int32 rows. From ROUGH_RANK on they hold float32: ordered fields at KEYS, then cut exposure.
ARC, PARENT, DIGEST, ROUGH_RANK, ROUGH_PROGRESS, KEYS = range(6)

# Rows of `Wave.marks`: whether a candidate lives, the running sum of that, and the living ones in order.
# The last two hash the candidates by their sets, as HEAD and LINK do the settled labels.
ALIVE, RANKS, MEMBERS, PEER_HEAD, PEER_LINK, MARKS = range(6)

# Rows of `Labels.chains`: a hash table's first column for each bucket, the next in a chain, and its lane.
HEAD, LINK, CHAIN_LANE, CHAIN_ROWS = range(4)

# Rows of `Network.bounds`, as on the CPU.
BOUND, REACH = range(2)

# Entries of `Network.control`. LABELS has one for each direction. The last two counts are spread over
# STRIPES entries, so that the threads of a warp add to different ones.
STRIPES = 32
# While HALT is set the kernels of a wave do nothing, so the host may queue more waves than there turn out to
# be. A wave examines PAIRS of the WANTED pairs.
HALT, PAIRS, STALLED, WANTED, WAVES, USED, LARGEST_SLOT, LONGEST_LANE, BAD_COST, FOUND, LABELS = range(11)
EXTENSIONS = LABELS + 2
TESTS = EXTENSIONS + STRIPES
CONTROL_SIZE = TESTS + STRIPES
# `Network.frontier` has an entry for each direction, and from NOW on the same as of the wave's start.
NOW, FRONTIER_SIZE = 2, 4


class Network(NamedTuple):
    """`control` and `frontier` lie end to end, so that one copy tells the host how the pass stands."""

    slot_integers: Any  # int32
    slot_reals: Any
    lane_integers: Any  # int64
    lane_reals: Any
    bounds: Any
    sizes: Any  # int64 [slots]: how many labels each slot is to examine in the next wave
    ends: Any  # their running sum
    control: Any  # int64
    frontier: Any  # for each direction: every label with less progress is settled
    sums: Any  # int64: a scan's sums of runs, and then of blocks


class Labels(NamedTuple):
    reals: Any
    integers: Any
    chains: Any  # int32; it has rows in the arena under SAME_ITEMS alone


class Wave(NamedTuple):
    """A *pair* is a slot and a label to examine. Each pair has its own column for a candidate."""

    candidates: Labels
    marks: Any  # int32


class Block(NamedTuple):
    """A thread's place in a launch whose blocks work together."""

    number: int
    blocks: int
    width: int
    thread: int
    shared: Any


class Setting(NamedTuple):
    """The numbers of the topology and the job."""

    size: int  # vertices
    bins: int
    scale: float  # bins for each unit of progress
    origin: float
    first: float
    last: float
    tolerance: float
    threshold: float
    comparison: int
    beam: int
    goal: int
    symmetric: bool
    records_bounds: bool
