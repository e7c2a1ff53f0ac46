"""Dominance: a float32 sieve over tiles of rivals in shared memory, and the full rule for what passes it.

Rounding to float32 keeps order, so the sieve never hides a rival that dominates. Candidates of one wave
may only be beaten by those before them in one fixed order. So they can all be tested at once, even against
rivals that die in the same launch, and the outcome does not depend on which thread runs first.
"""

from typing import Any, NamedTuple

import numpy as np

from gpu_pricing.cuda.kernels import layout as at
from gpu_pricing.cuda.kernels.lanes import living_span
from gpu_pricing.cuda.kernels.layout import Labels, Network, Setting, Wave
from gpu_pricing.cuda.kernels.primitives import (
    KEY_COUNT,
    atomic_add,
    barrier,
    barrier_any,
    column,
    index,
    states,
)
from gpu_pricing.engine.job import EXACT, LOOSE, SAME_ITEMS, Rules
from gpu_pricing.resources.cuts import GROUPS

# Rivals in a tile, and the most threads in a block.
TILE = 64
MOST_SHARES = 64
# In shared memory, the two rows that dominance has no use for hold a label's column, and how many more
# cheaper peers a candidate can stand: none once it is dead.
_COLUMN, _LIVES = at.ARC, at.PARENT


class Round(NamedTuple):
    """The rivals of one launch: settled labels from `newest` to `oldest` places back, and maybe `peers`."""

    newest: int
    oldest: int
    peers: bool
    # Rivals are shared out among blocks until about this many threads have work.
    wanted_threads: int


class Block(NamedTuple):
    """A block of threads. On a GPU `team` holds the running thread alone; on a CPU, all of them in turn."""

    number: int
    blocks: int
    width: int
    team: Any
    tile: Any  # shared, int32 [rows, TILE]: rivals
    probes: Any  # the same: a candidate for each thread


def rough(bits: int) -> Any:
    return np.int32(bits).view(np.float32)


def rough_bits(value: float) -> Any:
    return np.float32(value).view(np.int32)


def probe_of(wave: Wave, setting: Setting, rules: Rules, pair: int) -> tuple[Any, ...]:
    """What the sieve keeps in registers: limits on cost and progress, a digest, and its telling bits."""
    integers, rank = wave.candidates.integers, wave.candidates.reals[at.RANK, pair] + setting.tolerance
    digest = integers[at.DIGEST, pair]
    mask = np.int32(~digest if setting.comparison == EXACT else 0 if setting.comparison == LOOSE else -1)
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
    if setting.comparison == SAME_ITEMS:
        return states.replaces(rules, first, second, vertex, setting.tolerance, back)
    margin = own[at.COST, pair] - rivals[at.COST, rival] + setting.tolerance
    return states.dominates(rules, first, second, vertex, margin, back)


def _precedes(reals: Any, rival: int, pair: int) -> bool:
    if reals[at.PROGRESS, rival] != reals[at.PROGRESS, pair]:
        return reals[at.PROGRESS, rival] < reals[at.PROGRESS, pair]
    if reals[at.RANK, rival] != reals[at.RANK, pair]:
        return reals[at.RANK, rival] < reals[at.RANK, pair]
    return rival < pair


def _stage(shared: Any, place: int, integers: Any, label: int) -> None:
    shared[_COLUMN, place] = label
    for row in range(at.DIGEST, integers.shape[0]):
        shared[row, place] = integers[row, label]


def _face_tile(
    block: Block, thread: int, rivals: Any, size: int, peers: bool, wave: Wave, setting: Setting, rules: Rules
) -> int:
    """Test the thread's candidate against the tile. Returns the number of tests."""
    tile, probes, reals = block.tile, block.probes, wave.candidates.reals
    pair, lives = index(probes[_COLUMN, thread]), index(probes[_LIVES, thread])
    probe = probe_of(wave, setting, rules, pair)
    exposed = setting.comparison == EXACT and len(rules.cuts.bias) > 0
    if peers and setting.beam > 0:
        own = rough(probes[at.ROUGH_RANK, thread])
        for place in range(size):
            cost = rough(tile[at.ROUGH_RANK, place])
            if cost < own or (cost == own and tile[_COLUMN, place] < pair):
                lives -= 1
    place = 0
    while place < size and lives > 0:
        if passes_sieve(tile, place, probes, thread, probe, exposed):
            rival = index(tile[_COLUMN, place])
            if (not peers or _precedes(reals, rival, pair)) and beats(
                rivals, rival, reals, pair, setting, rules
            ):
                lives = 0
        place += 1
    probes[_LIVES, thread] = lives
    if lives <= 0:
        wave.marks[at.ALIVE, pair] = 0
    return place


def shares_of(living: int, turn: Round) -> int:
    """Among how many threads a candidate's rivals are shared out."""
    return max(1, min(turn.wanted_threads // max(living, 1), MOST_SHARES))


def sift(
    block: Block, network: Network, arena: Labels, wave: Wave, setting: Setting, rules: Rules, turn: Round
) -> None:
    """A block takes a run of living candidates, and streams a share of their lanes' rivals past them.

    Every thread of the block takes the same path between barriers: the bounds of all loops that hold one
    come from tables that this launch does not write.
    """
    marks, candidates = wave.marks, wave.candidates
    living = index(marks[at.RANKS, wave.pairs - 1])
    shares = shares_of(living, turn)
    tests = 0
    for item in range(block.number, (living + block.width - 1) // block.width * shares, block.blocks):
        first = item // shares * block.width
        end = min(first + block.width, living)
        for thread in block.team:
            if first + thread < end:
                _stage(block.probes, thread, candidates.integers, index(marks[at.MEMBERS, first + thread]))
                block.probes[_LIVES, thread] = max(setting.beam, 1)
        reached = first
        while reached < end:
            lane = index(candidates.reals[at.LANE, marks[at.MEMBERS, reached]])
            first_peer, reached = living_span(network, wave, lane)
            count = network.lane_integers[at.COUNT, lane]
            newest = network.lane_integers[at.BASE, lane] + count - 1 - turn.newest
            settled = max(0, min(count, turn.oldest) - turn.newest)
            peer_count = reached - first_peer if turn.peers and reached - first_peer > 1 else 0
            peer_tiles = (peer_count + TILE - 1) // TILE
            for number in range(item % shares, peer_tiles + (settled + TILE - 1) // TILE, shares):
                peers = number < peer_tiles
                offset = (number if peers else number - peer_tiles) * TILE
                size = min(TILE, (peer_count if peers else settled) - offset)
                rivals = candidates if peers else arena
                for thread in block.team:
                    for place in range(thread, size, block.width):
                        label = newest - offset - place
                        if peers:
                            label = index(marks[at.MEMBERS, first_peer + offset + place])
                        _stage(block.tile, place, rivals.integers, label)
                barrier()
                busy = False
                for thread in block.team:
                    if first_peer <= first + thread < reached and block.probes[_LIVES, thread] > 0:
                        tests += _face_tile(block, thread, rivals.reals, size, peers, wave, setting, rules)
                        busy = busy or block.probes[_LIVES, thread] > 0
                if not barrier_any(1 if busy else 0):
                    break
    if tests > 0:
        atomic_add(network.control, at.TESTS + (block.team[0] & (at.STRIPES - 1)), tests)


def compact(pair: int, marks: Any) -> None:
    """List the living candidates, after a scan."""
    if marks[at.ALIVE, pair]:
        marks[at.MEMBERS, marks[at.RANKS, pair] - 1] = pair
