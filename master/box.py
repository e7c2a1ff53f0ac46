"""Box-step stabilisation (Marsten, Hogan, Blankenship 1975), for a master whose duals would be noise."""

import numpy as np

from master.restricted import RestrictedMaster, Solution

_GROWTH = 1.5
_MOST_MOVES = 12


class Box:
    """Holds the duals of equality `rows` near `centre`, and follows them until the box no longer binds."""

    def __init__(self, master: RestrictedMaster, rows: np.ndarray, centre: np.ndarray, radius: float) -> None:
        self._master, self._rows, self._radius, self._moves = master, rows, radius, 0
        self.active = True
        master.confine(rows, centre - radius, centre + radius)

    def binds(self, solution: Solution) -> bool:
        return self.active and solution.shortfall > 1e-9

    def move(self, solution: Solution) -> None:
        self._moves, self._radius = self._moves + 1, self._radius * _GROWTH
        centre = solution.duals[self._rows]
        if self._moves > _MOST_MOVES:
            self.release()
        else:
            self._master.confine(self._rows, centre - self._radius, centre + self._radius)

    def release(self) -> None:
        self.active = False
        self._master.release()
