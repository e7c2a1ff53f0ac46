"""A stable merge sort that needs no allocation."""

from typing import Any

from gpu_pricing_jit import inlined

_RUN = 8


@inlined
def _before(first: Any, second: Any, by_progress: bool) -> bool:
    if by_progress and first.progress != second.progress:
        return first.progress < second.progress
    return first.cheapest < second.cheapest


def sort_labels(labels: Any, order: Any, spare: Any, count: int, by_progress: bool) -> None:
    """Sort the positions in `order` by their labels' `cheapest`, or by progress and then that."""
    for start in range(0, count, _RUN):
        for at in range(start + 1, min(start + _RUN, count)):
            moving, hole = order[at], at
            while hole > start and _before(labels[moving], labels[order[hole - 1]], by_progress):
                order[hole] = order[hole - 1]
                hole -= 1
            order[hole] = moving
    run = _RUN
    while run < count:
        for start in range(0, count - run, 2 * run):
            for at in range(run):
                spare[at] = order[start + at]
            left, right, end, hole = 0, start + run, min(start + 2 * run, count), start
            while left < run and right < end:
                takes_right = _before(labels[order[right]], labels[spare[left]], by_progress)
                order[hole] = order[right] if takes_right else spare[left]
                right += takes_right
                left += 1 - takes_right
                hole += 1
            for at in range(run - left):
                order[hole + at] = spare[left + at]
        run *= 2
