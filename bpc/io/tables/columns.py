"""Matching a sheet's headings to fields, and reading its rows by field."""

import difflib
import re
from collections.abc import Mapping
from dataclasses import dataclass, field

from bpc.core.errors import InputError
from bpc.core.fields import shown
from bpc.io.tables.cells import Numbers, clock_minutes
from bpc.io.tables.options import TableOptions
from bpc.io.tables.sheets import Cell, Row, Sheet, cell_text, find_header

# Columns that describe a row to people and cannot change the problem.
_REMARKS = frozenset(
    {"name", "address", "street", "city", "town", "postcode", "postalcode", "zip", "zipcode", "country"}
    | {"contact", "phone", "email", "note", "notes", "comment", "comments", "description", "remarks"}
)
_QUANTITIES = {
    **dict.fromkeys(("delivery", "pickup", "returns", "capacity"), "load"),
    **dict.fromkeys(("open", "close", "service", "max_duration", "time"), "time"),
    **dict.fromkeys(("x", "y", "distance", "max_distance"), "distance"),
}
_TOTALS = ("total", "totals", "grandtotal", "subtotal", "sum")
_TEXT_FIELDS = ("id", "kind", "depots", "ends", "from", "to")
_SAME_UNIT = dict.fromkeys(("mins", "minute", "minutes", "hhmm", "hmm", "hhmmss"), "min")
_UNIT = re.compile(r"[(\[]([^()\[\]]{1,20})[)\]]$")


def simplified(heading: str) -> str:
    """Drop letter case, spacing, punctuation and a unit in brackets: "Ready Time (min)" is "readytime"."""
    return re.sub(r"[\W_]+", "", _UNIT.sub("", heading)).casefold()


class Headings:
    """The spellings of a table's fields. Calling it looks one up."""

    def __init__(self, spellings: Mapping[str, str]) -> None:
        self.fields = tuple(spellings)
        self._field_of = {
            simplified(spelling): name
            for name, others in spellings.items()
            for spelling in (name, *others.split())
        }

    def __call__(self, heading: str) -> str | None:
        return self._field_of.get(simplified(heading))

    def suggestion(self, heading: str) -> str:
        close = difflib.get_close_matches(simplified(heading)[:40], self._field_of, n=1, cutoff=0.75)
        if close:
            return f"did you mean {self._field_of[close[0]]!r}?"
        return f"the columns are {', '.join(self.fields)}."


@dataclass
class Reading:
    """What the sheets of one problem share: the user's options, and the units seen so far."""

    options: TableOptions
    encoding: str | None
    units: dict[str, tuple[str, str]] = field(default_factory=dict)

    def ignores(self, name: str) -> bool:
        return simplified(name) in map(simplified, self.options.get("ignore") or ())

    def declare_unit(self, quantity: str, unit: str, where: str) -> None:
        """Note a unit. Nothing is converted, so a second unit for one quantity is refused."""
        first, first_where = self.units.setdefault(quantity, (unit, where))
        if unit != first:
            raise InputError(f"{where}: {quantity} is in {unit} here, but in {first} at {first_where}")

    @property
    def in_minutes(self) -> bool:
        return "time" in self.units and self.units["time"][0] == "min"


class Table:
    """The rows below a sheet's header. A column that is not understood is refused."""

    def __init__(self, sheet: Sheet, headings: Headings, reading: Reading) -> None:
        index, known = find_header(sheet.rows, headings)
        if not known:
            raise InputError(f"{sheet.source}: no header row with any of {', '.join(headings.fields)}")
        self.sheet, self._reading = sheet, reading
        self.header, self.rows = sheet.rows[index], sheet.rows[index + 1 :]
        self.columns = self._match_columns(headings)
        self._refuse_totals()
        cells = (
            (row, row.cell(column), name in ("latitude", "longitude"))
            for row in self.rows
            for name, column in self.columns.items()
            if name not in _TEXT_FIELDS
        )
        self._numbers = Numbers(sheet, cells, reading.options.get("decimal"))

    def _match_columns(self, headings: Headings) -> dict[str, int]:
        columns: dict[str, int] = {}
        titles = [cell_text(cell) for cell in self.header.cells]
        for column, title in enumerate(titles):
            if not title or self._reading.ignores(title):
                continue
            name = headings(title)
            if name in columns:
                twice = f"{shown(titles[columns[name]])} and {shown(title)}"
                raise self.error(self.header, f"the columns {twice} both give {name}")
            if name is not None:
                columns[name] = column
                self._declare_unit(name, title)
            elif simplified(title) not in _REMARKS:
                raise self.error(
                    self.header,
                    f"the column {shown(title)} is not supported; {headings.suggestion(title)} "
                    "If it does not affect the routes, leave it out (--ignore)",
                )
        self._refuse_cells_without_heading(titles)
        names = [column for column, title in enumerate(titles) if simplified(title) == "name"]
        if names:
            columns.setdefault("id", names[0])
        return columns

    def _declare_unit(self, name: str, title: str) -> None:
        match = _UNIT.search(title)
        if match and name in _QUANTITIES:
            unit = simplified(match[1])
            where = f"{self.sheet.where(self.header)}, column {shown(title)}"
            self._reading.declare_unit(_QUANTITIES[name], _SAME_UNIT.get(unit, unit), where)

    def _refuse_cells_without_heading(self, titles: list[str]) -> None:
        # pandas and R number their rows in a first column that has no heading.
        numbering = [cell_text(row.cell(0)) for row in self.rows]
        numbered = any(numbering == [str(n + first) for n in range(len(numbering))] for first in (0, 1))
        for row in self.rows:
            for column, cell in enumerate(row.cells):
                if cell != "" and (column >= len(titles) or not titles[column]) and (column or not numbered):
                    hint = "; does a cell hold a comma without quotes?" if self.sheet.delimiter == "," else ""
                    raise self.error(
                        row, f"{shown(cell_text(cell))} is in column {column + 1}, which has no heading{hint}"
                    )

    def _refuse_totals(self) -> None:
        """The sums of a table's columns would make a plausible stop or vehicle."""
        for row in self.rows if "id" in self.columns else ():
            if simplified(self.text(row, "id")) in _TOTALS:
                raise self.error(row, f"{shown(self.text(row, 'id'))} looks like a row of totals; delete it")

    def error(self, row: Row, cause: str) -> InputError:
        return InputError(f"{self.sheet.where(row)}: {cause}")

    def cell(self, row: Row, name: str) -> Cell:
        return row.cell(self.columns[name]) if name in self.columns else ""

    def text(self, row: Row, name: str) -> str:
        return cell_text(self.cell(row, name))

    def number(self, row: Row, name: str) -> float | None:
        """Return a field's number, or None for an empty cell. A clock time gives minutes."""
        cell = self.cell(row, name)
        if cell == "":
            return None
        minutes = clock_minutes(cell) if _QUANTITIES.get(name) == "time" else None
        if minutes is not None:
            self._reading.declare_unit("time", "min", f"{self.sheet.where(row)} ({cell})")
            return minutes
        value = self._numbers.read(row, cell, name)
        if value < 0 and name not in ("x", "y", "latitude", "longitude"):
            raise self.error(row, f"{name} must not be negative, but is {value:g}")
        return value

    def numbers(self, row: Row, *names: str) -> dict[str, float]:
        """Return the named fields that the row fills."""
        values = {name: self.number(row, name) for name in names}
        return {name: value for name, value in values.items() if value is not None}
