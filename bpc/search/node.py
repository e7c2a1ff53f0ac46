"""A node of the search tree. It holds all that is needed to solve it, and shares arrays with its parent."""

from dataclasses import dataclass, replace
from math import inf

import numpy as np

from bpc.model.columns import Columns
from bpc.model.rows import Row


@dataclass
class Node:
    """Arrays are replaced, never changed.

    Attributes
    ----------
    active
        The arcs that a plan below the cutoff may use.
    memory
        Which items each item remembers; None under other rules against cycles.
    enumerated
        If set, some best plan of this node, if it is below the cutoff, uses these columns alone.
    basis
        Flags for the basic columns and rows of the last solve.
    centre
        The duals at the last convergence.
    fixed_gap, failed_gap
        The gap when arcs were last fixed, and when enumeration last ran over its limits.
    pricing_work
        That of the last exact pricing call.
    provisional_cutoff
        The node holds only its solutions that cost less than this. Another node holds the others.
    cutoff_distance
        For that other node: how far the last such cutoff lay above the bound, and the work until it was set.
    """

    rows: tuple[Row, ...]
    columns: Columns
    active: np.ndarray
    memory: np.ndarray | None
    penalty: float
    bound: float = -inf
    depth: int = 0
    enumerated: Columns | None = None
    basis: tuple[np.ndarray, np.ndarray] | None = None
    centre: np.ndarray | None = None
    fixed_gap: float = inf
    failed_gap: float = inf
    pricing_work: float = inf
    provisional_cutoff: float = inf
    cutoff_distance: tuple[float, float] | None = None

    def child(self, row: Row) -> "Node":
        child = replace(self, depth=self.depth + 1)
        if (barred := row.barred_arcs()) is not None:
            child.active = self.active.copy()
            child.active[barred] = False
            return child
        child.rows = (*self.rows, row)
        if self.basis is not None:
            child.basis = self.basis[0], np.append(self.basis[1], True)
        return child
