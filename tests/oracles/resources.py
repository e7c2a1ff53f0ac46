"""A resource that uses what the example's battery does not: every optional rule, and whole-number states."""

from typing import NamedTuple

import numpy as np


class Overtime(NamedTuple):
    """Work beyond `free` is paid at `rate`. An arc's work grows with the gap between its ends' numbers."""

    work: np.ndarray
    free: int
    rate: float

    integer = True

    def width(self):
        return 1

    def start(self, state, vertex):
        state[0] = 0
        return 0.0

    start_back = start

    def extend(self, old, new, arc, tail, head):
        new[0] = old[0] + self.work[arc] + abs(head - tail)
        return self.rate * (max(new[0], self.free) - max(old[0], self.free))

    extend_back = extend

    def join(self, forward, backward, arc, tail, head):
        total = forward[0] + self.work[arc] + abs(head - tail) + backward[0]
        paid = max(forward[0] - self.free, 0) + max(backward[0] - self.free, 0)
        return self.rate * (max(total - self.free, 0) - paid)

    def dominate(self, first, second, vertex):
        return self.rate * max(min(first[0], self.free) - min(second[0], self.free), 0)

    def symmetric(self, twins):
        return np.array_equal(self.work, self.work[twins])
