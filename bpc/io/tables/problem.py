"""Putting a routing problem together from its sheets."""

import logging
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from bpc.core.errors import InputError
from bpc.core.fields import Number, shown
from bpc.core.geometry import Matrix, distances
from bpc.io.assembly import assemble
from bpc.io.tables.columns import Table
from bpc.io.tables.fleet import FLEET_HEADINGS, read_fleet
from bpc.io.tables.loads import Loads
from bpc.io.tables.places import PLACE_HEADINGS, Places, read_places, split_shipments
from bpc.io.tables.reading import Reading
from bpc.io.tables.sheets import Sheet, Vocabulary, cell_text, find_header, read_sheets
from bpc.io.tables.travel import PAIR_HEADINGS, flattened, great_circle_km, read_travel, travel_vocabulary
from bpc.io.tables.units import simplified
from bpc.io.text import read_bytes
from bpc.problems.routing.data import Depot, RoutingProblem, Stop, Vehicle
from bpc.problems.routing.sites import sites_of

logger = logging.getLogger(__name__)

_SHEET_ROLES = {
    **dict.fromkeys(("stops", "customers", "places", "locations", "depot", "depots"), "places"),
    **dict.fromkeys(("orders", "deliveries", "jobs", "drops"), "places"),
    **dict.fromkeys(("vehicles", "fleet", "vans", "trucks", "lorries"), "fleet"),
    **dict.fromkeys(("distance", "distances", "matrix", "distancematrix"), "distances"),
    **dict.fromkeys(("time", "times", "traveltimes", "timematrix", "durations"), "times"),
    **dict.fromkeys(("notes", "readme", "info", "about", "cover", "instructions"), "remarks"),
}


def read_table_problem(sheets: list[Sheet], source: str, reading: Reading) -> RoutingProblem:
    """Read a problem from the sheets of its main file, and from the files that the options name."""
    if reading.options.get("decimal", ".") not in (".", ","):
        raise InputError(f"decimal must be '.' or ',', not {shown(reading.options.get('decimal'))}")
    scales = None
    while scales != reading.scales():
        scales, reading.doubts, reading.assumptions = reading.scales(), [], []
        with reading.noting():
            problem = _read(sheets, source, reading)
    reading.refuse_doubts()
    for quantity, units in reading.units.items():
        if len(units) > 1:
            first, *others = units
            converted = f"{quantity} in {' and '.join(others)} is converted to {first}"
            reading.assumptions.append(f"{source}: {converted}, which is also the unit where none is given")
    if any(reading.days.values()):
        reading.assumptions.append(
            f"{source}: times count from the earliest of {1 + max(reading.days.values())} days"
        )
    for assumption in dict.fromkeys(reading.assumptions):
        logger.warning("%s", assumption)
    return problem


def _read(sheets: list[Sheet], source: str, reading: Reading) -> Any:
    """The problem, or None if there are doubts. Each step that can do so goes on after another's fault."""
    roles = _by_role(sheets, source, reading)
    tables, fleet = [Table(sheet, PLACE_HEADINGS, reading) for sheet in roles["places"]], None
    with reading.noting():
        if sheet := _sheet_for("fleet", roles, FLEET_HEADINGS.under(reading), reading):
            fleet = Table(sheet, FLEET_HEADINGS, reading)
    every = [*tables, *filter(None, [fleet])]
    loads, found, vehicles, settings = Loads(every, reading), None, [], {}  # type: Any, Any, Any, Any
    with reading.noting():
        found = read_places(tables, loads, reading)
    if found is None or not found.places:
        return None
    depots, others = [place.id for place in found.places if isinstance(place, Depot)], roles["other"]
    with reading.noting():
        vehicles = read_fleet(
            fleet,
            source,
            depots,
            loads,
            lambda name: _own_matrix(name, found, sheets, others, source, reading),
            reading,
        )
    for sheet in others:
        reading.doubts.append(
            f"{sheet.source}: this sheet is not supported; the sheets are stops, depots, vehicles, "
            f"distances and times. Say which it is (--column {shown(sheet.name + '=stops')}), "
            "or leave it out (--ignore)"
        )
    with reading.noting():
        settings = _travel_settings(found, vehicles, roles, source, reading)
    for table in every:
        with reading.noting():
            table.require_plain_hours()
    if reading.doubts:
        return None
    places, shipments = split_shipments(
        found._replace(places=flattened(found.places)) if found.on_globe else found
    )
    settings |= {
        "clock": reading.in_minutes,
        "distance_unit": reading.unit("distance"),
        "shipments": shipments,
    }
    problem = assemble(
        source, places, vehicles, redistribution=reading.options.get("redistribution", True), **settings
    )
    reading.assumptions += [f"{source}{remark}" for remark in _remarks(problem, found)]
    return problem


def _remarks(problem: RoutingProblem, found: Places) -> list[str]:
    """On data that is allowed, but seldom meant."""
    sites, remarks = sites_of(problem), []
    goods = (sites.delivery + sites.pickup + sites.returns + np.abs(sites.carried)).any(axis=1)
    for unit, is_free in zip(sites.units, goods & np.isinf(sites.capacity).all(axis=0), strict=True):
        if is_free:
            kind = f" in {unit}" if unit else ""
            remarks.append(
                f" has loads{kind}, but no capacity is given (--capacity), so vehicles hold any load"
            )
    if grouped := sum(stop.group is not None for stop in problem.stops):
        groups = len({stop.group for stop in problem.stops} - {None})
        remarks.append(
            f": only one stop of each group is visited, {groups} of {grouped}; for labels, --ignore group"
        )
    if problem.clock and (short := [each for each in problem.vehicles if each.max_duration <= 24]):
        remarks.append(
            f": a max_duration of {short[0].max_duration:g} is taken as minutes; for hours, write 8:00"
        )
    if problem.matrix is None and len(points := np.array([(each.x, each.y) for each in found.places])) > 1:
        sizes, spread = np.sort(np.abs(points).max(axis=0)), np.ptp(points, axis=0).max()
        if (
            sizes[0] <= 90
            and 4 * spread < sizes[1] <= 180
            and spread < 5
            and (points.round(1) != points).any()
        ):
            remarks.append(
                ": x and y look like degrees; if they are, call the columns longitude and latitude"
            )
    return remarks


def _by_role(sheets: list[Sheet], source: str, reading: Reading) -> dict[str, list[Sheet]]:
    roles: dict[str, list[Sheet]] = {role: [] for role in (*_SHEET_ROLES.values(), "other")}
    for sheet in sheets:
        roles[_role(sheet, reading) if len(sheets) > 1 else "places"].append(sheet)
    if not roles["places"]:
        raise InputError(f"{source}: no sheet lists the stops; say which does (--column 'SHEET=stops')")
    stops = [
        each
        for each in roles["places"]
        if not simplified(reading.renamed(each.name) or each.name).startswith("depot")
    ]
    for alike in (stops, roles["fleet"], roles["distances"], roles["times"]):
        if len(alike) > 1:
            raise InputError(
                f"{source}: the sheets {shown(alike[0].name)} and {shown(alike[1].name)} hold the same kind "
                "of table; leave one out (--ignore)"
            )
    return roles


def _role(sheet: Sheet, reading: Reading) -> str:
    if (name := simplified(reading.renamed(sheet.name) or sheet.name)) in _SHEET_ROLES:
        return _SHEET_ROLES[name]
    places, fleet, pairs = (
        find_header(sheet.rows, headings.under(reading))[1]
        for headings in (PLACE_HEADINGS, FLEET_HEADINGS, PAIR_HEADINGS)
    )
    if max(places, fleet) >= max(2, pairs):
        return "places" if places >= fleet else "fleet"
    if not any(cell_text(cell)[:1].isdigit() for row in sheet.rows for cell in row.cells):
        reading.assumptions.append(f"{sheet.source} has no numbers, and is skipped as remarks")
        return "remarks"
    return "other"


def _own_matrix(
    name: str, found: Places, sheets: list[Sheet], unused: list[Sheet], source: str, reading: Reading
) -> Matrix:
    """From the sheet of this name, which then leaves `unused`, or from such a file beside the main one."""
    ids = [place.id for place in found.places]
    sheet = next((sheet for sheet in sheets if sheet.name.casefold() == name.casefold()), None)
    if sheet is None:
        if Path(name).name != name or not (path := Path(source).with_name(name)).is_file():
            raise InputError(
                f"{source}: the matrix {shown(name)} is no sheet of it, and no file in its folder"
            )
        sheet, *_ = read_sheets(read_bytes(path), str(path), travel_vocabulary(ids), reading.encoding) or [
            Sheet(str(path), [])
        ]
    unused[:] = [each for each in unused if each is not sheet]
    return Matrix(ids, **read_travel(sheet, "distance", ids, reading, leads=False))


def _travel_settings(
    found: Places, vehicles: Sequence[Vehicle], roles: dict[str, list[Sheet]], source: str, reading: Reading
) -> dict[str, Any]:
    settings = _matrix(found.places, found.on_globe, roles, reading)
    if settings["matrix"] is None or settings["matrix"].time is None:
        settings["speed"] = _speed(found.places, vehicles, source, reading, found.on_globe)
    elif "speed" in reading.options:
        raise InputError(f"{source}: travel times are given, so a speed cannot be given too")
    elif any(each.matrix is not None and each.matrix.time is None for each in vehicles):
        raise InputError(f"{source}: travel times are given, so a vehicle's own matrix needs them too")
    return settings


def _sheet_for(
    role: str, roles: dict[str, list[Sheet]], vocabulary: Vocabulary, reading: Reading
) -> Sheet | None:
    """The file that the option of this name gives, or else the workbook's own sheet."""
    path: Any = reading.options.get(role)
    if path is None:
        return next(iter(roles[role]), None)
    sheets = read_sheets(read_bytes(path), str(path), vocabulary, reading.encoding)
    if len(sheets) > 1:
        sheets = [sheet for sheet in sheets if _SHEET_ROLES.get(simplified(sheet.name)) == role]
    if len(sheets) != 1:
        raise InputError(f"{path}: expected a single sheet, or one called {role!r}")
    return sheets[0]


def _matrix(
    places: Sequence[Depot | Stop], on_globe: bool, roles: dict[str, list[Sheet]], reading: Reading
) -> dict[str, Any]:
    ids, source = [place.id for place in places], roles["places"][0].source
    tables: dict[str, Any] = {}
    for role, quantity in (("distances", "distance"), ("times", "time")):
        if sheet := _sheet_for(role, roles, travel_vocabulary(ids), reading):
            found = read_travel(sheet, quantity, ids, reading)
            if twice := found.keys() & tables.keys():
                raise InputError(f"{sheet.source}: {min(twice)} is already given with the distances")
            tables |= found
    is_straight = "distance" not in tables
    if is_straight:
        if lost := next((place for place in places if place.x is None), None):
            raise InputError(
                f"{source}: {shown(lost.id)} has no position; give x and y, latitude and longitude, "
                "or a table of distances (--distances)"
            )
        if on_globe:
            reading.declare_unit("distance", "km", f"{source} (latitude and longitude)", leads=True)
            tables["distance"] = great_circle_km(places)
        elif tables:
            tables["distance"] = distances(places, "none", None)
    try:
        return {
            "matrix": Matrix(ids, **tables) if tables else None,
            "straight_lines": is_straight and bool(tables),
        }
    except InputError as error:
        raise InputError(f"{source}: {error}") from None


def _speed(
    places: Sequence[Depot | Stop], vehicles: Sequence[Vehicle], source: str, reading: Reading, on_globe: bool
) -> float:
    """The distance covered in one unit of the table's time."""
    if on_globe and not reading.times_have_units:
        reading.declare_unit("time", "min", source)
    elif reading.unit("time") and not reading.times_have_units:
        reading.assumptions.append(
            f"{source}: times are taken to be in {reading.unit('time')}, as the rate is"
        )
    speed = reading.options.get("speed")
    if speed is not None:
        return Number(minimum=1e-6).read(speed, "speed") / (60 if reading.in_minutes else 1)
    limits = [place.close for place in places] + [0.0 for place in places if getattr(place, "windows", None)]
    limits += [0.0 if each.cost_per_time else min(each.max_duration, each.close) for each in vehicles]
    if "time" in reading.units and any(limit != math.inf for limit in limits):
        per = "hour" if reading.in_minutes else reading.unit("time")
        raise InputError(
            f"{source}: the time limits need travel times; give a speed in distance per {per} (--speed), "
            "or a table of times (--times)"
        )
    return 1.0
