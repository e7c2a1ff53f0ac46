"""Numbers and clock times as people type them."""

import re
from collections.abc import Iterable

from bpc.core.errors import InputError
from bpc.core.fields import LARGEST, shown
from bpc.io.lines import to_number
from bpc.io.tables.sheets import Cell, Row, Sheet

_CLOCK = re.compile(
    r"(\d{1,4})(?:[:h]([0-5]\d)(?::([0-5]\d)(?:\.0+)?)?)?\s*(?:([ap])\.?m\.?)?", re.IGNORECASE
)
_DATE = re.compile(r"(\d{1,4})[-/.](\d\d?)[-/.](\d{1,4}),?[ T]+(\d.*)")
# One mark before exactly three digits may as well separate thousands.
_AMBIGUOUS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_SPACES = "\u202f\u2009'\u2019"
_PLAIN_SIGNS = str.maketrans({"\u2212": "-", "\uff0e": ".", **dict.fromkeys(_SPACES, " ")})
_GROUPED = {
    mark: re.compile(
        rf"[+-]?[1-9]\d{{0,2}}(?:(?:[{other} ]\d{{3}})+|(?:[{other}]\d\d)+[{other}]\d{{3}})(?:[{mark}]\d*)?"
    )
    for mark, other in ((".", ","), (",", "."))
}


def clock_minutes(cell: Cell) -> float | None:
    """Return the minutes in 08:30, 8:30:15, 8h30, 26:00 or 2:30 pm; None if the cell is no such time."""
    match = _CLOCK.fullmatch(cell) if isinstance(cell, str) else None
    if match is None or not (match[2] or match[4]):
        return None
    hours = int(match[1])
    if match[4]:
        if not 1 <= hours <= 12:
            return None
        hours = hours % 12 + (12 if match[4].lower() == "p" else 0)
    return 60 * hours + int(match[2] or 0) + int(match[3] or 0) / 60


def split_date(cell: Cell) -> tuple[tuple[int, ...] | None, Cell]:
    """The three numbers of a date before a time, if there is one, and the rest."""
    match = _DATE.fullmatch(cell) if isinstance(cell, str) else None
    return (tuple(map(int, match.groups()[:3])), match[4]) if match else (None, cell)


def _with_mark(text: str, mark: str) -> float | None:
    other = "," if mark == "." else "."
    if not text.isascii() or "'" in text:
        text = text.translate(_PLAIN_SIGNS)
    if other in text or " " in text:
        if not _GROUPED[mark].fullmatch(text):
            return None
        text = text.replace(other, "").replace(" ", "")
    return to_number(text.replace(",", "."))


class Numbers:
    """Reads the numbers of one sheet, which must agree on their decimal mark.

    Parameters
    ----------
    sheet
        Where the cells come from.
    cells
        Every cell that will be read, with its row and whether it is known to be below 1000.
    decimal
        The mark, if the user gave it.
    """

    def __init__(self, sheet: Sheet, cells: Iterable[tuple[Row, Cell, bool]], decimal: str | None) -> None:
        self._sheet = sheet
        self._mark = decimal or self._mark_shown_by(cells)

    def _mark_shown_by(self, cells: Iterable[tuple[Row, Cell, bool]]) -> str | None:
        examples: dict[str, tuple[Row, str]] = {}
        for row, cell, small in cells:
            if isinstance(cell, float) or cell.isdecimal():
                continue
            known, other = (".", ",") if "." in examples else (",", ".")
            if examples and other not in cell and cell.count(known) < 2:
                continue  # the usual case, which cannot show the other mark
            if _AMBIGUOUS.fullmatch(cell):
                marks = [cell[-4]] if small else []
            else:
                marks = [mark for mark in ".," if _with_mark(cell, mark) is not None]
            if len(marks) == 1:
                examples.setdefault(marks[0], (row, cell))
            if len(examples) == 2:
                first_row, first = next(iter(examples.values()))
                raise InputError(
                    f"{self._sheet.where(row)}: {shown(cell)} and {shown(first)} disagree on the decimal "
                    f"mark (see {self._sheet.where(first_row)}); write both with a point or with a comma"
                )
        return next(iter(examples), None)

    def read(self, row: Row, cell: Cell, what: str) -> float:
        """Return the number in a cell that is not empty."""
        value = cell if isinstance(cell, float) else self._parse(row, cell, what)
        if not abs(value) <= LARGEST:
            raise InputError(f"{self._sheet.where(row)}: {what} is beyond the limit of {LARGEST:g}")
        return value

    def _parse(self, row: Row, text: str, what: str) -> float:
        # Programs that write decimal commas do not also separate cells with commas.
        settled = self._mark or (self._sheet.delimiter == "," and "," not in text)
        if not settled and _AMBIGUOUS.fullmatch(text):
            raise InputError(
                f"{self._sheet.where(row)}: {what} {shown(text)} is ambiguous: it may mean "
                f"{text.replace(',', '.')} or {text[:-4] + text[-3:]}; give the decimal mark (--decimal)"
            )
        value = _with_mark(text, self._mark or ".")
        if value is None:
            hint = "; open and save the workbook so that its formulas have values" if text[:1] == "=" else ""
            raise InputError(f"{self._sheet.where(row)}: {what} must be a number, not {shown(text)}{hint}")
        return value
