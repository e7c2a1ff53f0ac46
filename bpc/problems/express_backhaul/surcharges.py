"""Charging the duals of dock rows in pricing.

A trip's coefficient in a dock row depends on the whole trip, so no arc can carry it. The pricer charges the
trips that it has been told of, exactly, and all others nothing. That only lowers reduced costs, so its bounds
hold; a trip that it undercharges is added to those known, and pricing is repeated if need be.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from bpc.columns import NO_COLUMNS, Columns
from gpu_pricing.jit.arrays import Floats, Integers
from gpu_pricing.resources.declaring import declares

Charge = Callable[[Columns], np.ndarray]
_UNKNOWN, _ROOT = 0, 1


@declares(integer=True)
class Surcharges(NamedTuple):
    """The state is a node in the tree of the known trips' prefixes, or 0 once no charge lies ahead.

    Attributes
    ----------
    steps, children
        ``node * arc_count + arc`` in rising order, and the node to which each leads.
    charge, most
        For each node: the charge of the trip that ends there, and the greatest of those that pass through.
    """

    steps: Integers
    children: Integers
    charge: Floats
    most: Floats
    arc_count: int

    def width(self) -> int:
        return 1

    def start(self, state: Any, vertex: int) -> float:
        state[0] = _ROOT if self.most[_ROOT] > 0.0 else _UNKNOWN
        return 0.0

    def extend(self, old: Any, new: Any, arc: int, tail: int, head: int) -> float:
        node = _UNKNOWN
        if old[0] != _UNKNOWN:
            step, low, high = old[0] * self.arc_count + np.int64(arc), 0, len(self.steps) - 1
            while low < high:
                middle = (low + high) // 2
                if self.steps[middle] < step:
                    low = middle + 1
                else:
                    high = middle
            if self.steps[low] == step and self.most[self.children[low]] > 0.0:
                node = self.children[low]
        new[0] = node
        return self.charge[node]

    def dominate(self, first: Any, second: Any, vertex: int) -> float:
        return 0.0 if first[0] == second[0] else self.most[first[0]]


class KnownTrips:
    """The trips that have been found to owe a charge."""

    def __init__(self, arc_count: int) -> None:
        self._arc_count, self._trips = arc_count, NO_COLUMNS
        self._keys: set[bytes] = set()
        self._tree = {-1: _UNKNOWN}  # never empty, for the binary search
        self._nodes = np.zeros(0, np.int64)  # beside each arc of the trips
        self._sort()

    def _sort(self) -> None:
        steps, children = (np.fromiter(side, np.int64) for side in (self._tree, self._tree.values()))
        order = np.argsort(steps)
        self._steps, self._children = steps[order], children[order]

    def resource(self, charges: Sequence[Charge]) -> Surcharges:
        charge, most = np.zeros((2, len(self._tree) + 1))
        if charges and self._trips.size:
            owed, offsets = _owed(self._trips, charges), self._trips.offsets
            charge[self._nodes[offsets[1:] - 1]] = owed
            np.maximum.at(most, self._nodes, np.repeat(owed, np.diff(offsets)))
            most[_ROOT] = owed.max()
        return Surcharges(self._steps, self._children, charge, most, self._arc_count)

    def learn(self, columns: Columns, charges: Sequence[Charge]) -> np.ndarray:
        """What `resource` has left unpaid of each column's charge. It will not do so again."""
        unpaid = _owed(columns, charges)
        if not unpaid.any():
            return unpaid
        keys = columns.keys()
        unpaid[[key in self._keys for key in keys]] = 0.0
        fresh, nodes = np.flatnonzero(unpaid), []
        for column in fresh.tolist():
            self._keys.add(keys[column])
            node = _ROOT
            for arc in columns.path(column).tolist():
                node = self._tree.setdefault(node * self._arc_count + arc, len(self._tree) + 1)
                nodes.append(node)
        if nodes:
            self._trips, self._nodes = self._trips.plus(columns.take(fresh)), np.append(self._nodes, nodes)
            self._sort()
        return unpaid


def _owed(columns: Columns, charges: Sequence[Charge]) -> np.ndarray:
    return sum((charge(columns) for charge in charges), np.zeros(columns.size))
