"""Which store supplies each order of a given route: the exact test of a route, with or without sharing."""

from collections.abc import Callable, Iterator, Sequence
from math import inf

import numpy as np

from bpc.problems.store_fulfilment.amounts import Amounts

# For each order, what it gets from each store.
Supply = dict[int, dict[int, float]]
# Called at every step of a search that may be long. It ends the search by raising.
Tick = Callable[[], object]

_MODEST_STEPS = 20_000


class _TooLongError(Exception):
    pass


def shared_supply(amounts: Amounts, stops: Sequence[int], capacity: float) -> Supply | None:
    """Each order takes from the latest stores before it that have stock left. None if the route fails."""
    supply: Supply = {}
    left, stores = amounts.stock.copy(), []
    for stop in stops:
        if left[stop] > 0:
            stores.append(stop)
        wanted = float(amounts.ordered[stop])
        while wanted > amounts.slack:
            if not stores:
                return None
            taken = min(wanted, float(left[stores[-1]]))
            supply.setdefault(stop, {})[stores[-1]] = taken
            wanted, left[stores[-1]] = wanted - taken, left[stores[-1]] - taken
            if left[stores[-1]] <= 0:
                stores.pop()
    return supply if max(loads_of(amounts, stops, supply)) <= capacity + amounts.slack else None


def latest_supply(amounts: Amounts, stops: Sequence[int], capacity: float) -> Supply | None:
    """Each order from the latest store that still has all of it, as in local search."""
    supply: Supply = {}
    left, stores = amounts.stock.tolist(), list[int]()
    for stop in stops:
        stores += [stop] * (left[stop] > 0)
        if (wanted := float(amounts.ordered[stop])) > amounts.slack:
            if (store := next((each for each in reversed(stores) if wanted <= left[each]), None)) is None:
                return None
            supply[stop], left[store] = {store: wanted}, left[store] - wanted
    return supply if max(loads_of(amounts, stops, supply)) <= capacity + amounts.slack else None


def whole_supply(amounts: Amounts, stops: Sequence[int], capacity: float, tick: Tick = bool) -> Supply | None:
    """One store for each order, or None if there is no such choice.

    The route is walked backwards with the orders that still lack a store. Each store takes a set of them to
    which no other can be added: taking less only leaves more to carry and to supply.
    """
    ordered, stock, at = amounts.ordered.tolist(), amounts.stock.tolist(), list(stops)
    # For the leg into each stop: the room for ordered goods, and the stock that earlier stops can spare.
    fixed = np.cumsum(
        np.append(amounts.replenishment[at].sum(), (amounts.returned - amounts.replenishment)[at])
    )
    spare = np.cumsum(np.append(0.0, (amounts.stock - amounts.ordered)[at]))
    limits = (np.minimum(capacity - fixed, spare) + amounts.slack).tolist()
    if min(limits) < 0:
        return None

    def choices(position: int, waiting: list[int]) -> Iterator[tuple[list[int], list[int]]]:
        stop = at[position]
        if ordered[stop] > amounts.slack:
            waiting = sorted([*waiting, stop], key=lambda order: -ordered[order])
        sizes = [ordered[order] for order in waiting]
        for chosen in _full_sets(sizes, sum(sizes) - limits[position], stock[stop] + amounts.slack, tick):
            yield [waiting[k] for k in chosen], [order for k, order in enumerate(waiting) if k not in chosen]

    tried: set[tuple[float, ...]] = set()
    trail: list[tuple[list[int], Iterator[tuple[list[int], list[int]]]]] = [([], choices(len(at) - 1, []))]
    while trail:
        position, choice = len(at) - len(trail), next(trail[-1][1], None)
        if choice is None:
            trail.pop()
        elif position == 0:
            takings = [choice[0], *(taken for taken, _ in trail[:0:-1])]
            return {
                order: {store: ordered[order]}
                for store, taken in zip(at, takings, strict=True)
                for order in taken
            }
        elif (state := (position, *(ordered[order] for order in choice[1]))) not in tried:
            tried.add(state)
            trail.append((choice[0], choices(position - 1, choice[1])))
    return None


def _full_sets(sizes: list[float], least: float, most: float, tick: Tick) -> Iterator[tuple[int, ...]]:
    """Sets of the falling `sizes` that sum to between the limits and can take no more; the greedy one first.

    Of equal sizes, only the first ones are taken.
    """
    remaining = np.cumsum([0.0, *sizes[::-1]])[::-1].tolist()
    stack: list[tuple[int, float, float, tuple[int, ...]]] = [(0, 0.0, inf, ())]
    while stack:
        tick()
        at, total, skipped, chosen = stack.pop()
        if total + remaining[at] < least or total + remaining[at] + skipped <= most:
            continue
        if at == len(sizes):
            yield chosen
            continue
        stack.append((at + 1, total, sizes[at], chosen))
        if total + sizes[at] <= most and sizes[at] != skipped:
            stack.append((at + 1, total + sizes[at], skipped, (*chosen, at)))


def cannot_be_packed(amounts: Amounts, places: Sequence[int]) -> bool:
    """Whether a short search proves that these places' whole orders do not fit their stock, in any order."""
    steps = iter(range(_MODEST_STEPS))

    def tick() -> None:
        if next(steps, None) is None:
            raise _TooLongError

    try:
        return whole_supply(amounts, sorted(places), inf, tick) is None
    except _TooLongError:
        return False


def loads_of(amounts: Amounts, stops: Sequence[int], supply: Supply) -> list[float]:
    """The load on leaving the warehouse, and then each stop."""
    change = amounts.returned - amounts.replenishment
    for order, sources in supply.items():
        for store, taken in sources.items():
            change[store] += taken
            change[order] -= taken
    at = list(stops)
    return np.maximum(0.0, np.cumsum(np.append(amounts.replenishment[at].sum(), change[at]))).tolist()
