"""Putting a routing problem together from its sheets."""

import logging
import math
from collections.abc import Sequence
from typing import Any

from bpc.core.errors import InputError
from bpc.core.fields import Number, shown
from bpc.core.geometry import Matrix, distances
from bpc.io.assembly import assemble
from bpc.io.tables.columns import Reading, simplified
from bpc.io.tables.fleet import FLEET_HEADINGS, read_fleet
from bpc.io.tables.places import PLACE_HEADINGS, read_places
from bpc.io.tables.sheets import Sheet, Vocabulary, cell_text, find_header, read_sheets
from bpc.io.tables.travel import flattened, great_circle_km, read_travel, travel_vocabulary
from bpc.io.text import read_bytes
from bpc.problems.routing.data import Depot, RoutingProblem, Stop, Vehicle

logger = logging.getLogger(__name__)

_SHEET_ROLES = {
    **dict.fromkeys(("stops", "customers", "places", "locations", "depot", "depots"), "places"),
    **dict.fromkeys(("vehicles", "fleet"), "fleet"),
    **dict.fromkeys(("distance", "distances", "matrix", "distancematrix"), "distances"),
    **dict.fromkeys(("time", "times", "traveltimes", "timematrix", "durations"), "times"),
    **dict.fromkeys(("notes", "readme", "info", "about", "cover", "instructions"), "remarks"),
}


def read_table_problem(sheets: list[Sheet], source: str, reading: Reading) -> RoutingProblem:
    """Read a problem from the sheets of its main file, and from the files that the options name."""
    if reading.options.get("decimal", ".") not in (".", ","):
        raise InputError(f"decimal must be '.' or ',', not {shown(reading.options.get('decimal'))}")
    roles = _by_role(sheets, source)
    places, on_globe = read_places(roles["places"], reading)
    depots = {place.id: place for place in places if isinstance(place, Depot)}
    vehicles = read_fleet(_sheet_for("fleet", roles, FLEET_HEADINGS, reading), source, depots, reading)
    matrix = _matrix(places, on_globe, roles, reading)
    settings: dict[str, Any] = {
        "matrix": matrix,
        "redistribution": reading.options.get("redistribution", True),
    }
    if matrix is None or matrix.time is None:
        settings["speed"] = _speed(places, vehicles, source, reading, on_globe)
    elif "speed" in reading.options:
        raise InputError(f"{source}: travel times are given, so a speed cannot be given too")
    settings["clock"] = reading.in_minutes
    problem = assemble(source, flattened(places) if on_globe else places, vehicles, **settings)
    loaded = any(stop.delivery or stop.pickup or stop.returns for stop in problem.stops)
    if loaded and all(math.isinf(vehicle.capacity) for vehicle in problem.vehicles):
        logger.warning(
            "%s has loads, but no capacity is given (--capacity), so vehicles hold any load", source
        )
    return problem


def _by_role(sheets: list[Sheet], source: str) -> dict[str, list[Sheet]]:
    roles: dict[str, list[Sheet]] = {role: [] for role in _SHEET_ROLES.values()}
    for sheet in sheets:
        roles[_role(sheet) if len(sheets) > 1 else "places"].append(sheet)
    if not roles["places"]:
        raise InputError(f"{source}: no sheet lists the stops")
    stops = [sheet for sheet in roles["places"] if not simplified(sheet.name).startswith("depot")]
    for alike in (stops, roles["fleet"], roles["distances"], roles["times"]):
        if len(alike) > 1:
            raise InputError(
                f"{source}: the sheets {shown(alike[0].name)} and {shown(alike[1].name)} hold the same kind "
                "of table; leave one out (--ignore)"
            )
    return roles


def _role(sheet: Sheet) -> str:
    if simplified(sheet.name) in _SHEET_ROLES:
        return _SHEET_ROLES[simplified(sheet.name)]
    places, fleet = (find_header(sheet.rows, headings)[1] for headings in (PLACE_HEADINGS, FLEET_HEADINGS))
    if max(places, fleet) >= 2:
        return "places" if places >= fleet else "fleet"
    if not any(cell_text(cell)[:1].isdigit() for row in sheet.rows for cell in row.cells):
        logger.warning("%s has no numbers, and is skipped as remarks", sheet.source)
        return "remarks"
    raise InputError(
        f"{sheet.source}: this sheet is not supported; the sheets are stops, depots, vehicles, distances and "
        "times. If it does not affect the routes, leave it out (--ignore)"
    )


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
) -> Matrix | None:
    ids, source = [place.id for place in places], roles["places"][0].source
    tables: dict[str, Any] = {}
    for role, quantity in (("distances", "distance"), ("times", "time")):
        if sheet := _sheet_for(role, roles, travel_vocabulary(ids), reading):
            found = read_travel(sheet, quantity, ids, reading)
            if twice := found.keys() & tables.keys():
                raise InputError(f"{sheet.source}: {min(twice)} is already given with the distances")
            tables |= found
    if "distance" not in tables:
        if lost := next((place for place in places if place.x is None), None):
            raise InputError(
                f"{source}: {shown(lost.id)} has no position; give x and y, latitude and longitude, "
                "or a table of distances (--distances)"
            )
        if on_globe:
            reading.declare_unit("distance", "km", f"{source} (latitude and longitude)")
            tables["distance"] = great_circle_km(places)
        elif tables:
            tables["distance"] = distances(places, "none", None)
    try:
        return Matrix(ids, **tables) if tables else None
    except InputError as error:
        raise InputError(f"{source}: {error}") from None


def _speed(
    places: Sequence[Depot | Stop], vehicles: Sequence[Vehicle], source: str, reading: Reading, on_globe: bool
) -> float:
    """The distance covered in one unit of the table's time."""
    if on_globe and "time" not in reading.units:
        reading.declare_unit("time", "min", source)
    speed = reading.options.get("speed")
    if speed is not None:
        return Number(minimum=1e-6).read(speed, "speed") / (60 if reading.in_minutes else 1)
    limits = [place.close for place in places] + [vehicle.max_duration for vehicle in vehicles]
    if "time" in reading.units and any(limit != math.inf for limit in limits):
        per = "hour" if reading.in_minutes else reading.units["time"][0]
        raise InputError(
            f"{source}: the time limits need travel times; give a speed in distance per {per} (--speed), "
            "or a table of times (--times)"
        )
    return 1.0
