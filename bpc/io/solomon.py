"""Solomon's format for routing with time windows, which Gehring and Homberger's files share."""

import re

from bpc.core.errors import InputError
from bpc.core.fields import shown
from bpc.io.assembly import assemble, place_from
from bpc.io.lines import Line, lines_of, require_few_places, to_number
from bpc.problems.routing.data import Depot, RoutingProblem, Stop, Vehicle

FLEET_HEADER = re.compile(
    r"^[ \t]*(?:VEHICLE[ \t]+)?NUMBER[ \t]+CAPACITY[ \t]*$", re.IGNORECASE | re.MULTILINE
)

_COLUMNS = ("number", "x", "y", "delivery", "open", "close", "service")
_HEADING_WORDS = frozenset(
    {"VEHICLE", "NUMBER", "CAPACITY", "CUSTOMER", "CUST", "NO", "XCOORD", "YCOORD"}
    | {"DEMAND", "READY", "TIME", "DUE", "DATE", "SERVICE"}
)


def read_solomon(text: str, source: str) -> RoutingProblem:
    """Read a Solomon file: the first row is the depot, and the fleet is limited to its NUMBER."""
    titles: list[str] = []
    vehicle: Vehicle | None = None
    places: list[Depot | Stop] = []
    begun = False
    for line in lines_of(text, source):
        if not places and set(re.split(r"[\s.]+", line.text.upper().rstrip("."))) <= _HEADING_WORDS:
            begun = True
        elif not begun:
            titles.append(line.text)
        elif to_number(line.words[0]) is None:
            raise line.error(f"expected a row of numbers, found {shown(line.text)}")
        elif vehicle is None:
            vehicle = _vehicle(line)
        else:
            require_few_places(len(places) + 1, line.where)
            values = dict(zip(_COLUMNS, line.numbers(*_COLUMNS), strict=True))
            del values["number"]
            name = str(line.whole(line.words[0], "the customer's number"))
            places.append(place_from(line.where, name, not places, **values))
    if vehicle is None or not places:
        raise InputError(f"{source}: a Solomon file needs NUMBER and CAPACITY, and then a row for the depot")
    return assemble(source, places, [vehicle], rounding="truncate1", name=titles[-1] if titles else "")


def _vehicle(line: Line) -> Vehicle:
    _, capacity = line.numbers("NUMBER", "CAPACITY")
    return Vehicle("vehicle", capacity=capacity, count=line.whole(line.words[0], "NUMBER"))
