"""Comparing labels under SAME_ITEMS, where only those with one set of items are rivals.

Hash tables chain the columns of the settled labels, and of the wave's candidates. A lane that has moved left
its old columns intact, so chains never need mending. Their order depends on timing, so a candidate meets
all of its rivals, and the counts do not.
"""

from typing import Any

from gpu_pricing.cuda.kernels import layout as at
from gpu_pricing.cuda.kernels.dominance import precedes
from gpu_pricing.cuda.kernels.launching import launched
from gpu_pricing.cuda.kernels.layout import Labels, Network, Setting, Wave
from gpu_pricing.cuda.kernels.primitives import atomic_add, atomic_swap, column, index, states
from gpu_pricing.engine.job import Rules

NONE = -1


def _bucket(digest: Any, lane: int, size: int) -> int:
    return (((index(digest) + lane * 0x1E3779B1) & 0x3FFFFFFF) * size) >> 30


def enchain(arena: Labels, label: int, lane: int) -> None:
    bucket = _bucket(arena.integers[at.DIGEST, label], lane, arena.chains.shape[1])
    arena.chains[at.CHAIN_LANE, label] = lane
    arena.chains[at.LINK, label] = atomic_swap(arena.chains, (at.HEAD, bucket), label)


def rechain(thread: int, network: Network, arena: Labels, movers: int) -> None:
    """Fill the empty table of an arena that has grown in the middle of a wave."""
    lane = thread // movers
    for position in range(thread % movers, network.lane_integers[at.OLD_COUNT, lane], movers):
        enchain(arena, network.lane_integers[at.OLD_BASE, lane] + position, lane)


@launched(halts=True, pairs=True)
def enlist(pair: int, network: Network, wave: Wave) -> None:
    if wave.marks[at.ALIVE, pair]:
        lane, digest = index(wave.candidates.reals[at.LANE, pair]), wave.candidates.integers[at.DIGEST, pair]
        bucket = _bucket(digest, lane, network.control[at.PAIRS])
        wave.marks[at.PEER_LINK, pair] = atomic_swap(wave.marks, (at.PEER_HEAD, bucket), pair)


@launched(halts=True, pairs=True, resources=True)
def match(pair: int, network: Network, arena: Labels, wave: Wave, setting: Setting, rules: Rules) -> None:
    """Drop a candidate that a settled label, or an earlier peer, replaces."""
    if not wave.marks[at.ALIVE, pair]:
        return
    own, digest = wave.candidates.reals, wave.candidates.integers[at.DIGEST, pair]
    lane, tests, replaced = index(own[at.LANE, pair]), 0, False
    back = lane >= setting.size
    vertex = lane - setting.size if back else lane
    for peers in range(2):
        reals, integers = (own, wave.candidates.integers) if peers else (arena.reals, arena.integers)
        if peers:
            rival = index(wave.marks[at.PEER_HEAD, _bucket(digest, lane, network.control[at.PAIRS])])
        else:
            rival = index(arena.chains[at.HEAD, _bucket(digest, lane, arena.chains.shape[1])])
        while rival != NONE:
            if peers:
                faces = own[at.LANE, rival] == lane and precedes(own, rival, pair)
            else:
                faces = arena.chains[at.CHAIN_LANE, rival] == lane
                faces = faces and arena.reals[at.PROGRESS, rival] <= own[at.PROGRESS, pair]
            if faces and integers[at.DIGEST, rival] == digest:
                tests += 1
                if not replaced:
                    first, second = column(reals, at.STATE, rival), column(own, at.STATE, pair)
                    replaced = states.replaces(rules, first, second, vertex, setting.tolerance, back)
            rival = index(wave.marks[at.PEER_LINK, rival] if peers else arena.chains[at.LINK, rival])
    wave.marks[at.ALIVE, pair] = 0 if replaced else 1
    atomic_add(network.control, at.TESTS + (pair & (at.STRIPES - 1)), tests)
