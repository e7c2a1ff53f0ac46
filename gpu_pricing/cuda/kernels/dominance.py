"""Dominance: a float32 sieve over tiles of rivals in shared memory, and the full rule for what passes it.

Rounding to float32 keeps order, so the sieve never hides a rival that dominates. Candidates of one wave
may only be beaten by those before them in one fixed order. So they can all be tested at once, even against
rivals that die in the same launch, and the outcome does not depend on which thread runs first.
"""

from typing import Any, NamedTuple

import numpy as np

from gpu_pricing.cuda.kernels import layout as at
from gpu_pricing.cuda.kernels.lanes import living_span, quotient
from gpu_pricing.cuda.kernels.launching import launched
from gpu_pricing.cuda.kernels.layout import Block, Labels, Network, Setting, Wave
from gpu_pricing.cuda.kernels.primitives import (
    KEY_COUNT,
    atomic_add,
    barrier,
    barrier_any,
    column,
    halves,
    index,
    rough_column,
    states,
)
from gpu_pricing.engine.job import EXACT, LOOSE, Rules
from gpu_pricing.resources.cuts import GROUPS

# Rivals in a tile, and the most threads in a block.
TILE = 64
MOST_SHARES = 64
# A new candidate is tried at once against this many of its lane's newest labels, which beat most. A warp's
# candidates are nearly always of one lane, so it reads each rival once.
GLANCE = 32
# In shared memory, a row that dominance has no use for holds a rival's column.
_COLUMN = at.ARC


class Round(NamedTuple):
    """The rivals of one launch: settled labels from `newest` to `oldest` places back, and some `peers`.

    If a lane has more peers than that, an even sample of them is taken.
    """

    newest: int
    oldest: int
    peers: int
    # Rivals are shared out among blocks until about this many threads have work.
    wanted_threads: int


def rough(bits: int) -> Any:
    return np.int32(bits).view(np.float32)


def rough_bits(value: float) -> Any:
    return np.float32(value).view(np.int32)


def probe_of(wave: Wave, setting: Setting, rules: Rules, pair: int) -> tuple[Any, ...]:
    """What the sieve keeps in registers: limits on cost and progress, a digest, and its telling bits."""
    integers, rank = wave.candidates.integers, wave.candidates.reals[at.RANK, pair] + setting.tolerance
    digest = integers[at.DIGEST, pair]
    mask = np.int32(~digest if setting.comparison == EXACT else 0)
    padded = np.float32(rank + 4e-6 * (abs(rank) + rules.cuts.total))
    return np.float32(rank), rough(integers[at.ROUGH_PROGRESS, pair]), digest, mask, padded


def passes_sieve(rivals: Any, rival: int, own: Any, place: int, probe: Any, exposed: bool) -> bool:
    rank, progress, digest, mask, padded = probe
    cost = rough(rivals[at.ROUGH_RANK, rival])
    passes = (cost <= rank) & (rough(rivals[at.ROUGH_PROGRESS, rival]) <= progress)
    if not passes & (np.int32((rivals[at.DIGEST, rival] ^ digest) & mask) == 0):
        return False
    for row in range(at.KEYS, at.KEYS + KEY_COUNT):
        passes &= rough(rivals[row, rival]) <= rough(own[row, place])
    if passes and exposed:
        for row in range(at.KEYS + KEY_COUNT, at.KEYS + KEY_COUNT + GROUPS):
            cost += max(rough(rivals[row, rival]) - rough(own[row, place]), np.float32(0.0))
        return cost <= padded
    return passes


def beats(rivals: Any, rival: int, own: Any, pair: int, setting: Setting, rules: Rules) -> bool:
    """The full rule, on the float64 tables, for a rival that has passed the sieve."""
    if rivals[at.PROGRESS, rival] > own[at.PROGRESS, pair]:
        return False
    if setting.comparison == LOOSE:
        return True
    lane = index(own[at.LANE, pair])
    back = lane >= setting.size
    vertex = lane - setting.size if back else lane
    first, second = column(rivals, at.STATE, rival), column(own, at.STATE, pair)
    margin = own[at.COST, pair] - rivals[at.COST, rival] + setting.tolerance
    return states.dominates(rules, first, second, vertex, margin, back)


def precedes(reals: Any, rival: int, pair: int) -> bool:
    if reals[at.PROGRESS, rival] != reals[at.PROGRESS, pair]:
        return reals[at.PROGRESS, rival] < reals[at.PROGRESS, pair]
    if reals[at.RANK, rival] != reals[at.RANK, pair]:
        return reals[at.RANK, rival] < reals[at.RANK, pair]
    return rival < pair


def _stage(shared: Any, place: int, integers: Any, label: int) -> None:
    shared[_COLUMN, place] = label
    for row in range(at.DIGEST, integers.shape[0]):
        shared[row, place] = integers[row, label]


@launched(halts=True, pairs=True, resources=True)
def glance(pair: int, network: Network, arena: Labels, wave: Wave, setting: Setting, rules: Rules) -> None:
    if not wave.marks[at.ALIVE, pair]:
        return
    candidates, probe = wave.candidates, probe_of(wave, setting, rules, pair)
    lane = index(candidates.reals[at.LANE, pair])
    count, tests, beaten = network.lane_integers[at.COUNT, lane], 0, False
    newest = network.lane_integers[at.BASE, lane] + count - 1
    while tests < min(count, GLANCE) and not beaten:
        if passes_sieve(arena.integers, newest - tests, candidates.integers, pair, probe, False):
            beaten = beats(arena.reals, newest - tests, candidates.reals, pair, setting, rules)
        tests += 1
    atomic_add(network.control, at.TESTS + (pair & (at.STRIPES - 1)), tests)
    if beaten:
        wave.marks[at.ALIVE, pair] = 0
    elif setting.comparison == EXACT and len(rules.cuts.bias) > 0:
        sums = rough_column(candidates.integers, at.KEYS + KEY_COUNT, pair)
        states.exposure(rules, column(candidates.reals, at.STATE, pair), sums)


def shares_of(network: Network, living: int, turn: Round) -> int:
    """Among how many threads a candidate's rivals are shared out. Each should have a tile or two."""
    settled = max(0, min(turn.oldest, network.control[at.LONGEST_LANE]) - turn.newest)
    most = min((settled + min(turn.peers, living // 8)) // (2 * TILE), MOST_SHARES)
    return max(1, min(quotient(turn.wanted_threads, max(living, 1)), most))


def _cheaper_peers(tile: Any, size: int, own: Any, pair: int) -> int:
    count = 0
    for place in range(size):
        cost = rough(tile[at.ROUGH_RANK, place])
        if cost < own or (cost == own and tile[_COLUMN, place] < pair):
            count += 1
    return count


def _twice(rows: int) -> int:
    return 2 * rows


@launched(halts=True, resources=True, width=TILE, shared_rows=_twice)
def sift(
    block: Block, network: Network, arena: Labels, wave: Wave, setting: Setting, rules: Rules, turn: Round
) -> None:
    """A block takes a run of living candidates, and streams a share of their lanes' rivals past them.

    Every thread of the block takes the same path between barriers: the bounds of all loops that hold one
    come from tables that this launch does not write.
    """
    marks, candidates, thread = wave.marks, wave.candidates, block.thread
    tile, probes = halves(block.shared)
    living = index(marks[at.RANKS, network.control[at.PAIRS] - 1])
    shares, tests = shares_of(network, living, turn), 0
    exposed = setting.comparison == EXACT and len(rules.cuts.bias) > 0
    item = block.number
    while quotient(item, shares) * block.width < living:
        reached = quotient(item, shares) * block.width
        rank, end = reached + thread, min(reached + block.width, living)
        pair = index(marks[at.MEMBERS, min(rank, end - 1)])
        _stage(probes, thread, candidates.integers, pair)
        probe = probe_of(wave, setting, rules, pair)
        while reached < end:
            lane = index(candidates.reals[at.LANE, marks[at.MEMBERS, reached]])
            first_peer, reached = living_span(network, wave, lane)
            # How many cheaper peers the candidate can stand; none if it is dead, or of another lane.
            lives = max(setting.beam, 1) if first_peer <= rank < reached else 0
            count = network.lane_integers[at.COUNT, lane]
            newest = network.lane_integers[at.BASE, lane] + count - 1 - turn.newest
            settled = max(0, min(count, turn.oldest) - turn.newest)
            peer_count = min(reached - first_peer, turn.peers) if reached - first_peer > 1 else 0
            peer_tiles = (peer_count + TILE - 1) // TILE
            number, busy = item - quotient(item, shares) * shares, True
            while busy and number < peer_tiles + (settled + TILE - 1) // TILE:
                peers = number < peer_tiles
                offset = (number if peers else number - peer_tiles) * TILE
                size = min(TILE, (peer_count if peers else settled) - offset)
                place = thread
                while place < size:
                    label = newest - offset - place
                    if peers:
                        spread = (offset + place) * quotient(reached - first_peer, peer_count)
                        label = index(marks[at.MEMBERS, first_peer + spread])
                    _stage(tile, place, candidates.integers if peers else arena.integers, label)
                    place += block.width
                barrier()
                if lives > 0:
                    if peers and setting.beam > 0:
                        lives -= _cheaper_peers(tile, size, rough(probes[at.ROUGH_RANK, thread]), pair)
                    place = 0
                    while place < size and lives > 0:
                        if passes_sieve(tile, place, probes, thread, probe, exposed):
                            rival = index(tile[_COLUMN, place])
                            if (not peers or precedes(candidates.reals, rival, pair)) and beats(
                                candidates.reals if peers else arena.reals,
                                rival,
                                candidates.reals,
                                pair,
                                setting,
                                rules,
                            ):
                                lives = 0
                        place += 1
                    tests += place
                    if lives <= 0:
                        marks[at.ALIVE, pair] = 0
                number, busy = number + shares, barrier_any(1 if lives > 0 else 0) != 0
        item += block.blocks
    if tests > 0:
        atomic_add(network.control, at.TESTS + (thread & (at.STRIPES - 1)), tests)
