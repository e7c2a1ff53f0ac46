"""Settling one bucket: pull its extensions, drop the hopeless and the dominated, append the rest.

A bucket writes to its own lane only. If it runs out of room it changes nothing, and can be run again.
"""

from math import inf
from typing import Any, NamedTuple

import numpy as np

from gpu_pricing.cpu.fronts import DominanceContext, Front, append, front_at, is_dominated, sort_front
from gpu_pricing.cpu.intrinsics import BLOCK, as_uint32, atomic_add, atomic_load, pointer, stack_floats
from gpu_pricing.cpu.lanes import bin_of, bin_scale, least_progress
from gpu_pricing.cpu.rule_table import RuleTable, states
from gpu_pricing.cpu.sorting import sort_labels
from gpu_pricing.cpu.storage import (
    ARENA_FULL,
    ARENA_USED,
    BAD_COST,
    MOST_KEY_ROWS,
    SCRATCH_FULL,
    STOP,
    Arena,
    Network,
    Scratch,
)
from gpu_pricing.engine.job import LOOSE, SAME_ITEMS, Job, Topology
from gpu_pricing_jit import inlined

# A bucket's progress is cut into slices. Each has a champion: the cheapest candidate up to that slice.
_SLICES = 64
_EMPTY = -1
_WIDEST_BEAM = 256
_LARGE_FRONT = 256


class Work(NamedTuple):
    topology: Topology
    job: Job
    network: Network
    arena: Arena
    scratch: Scratch
    threshold: float
    vectors: bool


class _Filter(NamedTuple):
    """What an extension into a bucket must pass before any resource is asked."""

    low: float
    high: float
    until: float
    ceiling: float
    bounds: Any
    least: float
    scale: float


@inlined
def _next_parent(
    work: Work, rule: _Filter, at: int, cursor: int, end: int, beam_edge: float
) -> tuple[int, int, float, float, float]:
    """From a slot and a position on: the next that pass, with the extension's progress, cost and limit.

    Most slots have none. Were the resources' code inside this loop, its set-up would run for each of them.
    """
    network = work.network
    lanes, slots, cursors = pointer(network.lanes, 0), pointer(network.slots, 0), pointer(network.cursors, 0)
    while at < end:
        if cursors[at].due <= rule.until:
            slot, pending = slots[at], inf
            source, cursor = lanes[slot.source], max(cursor, cursors[at].position)
            parents = pointer(work.arena.labels, source.published_base)
            while cursor < source.published:
                progress = max(parents[cursor].progress + slot.step, rule.low)
                if progress > rule.until or progress > rule.high:
                    pending = progress if progress <= rule.high else inf
                    break
                cost = parents[cursor].cost + slot.cost
                if cost < rule.ceiling:
                    part = bin_of(progress, rule.least, rule.scale, work.topology.bins)
                    limit = work.threshold - rule.bounds[part]
                    if cost < limit and (cost - limit if limit < inf else cost) < beam_edge:
                        return at, cursor, progress, cost, limit
                cursor += 1
            slot.pulled, slot.pending = cursor, pending
        at, cursor = at + 1, 0
    return at, 0, 0.0, 0.0, 0.0


@inlined
def _pull(
    work: Work, rules: RuleTable, task: Any, context: DominanceContext, candidates: Any, fields: Any
) -> int:
    """Collect the extensions that no settled label dominates. Returns their number, or -1 on failure."""
    topology, job, network = work.topology, work.job, work.network
    lanes, control = pointer(network.lanes, 0), pointer(network.control, 0)
    lane, width, back, until = lanes[task.lane], rules.offsets[-1], context.back, task.until
    least, scale, bins = least_progress(topology, back), bin_scale(topology), topology.bins
    mirror = topology.origin - least_progress(topology, not back and not job.symmetric)
    bounds, reach = pointer(network.bounds, task.lane * bins), pointer(network.reach, task.lane * bins)
    front, compares = front_at(work.arena, lane.base, width), job.comparison <= LOOSE
    champions = as_uint32(stack_floats(_SLICES), 0)
    earliest, slice_scale = lane.next, _SLICES / (until - lane.next) if until > lane.next else 0.0
    # No extension into this bucket has a lower bound than the earliest.
    ceiling = min(lane.ceiling, work.threshold - bounds[bin_of(earliest, least, scale, bins)])
    # Once a beam is full, only a candidate that ranks before its last is worth a look.
    count, beam, beam_edge, ranks = 0, min(job.beam, _WIDEST_BEAM), inf, stack_floats(_WIDEST_BEAM)
    rule = _Filter(topology.low[task.lane], topology.high[task.lane], until, ceiling, bounds, least, scale)
    at, cursor = lane.first_slot + 0, -1
    while True:
        at, cursor, progress, plain, limit = _next_parent(
            work, rule, at, cursor + 1, lane.end_slot, beam_edge
        )
        if at == lane.end_slot:
            return count
        slot = pointer(network.slots, 0)[at]
        arc, tail, head = slot.arc, topology.tail[slot.arc], topology.head[slot.arc]
        old = pointer(work.arena.states, (lanes[slot.source].published_base + cursor) * width)
        state = pointer(fields, count * width)
        extra = states.extend(rules, old, state, arc, tail, head, back)
        if not 0.0 <= extra < inf:
            if extra != inf:
                control[BAD_COST] = arc + 1
            continue
        cost = plain + extra + states.extend_cuts(rules, old, state, context.vertex)
        if cost >= limit:
            continue
        lane.extensions += 1
        if atomic_load(pointer(control, STOP)):
            return -1
        if job.records_bounds:
            mirrored = bin_of(mirror - progress, 0.0, scale, bins)
            reach[mirrored] = min(reach[mirrored], plain)
        rank = cost - limit if limit < inf else cost
        if compares:
            part = bin_of(progress, earliest, slice_scale, _SLICES)
            if count == 0:
                for each in range(_SLICES):
                    champions[each] = _EMPTY
            rival = np.int32(champions[part])
            if rival != _EMPTY and candidates[rival].progress <= progress:
                margin = cost - candidates[rival].cost + context.tolerance
                lane.tests += 1
                if states.dominates(
                    rules, pointer(fields, rival * width), state, context.vertex, margin, back
                ):
                    continue
            if is_dominated(front, lane, 0, rules, context, state, cost):
                continue
            for each in range(part, _SLICES):
                rival = np.int32(champions[each])
                if rival != _EMPTY and candidates[rival].cost <= cost:
                    break
                champions[each] = count
        elif job.comparison == SAME_ITEMS:
            rank = states.extend_ledger(rules, old, state, arc, extra)
        candidate = candidates[count]
        candidate.cost, candidate.progress, candidate.cheapest = cost, progress, rank
        candidate.arc, candidate.parent = arc, cursor
        if beam:
            hole = min(count, beam - 1)
            while hole > 0 and ranks[hole - 1] > rank:
                ranks[hole] = ranks[hole - 1]
                hole -= 1
            if hole < beam - 1 or count < beam or rank < ranks[hole]:
                ranks[hole] = rank
            beam_edge = ranks[beam - 1] if count + 1 >= beam else inf
        count += 1
        if count == work.scratch.room:
            control[SCRATCH_FULL] = 1
            return -1


def reserve(arena: Arena, control: Any, lane: Any, count: int, width: int) -> bool:
    """Make room for `count` more labels, by moving the lane if need be."""
    if lane.count + count <= lane.room:
        return True
    room = (max(2 * lane.room, lane.count + count) + BLOCK - 1) & -BLOCK
    base = atomic_add(pointer(control, ARENA_USED), room)
    if base + room > arena.capacity:
        control[ARENA_FULL] = 1
        return False
    old, new = front_at(arena, lane.base, width), front_at(arena, base, width)
    old_labels, new_labels = as_uint32(old.labels, 0), as_uint32(new.labels, 0)
    for at in range(lane.count * (arena.labels.itemsize // 4)):
        new_labels[at] = old_labels[at]
    for at in range(lane.count * width):
        new.states[at] = old.states[at]
    for at in range(((lane.count + BLOCK - 1) & -BLOCK) * arena.key_rows):
        new.keys[at] = old.keys[at]
    for at in range(lane.sorted >> 4):
        new.least_costs[at], as_uint32(new.common_bits, at)[0] = (
            old.least_costs[at],
            as_uint32(old.common_bits, at)[0],
        )
    lane.base, lane.room = base, room
    return True


@inlined
def _hash_in(
    table: Any,
    front: Front,
    lane: Any,
    rules: RuleTable,
    context: DominanceContext,
    state: Any,
    position: int,
) -> bool:
    """Enter a label in its lane's table, unless it is new and one with the same items replaces it."""
    size = 2 * lane.room
    at = (states.set_hash(rules, state) * size) >> 30
    while table[at] != _EMPTY:
        if position == lane.count:
            lane.tests += 1
            rival = pointer(front.states, table[at] * rules.offsets[-1])
            if states.replaces(rules, rival, state, context.vertex, context.tolerance, context.back):
                return False
        at = at + 1 if at + 1 < size else 0
    table[at] = position
    return True


def _move_cursors(lane: Any, slots: Any, cursors: Any, until: float) -> None:
    soonest = inf
    for at in range(lane.first_slot, lane.end_slot):
        cursor, slot = cursors[at], slots[at]
        due, position = cursor.due, cursor.position
        pending, pulled = slot.pending, slot.pulled
        cursor.due, cursor.position = pending if due <= until else due, pulled if due <= until else position
        soonest = min(soonest, cursor.due)
    lane.next = soonest


@inlined
def settle(work: Work, rules: RuleTable, thread: int, task: Any) -> bool:
    """Returns whether the bucket was settled."""
    job, arena, scratch, control = work.job, work.arena, work.scratch, pointer(work.network.control, 0)
    lane, size, width = work.network.lanes[task.lane], len(work.topology.role), rules.offsets[-1]
    back = task.lane >= size
    context = DominanceContext(
        task.lane - size * back,
        back,
        job.comparison == LOOSE,
        work.vectors,
        job.tolerance,
        rules.cuts.total,
        stack_floats(MOST_KEY_ROWS),
    )
    candidates = pointer(scratch.labels, thread * scratch.room)
    fields = pointer(scratch.states, thread * scratch.room * max(width, arena.key_rows))
    order = pointer(scratch.order, thread * scratch.room * 2)
    extensions, tests, room = lane.extensions, lane.tests, lane.room
    count = _pull(work, rules, task, context, candidates, fields)
    for at in range(count):
        order[at] = at
    if 0 < job.beam < count:
        sort_labels(candidates, order, pointer(order, scratch.room), count, False)
        count = job.beam
    if count < 0 or not reserve(arena, control, lane, count, width):
        lane.extensions, lane.tests = extensions, tests
        return False

    sort_labels(candidates, order, pointer(order, scratch.room), count, True)
    front, table, since = front_at(arena, lane.base, width), pointer(arena.table, 2 * lane.base), lane.count
    moved = job.comparison == SAME_ITEMS and lane.room != room
    if moved:
        for at in range(2 * lane.room):
            table[at] = _EMPTY
    # A table that moved is filled again first, by the same loop.
    for at in range(-since if moved else 0, count):
        state = pointer(front.states, (at + since) * width) if at < 0 else pointer(fields, order[at] * width)
        if job.comparison == SAME_ITEMS:
            if (
                not _hash_in(table, front, lane, rules, context, state, at + since if at < 0 else lane.count)
                or at < 0
            ):
                continue
        elif job.comparison <= LOOSE:
            cost = candidates[order[at]].cost
            if atomic_load(pointer(control, STOP)):
                return False
            if cost >= lane.ceiling:
                continue
            if lane.count > since and is_dominated(front, lane, max(since, 1), rules, context, state, cost):
                continue
            if context.loose and len(rules.resources.keys) == 0:
                lane.ceiling = cost - job.tolerance
            elif len(rules.resources.calls) == 0 and states.is_bare(rules, state, context.vertex):
                lane.ceiling = min(lane.ceiling, cost + states.liability(rules, state) - job.tolerance)
        append(front, lane, rules, context.probe, candidates[order[at]], state, context.vertex)
    if job.comparison <= LOOSE and lane.count - lane.sorted >= max(2 * BLOCK, lane.count >> 4):
        by_digest = lane.count >= _LARGE_FRONT and not context.loose and rules.memory.own.shape[1] > 0
        sort_front(front, lane, by_digest, candidates, fields, order, scratch.room)
    _move_cursors(lane, pointer(work.network.slots, 0), pointer(work.network.cursors, 0), task.until)
    return True
