"""Cordeau's format for routing from several depots, with or without time windows."""

import math
import re
from collections.abc import Iterator

from bpc.core.errors import InputError
from bpc.io.assembly import assemble, place_from
from bpc.io.lines import Line, lines_of, require_few_places
from bpc.problems.routing.data import Depot, RoutingProblem, Stop, Vehicle

FIRST_LINE = re.compile(r"[0-7](?:\s+\d+){3}")

_MULTI_DEPOT, _MULTI_DEPOT_WITH_WINDOWS = 2, 6
_UNSUPPORTED = ("VRP", "periodic VRP", "", "site-dependent VRP")


def read_cordeau(text: str, source: str) -> RoutingProblem:
    """Read a multi-depot file. Each depot gets a vehicle type of its own, which holds its limits."""
    lines = lines_of(text, source)
    first = _next(lines, source, "the first line")
    names = ("type", "vehicles", "customers", "depots")
    first.numbers(*names)
    kind, count, customers, depots = map(first.whole, first.words, names)
    if kind not in (_MULTI_DEPOT, _MULTI_DEPOT_WITH_WINDOWS):
        name = _UNSUPPORTED[kind % 4] + (" with time windows" if kind > 3 else "")
        raise first.error(f"Cordeau's type {kind} ({name}) is not supported; types 2 and 6 (multi-depot) are")
    require_few_places(customers + depots, first.where)
    limits = [_next(lines, source, "a depot's limits").numbers("duration", "capacity") for _ in range(depots)]
    places = [
        _place(_next(lines, source, f"place {index + 1}"), index >= customers, depots, kind)
        for index in range(customers + depots)
    ]
    if extra := next(lines, None):
        raise extra.error(f"more rows than the {customers} customers and {depots} depots of the first line")
    vehicles = [
        Vehicle(f"vehicle_{depot.id}", capacity, count, max_duration=duration or math.inf, depots=(depot.id,))
        for depot, (duration, capacity) in zip(places[customers:], limits, strict=True)
    ]
    return assemble(source, places, vehicles)


def _next(lines: Iterator[Line], source: str, what: str) -> Line:
    line = next(lines, None)
    if line is None:
        raise InputError(f"{source}: the file ends before {what}")
    return line


def _place(line: Line, is_depot: bool, depots: int, kind: int) -> Depot | Stop:
    words = line.words
    window = ("open", "close") if kind == _MULTI_DEPOT_WITH_WINDOWS else ()
    # After the demand come the number of visits, and a counted list of depots as bit masks.
    listed = line.whole(words[6], "the number of visit combinations") if len(words) > 6 else 0
    expected = (7 + listed + len(window),) if window or len(words) > 5 else (5, 7)
    if len(words) not in expected:
        raise line.error(f"expected {expected[-1]} numbers, found {len(words)}")
    if not is_depot and len(words) > 5 and line.whole(words[5], "the number of visits") != 1:
        raise line.error("a customer with a number of visits other than 1 is not supported")
    if 0 < listed < depots:
        raise line.error("a customer that only some depots may serve is not supported")
    texts = zip(("x", "y", "service", "delivery", *window), words[1:5] + words[7 + listed :], strict=True)
    values = {field: line.number(word, field) for field, word in texts}
    return place_from(line.where, str(line.whole(words[0], "the place's number")), is_depot, **values)
