"""Distances and travel times of a table problem: from a grid, a list of pairs, or the globe."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from bpc.core.errors import InputError
from bpc.core.fields import shown
from bpc.io.tables.cells import Numbers, clock_minutes
from bpc.io.tables.columns import Headings, Table
from bpc.io.tables.reading import Reading
from bpc.io.tables.sheets import Row, Sheet, Vocabulary, cell_text, find_header
from bpc.io.tables.units import SIZES, unit_in_title
from bpc.problems.routing.data import Depot, Stop

EARTH_RADIUS_KM = 6371.0088
_NO_ROAD = ("inf", "+inf", "infinity", "\u221e")

PAIR_HEADINGS = Headings(
    {"from": "origin from_id", "to": "destination to_id", "distance": "", "time": "duration travel_time"}
)


def travel_vocabulary(ids: Sequence[str]) -> Vocabulary:
    """The headings of either layout: the places' ids, or those of a list of pairs."""
    id_of = _id_finder(ids)
    return lambda text: id_of(text) or PAIR_HEADINGS(text)


def _id_finder(ids: Sequence[str]) -> Vocabulary:
    """Find an id as it is written or, where only one fits, in another letter case."""
    exact, spellings = set(ids), Counter(name.casefold() for name in ids)
    folded = {name.casefold(): name for name in ids if spellings[name.casefold()] == 1}
    return lambda text: text if text in exact else folded.get(text.casefold())


def read_travel(
    sheet: Sheet, quantity: str, ids: Sequence[str], reading: Reading, leads: bool = True
) -> dict[str, NDArray[np.float64]]:
    """Return a sheet's tables over `ids`, under "distance" and "time". A grid holds `quantity`.

    If it `leads`, its unit of distance becomes the problem's.
    """
    if find_header(sheet.rows, PAIR_HEADINGS)[1] >= 3:
        tables = _read_pairs(Table(sheet, PAIR_HEADINGS, reading, leads), ids)
    else:
        tables = {quantity: _read_grid(sheet, quantity, ids, reading, leads)}
    if quantity not in tables:
        raise InputError(f"{sheet.source}: there is no column {quantity!r}")
    for name, table in tables.items():
        np.fill_diagonal(table, 0)
        if np.isnan(table).any():
            origin, target = divmod(int(np.isnan(table).argmax()), len(ids))
            example, count = f"from {shown(ids[origin])} to {shown(ids[target])}", np.isnan(table).sum()
            reading.assumptions.append(
                f"{sheet.source}: no road is assumed where the {name} is missing "
                f"({count} in all), as {example}"
            )
            table[np.isnan(table)] = np.inf
    return tables


def _read_pairs(table: Table, ids: Sequence[str]) -> dict[str, NDArray[np.float64]]:
    if "from" not in table.columns or "to" not in table.columns:
        raise table.error(table.header, "a list of pairs needs the columns 'from' and 'to'")
    index, id_of = {name: place for place, name in enumerate(ids)}, _id_finder(ids)
    tables: dict[str, NDArray[np.float64]] = {
        name: np.full((len(ids),) * 2, np.nan) for name in ("distance", "time") if name in table.columns
    }
    for row in table.rows:
        origin, target = id_of(table.text(row, "from")), id_of(table.text(row, "to"))
        if origin is not None and target is not None:
            closed = {name: np.inf for name in tables if table.text(row, name).casefold() in _NO_ROAD}
            for name, value in (table.numbers(row, *tables.keys() - closed.keys()) | closed).items():
                if not np.isnan(tables[name][index[origin], index[target]]):
                    raise table.error(row, f"a second {name} from {shown(origin)} to {shown(target)}")
                tables[name][index[origin], index[target]] = value
    return {name: _mirrored(values) for name, values in tables.items()}


def _read_grid(
    sheet: Sheet, quantity: str, ids: Sequence[str], reading: Reading, leads: bool
) -> NDArray[np.float64]:
    """Rows are origins and columns are destinations, each labelled by its id."""
    id_of = _id_finder(ids)
    top, known = find_header(sheet.rows, id_of)
    if not known:
        raise InputError(f"{sheet.source}: expected the places' ids along the top and down the first column")
    header, rows = sheet.rows[top], sheet.rows[top + 1 :]
    first = min((next(at for at, cell in enumerate(row.cells) if cell != "") for row in rows), default=0)
    width = max((len(row.cells) for row in rows), default=1)
    labels = max(
        (first, width - 1), key=lambda at: len({id_of(cell_text(row.cell(at))) for row in rows} - {None})
    )
    # R writes no corner cell, which leaves the header one cell short.
    shift = int(
        labels == first
        and len(header.cells) == width - 1
        and id_of(cell_text(header.cell(first))) is not None
    )
    titles = [
        (header, id_of(cell_text(cell)), at) for at, cell in enumerate(header.cells, shift) if at != labels
    ]
    columns = _one_for_each(ids, titles, sheet, "column")
    names = [(row, id_of(cell_text(row.cell(labels))), at) for at, row in enumerate(rows)]
    origins = _one_for_each(ids, names, sheet, "row")
    cells = ((rows[at], rows[at].cell(column), False) for at in origins for column in columns)
    numbers = Numbers(sheet, cells, reading.options.get("decimal"))
    table, factor = np.full((len(ids), len(ids)), np.nan), 1.0
    # A grid's unit may stand in its sheet's name, its title or its corner.
    above = (cell_text(cell) for row in sheet.rows[:top] for cell in row.cells)
    for text in (sheet.name, *above, "" if shift else cell_text(header.cell(labels))):
        if (unit := unit_in_title(text)) in SIZES[quantity]:
            factor = reading.declare_unit(quantity, unit, sheet.source, leads and quantity == "distance")
    for origin, row in enumerate(rows[at] for at in origins):
        if len(row.cells) > max(len(header.cells) + shift, labels + 1):
            raise InputError(f"{sheet.where(row)}: the row has more cells than the header has ids")
        for target, column in enumerate(columns):
            cell = row.cell(column)
            if cell == "" or target == origin:
                continue
            value = clock_minutes(cell) if quantity == "time" else None
            if isinstance(cell, str) and cell.casefold() in _NO_ROAD:
                value = np.inf
            elif value is None:
                value = factor * numbers.read(row, cell, f"the {quantity} in column {column + 1}")
            elif not reading.in_minutes:
                reading.declare_unit("time", "min", sheet.where(row))
            if value < 0:
                raise InputError(f"{sheet.where(row)}: the {quantity} to {shown(ids[target])} is negative")
            table[origin, target] = value
    return _mirrored(table)


def _one_for_each(
    ids: Sequence[str], found: list[tuple[Row, str | None, int]], sheet: Sheet, what: str
) -> list[int]:
    positions: dict[str, int] = {}
    for row, name, position in found:
        if name is not None and positions.setdefault(name, position) != position:
            raise InputError(f"{sheet.where(row)}: a second {what} for {shown(name)}")
    for name in ids:
        if name not in positions:
            raise InputError(f"{sheet.source}: no {what} for {shown(name)}")
    return [positions[name] for name in ids]


def _mirrored(table: NDArray[np.float64]) -> NDArray[np.float64]:
    """A table that never gives both directions is symmetric. In any other, a gap is no road."""
    given = ~np.isnan(table)
    np.fill_diagonal(given, False)
    return table if (given & given.T).any() else np.where(given, table, table.T)


def great_circle_km(places: Sequence[Depot | Stop]) -> NDArray[np.float64]:
    """The distances over a spherical Earth, where x is longitude and y is latitude."""
    east, north = np.radians(np.array([(place.x, place.y) for place in places], dtype=np.float64)).T
    haversine = np.sin((north[:, None] - north) / 2) ** 2
    haversine += np.outer(np.cos(north), np.cos(north)) * np.sin((east[:, None] - east) / 2) ** 2
    return 2 * EARTH_RADIUS_KM * np.arcsin(np.sqrt(np.minimum(haversine, 1)))


def flattened(places: Sequence[Depot | Stop]) -> list[Depot | Stop]:
    """Turn degrees into kilometres east and north of the first place, so that plots are not stretched."""
    located = [(place.x, place.y) for place in places if place.x is not None and place.y is not None]
    east, north = located[0] if located else (0.0, 0.0)
    degree = float(np.radians(EARTH_RADIUS_KM))
    east_degree = degree * float(np.cos(np.radians(north)))
    return [
        place
        if place.x is None or place.y is None
        else replace(
            place, x=((place.x - east + 180) % 360 - 180) * east_degree, y=(place.y - north) * degree
        )
        for place in places
    ]
