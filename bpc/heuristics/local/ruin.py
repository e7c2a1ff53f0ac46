"""Remove strings of neighbouring visits (Christiaens and Vanden Berghe 2020), and perhaps rewire.

Rewiring makes the changes that a few insertions cannot: it exchanges, splits and reverses long stretches.
"""

from math import inf

from bpc.heuristics.chance import below, uniform
from bpc.heuristics.local.layout import NONE, Space, State
from bpc.heuristics.local.paths import cell_of, change, clear, free_slot, judge, misfit, touch
from bpc.heuristics.local.recreate import node_of
from gpu_pricing_jit import inlined

_MEAN_REMOVED, _LONGEST_STRING = 10.0, 10.0
_MOST_ABSENT, _MOST_SHED = 8, 12  # in one step: nodes tried that were out, and nodes lost to rewiring
_SWAP_RATE, _SPLIT_RATE, _REVERSE_RATE, _RETYPE_RATE, _SECOND_STRING_RATE = 0.3, 0.03, 0.1, 0.2, 0.03


@inlined
def _is_released(state: State, index: int) -> bool:
    return state.nodes[state.nodes[index].leader].released == state.control[0].steps


def release(state: State, index: int) -> None:
    """List a node's leader for insertion. One from the bank grows dearer to leave out."""
    node, control = state.nodes[state.nodes[index].leader], state.control[0]
    if node.released != control.steps:
        node.released, state.pending[control.pending] = control.steps, node.leader
        control.pending += 1
        if node.is_banked:
            node.weight += control.weight_step
            control.cost += control.weight_step
            control.change, control.missing = control.change - node.weight, control.missing - 1


def settle(space: Space, state: State, slot: int, number: int, count: int, most_pending: int) -> bool:
    """Fill an empty slot with the draft's nodes that are not released, shedding more until they make a path.

    Even a removal can need that: the visit may have been a short cut, or have supplied a later one.
    """
    control, draft = state.control[0], state.draft
    while control.pending <= most_pending:
        kept = 0
        for at in range(count):
            draft[kept] = draft[at]
            kept += not _is_released(state, draft[at])
        if not (count := kept):
            return True
        if misfit(space, state, number, count):
            lost = below(state.random, count)
        elif judge(space, state, slot, number, (0, count, 1), inf) < inf:
            change(space, state, slot, number, (0, count, 1))
            return True
        else:
            lost = min(count - 1, max(0, control.reached - below(state.random, 2)))
        release(state, draft[lost] + 0)
    return False


def _remove_string(state: State, index: int, longest: float) -> int:
    """Release a string around a node, perhaps sparing a run inside it. Returns the position before it."""
    slot, random, at = state.nodes[index].path, state.random, 0
    size = state.paths[slot].size + 0
    while state.orders[slot, at + 1] != index:
        at += 1
    length, spared = min(size, int(1.0 + uniform(random) * min(float(size), longest))), 0
    if 1 < length < size and uniform(random) < 0.5:
        spared = size - length if uniform(random) < 0.5 else 1 + below(random, size - length)
    first = max(0, min(at - below(random, length + spared), size - length - spared))
    spared_from = 1 + below(random, length - 1)
    for count in range(length + spared):
        if not spared_from <= count < spared_from + spared:
            release(state, state.orders[slot, first + count + 1] + 0)
    return first


def _copy(state: State, slot: int, first: int, end: int, count: int) -> int:
    """Draft a logged path's nodes after position `first`, up to `end`; backwards if that is less."""
    logged = state.paths[slot].logged
    for at in range(abs(end - first)):
        state.draft[count + at] = state.log[logged + (first + 1 + at if first < end else first - at), 0]
    return count + abs(end - first)


def _may_follow(space: Space, state: State, slot: int, cut: int, other: int, other_cut: int) -> bool:
    """Whether one path can go on with the other's end in time, with no leader parted from its follower."""
    order, number, at = state.orders[other], state.paths[slot].kind + 0, other_cut + 1
    while at <= state.paths[other].size and _is_released(state, order[at]):
        at += 1
    before, after = state.nodes[state.orders[slot, cut]], state.nodes[order[at]]
    cell = space.cells[cell_of(space, number, before.item if cut else space.kinds[number].start, after.item)]
    if space.kinds[number].has_clock and before.ready + cell.lag > after.latest:
        return False
    # A follower may come first, so a mere count could take two halves for a pair.
    open_pairs, is_open = 0.0, state.keys
    for at in range(1, cut + 1):
        is_open[state.nodes[state.orders[slot, at]].leader] = 0.0
    for at in range(1, cut + 1):
        index = state.orders[slot, at]
        leader = state.nodes[index].leader
        if state.nodes[leader].follower != NONE and not _is_released(state, index):
            open_pairs, is_open[leader] = open_pairs + 1.0 - 2.0 * is_open[leader], 1.0
    return open_pairs == 0


def _rewire(space: Space, state: State, ruined: int) -> bool:
    """Settle the touched paths, the first so many of which lost a string. False if too much is shed."""
    control, random, paths = state.control[0], state.random, state.paths
    pick, draw, other_kind = below(random, ruined), uniform(random), below(random, len(space.kinds))
    one, cut = state.touched[pick] + 0, state.cuts[pick] + 0
    other, other_cut, kind = NONE, 0, paths[one].kind + 0
    if ruined > 1:
        pick = (pick + 1 + below(random, ruined - 1)) % ruined
        other, other_cut = state.touched[pick] + 0, state.cuts[pick] + 0
    if space.kinds[other_kind].is_lone:
        other_kind = kind
    if draw < _SPLIT_RATE and control.paths < len(paths):
        other, other_cut = free_slot(state), 0
        touch(state, other)
        paths[other].kind = other_kind
    elif draw > 1.0 - _RETYPE_RATE:
        paths[one].kind = other_kind if other == NONE or uniform(random) < 0.5 else paths[other].kind
        if other != NONE and paths[one].kind == paths[other].kind:
            paths[other].kind = kind
    swaps = (
        draw < _SPLIT_RATE + _SWAP_RATE
        and other != NONE
        and _may_follow(space, state, one, cut, other, other_cut)
        and _may_follow(space, state, other, other_cut, one, cut)
    )
    turns = not swaps and not space.kinds[kind].is_timed and uniform(random) < _REVERSE_RATE
    for at in range(control.touched):
        clear(space, state, state.touched[at] + 0)
    most_pending = control.pending + _MOST_SHED
    for at in range(control.touched):
        slot = state.touched[at] + 0
        size = state.log[paths[slot].logged, 1] + 0
        count = _copy(state, slot, 0, size, 0)
        if swaps and (slot == one) | (slot == other):
            giver, kept, given = (other, cut, other_cut) if slot == one else (one, other_cut, cut)
            count = _copy(state, giver, given, state.log[paths[giver].logged, 1] + 0, kept)
        elif turns and slot == one:
            end = size if uniform(random) < 0.5 else below(random, size + 1)
            first = 0 if uniform(random) < 0.3 else min(cut, end)
            _copy(state, slot, max(cut, end), first, first)
        if not settle(space, state, slot, paths[slot].kind + 0, count, most_pending):
            return False
    return True


def ruin(space: Space, state: State) -> bool:
    """Returns whether every path is feasible again."""
    control, random, nodes = state.control[0], state.random, state.nodes
    centre, first = nodes[below(random, len(state.paths))].item, below(random, control.banked)
    if control.banked and uniform(random) < 0.5:
        centre = nodes[state.bank[first]].item
    for at in range(min(control.banked, _MOST_ABSENT)):
        release(state, state.bank[(first + at) % control.banked] + 0)
    longest = min(_LONGEST_STRING, control.served / max(1, control.paths))
    strings = int(1.0 + uniform(random) * (4.0 * _MEAN_REMOVED / (1.0 + longest) - 1.0))
    absent, idle = 0, control.pending + 0
    for rank in range(space.neighbours.shape[1]):
        index = node_of(space, state, centre + 0, rank)
        slot = nodes[index].path + 0
        if slot == NONE or space.kinds[state.paths[slot].kind].is_lone:
            if absent < _MOST_ABSENT:
                absent += not _is_released(state, index)
                release(state, index)
        elif strings <= 0:
            if rank >= 2 * _MOST_ABSENT:
                break
        elif state.paths[slot].logged == NONE:
            touch(state, slot)
            state.cuts[control.touched - 1], strings = _remove_string(state, index, longest), strings - 1
        elif not _is_released(state, index) and uniform(random) < _SECOND_STRING_RATE:
            _remove_string(state, index, longest)  # a long path passes a spot more than once
            strings -= 1
    ruined = control.touched + 0
    for at in range(idle, control.pending):
        slot = nodes[state.pending[at]].path + 0
        if slot != NONE and space.kinds[state.paths[slot].kind].is_lone:
            clear(space, state, slot)
            for place in range(state.log[state.paths[slot].logged, 1]):
                release(state, state.log[state.paths[slot].logged + 1 + place, 0] + 0)
    return not ruined or _rewire(space, state, ruined)
