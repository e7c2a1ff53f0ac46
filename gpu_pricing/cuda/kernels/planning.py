"""Between waves: telling slots of new labels, and choosing what the next wave examines.

A lane pulls everything that arrives within its width of the frontier. That is its shortest arc, as on the
CPU, unless the arc is very short: then labels may arrive out of order, which costs some that a later one
would have dominated, and saves the waves that a crawling frontier would take.
"""

from math import inf
from typing import Any, NamedTuple

from gpu_pricing.cuda.kernels import layout as at
from gpu_pricing.cuda.kernels.lanes import cost_limit, least_progress
from gpu_pricing.cuda.kernels.launching import launched
from gpu_pricing.cuda.kernels.layout import Labels, Network, Setting
from gpu_pricing.cuda.kernels.primitives import atomic_add, atomic_max, atomic_min, column, index, states
from gpu_pricing.engine.job import BACKWARD, FORWARD, MEET, Rules


class Allowance(NamedTuple):
    """How far waves may go without the host."""

    room: int  # for candidates
    most_pairs: int
    labels: int
    stalls: int


def reset_slots(slot: int, network: Network, arc_cost: Any) -> None:
    integers, reals = network.slot_integers, network.slot_reals
    entry = network.lane_reals[at.VERTEX_COST, integers[at.TARGET_LANE, slot]]
    reals[at.SLOT_COST, slot] = arc_cost[integers[at.SLOT_ARC, slot]] + entry
    reals[at.DUE, slot], reals[at.DONE, slot] = inf, -inf
    integers[at.CURSOR, slot] = integers[at.SEEN, slot] = 0
    network.sizes[slot] = 0


@launched(resources=True)
def start(lane: int, network: Network, arena: Labels, setting: Setting, rules: Rules) -> None:
    """Give a source or a sink its first label, in the room that the host has set aside."""
    integers, reals = network.lane_integers, network.lane_reals
    if integers[at.ROOM, lane] == 0:
        return
    back, label, progress = lane >= setting.size, integers[at.BASE, lane], reals[at.LOW, lane]
    vertex = lane - setting.size if back else lane
    cost = reals[at.START_COST, lane] + states.start(
        rules, column(arena.reals, at.STATE, label), vertex, back
    )
    if cost < inf:
        arena.reals[at.COST, label], arena.reals[at.PROGRESS, label] = cost, progress
        arena.reals[at.FLOOR, label] = arena.reals[at.ROOF, label] = progress
        arena.integers[at.ARC, label] = arena.integers[at.PARENT, label] = -1
        integers[at.COUNT, lane] = 1
        reals[at.FRESH_PROGRESS, lane] = progress
        reals[at.FRESH_COST, lane] = reals[at.CHEAPEST, lane] = cost
        atomic_add(network.control, at.LABELS + (1 if back else 0), 1)


def _arrival(network: Network, slot: int, progress: float) -> float:
    low = network.lane_reals[at.LOW, network.slot_integers[at.TARGET_LANE, slot]]
    return max(progress + network.slot_reals[at.SLOT_STEP, slot], low)


def _prospect(network: Network, setting: Setting, slot: int, progress: float, cost: float) -> float:
    """When labels with at least this progress and cost can arrive over the slot; inf if to no purpose."""
    arrival = _arrival(network, slot, progress)
    limit = cost_limit(network, setting, index(network.slot_integers[at.TARGET_LANE, slot]), arrival)
    return arrival if cost + network.slot_reals[at.SLOT_COST, slot] < limit else inf


@launched(halts=True)
def publish(slot: int, network: Network, arena: Labels, setting: Setting) -> None:
    """Move the slot past what the wave pulled, and work out when it and its lane are next due."""
    integers, reals, lanes = network.slot_integers, network.slot_reals, network.lane_reals
    source, lane, due = integers[at.SOURCE_LANE, slot], integers[at.TARGET_LANE, slot], reals[at.DUE, slot]
    old, count = network.lane_integers[at.OLD_COUNT, source], network.lane_integers[at.COUNT, source]
    if network.sizes[slot] > 0 and network.ends[slot] <= network.control[at.PAIRS]:
        seen, due = integers[at.END, slot], reals[at.NEXT_DUE, slot]
        integers[at.CURSOR, slot], integers[at.SEEN, slot] = integers[at.NEXT_CURSOR, slot], seen
        reals[at.DONE, slot] = reals[at.UNTIL, slot]
        if seen < old:
            floor = arena.reals[at.FLOOR, network.lane_integers[at.BASE, source] + seen]
            due = min(due, _prospect(network, setting, slot, floor, lanes[at.CHEAPEST, source]))
    if count > old:
        progress, cost = lanes[at.FRESH_PROGRESS, source], lanes[at.FRESH_COST, source]
        due = min(due, _prospect(network, setting, slot, progress, cost))
    reals[at.DUE, slot] = due
    if due == inf:
        integers[at.CURSOR, slot] = integers[at.SEEN, slot] = count
    elif due < atomic_min(lanes, (at.NEXT, index(lane)), due):
        atomic_min(network.frontier, 1 if lane >= setting.size else 0, due)


def _stride(network: Network, setting: Setting, back: bool) -> float:
    """How far past its frontier this direction may go in the next wave; negative if it rests."""
    if setting.goal == (FORWARD if back else BACKWARD):
        return -1.0
    if setting.goal != MEET:
        return inf
    slack = 1e-12 * (abs(setting.first) + abs(setting.last))
    gap = setting.origin + slack - network.frontier[0] - network.frontier[0 if setting.symmetric else 1]
    if gap < 0.0:
        return -1.0
    if setting.symmetric:
        return slack + gap / 2
    # The meeting point moves: a direction rests while it has many more labels than the other.
    own = network.control[at.LABELS + (1 if back else 0)]
    other = network.control[at.LABELS + (0 if back else 1)]
    if own > 1.2 * other + setting.size:
        return -1.0
    return slack + (gap if other > 1.2 * own + setting.size else gap / 2)


@launched(halts=True)
def plan(slot: int, network: Network, arena: Labels, setting: Setting) -> None:
    """Propose the labels that the slot examines next. No slot has any exactly when the goal is reached."""
    integers, reals = network.slot_integers, network.slot_reals
    source, lane = integers[at.SOURCE_LANE, slot], integers[at.TARGET_LANE, slot]
    back, due = lane >= setting.size, reals[at.DUE, slot]
    network.sizes[slot] = 0
    if due == inf:
        return
    now = network.frontier[1 if back else 0]
    width = min(_stride(network, setting, back), network.lane_reals[at.WIDTH, lane])
    # A lane waits until it can take half its width at once: larger buckets fill more of each warp.
    if width < 0.0 or due > now + width or network.lane_reals[at.NEXT, lane] > now + width / 2:
        return
    until, base = max(now + width, reals[at.DONE, slot]), network.lane_integers[at.BASE, source]
    end, high = index(integers[at.SEEN, slot]), network.lane_integers[at.COUNT, source]
    while end < high:
        middle = (end + high) >> 1
        if _arrival(network, slot, arena.reals[at.FLOOR, base + middle]) <= until:
            end = middle + 1
        else:
            high = middle
    integers[at.END, slot] = integers[at.NEXT_CURSOR, slot] = end
    reals[at.UNTIL, slot], reals[at.NEXT_DUE, slot] = until, inf
    size = network.sizes[slot] = end - integers[at.CURSOR, slot]
    if size > network.control[at.LARGEST_SLOT]:
        atomic_max(network.control, at.LARGEST_SLOT, size)


@launched(halts=True)
def decide(_: int, network: Network, allowance: Allowance) -> None:
    """Count the wave that has run, if any; and size the next, or halt."""
    control, frontier = network.control, network.frontier
    if control[at.PAIRS] > 0:
        control[at.WAVES] += 1
        if frontier[0] != frontier[at.NOW] or frontier[1] != frontier[at.NOW + 1]:
            control[at.STALLED] = 0
        elif control[at.PAIRS] == control[at.WANTED]:
            control[at.STALLED] += 1
    frontier[at.NOW], frontier[at.NOW + 1] = frontier[0], frontier[1]
    control[at.WANTED] = network.ends[len(network.ends) - 1]
    pairs = next_pairs(control, allowance.most_pairs)
    goes = 0 < pairs <= allowance.room and control[at.LABELS] + control[at.LABELS + 1] <= allowance.labels
    goes = goes and control[at.STALLED] <= allowance.stalls and not control[at.BAD_COST]
    control[at.PAIRS], control[at.HALT] = pairs if goes else 0, 0 if goes else 1


def next_pairs(control: Any, most_pairs: int) -> int:
    """The slots that do not fit stay due. A single one always fits."""
    return min(control[at.WANTED], max(most_pairs, control[at.LARGEST_SLOT]))


def sharpen(lane: int, network: Network, setting: Setting) -> None:
    """Turn the cheapest labels seen in each bin of the opposite lane into this lane's completion bounds."""
    back, bins = lane >= setting.size, setting.bins
    opposite = lane if setting.symmetric else lane - setting.size if back else lane + setting.size
    frontier = network.frontier[1 if opposite >= setting.size else 0]
    # A bin is complete if every label that could follow one of its labels has been seen.
    first_complete = 0
    if frontier < inf:
        edge = setting.origin - frontier - least_progress(setting, back)
        first_complete = (
            index(min(max(edge * setting.scale + 1.001, 0.0), bins)) if setting.scale > 0.0 else bins
        )
    best = inf
    for part in range(bins - 1, first_complete - 1, -1):
        best = min(best, network.bounds[at.REACH, opposite * bins + part])
        bound = best - network.lane_reals[at.VERTEX_COST, lane]
        network.bounds[at.BOUND, lane * bins + part] = max(
            network.bounds[at.BOUND, lane * bins + part], bound
        )
