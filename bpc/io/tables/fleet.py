"""The vehicle types of a table problem, from a sheet or from options."""

import re
from collections.abc import Collection
from typing import Any

from bpc.core.errors import InputError
from bpc.core.fields import shown, suggestion
from bpc.io.lines import to_number
from bpc.io.tables.cells import clock_minutes
from bpc.io.tables.columns import Headings, Reading, Table, simplified
from bpc.io.tables.sheets import Row, Sheet
from bpc.problems.routing.data import ENDS, Vehicle

FLEET_HEADINGS = Headings(
    {
        "id": "vehicle vehicle_id vehicle_type type",
        "capacity": "",
        "count": "vehicle_count available",
        "fixed_cost": "",
        "cost_per_distance": "",
        "max_distance": "",
        "max_duration": "",
        "depots": "depot",
        "ends": "",
    }
)
_NUMBERS = ("capacity", "fixed_cost", "cost_per_distance", "max_distance", "max_duration")
_ENDS = {simplified(ends): ends for ends in ENDS}


def read_fleet(sheet: Sheet | None, source: str, depots: Collection[str], reading: Reading) -> list[Vehicle]:
    """Return the types in a fleet sheet or, without one, the single type that the options describe."""
    given: dict[str, Any] = {
        name: value for name, value in reading.options.items() if name in (*_NUMBERS, "vehicle_count", "ends")
    }
    if sheet is None:
        return [_vehicle_from_options(given, source, reading)]
    if given:
        raise InputError(
            f"{sheet.source}: this table gives the fleet, so {', '.join(given)} cannot be given too"
        )
    table = Table(sheet, FLEET_HEADINGS, reading)
    if not table.rows:
        raise table.error(table.header, "the fleet has no rows")
    return [_vehicle_from_row(table, row, number, depots) for number, row in enumerate(table.rows, start=1)]


def _vehicle_from_options(given: dict[str, Any], source: str, reading: Reading) -> Vehicle:
    if isinstance(text := given.get("max_duration"), str):
        minutes = clock_minutes(text)
        if minutes is not None:
            reading.declare_unit("time", "min", f"{source}, max_duration {text}")
        given["max_duration"] = to_number(text) if minutes is None else minutes
        if given["max_duration"] is None:
            raise InputError(f"max_duration must be a number or a time such as 8:30, not {shown(text)}")
    return Vehicle("vehicle", count=given.pop("vehicle_count", None), **given)


def _vehicle_from_row(table: Table, row: Row, number: int, depots: Collection[str]) -> Vehicle:
    values: dict[str, Any] = table.numbers(row, *_NUMBERS)
    count = table.number(row, "count")
    if len(table.columns) > 1 and not any(table.text(row, name) for name in table.columns if name != "id"):
        # A footnote must not become a free vehicle without limits.
        raise table.error(row, f"{shown(table.text(row, 'id'))} has no values; is this row a vehicle?")
    if count is not None and count != int(count):
        raise table.error(row, f"count must be a whole number, not {count:g}")
    if ends := table.text(row, "ends"):
        if simplified(ends) not in _ENDS:
            raise table.error(row, f"ends cannot be {shown(ends)}; {suggestion(ends, ENDS)}")
        values["ends"] = _ENDS[simplified(ends)]
    if homes := table.text(row, "depots"):
        values["depots"] = [homes] if homes in depots else re.split(r" ?[,;|] ?", " ".join(homes.split()))
        for home in values["depots"]:
            if home not in depots:
                raise table.error(row, f"{shown(home)} is not a depot; {suggestion(home, depots)}")
    name = table.text(row, "id") or f"vehicle_{number}"
    return Vehicle(name, count=None if count is None else int(count), **values)
