"""The vehicle types of a table problem, from a sheet or from options."""

import re
from collections.abc import Callable, Collection
from typing import Any

from bpc.core.errors import InputError
from bpc.core.fields import shown, suggestion
from bpc.core.geometry import Matrix
from bpc.io.lines import to_number
from bpc.io.tables.cells import clock_minutes
from bpc.io.tables.columns import Headings, Table
from bpc.io.tables.loads import Loads
from bpc.io.tables.reading import Reading
from bpc.io.tables.sheets import Row
from bpc.io.tables.units import simplified
from bpc.problems.routing.data import ENDS, Vehicle

FLEET_HEADINGS = Headings(
    {
        "id": "vehicle vehicle_id vehicle_type type van truck lorry plate",
        "capacity": "payload max_load",
        "count": "vehicle_count available number quantity qty",
        "fixed_cost": "day_rate daily_rate cost_per_day daily_cost",
        "cost_per_distance": "",
        "cost_per_time": "",
        "max_distance": "range",
        "max_duration": "max_time",
        "depots": "depot",
        "ends": "",
        "open": "shift_start start start_time from earliest",
        "close": "shift_end end end_time to until latest",
        "windows": "shift",
        "speed_factor": "",
        "skills": "equipment features",
        "matrix": "",
    }
)
_NUMBERS = (
    "fixed_cost",
    "cost_per_distance",
    "cost_per_time",
    "max_distance",
    "max_duration",
    "speed_factor",
)
_OPTIONS = ("capacity", *_NUMBERS, "vehicle_count", "ends")
# Headings that show whether a row is one vehicle, or a type of which there may be any number.
_OF_ONE, _OF_TYPES = {"van", "truck", "lorry", "plate", "registration", "driver"}, {"type", "vehicletype"}
_ENDS = {simplified(ends): ends for ends in ENDS}


def read_fleet(
    table: Table | None,
    source: str,
    depots: Collection[str],
    loads: Loads,
    matrix_named: Callable[[str], Matrix],
    reading: Reading,
) -> list[Vehicle]:
    """Return the types in a fleet's table or, without one, the single type that the options describe."""
    given: dict[str, Any] = {name: value for name, value in reading.options.items() if name in _OPTIONS}
    if table is None:
        if len(loads.measures) > 1 and not isinstance(given.get("capacity", {}), dict):
            units = " and ".join(map(loads.name, loads.measures))
            raise InputError(
                f"{source}: loads are in {units}, so give a capacity for each in a fleet (--fleet)"
            )
        return [_vehicle_from_options(given, source, reading)]
    if given:
        raise InputError(
            f"{table.sheet.source}: this table gives the fleet, so {', '.join(given)} cannot be given too"
        )
    if not table.rows:
        raise table.error(table.header, "the fleet has no rows")
    vehicles, count = [], _usual_count(table, reading)
    for number, row in enumerate(table.rows, start=1):
        with reading.noting():
            values: Any = {"count": count} | _values(table, row, depots) | loads.of(table, row, "capacity")
            if "cost_per_distance" in table.columns and "cost_per_distance" not in values:
                reading.assumptions.append(
                    f"{table.sheet.where(row)}: the empty cost per distance is taken as 1"
                )
            if name := table.text(row, "matrix"):
                values["matrix"] = matrix_named(name)
            vehicles.append(Vehicle(table.text(row, "id") or f"vehicle_{number}", **values))
    return vehicles


def _usual_count(table: Table, reading: Reading) -> int | None:
    titles = {simplified(title) for title in table.titles if not reading.ignores(title)}
    is_single = bool(titles & _OF_ONE)
    if "count" not in table.columns and (is_single or not titles & _OF_TYPES):
        meaning = "one vehicle" if is_single else "any number of such vehicles"
        reading.assumptions.append(
            f"{table.sheet.source}: with no column 'count', each row is taken as {meaning}"
        )
    return 1 if is_single else None


def _vehicle_from_options(given: dict[str, Any], source: str, reading: Reading) -> Vehicle:
    if isinstance(text := given.get("max_duration"), str):
        minutes = clock_minutes(text)
        if minutes is not None:
            reading.declare_unit("time", "min", f"{source}, max_duration {text}")
        given["max_duration"] = to_number(text) if minutes is None else minutes
        if given["max_duration"] is None:
            raise InputError(f"max_duration must be a number or a time such as 8:30, not {shown(text)}")
    return Vehicle("vehicle", count=given.pop("vehicle_count", None), **given)


def _values(table: Table, row: Row, depots: Collection[str]) -> dict[str, Any]:
    values: dict[str, Any] = table.numbers(row, *_NUMBERS) | table.hours(row)
    if "windows" in values:
        raise table.error(row, "a vehicle has one shift; give each shift a row of its own")
    count = table.number(row, "count")
    others = {*table.columns.values(), *table.loads.values()} - {table.columns.get("id", -1)}
    if others and all(row.cell(column) == "" for column in others):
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
    values |= {"skills": table.names(row, "skills"), "details": table.details(row)}
    return values if count is None else values | {"count": int(count)}
