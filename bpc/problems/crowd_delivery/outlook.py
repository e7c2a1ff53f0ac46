"""Lower bounds on the rest of a route, by a dynamic program that is solved again for each set of duals.

The table has a value for the room left, the vertex, a slot of time and a *column*. A column stands for a
*context* (own vehicles or drivers, and perhaps the depot) and for at most two open tasks. The program visits
the dropoffs of those tasks and skips all others, so its legs are shortest paths through dropoffs and depots.
When it picks a task up, it takes the worst of the columns that the open tasks then match. It may repeat
customers. Lateness is that of customers and of new tasks, with times rounded down to slots.
"""

from itertools import combinations
from math import inf
from typing import NamedTuple

import numpy as np

from bpc.problems.crowd_delivery.arrays import NO_DEPOT, Arrays
from bpc.problems.crowd_delivery.layout import Layout
from bpc.problems.crowd_delivery.program import Program, relax, solve

# Additions that a table may take: for the columns without which labels multiply, and for refinements.
_NEEDED_WORK, _SPARE_WORK = 1.5e9, 6e7
_MOST_SLOTS = 6


class _Fleet(NamedTuple):
    """Own vehicles, or drivers, whose columns are those from `first` to `end`, by rising number of tasks."""

    carriers: np.ndarray
    first: int
    end: int
    first_context: int


class Outlook:
    """The table's shape, and what does not depend on the duals.

    Attributes
    ----------
    column
        For a context and two tasks, a column that asks no more than they do. The same task twice means it
        alone, and the last index none. Own vehicles' contexts come first. A fleet's first context is
        "any depot".
    slot_rate
        Slots for each unit of time.
    latest
        For each vertex and task, when a route must leave to reach the dropoff by its due time.
    """

    def __init__(self, arrays: Arrays, layout: Layout) -> None:
        self._arrays, self._layout = arrays, layout
        drives, depots = arrays.home == NO_DEPOT, arrays.first_customer
        self._tasks = tasks = arrays.first_dropoff - arrays.first_pickup
        sweep = int(layout.room.max() + 1) * layout.first_sink * (arrays.first_dropoff - depots)
        self.column = np.zeros((2 * (depots + 1), tasks + 1, tasks + 1), np.int32)
        keys: list[tuple[int, int, int]] = []
        self._fleets = []
        for context, members in ((0, ~drives), (depots + 1, drives)):
            if members.any():
                own = self._choose_keys(np.unique(arrays.home[members]).tolist(), sweep)
                self._fleets.append(_Fleet(np.flatnonzero(members), len(keys), len(keys) + len(own), context))
                self._number(self.column[context : context + depots + 1], own, len(keys))
                keys += own
        self._keys = np.array(keys, np.int64)

        time = self._closure(layout.time, np.ones(layout.graph.arc_count, bool), 0)
        dues = arrays.due[: arrays.first_driver]
        horizon = 1.25 * dues[dues < inf].max(initial=0.0)
        timed = arrays.late_penalty > 0 and horizon > 0
        slots = int(np.clip(_SPARE_WORK / sweep / len(keys), 1, _MOST_SLOTS)) if timed else 1
        self.slot_rate = (slots - 1) / horizon if timed else 0.0
        self._steps = np.minimum(np.minimum(time, 1e200) * self.slot_rate * (1 - 1e-9), slots).astype(
            np.int64
        )
        # An open task may wait while customers are served, so any stop can be a shortcut in time.
        time = _shortest(arrays.time[: arrays.first_driver, : arrays.first_driver], arrays.first_dropoff)
        self.latest = dues[arrays.first_dropoff :] - time
        deadlines = np.append(dues[: arrays.first_pickup], self.latest[arrays.first_pickup :].diagonal())
        self._late = np.maximum(np.arange(slots) / (self.slot_rate or 1.0) - deadlines[:, None], 0.0)

    def _choose_keys(self, homes: list[int], sweep: int) -> list[tuple[int, int, int]]:
        """Families of columns, the most useful first, for as long as they are affordable."""
        none, depots = self._tasks, range(self._arrays.first_customer) if homes == [NO_DEPOT] else homes
        singles = [(NO_DEPOT, task, none) for task in range(none)]
        families = [
            (_NEEDED_WORK, singles + [(depot, none, none) for depot in depots]),
            (_NEEDED_WORK, [(NO_DEPOT, *pair) for pair in combinations(range(none), 2)]),
            (_SPARE_WORK, [(depot, task, none) for depot in depots for task in range(none)]),
        ]
        keys = [(NO_DEPOT, none, none)]
        for budget, family in families:
            if 2 * sweep * (len(keys) + len(family)) <= budget:
                keys += family
            elif len(keys) == 1:
                break
        return sorted(keys, key=lambda key: (key[1] < none) + (key[2] < none))

    def _number(self, column: np.ndarray, keys: list[tuple[int, int, int]], first: int) -> None:
        """Point each entry at the most telling column among those that it implies."""
        none = self._tasks
        for number, (depot, one, other) in enumerate(keys, first):
            contexts = slice(None) if depot == NO_DEPOT else depot + 1
            if one == none:
                column[contexts] = number
            elif other == none:
                column[contexts, one, :] = number
                column[contexts, none, one] = number
            else:
                column[contexts, one, other] = column[contexts, other, one] = number

    def _closure(self, by_arc: np.ndarray, active: np.ndarray, first_depot: int) -> np.ndarray:
        """Least sums between vertices, through dropoffs and through the depots from `first_depot` on."""
        arrays, graph = self._arrays, self._layout.graph
        legs = np.full((graph.vertex_count, graph.vertex_count), inf)
        legs[graph.tails, graph.heads] = np.where(active, by_arc, inf)
        relax(legs, np.r_[first_depot : arrays.first_customer, arrays.first_dropoff : arrays.first_driver])
        np.fill_diagonal(legs, inf)
        return legs

    def table(
        self,
        charge: np.ndarray,
        extra_rate: np.ndarray,
        bonus: np.ndarray,
        penalty: float,
        active: np.ndarray,
    ) -> np.ndarray:
        """No arc between dropoffs and depots may have a negative `charge`."""
        arrays, layout = self._arrays, self._layout
        depots, slots = arrays.first_customer, self._late.shape[1]
        table = np.empty((layout.room.max() + 1, layout.first_sink, slots, len(self._keys)))
        for fleet in self._fleets:
            drives = fleet.first_context > 0
            cost = charge + extra_rate[fleet.carriers].min() * layout.distance
            legs = self._closure(cost, active, 0 if drives else depots)
            legs[:, depots : arrays.first_dropoff] -= bonus[fleet.carriers].max(axis=0)
            homeward = legs[:, layout.first_sink : -1]
            finish = np.column_stack((homeward, homeward.min(axis=1)))
            program = Program(
                legs,
                self._steps,
                penalty * self._late,
                np.repeat(legs[:, -1:], depots + 1, axis=1) if drives else finish,
                layout.units,
                arrays.stocks,
                self._keys,
                self.column[fleet.first_context : fleet.first_context + depots + 1],
                depots,
                arrays.first_pickup,
                arrays.first_dropoff,
            )
            solve(program, table, fleet.first, fleet.end)
        return table


def _shortest(time: np.ndarray, first_target: int) -> np.ndarray:
    """The least time from each place to each from `first_target` on, by any way."""
    least = time[:, first_target:].copy()
    for target in range(least.shape[1]):
        while ((better := (time + least[:, target]).min(axis=1)) < least[:, target]).any():
            least[:, target] = better
    return least
