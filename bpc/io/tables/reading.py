"""What the sheets of one problem share: the user's options, the units and dates met, and what is in doubt."""

import datetime
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field

from bpc.core.errors import InputError
from bpc.io.tables.options import TableOptions
from bpc.io.tables.units import SIZES, simplified

_MOST_DOUBTS = 15


@dataclass
class Reading:
    """A later sheet may change the unit or the first day, in which case all are read again.

    Attributes
    ----------
    units
        For each quantity, where each of its units was first met. All are converted to the first.
    doubts, assumptions
        What makes the file unusable, and what the user is only to be told.
    """

    options: TableOptions
    encoding: str | None
    units: dict[str, dict[str, str]] = field(default_factory=dict)
    times_have_units: bool = False  # and not a rate alone
    days: dict[tuple[int, ...], int] = field(default_factory=dict)
    doubts: list[str] = field(default_factory=list)
    assumptions: list[str] = field(default_factory=list)

    def ignores(self, name: str) -> bool:
        return simplified(name) in map(simplified, self.options.get("ignore") or ())

    def renamed(self, name: str) -> str | None:
        """What the user says that a heading, or the name of a sheet, means."""
        given = {
            key.strip().casefold(): meaning for key, meaning in (self.options.get("columns") or {}).items()
        }
        bare = {simplified(key): meaning for key, meaning in given.items() if "(" not in key}
        return given.get(name.casefold()) or bare.get(simplified(name))

    @contextmanager
    def noting(self) -> Iterator[None]:
        """Go on after a fault, so that one message can name them all."""
        try:
            yield
        except InputError as error:
            self.doubts.append(str(error))

    def refuse_doubts(self) -> None:
        if doubts := list(dict.fromkeys(self.doubts)):
            more = [f"and {len(doubts) - _MOST_DOUBTS} more"] * (len(doubts) > _MOST_DOUBTS)
            raise InputError("\n".join([*doubts[:_MOST_DOUBTS], *more]))

    def declare_unit(
        self, quantity: str, unit: str, where: str, leads: bool = False, of_rate: bool = False
    ) -> float:
        """Returns what turns a value into the problem's unit. One that `leads` becomes that unit."""
        self.times_have_units |= quantity == "time" and not of_rate
        known, sizes = self.units.setdefault(quantity, {}), SIZES.get(quantity, {})
        first = next(iter(known), unit)
        if unit != first and not (unit in sizes and first in sizes):
            raise InputError(f"{where}: {quantity} is in {unit} here, but in {first} at {known[first]}")
        known.setdefault(unit, where)
        if unit != first and (leads or unit == "min"):
            self.units[quantity], first = {unit: known[unit]} | known, unit
        return 1.0 if unit == first else sizes[unit] / sizes[first]

    def unit(self, quantity: str) -> str:
        return next(iter(self.units.get(quantity, ())), "")

    @property
    def in_minutes(self) -> bool:
        return self.unit("time") == "min"

    def day_of(self, date: tuple[int, ...], where: str) -> int:
        """Days since the earliest date. A date with two readings gets the one that keeps them all closest."""
        if date not in self.days:
            dates, readings = [*self.days, date], []
            for swaps in (False, True):
                with suppress(ValueError):
                    days = [_ordinal(each, swaps) for each in dates]
                    readings.append([day - min(days) for day in days])
            if not readings:
                raise InputError(f"{where}: the date does not exist, or is written unlike the others")
            self.days = dict(zip(dates, min(readings, key=max), strict=True))
        return self.days[date]

    def scales(self) -> tuple[object, ...]:
        """All that values already read depend on."""
        mixed = tuple((quantity, self.unit(quantity)) for quantity, own in self.units.items() if len(own) > 1)
        return mixed, tuple(day for day in self.days.values() if day)


def _ordinal(date: tuple[int, ...], month_first: bool) -> int:
    if date[0] > 31:
        return datetime.date(*date).toordinal()
    day, month = date[1::-1] if month_first else date[:2]
    return datetime.date(date[2] + 2000 * (date[2] < 100), month, day).toordinal()
