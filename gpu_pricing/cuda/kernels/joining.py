"""Joining forward and backward labels into paths, and reading those paths back.

A thread takes an arc and a forward label at its tail: a *crossing*. The head's backward labels are grouped
into bands of progress and sorted by cost within each, so it reads only those that are cheap enough and fit.
"""

from typing import Any, NamedTuple

from gpu_pricing.cuda.kernels import layout as at
from gpu_pricing.cuda.kernels.lanes import before, bin_of, owner
from gpu_pricing.cuda.kernels.launching import launched
from gpu_pricing.cuda.kernels.layout import Labels, Network, Setting
from gpu_pricing.cuda.kernels.primitives import atomic_add, atomic_max, column, index, states
from gpu_pricing.engine.job import SINK, SOURCE, Rules

BANDS = 16
# Rows of `Crossings.arcs`, of `Partners.table`, and of the paths found. A sort's last row counts most.
TAIL, HEAD, TWIN, USABLE, ARC_ROWS = range(5)
PARTNER_COST, PARTNER_PROGRESS, PARTNER_PLACE, PARTNER_ROWS = range(4)
PATH_PARTNER, PATH_CROSSING, PATH_COST, PATH_ROWS = range(4)
# What a join is after.
CHEAPEST_PATHS, EVERY_PATH, USABLE_ARCS = range(3)


class Crossings(NamedTuple):
    arcs: Any  # int32
    step: Any
    cost: Any
    sizes: Any  # int64: an arc is crossed by this many of the newest labels at its tail
    ends: Any
    middle: float
    aim: int


class Partners(NamedTuple):
    table: Any
    band_ends: Any  # int64 [vertices * BANDS]
    least: float
    scale: float  # bands for each unit of progress


class JoinContext(NamedTuple):
    """A path is kept if its (cost, crossing, partner) is at most the `cutoff`."""

    first: int  # crossing
    found: Any
    cutoff: tuple[float, float, float]
    spare: Any  # a state for each thread that extends into a sink


def _back_lane(setting: Setting, vertex: int) -> int:
    return vertex if setting.symmetric else setting.size + vertex


def band_partners(
    number: int, network: Network, arena: Labels, setting: Setting, partners: Partners, work: Any
) -> None:
    """Write a backward label's sort keys, and count it in its band."""
    lane_ends, keys, band_sizes = work
    vertex = owner(lane_ends, number)
    label = network.lane_integers[at.BASE, _back_lane(setting, vertex)] + number - before(lane_ends, vertex)
    band = vertex * BANDS + bin_of(arena.reals[at.PROGRESS, label] - partners.least, partners.scale, BANDS)
    keys[0, number], keys[1, number] = arena.reals[at.COST, label], band
    atomic_add(band_sizes, band, 1)


def list_partners(
    rank: int, network: Network, arena: Labels, setting: Setting, partners: Partners, work: Any
) -> None:
    lane_ends, order = work
    vertex = owner(lane_ends, order[rank])
    place = order[rank] - before(lane_ends, vertex)
    label = network.lane_integers[at.BASE, _back_lane(setting, vertex)] + place
    partners.table[PARTNER_COST, rank] = arena.reals[at.COST, label]
    partners.table[PARTNER_PROGRESS, rank] = arena.reals[at.PROGRESS, label]
    partners.table[PARTNER_PLACE, rank] = place


def _least_finish(network: Network, setting: Setting, head: int) -> float:
    if network.lane_integers[at.ROLE, head] & SINK:
        return network.lane_reals[at.START_COST, setting.size + head]
    return network.lane_reals[at.CHEAPEST, _back_lane(setting, head)]


def count_crossings(
    arc: int, network: Network, arena: Labels, setting: Setting, crossings: Crossings
) -> None:
    tail, head = index(crossings.arcs[TAIL, arc]), index(crossings.arcs[HEAD, arc])
    role, count = network.lane_integers[at.ROLE, head], network.lane_integers[at.COUNT, tail]
    crossings.sizes[arc] = crossings.arcs[USABLE, arc] = 0
    least = (
        network.lane_reals[at.CHEAPEST, tail] + crossings.cost[arc] + _least_finish(network, setting, head)
    )
    if role == SOURCE or not least < setting.threshold:
        return
    first, high = 0, count
    if role == 0 and crossings.aim != USABLE_ARCS and network.lane_reals[at.LOW, head] < crossings.middle:
        base = network.lane_integers[at.BASE, tail]
        while first < high:
            middle = (first + high) >> 1
            if arena.reals[at.ROOF, base + middle] + crossings.step[arc] < crossings.middle:
                first = middle + 1
            else:
                high = middle
    crossings.sizes[arc] = count - first


def _crossing(network: Network, crossings: Crossings, number: int) -> tuple[int, int]:
    """Its arc, and its forward label's column."""
    arc = owner(crossings.ends, number)
    tail = crossings.arcs[TAIL, arc]
    end = network.lane_integers[at.BASE, tail] + network.lane_integers[at.COUNT, tail]
    return arc, end - (crossings.ends[arc] - number)


def _keep(network: Network, context: JoinContext, cost: float, crossing: int, partner: int) -> bool:
    """Returns whether there is room for more. If not, the host lowers the cutoff and searches again."""
    most, last_crossing, last_partner = context.cutoff
    later = crossing > last_crossing or (crossing == last_crossing and partner > last_partner)
    if cost > most or (cost == most and later):
        return True
    place = atomic_add(network.control, at.FOUND, 1)
    if place >= context.found.shape[1]:
        return False
    context.found[PATH_COST, place] = cost
    context.found[PATH_CROSSING, place], context.found[PATH_PARTNER, place] = crossing, partner
    return True


@launched(resources=True)
def join(
    thread: int,
    network: Network,
    arena: Labels,
    setting: Setting,
    rules: Rules,
    crossings: Crossings,
    partners: Partners,
    context: JoinContext,
) -> None:
    number, marking = context.first + thread, crossings.aim == USABLE_ARCS
    arc, label = _crossing(network, crossings, number)
    if network.control[at.FOUND] > context.found.shape[1] or crossings.arcs[USABLE, arc]:
        return
    tail, head = index(crossings.arcs[TAIL, arc]), index(crossings.arcs[HEAD, arc])
    progress, cost = arena.reals[at.PROGRESS, label], arena.reals[at.COST, label] + crossings.cost[arc]
    arrival = max(progress + crossings.step[arc], network.lane_reals[at.LOW, head])
    best, least = context.cutoff[0], cost + _least_finish(network, setting, head)
    behind = progress < crossings.middle or network.lane_integers[at.ROLE, tail] != 0
    if not behind or arrival > network.lane_reals[at.HIGH, head] or least > best:
        return
    state, partner = column(arena.reals, at.STATE, label), -1
    if network.lane_integers[at.ROLE, head] & SINK:
        extra = states.extend(rules, state, column(context.spare, 0, thread), arc, tail, head, False)
        if not extra >= 0.0:
            atomic_max(network.control, at.BAD_COST, arc + 1)
            return
        best = least + extra
    elif arrival < crossings.middle and not marking:
        return
    else:
        latest, base = setting.origin - arrival, network.lane_integers[at.BASE, _back_lane(setting, head)]
        last_band = head * BANDS + bin_of(latest - partners.least, partners.scale, BANDS)
        for band in range(last_band, head * BANDS - 1, -1):
            for rank in range(before(partners.band_ends, band), partners.band_ends[band]):
                total = cost + partners.table[PARTNER_COST, rank]
                if total > best:
                    break
                if partners.table[PARTNER_PROGRESS, rank] > latest:
                    continue
                place = index(partners.table[PARTNER_PLACE, rank])
                other, margin = column(arena.reals, at.STATE, base + place), best - total + setting.tolerance
                extra = states.join(rules, state, other, arc, tail, head, margin)
                total += extra
                if not extra >= 0.0:
                    atomic_max(network.control, at.BAD_COST, arc + 1)
                elif total > best or not total < setting.threshold:
                    continue
                elif marking:
                    crossings.arcs[USABLE, arc] = 1
                    return
                elif crossings.aim == EVERY_PATH:
                    if not _keep(network, context, total, number, place):
                        return
                elif total < best or partner < 0:
                    best, partner = total, place
        if partner < 0:
            return
    if best < setting.threshold and marking:
        crossings.arcs[USABLE, arc] = 1
    elif best < setting.threshold:
        _keep(network, context, best, number, partner)


def trace(
    path: int,
    network: Network,
    arena: Labels,
    setting: Setting,
    crossings: Crossings,
    work: Any,
) -> None:
    """Measure a path's forward part and its whole; or, once the lengths are summed, write its arcs."""
    found, lengths, ends, arcs, writes = work
    arc, label = _crossing(network, crossings, index(found[PATH_CROSSING, path]))
    middle = before(ends, path) + lengths[0, path] if writes else 0
    length = 0
    while arena.integers[at.ARC, label] >= 0:
        length += 1
        last = arena.integers[at.ARC, label]
        if writes:
            arcs[middle - length] = last
        label = network.lane_integers[at.BASE, crossings.arcs[TAIL, last]] + arena.integers[at.PARENT, label]
    lengths[0, path] = length
    place, rest = index(found[PATH_PARTNER, path]), 0
    while arc >= 0:
        if writes:
            arcs[middle + rest] = arc
        rest += 1
        if place < 0:
            break
        label = network.lane_integers[at.BASE, _back_lane(setting, index(crossings.arcs[HEAD, arc]))] + place
        arc, place = index(arena.integers[at.ARC, label]), index(arena.integers[at.PARENT, label])
        if setting.symmetric and arc >= 0:
            arc = index(crossings.arcs[TWIN, arc])
    lengths[1, path] = length + rest
