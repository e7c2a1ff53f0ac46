"""A lane's front: float32 columns of its labels, sifted 16 at a time before the full rule decides.

Rounding to float32 keeps order, so the sieve never hides a label that dominates. All but the newest
entries are sorted, and a first sieve over their blocks' summaries skips those that are too dear, or that all
remember an item which the label does not. Sorting a large front by digest makes the second common.
"""

from math import inf
from typing import Any, NamedTuple

import numpy as np

from gpu_pricing.cpu.intrinsics import (
    BLOCK,
    affordable,
    as_int64,
    as_uint32,
    at_most,
    avoiding,
    bit_count,
    pointer,
)
from gpu_pricing.cpu.rule_table import states
from gpu_pricing.cpu.sorting import sort_labels
from gpu_pricing.cpu.storage import CLASH_ROW, COST_ROW, DIGEST_ROW, KEY_ROW, MEMBER_ROW, PROGRESS_ROW
from gpu_pricing.engine.states import MEMORY
from gpu_pricing.resources.bits import lowest_bit
from gpu_pricing.resources.cuts import GROUPS
from gpu_pricing_jit import inlined

# Cut exposure takes time to add up, so it joins the sieve only after this many full tests have failed.
_PATIENCE = 2


class Front(NamedTuple):
    """Pointers to one lane's range of the arena."""

    labels: Any
    states: Any
    keys: Any
    least_costs: Any
    common_bits: Any
    rows: int


class DominanceContext(NamedTuple):
    """What the dominance tests in one bucket share."""

    vertex: int
    back: bool
    loose: bool
    vectors: bool
    tolerance: float
    total_penalty: float
    probe: Any  # room for one label's keys


@inlined
def front_at(arena: Any, base: int, width: int) -> Front:
    keys = pointer(arena.keys, base * arena.key_rows)
    least, common = pointer(arena.least_costs, base >> 4), pointer(arena.common_bits, base >> 4)
    return Front(
        pointer(arena.labels, base), pointer(arena.states, base * width), keys, least, common, arena.key_rows
    )


@inlined
def _entry(keys: Any, rows: int, position: int) -> Any:
    return pointer(keys, (position >> 4) * rows * BLOCK + (position & (BLOCK - 1)))


def _scalar_sieve(block: Any, limit: Any, foreign: Any, probe: Any, key_count: int) -> int:
    """The vector sieve, one label at a time: the baseline against which vectors are measured."""
    hits = 0
    for at in range(BLOCK):
        if block[COST_ROW * BLOCK + at] <= limit and not as_uint32(block, DIGEST_ROW * BLOCK)[at] & foreign:
            row = KEY_ROW
            while row < KEY_ROW + key_count and block[row * BLOCK + at] <= probe[row]:
                row += 1
            if row == KEY_ROW + key_count:
                hits |= 1 << at
    return hits


@inlined
def is_dominated(
    front: Front, lane: Any, since: int, rules: Any, context: DominanceContext, state: Any, cost: float
) -> bool:
    """Whether an entry from `since` on dominates the label. No entry has more progress than it."""
    probe, width = context.probe, rules.offsets[-1]
    key_count = states.keys(rules, state, pointer(probe, KEY_ROW))
    sums = pointer(probe, KEY_ROW + key_count)
    cost += context.tolerance
    limit = np.float32(cost)
    padded_limit = np.float32(cost + 4e-6 * (abs(cost) + context.total_penalty))
    foreign = np.uint32(0 if context.loose else ~states.digest(rules, state))
    blocks = (lane.count + BLOCK - 1) >> 4
    in_order = lane.sorted >> 4 if since == 0 else 0
    newest = blocks - max(in_order, since >> 4)
    failures, scanned, dominated, group, pending = 0, 0, False, -BLOCK, 0
    while not dominated:
        # The newest entries come first: they are the likeliest to dominate.
        number = blocks - 1 - scanned
        if scanned >= newest:
            while not pending and group + BLOCK < in_order:
                group += BLOCK
                pending = at_most(pointer(front.least_costs, group), limit)
                pending &= avoiding(pointer(front.common_bits, group), foreign)
                pending &= (1 << min(BLOCK, in_order - group)) - 1
            if not pending:
                break
            number = group + lowest_bit(pending)
            pending &= pending - 1
        block = pointer(front.keys, number * front.rows * BLOCK)
        scanned += 1
        if context.vectors:
            hits = at_most(block, limit) & avoiding(pointer(block, DIGEST_ROW * BLOCK), foreign)
            for row in range(KEY_ROW, KEY_ROW + key_count):
                hits &= at_most(pointer(block, row * BLOCK), probe[row])
            if hits and failures >= _PATIENCE:
                hits &= affordable(
                    block, pointer(block, (KEY_ROW + key_count) * BLOCK), sums, GROUPS, padded_limit
                )
        else:
            hits = _scalar_sieve(block, limit, foreign, probe, key_count)
        dominated = context.loose and hits != 0
        while hits and not dominated:
            member = as_uint32(block, MEMBER_ROW * BLOCK)[lowest_bit(hits)]
            hits &= hits - 1
            rival, margin = pointer(front.states, member * width), cost - front.labels[member].cost
            dominated = states.dominates(rules, rival, state, context.vertex, margin, context.back)
            if not dominated and context.total_penalty > 0.0 and context.vectors and failures < _PATIENCE:
                failures += 1
                if failures == _PATIENCE:
                    states.exposure(rules, state, sums)
                    hits &= affordable(
                        block, pointer(block, (KEY_ROW + key_count) * BLOCK), sums, GROUPS, padded_limit
                    )
    lane.tests += min(scanned * BLOCK, lane.count)
    return dominated


@inlined
def clash_bits(rules: Any, state: Any, vertex: int) -> int:
    """Which of the first 32 items that `vertex` can remember are in a label's memory.

    Unlike in a digest no two items share a bit, so two labels with a bit in common cannot be joined.
    """
    memory, words, bits, rank = rules.memory, as_int64(state, rules.offsets[MEMORY]), 0, 0
    for word in range(memory.own.shape[1]):
        watched = memory.keep[vertex, word] | memory.own[vertex, word]
        held = words[word] & watched
        while held:
            bits |= 1 << min(32, rank + bit_count(watched & ((held & -held) - 1)))
            held &= held - 1
        rank += bit_count(watched)
    return bits


@inlined
def append(front: Front, lane: Any, rules: Any, probe: Any, label: Any, state: Any, vertex: int) -> None:
    """Settle a label. The lane must have room for it."""
    position, width = lane.count, rules.offsets[-1]
    settled = front.labels[position]
    settled.cost, settled.progress, settled.arc, settled.parent = (
        label.cost,
        label.progress,
        label.arc,
        label.parent,
    )
    settled.cheapest = min(label.cost, front.labels[position - 1].cheapest) if position else label.cost
    for field in range(width):
        front.states[position * width + field] = state[field]
    entry = _entry(front.keys, front.rows, position)
    if position & (BLOCK - 1) == 0:
        for at in range(BLOCK):
            entry[at] = np.nan  # no comparison passes an empty entry
    entry[COST_ROW * BLOCK], entry[PROGRESS_ROW * BLOCK] = label.cost, label.progress
    as_uint32(entry, DIGEST_ROW * BLOCK)[0] = states.digest(rules, state)
    as_uint32(entry, CLASH_ROW * BLOCK)[0] = clash_bits(rules, state, vertex)
    as_uint32(entry, MEMBER_ROW * BLOCK)[0] = position
    key_count = states.keys(rules, state, pointer(probe, KEY_ROW))
    if front.rows == KEY_ROW + key_count + GROUPS:
        states.exposure(rules, state, pointer(probe, KEY_ROW + key_count))
    for row in range(KEY_ROW, front.rows):
        entry[row * BLOCK] = probe[row]
    lane.count = position + 1


def sort_front(
    front: Front, lane: Any, by_digest: bool, labels: Any, spare: Any, order: Any, room: int
) -> None:
    """Merge the newest entries into the sorted ones, `room` at a time. The other arguments are scratch."""
    keys, rows, weight = front.keys, front.rows, -1.0 if by_digest else 0.0
    words, held = as_uint32(keys, 0), as_uint32(spare, 0)
    if by_digest != (lane.by_digest != 0):
        lane.sorted, lane.by_digest = 0, by_digest
    first_moved = lane.sorted
    while lane.sorted < lane.count:
        count = min(room, lane.count - lane.sorted)
        for at in range(count):
            entry = _entry(words, rows, lane.sorted + at)
            for row in range(rows):
                held[at * rows + row] = entry[row * BLOCK]
            labels[at].progress = weight * entry[DIGEST_ROW * BLOCK]
            labels[at].cheapest = _entry(keys, rows, lane.sorted + at)[COST_ROW]
            order[at] = at
        sort_labels(labels, order, pointer(order, room), count, True)
        old = lane.sorted
        for waiting in range(count, 0, -1):
            newcomer = order[waiting - 1]
            while old > 0:
                source, target = _entry(words, rows, old - 1), _entry(words, rows, old - 1 + waiting)
                lead = weight * source[DIGEST_ROW * BLOCK] - labels[newcomer].progress
                if lead < 0 or (
                    lead == 0 and _entry(keys, rows, old - 1)[COST_ROW] <= labels[newcomer].cheapest
                ):
                    break
                old -= 1
                for row in range(rows):
                    target[row * BLOCK] = source[row * BLOCK]
            target = _entry(words, rows, old + waiting - 1)
            for row in range(rows):
                target[row * BLOCK] = held[newcomer * rows + row]
        lane.sorted, first_moved = lane.sorted + count, min(first_moved, old)
    for number in range(first_moved >> 4, lane.sorted >> 4):
        block = pointer(keys, number * rows * BLOCK)
        least, common = block[COST_ROW], as_uint32(block, DIGEST_ROW * BLOCK)[0] + 0
        for at in range(BLOCK):
            least, common = min(least, block[at]), common & as_uint32(block, DIGEST_ROW * BLOCK)[at]
        front.least_costs[number], as_uint32(front.common_bits, number)[0] = least, common


@inlined
def cheapest_cost(labels: Any, count: int) -> float:
    return labels[count - 1].cheapest if count else inf
