"""Matching a sheet's headings to fields, and reading its rows by field."""

import difflib
import re
from collections.abc import Mapping
from typing import Any, NamedTuple

from bpc.core.errors import InputError
from bpc.core.fields import shown
from bpc.io.tables.cells import Numbers, clock_minutes, split_date
from bpc.io.tables.reading import Reading
from bpc.io.tables.sheets import Cell, Row, Sheet, Uncalculated, cell_text, find_header
from bpc.io.tables.units import quantity_of, simplified, unit_at_end, unit_in_brackets

# Columns that describe a row to people and cannot change the problem. The route sheets repeat them.
_REMARKS = frozenset(
    {"name", "address", "street", "city", "town", "postcode", "postalcode", "zip", "zipcode", "country"}
    | {"contact", "phone", "email", "note", "notes", "comment", "comments", "description", "remarks"}
    | {"customer", "customername", "company", "instructions", "telephone", "mobile", "county", "state"}
    | {"address1", "address2", "addressline1", "addressline2", "driver", "location", "registration"}
)
# Those that give the id if no other column does.
_SPARE_IDS = ("customer", "location", "name", "customername", "registration", "driver")
_QUANTITIES = {
    **dict.fromkeys(("open", "close", "service", "max_duration", "time", "windows"), "time"),
    **dict.fromkeys(("x", "y", "distance", "max_distance"), "distance"),
}
_RATES = {"cost_per_distance": "distance", "cost_per_time": "time"}
_LOADS = ("delivery", "pickup", "returns", "capacity")
# Headings that name a unit of load, and with it the table's first field of load.
_MEASURES = {"weight": "weight", "volume": "volume", "cube": "volume", "kg": "weight", "m3": "volume"} | {
    word: word for word in ("pallets", "cases", "boxes", "cartons", "crates", "parcels", "cages", "seats")
}
_TOTALS = ("total", "totals", "grandtotal", "subtotal", "sum")
_TEXT_FIELDS = (
    "id",
    "kind",
    "depots",
    "ends",
    "from",
    "to",
    "needs",
    "skills",
    "group",
    "shipment",
    "matrix",
)
_DOTTED_CLOCK = re.compile(r"0\d[.,][0-5]\d|0\d[0-5]\d")
_HALF_DAY = re.compile(r"[ap]\.?m\.?\s*$", re.IGNORECASE)
_RANGE = re.compile(r"\s+(?:-|to)\s+|\s*[\u2013\u2014]\s*")


class Meaning(NamedTuple):
    """`measure` tells the columns of one field of load apart: weight, pallets, or nothing."""

    field: str
    unit: str = ""
    measure: str = ""


class Headings:
    """The spellings of a table's fields. Calling it looks one up."""

    def __init__(self, spellings: Mapping[str, str]) -> None:
        self.fields = tuple(spellings)
        self._load = next((name for name in _LOADS if name in spellings), None)
        self._field_of = {
            simplified(spelling): name
            for name, others in spellings.items()
            for spelling in (name, *others.split())
        }

    def __call__(self, heading: str) -> str | None:
        meaning = self.meaning(heading)
        return meaning.field + meaning.measure if meaning else None

    def under(self, reading: Reading) -> Any:
        """The same lookup, with the user's own names."""
        return lambda heading: self(reading.renamed(heading) or heading)

    def meaning(self, heading: str) -> Meaning | None:
        rest, last = unit_at_end(heading)
        for word, unit in ((simplified(heading), unit_in_brackets(heading)), (simplified(rest), last)):
            if field := self._field_of.get(word) or self._by_unit(word, unit):
                measure = quantity_of(unit) or ("weight" if word == "payload" else "")
                return Meaning(field, unit, measure if field in _LOADS else "")
            if (word := word.removeprefix("max").removeprefix("total")) in _MEASURES and self._load:
                return Meaning(self._load, word if word in ("kg", "m3") else unit, _MEASURES[word])
        return None

    def _by_unit(self, word: str, unit: str) -> str | None:
        """For headings such as "Cost per km" and "Max hours", which mean nothing without their unit."""
        quantity, field = quantity_of(unit), None
        if word in ("costper", "rateper", "cost", "rate"):
            field = "fixed_cost" if unit == "days" else f"cost_per_{quantity}"
        elif word == "max":
            field = {"time": "max_duration", "distance": "max_distance", "weight": "capacity"}.get(quantity)
        return field if field in self.fields else None

    def suggestion(self, heading: str) -> str:
        close = difflib.get_close_matches(simplified(heading)[:40], self._field_of, n=1, cutoff=0.75)
        if close:
            return f"did you mean {self._field_of[close[0]]!r}?"
        return f"the columns are {', '.join(self.fields)}."


class Table:
    """The rows below a sheet's header. A column that is not understood is refused.

    Attributes
    ----------
    columns
        By field; for a load, its first. `loads` has them all, by field and measure.
    """

    def __init__(self, sheet: Sheet, headings: Headings, reading: Reading, leads: bool = False) -> None:
        index, known = find_header(sheet.rows, headings.under(reading))
        if not known:
            raise InputError(f"{sheet.source}: no header row with any of {', '.join(headings.fields)}")
        self.sheet, self._reading, self._leads = sheet, reading, leads
        self.header, self.rows = sheet.rows[index], sheet.rows[index + 1 :]
        self.titles = [cell_text(cell) for cell in self.header.cells]
        self.columns: dict[str, int] = {}
        self.loads: dict[tuple[str, str], int] = {}
        self.units: dict[int, str] = {}
        self._factors: dict[int, float] = {}
        self._remarks: list[int] = []
        for column, title in enumerate(self.titles):
            if title and not reading.ignores(title):
                with reading.noting():
                    self._match(column, title, headings)
        spare = [at for word in _SPARE_IDS for at in self._remarks if simplified(self.titles[at]) == word]
        if spare and "id" not in self.columns:
            self.columns["id"] = spare[0]
            self._remarks.remove(spare[0])
        self._refuse_cells_without_heading(self.titles)
        self._refuse_totals()
        numeric = {at: name for name, at in self.columns.items() if name not in _TEXT_FIELDS}
        cells = (
            (row, row.cell(column), numeric.get(column) in ("latitude", "longitude"))
            for row in self.rows
            for column in sorted({*numeric, *self.loads.values()})
        )
        self._numbers = Numbers(sheet, cells, reading.options.get("decimal"))

    def _match(self, column: int, title: str, headings: Headings) -> None:
        name = self._reading.renamed(title) or title
        meaning = headings.meaning(name)
        if simplified(name) in _REMARKS:
            self._remarks.append(column)
            return
        if meaning is None:
            raise self.error(
                self.header,
                f"the column {shown(title)} is not supported; {headings.suggestion(name)} Say what it "
                f"means (--column {shown(title + '=FIELD')}), or leave it out (--ignore)",
            )
        field, unit, measure = meaning
        other = self.loads.get((field, measure)) if field in _LOADS else self.columns.get(field)
        if other is not None:
            raise self.error(
                self.header, f"the columns {shown(self.titles[other])} and {shown(title)} both give {field}"
            )
        self.columns.setdefault(field, column)
        if field in _LOADS:
            self.loads[field, measure] = column
        unit = unit or unit_in_brackets(title)
        quantity = measure or _QUANTITIES.get(field) or _RATES.get(field)
        # A rate's brackets may hold a currency alone.
        if unit and quantity and (field not in _RATES or quantity_of(unit) == quantity):
            where = f"{self.sheet.where(self.header)}, column {shown(title)}"
            factor = self._reading.declare_unit(
                quantity, unit, where, self._leads and field == "distance", field in _RATES
            )
            self.units[column], self._factors[column] = unit, 1 / factor if field in _RATES else factor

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
        if isinstance(cell := self.cell(row, name), Uncalculated):
            raise self.error(
                row, f"{name} is {shown(cell)}; open and save the workbook so that its formulas have values"
            )
        return cell_text(cell)

    def names(self, row: Row, name: str) -> list[str]:
        return [word for part in re.split(r"[,;|]", self.text(row, name)) if (word := part.strip())]

    def details(self, row: Row) -> dict[str, str]:
        return {self.titles[at]: text for at in self._remarks if (text := cell_text(row.cell(at)))}

    def number(self, row: Row, name: str) -> float | None:
        """Return a field's number, or None for an empty cell. A clock time gives minutes."""
        cell = self.cell(row, name)
        return None if cell == "" else self._value(row, cell, name, self.columns[name])

    def _value(self, row: Row, cell: Cell, name: str, column: int) -> float:
        date, rest = split_date(cell) if name in ("open", "close", "windows") else (None, cell)
        minutes = clock_minutes(rest) if _QUANTITIES.get(name) == "time" else None
        if minutes is not None:
            self._reading.declare_unit("time", "min", f"{self.sheet.where(row)} ({cell})")
            return minutes + (1440 * self._reading.day_of(date, self.sheet.where(row)) if date else 0)
        value = self._numbers.read(row, cell, name)
        if value < 0 and name not in ("x", "y", "latitude", "longitude"):
            raise self.error(row, f"{name} must not be negative, but is {value:g}")
        return value * self._factors.get(column, 1.0)

    def amount(self, row: Row, name: str) -> dict[str, float]:
        """A field of load, by measure."""
        own = {
            measure: at for (field, measure), at in self.loads.items() if field == name and row.cell(at) != ""
        }
        return {measure: self._value(row, row.cell(at), name, at) for measure, at in own.items()}

    def window_ends(self, row: Row) -> list[list[str]]:
        """From a cell such as "08:00-10:00; 14:00-16:00"."""
        parts = filter(
            None, map(str.strip, re.split(r"[;|&\n]|,\s|,(?=\d+:)|\band\b", self.text(row, "windows")))
        )
        ranges = [_RANGE.split(part) if _RANGE.search(part) else part.split("-") for part in parts]
        if any(len(ends) != 2 or not all(ends) for ends in ranges):
            raise self.error(
                row, f"a window is written as 08:00-10:00, not {shown(self.text(row, 'windows'))}"
            )
        if any(_HALF_DAY.search(closes) and not _HALF_DAY.search(opens) for opens, closes in ranges):
            raise self.error(
                row, f"{shown(self.text(row, 'windows'))} is ambiguous; give am or pm at both ends"
            )
        return [[end.strip() for end in ends] for ends in ranges]

    def hours(self, row: Row) -> dict[str, Any]:
        """The row's `open` and `close`, or its `windows` if it has several."""
        values: dict[str, Any] = self.numbers(row, "open", "close")
        windows = [
            [self._value(row, end, "windows", self.columns["windows"]) for end in ends]
            for ends in self.window_ends(row)
        ]
        if windows and values:
            raise self.error(row, "give a window, or open and close, but not both")
        for opens, closes in windows or [[values.get("open", 0), values.get("close", float("inf"))]]:
            if closes < opens and self._reading.in_minutes:
                raise self.error(row, "close is before open; for 02:00 on the next day, write 26:00")
        if len(windows) == 1:
            return dict(zip(("open", "close"), windows[0], strict=True))
        return {"windows": windows} if windows else values

    def require_plain_hours(self) -> None:
        """Beside 08:30, or where times are minutes, a bare 9 may be nine o'clock or nine past midnight."""
        cells = [(row, name, self.text(row, name)) for row in self.rows for name in ("open", "close")]
        cells += [
            (row, "windows", end) for row in self.rows for ends in self.window_ends(row) for end in ends
        ]
        clock = next((text for *_, text in cells if clock_minutes(split_date(text)[1]) is not None), None)
        bare = []
        for row, name, text in cells:
            if not text.strip("0.,") or clock_minutes(split_date(text)[1]) is not None:
                continue
            if _DOTTED_CLOCK.fullmatch(text):
                raise self.error(
                    row, f"{name} {shown(text)} is ambiguous; write a clock time with a colon, as 08:30"
                )
            if clock and self.units.get(self.columns[name], "min") == "min":
                raise self.error(
                    row, f"{name} {shown(text)} is ambiguous beside clock times such as {clock}; use a colon"
                )
            if self.columns[name] not in self.units:
                cell = text if name == "windows" else self.cell(row, name)
                bare.append((self._value(row, cell, name, self.columns[name]), row, name))
        if bare and self._reading.in_minutes and max(value for value, *_ in bare) <= 24:
            value, row, name = bare[0]
            raise self.error(
                row,
                f"{name} {value:g} is ambiguous: hours or minutes? "
                f"Write 08:00, or head the column '{name} (h)' or '{name} (min)'",
            )

    def numbers(self, row: Row, *names: str) -> dict[str, float]:
        """Return the named fields that the row fills."""
        values = {name: self.number(row, name) for name in names}
        return {name: value for name, value in values.items() if value is not None}
