"""Extending labels into candidates, and settling those that survive."""

from math import inf

from gpu_pricing.cuda.kernels import layout as at
from gpu_pricing.cuda.kernels.dominance import rough_bits
from gpu_pricing.cuda.kernels.hashing import NONE, enchain
from gpu_pricing.cuda.kernels.lanes import bin_of, cost_limit, least_progress, living_span, overflowed, owner
from gpu_pricing.cuda.kernels.launching import launched
from gpu_pricing.cuda.kernels.layout import Labels, Network, Setting, Wave
from gpu_pricing.cuda.kernels.primitives import (
    atomic_add,
    atomic_max,
    atomic_min,
    column,
    index,
    rough_column,
    states,
    words,
)
from gpu_pricing.engine.job import SAME_ITEMS, Rules

# Lanes begin on multiples of this, and so on memory transactions' boundaries.
ALIGNMENT = 32


@launched(halts=True, pairs=True, resources=True)
def extend(pair: int, network: Network, arena: Labels, wave: Wave, setting: Setting, rules: Rules) -> None:
    """Extend one label over one slot, if it is due, feasible and within its completion bound."""
    integers, reals, candidates = network.slot_integers, network.slot_reals, wave.candidates
    wave.marks[at.ALIVE, pair], wave.marks[at.PEER_HEAD, pair] = 0, NONE
    slot = owner(network.ends, pair)
    if network.ends[slot] > network.control[at.PAIRS]:
        return  # the slot does not fit in this wave, and stays due
    source, lane = index(integers[at.SOURCE_LANE, slot]), index(integers[at.TARGET_LANE, slot])
    position = integers[at.END, slot] - (network.ends[slot] - pair)
    parent = network.lane_integers[at.BASE, source] + position
    progress = max(
        arena.reals[at.PROGRESS, parent] + reals[at.SLOT_STEP, slot], network.lane_reals[at.LOW, lane]
    )
    if position < integers[at.SEEN, slot] and progress <= reals[at.DONE, slot]:
        return
    travelled = arena.reals[at.COST, parent] + reals[at.SLOT_COST, slot]
    limit = cost_limit(network, setting, lane, progress)
    if not travelled < limit:
        return
    if progress > reals[at.UNTIL, slot]:
        atomic_min(integers, (at.NEXT_CURSOR, slot), position)
        atomic_min(reals, (at.NEXT_DUE, slot), progress)
        return

    back, arc = lane >= setting.size, index(integers[at.SLOT_ARC, slot])
    vertex = lane - setting.size if back else lane
    tail, head = (vertex, source - setting.size) if back else (source, vertex)
    old, state = column(arena.reals, at.STATE, parent), column(candidates.reals, at.STATE, pair)
    extra = states.extend(rules, old, state, arc, tail, head, back)
    if not 0.0 <= extra < inf:
        if extra != inf:
            atomic_max(network.control, at.BAD_COST, arc + 1)
        return
    cost = travelled + (extra + states.extend_cuts(rules, old, state, vertex))
    if not cost < limit:
        return
    atomic_add(network.control, at.EXTENSIONS + (pair & (at.STRIPES - 1)), 1)
    if setting.records_bounds:
        mirror = setting.origin - least_progress(setting, not back and not setting.symmetric)
        part = bin_of(mirror - progress, setting.scale, setting.bins)
        atomic_min(network.bounds, (at.REACH, lane * setting.bins + part), travelled)

    rank, digest = cost, states.digest(rules, state)
    if setting.comparison == SAME_ITEMS:
        rank = states.extend_ledger(rules, old, state, arc, extra)
        digest = states.set_hash(rules, state)
    candidates.reals[at.COST, pair], candidates.reals[at.PROGRESS, pair] = cost, progress
    candidates.reals[at.RANK, pair], candidates.reals[at.LANE, pair] = rank, lane
    candidates.integers[at.ARC, pair], candidates.integers[at.PARENT, pair] = arc, position
    candidates.integers[at.DIGEST, pair] = digest - ((digest >> 31) << 32)
    candidates.integers[at.ROUGH_RANK, pair] = rough_bits(rank)
    candidates.integers[at.ROUGH_PROGRESS, pair] = rough_bits(progress)
    states.keys(rules, state, rough_column(candidates.integers, at.KEYS, pair))
    wave.marks[at.ALIVE, pair] = 1


@launched(halts=True)
def reserve(lane: int, network: Network, wave: Wave, setting: Setting) -> None:
    """Count the lane's survivors in, and claim a new range of the arena if they do not fit the old.

    Where a range lies depends on timing, but labels refer to each other by their places within lanes.
    """
    integers, reals, direction = network.lane_integers, network.lane_reals, 1 if lane >= setting.size else 0
    first, end = living_span(network, wave, lane)
    integers[at.OLD_BASE, lane], integers[at.OLD_COUNT, lane] = (
        integers[at.BASE, lane],
        integers[at.COUNT, lane],
    )
    if end > first:
        now, count = network.frontier[at.NOW + direction], integers[at.COUNT, lane] + end - first
        # Whatever comes later is due already, or is extended from a label that is not behind the frontier.
        reals[at.LANE_FLOOR, lane] = min(reals[at.NEXT, lane], now + reals[at.LEAST_STEP, lane])
        reals[at.LANE_ROOF, lane] = max(reals[at.LANE_ROOF, lane], now + reals[at.WIDTH, lane])
        integers[at.COUNT, lane] = count
        atomic_add(network.control, at.LABELS + direction, end - first)
        if count > network.control[at.LONGEST_LANE]:
            atomic_max(network.control, at.LONGEST_LANE, count)
        if count > integers[at.ROOM, lane]:
            room = integers[at.ROOM, lane] = (2 * count + ALIGNMENT - 1) & -ALIGNMENT
            integers[at.BASE, lane] = atomic_add(network.control, at.USED, room)
    reals[at.NEXT, lane] = reals[at.FRESH_PROGRESS, lane] = reals[at.FRESH_COST, lane] = inf
    if lane == 0:
        network.frontier[0] = network.frontier[1] = inf


def _copy(source: Labels, old: int, target: Labels, new: int) -> None:
    old_words, new_words = words(column(source.reals, 0, old), 0), words(column(target.reals, 0, new), 0)
    for row in range(target.reals.shape[0]):
        new_words[row] = old_words[row]
    for row in range(target.integers.shape[0]):
        target.integers[row, new] = source.integers[row, old]


@launched(halts=True, pairs=True)
def settle(thread: int, network: Network, arena: Labels, wave: Wave, movers: int) -> None:
    """A thread for each pair appends it if it lives. `movers` more for each lane carry it to a new range."""
    integers, reals, pairs = network.lane_integers, network.lane_reals, network.control[at.PAIRS]
    if overflowed(network, arena):
        network.control[at.HALT] = 1
    elif thread >= pairs:
        lane = (thread - pairs) // movers
        old, new = integers[at.OLD_BASE, lane], integers[at.BASE, lane]
        if old != new:
            for position in range((thread - pairs) % movers, integers[at.OLD_COUNT, lane], movers):
                _copy(arena, old + position, arena, new + position)
    elif wave.marks[at.ALIVE, thread]:
        lane = index(wave.candidates.reals[at.LANE, thread])
        place = wave.marks[at.RANKS, thread] - 1 - living_span(network, wave, lane)[0]
        label = integers[at.BASE, lane] + integers[at.OLD_COUNT, lane] + place
        _copy(wave.candidates, thread, arena, label)
        arena.reals[at.FLOOR, label] = reals[at.LANE_FLOOR, lane]
        arena.reals[at.ROOF, label] = reals[at.LANE_ROOF, lane]
        atomic_min(reals, (at.FRESH_PROGRESS, lane), arena.reals[at.PROGRESS, label])
        atomic_min(reals, (at.FRESH_COST, lane), arena.reals[at.COST, label])
        atomic_min(reals, (at.CHEAPEST, lane), arena.reals[at.COST, label])
        if arena.chains.shape[0]:
            enchain(arena, label, lane)
