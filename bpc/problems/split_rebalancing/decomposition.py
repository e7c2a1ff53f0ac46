"""Splitting whole numbers of uses of the legs into routes that make a plan."""

from collections.abc import Callable, Iterator

import numpy as np

from bpc.problems.split_rebalancing.instance import Instance, Tour
from bpc.problems.split_rebalancing.quantities import plan_along, routes_of


def plan_on_legs(instance: Instance, uses: np.ndarray, stop: Callable[[], bool]) -> list[Tour] | None:
    """A plan no dearer than these uses of the legs. Unless stopped, None proves that none has just these."""
    for sequence in _walks(instance, uses, stop):
        if (tours := plan_along(instance, routes_of(sequence))) is not None:
            return tours
    return None


def _walks(instance: Instance, uses: np.ndarray, stop: Callable[[], bool]) -> Iterator[np.ndarray]:
    """The stops of every way to use up the legs in routes within the duration limit, depth first."""
    legs, total, home = instance.legs, int(uses.sum()), instance.legs.quickest()[:, 0]
    left = {leg: int(uses[leg]) for leg in np.flatnonzero(uses).tolist()}
    leaving: list[list[int]] = [[] for _ in range(instance.size)]
    for leg in left:
        leaving[legs.tails[leg]].append(leg)
    taken: list[int] = []
    # For each step: the legs not yet tried, and the time of the route so far.
    stack = [(leaving[0][:1], 0.0)]
    while stack and not stop():
        choices, time = stack[-1]
        if not choices:
            stack.pop()
            if taken:
                left[taken.pop()] += 1
            continue
        leg = choices.pop()
        head, time = legs.heads[leg], time + legs.time[leg]
        if time + home[head] <= instance.max_duration:
            taken.append(leg)
            left[leg] -= 1
            if len(taken) == total:
                yield legs.heads[taken]
            onward = [each for each in leaving[head] if left[each]]
            # The order of the routes does not matter, so the next one has no choice of first leg.
            stack.append((onward, time) if head else (onward[:1], 0.0))
