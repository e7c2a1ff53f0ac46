"""Keeping to the docks: cuts for fractional solutions, and the exact verdict on whole ones."""

from collections.abc import Callable, Iterator

import numpy as np

from bpc.model.columns import Columns
from bpc.model.rows import Row, RowSet
from bpc.problems.express_backhaul.dock_rows import CrowdRow, DockRow, MomentsRow, TripsRow, moments_held
from bpc.problems.express_backhaul.graphs import Layout
from bpc.problems.express_backhaul.stays import Handlings, Stays, stays_of
from bpc.problems.express_backhaul.tables import Tables
from bpc.problems.express_backhaul.timetable import find_timetable

_VIOLATION = 0.02
_MOST_CUTS, _MOST_CUTS_AT_A_PLACE, _MOST_CANDIDATES = 40, 8, 20_000
# Coefficients are float32, and the LP must be able to tell one moment too many from none.
_MOST_MOMENTS = 10_000
# The searches that only improve a cut give up after this many nodes.
_SHORT_SEARCH = 300


class Docks:
    """Remembers the conflicts that took a search to find, since they recur all over the tree."""

    def __init__(self, tables: Tables, layout: Layout, check: Callable[[], None]) -> None:
        self._tables, self._layout, self._check = tables, layout, check
        self._conflicts: list[DockRow] = []
        self._last: tuple[list[bytes], np.ndarray] = [], np.zeros((0, 2))

    def cuts(self, columns: Columns, values: np.ndarray) -> list[Row]:
        """Rows that these columns violate, as far as they can be found without a search."""
        stays = stays_of(columns, self._layout)[0]
        found: list[Row] = [
            row for place in self._busy_places(stays) for row in self._overloads(stays, place, values)
        ]
        known = RowSet(self._conflicts, self._layout.graph)
        excess = values @ known.coefficients(columns) - known.upper
        worst = np.argsort(-excess, kind="stable")[:_MOST_CUTS]
        return found + [known.rows[at] for at in worst if excess[at] > _VIOLATION]

    def settle(self, columns: Columns) -> np.ndarray | list[Row]:
        """The times of the stays of a plan's columns, or else rows that they violate."""
        if self._last[0] == columns.keys():
            return self._last[1]
        if cuts := self.cuts(columns, np.ones(columns.size)):
            return cuts
        stays, handlings = stays_of(columns, self._layout)
        found: list[DockRow] = [
            row for place in self._busy_places(stays) for row in self._crowds(stays, handlings, place)
        ]
        if not found:
            outcome = find_timetable(stays, self._tables.docks, self._check)
            if outcome.times is not None:
                self._last = columns.keys(), outcome.times
                return outcome.times
            culprits = self._fewest(stays, outcome.culprits)
            keys = frozenset(columns.take(np.array(culprits)).keys())
            found = [TripsRow(self._layout, keys, upper=len(keys) - 1, is_cut=True)]
        self._conflicts += found
        return list(found)

    def _busy_places(self, stays: Stays) -> list[int]:
        docks = self._tables.docks
        return np.flatnonzero(np.bincount(stays.place, minlength=len(docks)) > docks).tolist()

    def _overloads(self, stays: Stays, place: int, values: np.ndarray) -> Iterator[Row]:
        """The most overloaded sets of moments at a place, of those that do not overlap."""
        stays, docks = stays.take(stays.place == place), int(self._tables.docks[place])
        moments = _candidate_moments(stays, place)
        excess = values @ moments_held(stays, len(values), moments) - docks * moments[:, 3]
        merit = np.where(excess > _VIOLATION, excess / moments[:, 3], 0.0)
        first, last = moments[:, 1], moments[:, 1] + moments[:, 2] * (moments[:, 3] - 1)
        for _ in range(_MOST_CUTS_AT_A_PLACE):
            best = int(merit.argmax())
            if merit[best] <= 0:
                return
            start, step, count = moments[best, 1:].tolist()
            yield MomentsRow(self._layout, place, start, step, count, upper=docks * count, is_cut=True)
            merit[(first <= last[best]) & (last >= first[best])] = 0.0

    def _crowds(self, stays: Stays, handlings: Handlings, place: int) -> Iterator[DockRow]:
        """Sets of stays that do not fit at a place, even with each free of the rest of its trip."""
        tables = self._tables
        alone = stays._replace(trip=np.arange(len(stays.trip)))
        alone = alone.take(alone.place == place)
        while culprits := find_timetable(alone, tables.docks, self._check, 10 * _SHORT_SEARCH).culprits:
            inside = np.isin(alone.trip, self._fewest(alone, culprits))
            crowd, alone = self._loosened(alone.take(inside)), alone.take(~inside)
            # The task with the least slack is the likeliest to make other trips as tight.
            choices = [handlings.task[handlings.stay == stay] for stay in crowd.trip]
            slack = tables.deadline - tables.ready - tables.time[0, tables.hub]
            tasks = [each[slack[each].argmin()] for each in choices]
            members = np.column_stack((tasks, crowd.last_arrive, crowd.first_leave, crowd.handling))
            yield CrowdRow(self._layout, place, members, upper=len(members) - 1, is_cut=True)

    def _fewest(self, stays: Stays, culprits: list[int]) -> list[int]:
        """Drop the trips without which there is still no timetable."""
        for trip in culprits.copy():
            if trip in culprits:
                others = stays.take(np.isin(stays.trip, culprits) & (stays.trip != trip))
                outcome = find_timetable(others, self._tables.docks, self._check, 10 * _SHORT_SEARCH)
                culprits = outcome.culprits or culprits
        return culprits

    def _loosened(self, crowd: Stays) -> Stays:
        """Widen each stay's window to that of another, wherever the crowd still does not fit."""
        crowd = _freed(crowd, crowd.last_arrive, crowd.first_leave)
        for stay in range(len(crowd.trip)):
            for later in (True, False):
                ends = (
                    (crowd.last_leave - crowd.handling[stay])
                    if later
                    else crowd.first_arrive + crowd.handling[stay]
                )
                now = (crowd.last_arrive if later else crowd.first_leave)[stay]
                reach = ends.max() if later else ends.min()
                for value in dict.fromkeys((reach, (reach + now) // 2)):
                    late, early = crowd.last_arrive.copy(), crowd.first_leave.copy()
                    (late if later else early)[stay] = value
                    wider = _freed(crowd, late, early)
                    if value != now and (
                        find_timetable(wider, self._tables.docks, self._check, _SHORT_SEARCH).culprits
                    ):
                        crowd = wider
                        break
        return crowd


def _freed(stays: Stays, last_arrive: np.ndarray, first_leave: np.ndarray) -> Stays:
    """Lone stays with these bounds, each as short as the bounds let it be."""
    length = np.maximum(stays.handling, first_leave - last_arrive)
    return stays._replace(
        longest=length,
        first_arrive=first_leave - length,
        last_arrive=last_arrive,
        first_leave=first_leave,
        last_leave=last_arrive + length,
    )


def _candidate_moments(stays: Stays, place: int) -> np.ndarray:
    """Rows of place, first, step and count, from some stay's earliest time to some stay's latest.

    Moments a handling time apart count stays; close ones add up their lengths.
    """
    handlings = np.unique(stays.handling[stays.handling > 0])
    families = [(step, stays.first_leave - 1, stays.last_arrive) for step in handlings[:3]]
    if len(handlings):
        close = max(1.0, handlings[0] // 10)
        families.append(
            (close, stays.first_leave - stays.handling, stays.last_arrive + stays.handling - close)
        )
    rows = [np.column_stack(np.broadcast_arrays(place, np.unique(stays.first_leave) - 1, 1.0, 1.0))]
    total = np.maximum(stays.handling, stays.first_leave - stays.last_arrive).sum()
    for step, firsts, lasts in families:
        first, last = (each.ravel() for each in np.meshgrid(np.unique(firsts), np.unique(lasts)))
        spans = np.flatnonzero((first < last) & (last - first < min(total, _MOST_MOMENTS * step)))
        spans = spans[np.argsort((last - first)[spans], kind="stable")[:_MOST_CANDIDATES]]
        count = np.ceil((last - first)[spans] / step) + 1
        rows.append(np.column_stack(np.broadcast_arrays(place, first[spans], step, count)))
    return np.concatenate(rows)
