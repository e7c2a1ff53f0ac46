"""The arrays that the search works on. Vertices have their own graph's numbers, and arcs the network's."""

from typing import Annotated, Any, NamedTuple

import numpy as np

from gpu_pricing.stepping import CALLS
from gpu_pricing_jit.arrays import Floats, Floats2, Floats3, Int32s, Int32s2, Integers

NONE = -1


def record(floats: str = "", integers: str = "", flags: str = "", singles: str = "") -> np.dtype[Any]:
    kinds = (floats, np.float64), (singles, np.float32), (integers, np.int32), (flags, np.bool_)
    return np.dtype([(name, kind) for names, kind in kinds for name in names.split()], align=True)


# A link leads from the vertex `origin`, or NONE for a source, over the links `first` to `end` and then `arc`.
# `cost` includes `bias`, which only breaks ties, and is `premium` above the least in its cell.
# Entered at a time up to `last`, it ends `lag` later, and no earlier than `open`.
LINK = record("cost lag open last", "origin first end arc tail head", "has_rows", "bias premium")
# The links from one item to another in one table, from `first` to the next cell's, and the least of them.
CELL = record("cost", "first", singles="lag")
# The paths of a connected graph, whose links are a `table`; or those from one of its sources, filed under
# `start`. `base` is what any of them costs. In a kind that `is_lone` no two requests share a path.
KIND = record(
    "base",
    "table start first_call calls first_arc",
    "is_two_way has_clock is_timed is_elementary is_lone",
)
# An item in a kind: the cost of a path for it alone, and its window on the clock.
OPTION = record("solo open close")
# Between `lower` and `upper` it is free. Variables let it reach `least` and `most`, at these rates.
ROW = record("lower upper least most rate_below rate_above")

# A node is one visit to an item, or an end of a path. `floor` is the cost of the cell of its `link`; `spent`
# that of the path up to here; `rest` that of the later links, and `owed` what they charge. `weight` is the
# price of leaving it out.
NODE = record(
    "floor spent charged rest owed ready latest weight least",
    "item vertex link path leader follower released",
    "is_required may_wait is_banked",
)
# `logged` is where a touched path lies in the log, and `scanned` the last scan that looked at it.
PATH = record("cost charges bias", "kind size logged scanned")
# One level of the search for links. `ahead` is the least that the later ones cost.
FRAME = record("spent ready ahead", "cell vertex link next")
# `cost` is that of the paths and the bank, and `change` what the step has added. A unit of `violation` of the
# rows costs `price`, and a visit may save `relief` in them. The best place so far is `slot` to `second`, at
# `offer`. `effort` counts elementary steps, and `doubts` how often the cells have lately been wrong.
CONTROL = record(
    "temperature cost best change row_cost violation price weight_step relief own_cost offer effort allowed",
    "steps scans slots paths served missing banked touched logged pending picked reached doubts "
    "slot kind at second",
    "is_relaxed is_biased doubts_charges",
)


class Space(NamedTuple):
    """A model. Items beyond those with nodes stand for the ends of a path."""

    links: Annotated[np.ndarray, LINK, 1]
    cells: Annotated[np.ndarray, CELL, 1]
    first_cell: Integers  # by table and item; empty if every pair of items has a cell
    targets: Int32s  # the item that each cell leads to
    kinds: Annotated[np.ndarray, KIND, 1]
    options: Annotated[np.ndarray, OPTION, 2]
    uses: Floats3  # by kind, item and load
    limits: Floats2
    calls: Annotated[np.ndarray, CALLS, 1]
    rows: Annotated[np.ndarray, ROW, 1]
    first_entry: Integers  # by arc
    entry_rows: Integers
    entry_weights: Floats
    first_row: Integers  # by item: the rows that a visit may change
    item_rows: Integers
    first_node: Integers  # by item
    neighbours: Int32s2  # by item, itself first
    priorities: Floats2  # by order of insertion and item


class State(NamedTuple):
    """One solution, which a step edits in place. `log` keeps the paths that it touches, to undo it."""

    control: Annotated[np.ndarray, CONTROL, 1]
    nodes: Annotated[np.ndarray, NODE, 1]
    paths: Annotated[np.ndarray, PATH, 1]
    orders: Int32s2  # by slot: its nodes, both ends included
    loads: Floats2
    states: Floats2  # two for each node, forward and backward; two spare; one for each frame
    sums: Floats  # by row
    frames: Annotated[np.ndarray, FRAME, 1]
    draft: Int32s  # nodes to be judged
    picks: Int32s  # the links found for them
    log: Int32s2  # a path's kind and size, and then each node after the first with its link
    touched: Int32s
    cuts: Int32s  # where each touched path lost its string
    pending: Int32s  # the nodes to insert
    keys: Floats
    detours: Floats2
    bank: Int32s  # the required nodes that are on no path
    random: Integers


class Record(NamedTuple):
    """A solution's paths as links, and what resources charge them. `ends` runs from 0 to a NONE."""

    links: Int32s
    ends: Integers
    charges: Floats
