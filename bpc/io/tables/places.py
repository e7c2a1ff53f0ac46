"""The depots and stops of a table problem."""

import re
from typing import NamedTuple

from bpc.core.errors import InputError
from bpc.core.fields import shown
from bpc.io.assembly import place_from
from bpc.io.tables.cells import clock_minutes
from bpc.io.tables.columns import Headings, Reading, Table, simplified
from bpc.io.tables.sheets import Row, Sheet
from bpc.problems.routing.data import Depot, Stop

PLACE_HEADINGS = Headings(
    {
        "id": "stop stop_id customer customer_id cust_no depot_id location location_id node",
        "kind": "type",
        "x": "xcoord",
        "y": "ycoord",
        "latitude": "lat",
        "longitude": "lon lng long",
        "delivery": "deliveries demand",
        "pickup": "pickups",
        "returns": "return",
        "open": "opens earliest ready_time window_start tw_start",
        "close": "closes latest due_date due_time window_end tw_end",
        "service": "service_time service_duration",
    }
)
_IS_DEPOT = {"depot": True, "warehouse": True, "stop": False, "customer": False, "store": False, "": False}
_VALUES = ("delivery", "pickup", "returns", "open", "close", "service")
_DOTTED_CLOCK = re.compile(r"0\d[.,][0-5]\d|0\d[0-5]\d")


class Places(NamedTuple):
    """If `on_globe`, x is longitude and y is latitude."""

    places: list[Depot | Stop]
    on_globe: bool


def read_places(sheets: list[Sheet], reading: Reading) -> Places:
    """Read every row of the sheets as a depot or a stop."""
    tables = [Table(sheet, PLACE_HEADINGS, reading) for sheet in sheets]
    axes = [_axes(table) for table in tables]
    if len(set(axes)) > 1:
        raise InputError(f"{sheets[1].source}: its position columns differ from those of {sheets[0].source}")
    named_depots = set(reading.options.get("depots") or ())
    marked = named_depots or any("kind" in table.columns or _holds_depots(table) for table in tables)
    places = []
    seen: dict[str, str] = {}
    for table in tables:
        _require_one_kind_of_time(table)
        for row in table.rows:
            name, where = table.text(row, "id"), table.sheet.where(row)
            if not name:
                raise table.error(row, "the id is empty")
            if seen.setdefault(name, where) != where:
                raise table.error(row, f"the id {shown(name)} is already used at {seen[name]}")
            by_name = name in named_depots if marked else name.casefold().startswith("depot")
            is_depot = _is_marked_depot(table, row) or by_name
            places.append(place_from(where, name, is_depot, **_values(table, row, axes[0])))
    if unknown := named_depots - seen.keys():
        raise InputError(f"{sheets[0].source}: no row has the id {shown(min(unknown))}, given as a depot")
    if not any(isinstance(place, Depot) for place in places):
        raise InputError(
            f"{sheets[0].source}: no row is a depot; add a column 'kind' that says depot or stop, "
            "or give the depots' ids (--depots)"
        )
    return Places(places, "latitude" in axes[0])


def _axes(table: Table) -> tuple[str, ...]:
    if "id" not in table.columns:
        raise table.error(table.header, "there is no column 'id'")
    axes = tuple(name for name in ("x", "y", "longitude", "latitude") if name in table.columns)
    if axes not in ((), ("x", "y"), ("longitude", "latitude")):
        raise table.error(table.header, f"give x and y, or latitude and longitude, not {', '.join(axes)}")
    return axes


def _holds_depots(table: Table) -> bool:
    return simplified(table.sheet.name) in ("depot", "depots")


def _is_marked_depot(table: Table, row: Row) -> bool:
    kind = table.text(row, "kind").casefold()
    if kind not in _IS_DEPOT:
        raise table.error(row, f"kind must be depot or stop, not {shown(table.text(row, 'kind'))}")
    return _IS_DEPOT[kind] if kind else _holds_depots(table)


def _values(table: Table, row: Row, axes: tuple[str, ...]) -> dict[str, float]:
    values = table.numbers(row, *_VALUES)
    position = table.numbers(row, *axes)
    if len(position) == 1:
        raise table.error(row, f"only one of {' and '.join(axes)} is given")
    for name, limit in (("latitude", 90), ("longitude", 180)):
        if abs(position.get(name, 0)) > limit:
            raise table.error(row, f"{name} must be between -{limit} and {limit}, not {position[name]:g}")
    if clock_minutes(table.cell(row, "close")) is not None and values["close"] < values.get("open", 0):
        raise table.error(row, "close is before open; for 02:00 on the next day, write 26:00")
    return values | dict(zip("xy", position.values(), strict=False))


def _require_one_kind_of_time(table: Table) -> None:
    """Beside 08:30, a bare 9 may be nine o'clock or nine minutes past midnight."""
    cells = [(row, name, table.text(row, name)) for row in table.rows for name in ("open", "close")]
    clock = next((text for _, _, text in cells if clock_minutes(text) is not None), None)
    for row, name, text in cells:
        if _DOTTED_CLOCK.fullmatch(text) and text.strip("0.,"):
            raise table.error(
                row, f"{name} {shown(text)} is ambiguous; write a clock time with a colon, as 08:30"
            )
        if clock and clock_minutes(text) is None and table.number(row, name):
            raise table.error(
                row,
                f"{name} {shown(text)} is ambiguous beside clock times such as {clock}; use a colon",
            )
