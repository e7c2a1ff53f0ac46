"""Rows of cells, from delimited text or from a workbook."""

import csv
import datetime
import io
import itertools
import re
import unicodedata
import warnings
import zipfile
from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

from bpc.core.errors import InputError
from bpc.core.geometry import MAX_PLACES
from bpc.io.text import MAX_FILE_BYTES, decode

# A workbook's number stays a float, so that no decimal mark has to be guessed. An empty cell is "".
Cell = str | float
# Maps a cell to the heading that it spells, or to None.
Vocabulary = Callable[[str], str | None]

MAX_TITLE_ROWS = 50
MAX_SHEET_ROWS = 2**20  # Excel's own limit

_DELIMITERS = ",;\t|"
_DECLARED_DELIMITER = re.compile(r'"?sep=(.)"?[ \t]*\n', re.IGNORECASE)
_INVISIBLE = str.maketrans("\xa0", " ", "\u200b\u200e\u200f\u2060\ufeff")


class Uncalculated(str):
    """A formula that has no value. It must not pass for an empty cell, nor for 0."""


class Row(NamedTuple):
    """A row that is not empty, with the position that an editor or spreadsheet shows."""

    position: int
    cells: list[Cell]

    def cell(self, column: int) -> Cell:
        return self.cells[column] if column < len(self.cells) else ""


class Sheet(NamedTuple):
    """A workbook's sheet, or a whole delimited file (which has a delimiter and no name)."""

    source: str
    rows: list[Row]
    name: str = ""
    delimiter: str = ""

    def where(self, row: Row) -> str:
        return f"{self.source}, {'line' if self.delimiter else 'row'} {row.position}"


def cell_text(cell: Cell) -> str:
    """Return a cell as a spreadsheet shows it: the number 7 is the id "7"."""
    return cell if isinstance(cell, str) else repr(cell).removesuffix(".0")


def find_header(rows: Iterable[Row], vocabulary: Vocabulary) -> tuple[int, int]:
    """Return the index of the first row with the most known headings, and how many it has."""
    counts = [
        len({vocabulary(cell_text(cell)) for cell in row.cells} - {None})
        for row in itertools.islice(rows, MAX_TITLE_ROWS)
    ]
    return (counts.index(max(counts)), max(counts)) if counts else (0, 0)


def is_workbook(content: bytes) -> bool:
    return content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0"))


def read_sheets(content: bytes, source: str, vocabulary: Vocabulary, encoding: str | None) -> list[Sheet]:
    """Return the sheets of a workbook, or a delimited file as one sheet."""
    if is_workbook(content):
        return workbook_sheets(content, source)
    return [delimited_sheet(decode(content, source, encoding), source, vocabulary)]


def find_delimiter(text: str, vocabulary: Vocabulary) -> tuple[str, int]:
    """Return the delimiter that uncovers the most known headings, and how many."""
    start = text[: 2**20]

    def headings(delimiter: str) -> int:
        # Line by line, so that a stray quote in a title cannot swallow the header.
        lines = (line[: csv.field_size_limit()] for line in io.StringIO(start))
        cells = (next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), []) for line in lines)
        return find_header(_filled(enumerate(cells)), vocabulary)[1]

    declared = _DECLARED_DELIMITER.match(start)
    usable = declared and declared[1] not in '" '
    counts = {mark: headings(mark) for mark in (declared[1] if declared and usable else _DELIMITERS)}
    return max(counts.items(), key=lambda item: item[1])


def delimited_sheet(text: str, source: str, vocabulary: Vocabulary) -> Sheet:
    """Split text into cells at commas, semicolons, tabs or bars."""
    delimiter, _ = find_delimiter(text, vocabulary)
    return Sheet(source, _collected(_records(text, source, delimiter), source), delimiter=delimiter)


def _records(text: str, source: str, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    # The extra line can only end up inside a cell if a quote is left open.
    reader = csv.reader(io.StringIO(text + "\n\0"), delimiter=delimiter, skipinitialspace=True)
    position = 1
    try:
        for cells in reader:
            if cells == ["\0"]:
                return
            if cells and cells[-1].endswith("\0"):
                raise InputError(f"{source}, line {position}: a quotation mark is never closed")
            if position > MAX_SHEET_ROWS:
                raise InputError(f"{source}: more lines than the limit of {MAX_SHEET_ROWS}")
            yield position, cells
            position = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"{source}, line {position}: {error}; is a quotation mark left open?") from None


def _collected(records: Iterable[tuple[int, Iterable[Cell]]], where: str) -> list[Row]:
    """Only a list of pairs has more rows than there are places, so any other long table is refused early."""
    filled, most = _filled(records), MAX_PLACES + MAX_TITLE_ROWS
    rows = list(itertools.islice(filled, most))
    top = (cell_text(cell) for row in rows[:MAX_TITLE_ROWS] for cell in row.cells)
    if len(rows) == most and not any(text.lower().startswith(("from", "origin")) for text in top):
        raise InputError(f"{where}: more places than the limit of {MAX_PLACES:,}")
    return rows + list(filled)


def _filled(records: Iterable[tuple[int, Iterable[Cell]]]) -> Iterator[Row]:
    for position, raw in records:
        cells = [_trimmed(cell) if type(cell) is str else cell for cell in raw]
        while cells and cells[-1] == "":
            cells.pop()
        if cells:
            yield Row(position, cells)


def _trimmed(text: str) -> str:
    """Cells that look the same must be the same, or an id would not match itself in another table."""
    return (text if text.isascii() else unicodedata.normalize("NFC", text.translate(_INVISIBLE))).strip()


def workbook_sheets(content: bytes, source: str, skip: Callable[[str], bool] | None = None) -> list[Sheet]:
    """Return the sheets of an .xlsx workbook that hold anything, but for those whose names `skip` picks."""
    if not content.startswith(b"PK"):
        raise InputError(f"{source}: an old .xls or password-protected workbook; save it as .xlsx or CSV")
    import openpyxl

    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            if sum(member.file_size for member in archive.infolist()) > MAX_FILE_BYTES:
                raise InputError(f"{source}: unpacks to more than the limit of {MAX_FILE_BYTES // 2**20} MB")
            books = (archive.read(name) for name in archive.namelist() if name.endswith("workbook.xml"))
            # Programs that write formulas without computing them store 0, and ask for this.
            is_stale = any(re.search(rb'fullCalcOnLoad="(1|true)"', book) for book in books)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # openpyxl remarks on styles and extensions that it drops
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True)
            sheets = []
            for sheet in book.worksheets:
                if skip and skip(sheet.title):
                    continue
                where = f"{source}, sheet {sheet.title!r}"
                rows = _collected(_sheet_records(sheet, is_stale, where), where)
                sheets.append(Sheet(where, rows, name=sheet.title))
    except InputError:
        raise
    except Exception as error:  # a damaged workbook raises whatever its zip and XML layers happen to
        raise InputError(f"{source}: not a readable .xlsx workbook ({error})") from error
    return [sheet for sheet in sheets if sheet.rows]


def _stored_rows(sheet: Any, data_only: bool) -> Iterator[tuple[int, list[dict[str, Any]]]]:
    """openpyxl's own rows are padded out to their last cell, even an empty one, so its parser is used."""
    from openpyxl.worksheet._reader import WorkSheetParser

    book = sheet.parent
    with sheet._get_source() as xml:
        formats = book._date_formats, book._timedelta_formats
        yield from WorkSheetParser(xml, sheet._shared_strings, data_only, book.epoch, *formats).parse()


def _sheet_records(sheet: Any, is_stale: bool, where: str) -> Iterator[tuple[int, list[Cell]]]:
    for (position, row), (_, typed) in zip(
        _stored_rows(sheet, True), _stored_rows(sheet, False), strict=True
    ):
        if position > MAX_SHEET_ROWS:
            raise InputError(f"{where}: more rows than the limit of {MAX_SHEET_ROWS}")
        cells = (
            (cell["column"], _workbook_cell(cell, own, is_stale))
            for cell, own in zip(row, typed, strict=True)
        )
        filled = {column: cell for column, cell in cells if cell != ""}
        yield position, [filled.get(column + 1, "") for column in range(max(filled, default=0))]


def _workbook_cell(cell: dict[str, Any], formula: dict[str, Any], is_stale: bool) -> Cell:
    value = cell["value"]
    is_missing = value is None and cell["data_type"] != "str"
    if formula["data_type"] == "f" and (is_missing or (is_stale and value in (0, datetime.time()))):
        return Uncalculated(formula["value"] if isinstance(formula["value"], str) else "=...")
    if value is None:
        return ""
    if isinstance(value, int | float) and not isinstance(value, bool):
        return float(value)
    if isinstance(value, datetime.time):
        value = datetime.datetime.combine(datetime.date.min, value) - datetime.datetime.min
    elif isinstance(value, datetime.datetime) and value.year == 1900 and value.month == 1:
        value -= datetime.datetime(1899, 12, 31)  # how a time past 24:00 comes back
    if isinstance(value, datetime.timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"
    return str(value)
