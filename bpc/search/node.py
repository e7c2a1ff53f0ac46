"""A node of the search tree. It holds all that is needed to solve it, and shares arrays with its parent."""

from dataclasses import dataclass, replace
from math import inf

import numpy as np

from bpc.columns import Columns
from bpc.rows import ArcRow, Row


@dataclass
class Node:
    """Arrays are replaced, never changed.

    Attributes
    ----------
    active
        The arcs that a plan below the line may use.
    memory
        Which items each item remembers; None under other rules against cycles.
    listed
        If set, some best plan of this node, if it is below the line, uses these columns alone.
    basis
        Flags for the basic columns and rows of the last solve.
    centre
        The duals at the last convergence.
    fixed_gap, failed_gap
        The gap when arcs were last fixed, and when enumeration last ran over its limits.
    pricing_effort
        That of the last exact pricing call.
    """

    rows: tuple[Row, ...]
    columns: Columns
    active: np.ndarray
    memory: np.ndarray | None
    penalty: float
    bound: float = -inf
    depth: int = 0
    listed: Columns | None = None
    basis: tuple[np.ndarray, np.ndarray] | None = None
    centre: np.ndarray | None = None
    fixed_gap: float = inf
    failed_gap: float = inf
    pricing_effort: float = inf

    def child(self, row: Row) -> "Node":
        child = replace(self, depth=self.depth + 1)
        if isinstance(row, ArcRow) and row.upper == 0:
            child.active = self.active.copy()
            child.active[row.arcs] = False
            return child
        child.rows = (*self.rows, row)
        if self.basis is not None:
            child.basis = self.basis[0], np.append(self.basis[1], True)
        return child
