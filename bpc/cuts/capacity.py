"""Rounded capacity cuts: the flow entering a set of customers is at least the vehicles that it needs."""

import numpy as np

from bpc.cuts.capacity_search import ROUNDING_GUARD, Effort, Network, cluster, explore

_MAX_SETS = 2000  # From one search.
_MIN_DIFFERENCE = 0.15  # Between two returned sets, as a share of their union.
_EFFORTS = Effort(slack=0.5, patience=8, tenure=4), Effort(slack=0.8, patience=30, tenure=7)
_ENOUGH = 3  # With fewer cuts than this, the search is repeated with more effort.
_NO_FLOW = 1e-9


def separate(
    flow: np.ndarray,
    needs: np.ndarray,
    capacity: float,
    *,
    max_cuts: int,
    min_violation: float = 0.02,
    seed: int = 0,
) -> tuple[np.ndarray, np.ndarray]:
    """Find varied sets of customers that too little flow enters, most violated first.

    Parameters
    ----------
    flow
        Directed arc flows, (customers + 1, customers + 1). The last index stands for all depots.
    needs
        (kinds, customers). For each kind, no single passage through a set can serve needs that sum to more
        than `capacity`. They may be negative.
    capacity
        Positive. If infinite, only subtour cuts remain.
    min_violation
        Cuts must be violated by more than this.

    Returns
    -------
    sets
        bool, (cuts, customers).
    entries
        The least flow that must enter each set: its largest summed need over `capacity`, rounded up, or 1.
    """
    size = len(flow) - 1
    if flow.shape != (size + 1, size + 1) or needs.ndim != 2 or needs.shape[1] != size:
        raise ValueError(f"flows of shape {flow.shape} do not go with needs of shape {needs.shape}")
    if not capacity > 0:
        raise ValueError(f"capacity must be positive, not {capacity}")
    if size == 0:
        return np.zeros((0, 0), bool), np.zeros(0, np.int64)
    shares = needs.astype(np.float64) / capacity
    threshold = max(float(min_violation), 0.0) + 1e-9
    rng = np.random.default_rng(seed)

    tails, heads = np.nonzero(flow[:, :size] > _NO_FLOW)
    arcs = tails, heads, flow[tails, heads]
    customers = np.arange(size)
    whole = _contract(arcs, customers)
    clusters, entering, labels = cluster(whole, *np.nonzero(np.triu(whole.links)))
    groups = np.unique(labels, return_inverse=True)[1]
    shrunk = _contract(arcs, groups)
    found = [(clusters, entering)]
    for effort in _EFFORTS:
        for share in _binding(shares):
            found.append(_search(shrunk, groups, share, threshold, effort, rng))
            # Shrinking is safe only if a customer never lowers a set's need.
            if share.min() < 0 and len(shrunk.inflow) < size:
                found.append(_search(whole, customers, share, threshold, effort, rng))
        sets, entering = map(np.concatenate, zip(*found, strict=True))
        vehicles = np.einsum("sc,kc->sk", sets, shares).max(axis=1, initial=0.0)
        entries = np.maximum(1, np.ceil(vehicles - ROUNDING_GUARD)).astype(np.int64)
        chosen = _varied(sets, entries - entering, threshold, max_cuts)
        if len(chosen) >= min(max_cuts, _ENOUGH):
            break
    return sets[chosen], entries[chosen]


def _contract(arcs: tuple[np.ndarray, np.ndarray, np.ndarray], groups: np.ndarray) -> Network:
    """Return the network whose vertices are the groups of customers."""
    count = int(groups.max()) + 1
    tails, heads = np.append(groups, count)[arcs[0]], groups[arcs[1]]
    between = (
        np.bincount(tails * count + heads, arcs[2], (count + 1) * count).astype(np.float64).reshape(-1, count)
    )
    np.fill_diagonal(between, 0.0)
    return Network(np.ascontiguousarray(between[:count] + between[:count].T), between.sum(axis=0))


def _binding(shares: np.ndarray) -> list[np.ndarray]:
    """Return the kinds of need worth a search, or else one of zeros, which finds subtours."""
    kept: list[np.ndarray] = []
    for share in shares[np.argsort(-shares.sum(axis=1), kind="stable")]:
        if share[share > 0].sum() > 1 and not any((share <= other).all() for other in kept):
            kept.append(share)
    return kept or [np.zeros(shares.shape[1])]


def _search(
    network: Network,
    groups: np.ndarray,
    share: np.ndarray,
    threshold: float,
    effort: Effort,
    rng: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray]:
    count = len(network.inflow)
    sets, entering = np.empty((_MAX_SETS, count), bool), np.empty(_MAX_SETS)
    seeds, codes = rng.permutation(count), rng.integers(1, 2**62, count)
    found = explore(network, np.bincount(groups, share), threshold, effort, seeds, codes, sets, entering)
    return sets[:found, groups], entering[:found]


def _varied(sets: np.ndarray, violations: np.ndarray, threshold: float, max_cuts: int) -> list[int]:
    """Choose violated sets greedily, the smaller of equals first, skipping near copies of those chosen."""
    sizes = sets.sum(axis=1)
    order = np.lexsort((sizes, -violations.round(6)))
    order = order[violations[order] > threshold]
    padded = np.zeros((len(order), -(-sets.shape[1] // 64) * 64), bool)
    padded[:, : sets.shape[1]] = sets[order]
    words, sizes = np.packbits(padded, axis=1).view(np.uint64).T.copy(), sizes[order]
    available = np.ones(len(order), bool)
    chosen: list[int] = []
    while len(chosen) < max_cuts and available.any():
        best = int(available.argmax())
        chosen.append(order[best])
        common = np.bitwise_count(words & words[:, best, None]).sum(axis=0, dtype=np.int64)
        either = sizes + sizes[best] - common
        # Sets of nearly all customers are told apart by what they leave out.
        available &= either - common > _MIN_DIFFERENCE * np.minimum(either, sets.shape[1] - common)
    return chosen
