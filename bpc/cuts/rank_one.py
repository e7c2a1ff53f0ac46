"""Limited-memory rank-1 cuts: their separation.

Routes come in compressed form: route ``r`` visits ``items[offsets[r]:offsets[r + 1]]`` in that order, without
depots and possibly with repeats. The cuts are valid wherever each item is visited at most once in all.
"""

import numpy as np

from bpc.cuts.rank_one_memory import choose_memories
from bpc.cuts.rank_one_search import Candidates, larger_sets, single_rows, triples
from bpc.cuts.rank_one_support import Support, build_support
from bpc.model.rank_one import checked_routes
from gpu_pricing import CutTable
from gpu_pricing_jit import kernel
from gpu_pricing_jit.arrays import Bytes2, Integers, Integers2

_SHORTLIST = 4  # Memories are worked out for this many times more cuts than are wanted.
_MEMORY_OFFSET = 8  # Added to a memory's size in the ranking, since small memories cost pricing little.


def separate(
    offsets: np.ndarray,
    items: np.ndarray,
    values: np.ndarray,
    distance: np.ndarray,
    *,
    max_rows: int,
    max_cuts: int,
    max_per_item: int,
    min_violation: float = 0.02,
    full_memory: bool = False,
    three_only: bool = False,
    existing: CutTable | None = None,
    seed: int = 0,
) -> CutTable:
    """Find cuts that a fractional solution violates, most violated first.

    Cuts on one and three rows are enumerated; those on four and five come from a local search. When there
    are too many, those with a large violation for their memory are kept.

    Parameters
    ----------
    offsets, items, values
        The routes with a positive value.
    distance
        Between items, (items, items). It only guides the search and breaks ties.
    max_rows
        The most members in a cut: 1, 3, 4 or 5.
    max_cuts, max_per_item
        The most cuts to return, and the most of them that may share a member.
    min_violation
        Cuts must be violated by more than this.
    full_memory
        Remember every item. Otherwise a memory has no item that the violation can do without.
    three_only
        Look only for subset-row cuts on three rows.
    existing
        Cuts in the master. One that is found again returns with a memory that contains its present one.
    """
    if max_rows not in (1, 3, 4, 5):
        raise ValueError(f"max_rows must be 1, 3, 4 or 5, not {max_rows}")
    size = len(distance)
    offsets, items = checked_routes(offsets, items, size)
    if len(values) != len(offsets) - 1:
        raise ValueError(f"there are {len(offsets) - 1} routes but {len(values)} values")
    support = build_support(offsets, items, values, size)
    threshold = max(float(min_violation), 0.0) + 1e-9

    families = [triples(support, threshold)] if three_only or max_rows >= 3 else []
    if not three_only:
        families.append(single_rows(support, threshold))
        if max_rows >= 4:
            families.append(larger_sets(support, distance, max_rows, threshold, seed))
    found = Candidates(*map(np.concatenate, zip(*families, strict=True)))

    merit = found.violations * (1 - 1e-7 * _spread(found, distance))
    shortlist = _pick(found, merit, _SHORTLIST * max_cuts, _SHORTLIST * max_per_item, size)
    found, merit = found.take(shortlist), merit[shortlist]
    batch = _with_memories(found, support, existing, full_memory)
    chosen = _pick(
        found, merit / np.sqrt(_MEMORY_OFFSET + batch.memory.sum(axis=1)), max_cuts, max_per_item, size
    )
    chosen = chosen[np.argsort(-merit[chosen], kind="stable")]
    return CutTable(*(field[chosen] for field in batch))


def _spread(found: Candidates, distance: np.ndarray) -> np.ndarray:
    """Return how far apart each cut's members are, from 0 to 1."""
    legs = np.abs(distance[found.members, np.roll(found.members, 1, axis=1)])
    lengths = np.nan_to_num(legs.sum(axis=1, dtype=np.float64))
    return lengths / (lengths.max(initial=0.0) or 1.0)


def _pick(found: Candidates, merit: np.ndarray, max_cuts: int, max_per_item: int, size: int) -> np.ndarray:
    order = np.argsort(-merit, kind="stable")
    room = np.full(size, min(max_per_item, len(order)), np.int64)
    return order[: _keep_spread(order, found.members, found.numerators, room, int(min(max_cuts, len(order))))]


@kernel("rank-1 cuts")
def _keep_spread(order: Integers, members: Integers2, numerators: Bytes2, room: Integers, wanted: int) -> int:
    """Move to the front of `order` the first cuts whose members all have room, and count them."""
    kept = 0
    for cut in order:
        fits = kept < wanted
        for slot in range(members.shape[1]):
            fits &= room[members[cut, slot]] > 0
        if fits:
            for slot in range(members.shape[1]):
                room[members[cut, slot]] -= numerators[cut, slot] > 0
            order[kept] = cut
            kept += 1
    return kept


def _with_memories(found: Candidates, support: Support, existing: CutTable | None, full: bool) -> CutTable:
    numerators = np.zeros((len(found.members), len(support.visits)), np.uint8)
    cuts, slots = np.nonzero(found.numerators)
    numerators[cuts, found.members[cuts, slots]] = found.numerators[cuts, slots]
    batch = CutTable(numerators, found.denominators, (numerators > 0) | full)
    if not full:
        if existing is not None:
            places = {key: cut for cut, key in enumerate(_keys(batch))}
            for key, memory in zip(_keys(existing), existing.memory, strict=True):
                if key in places:
                    batch.memory[places[key]] |= memory
        choose_memories(support, *batch)
    return batch


def _keys(batch: CutTable) -> list[bytes]:
    return [row.tobytes() for row in np.column_stack([batch.numerators, batch.denominators]).astype(np.uint8)]
