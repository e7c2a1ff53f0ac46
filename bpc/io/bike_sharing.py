"""The two text formats of bike-sharing instances: Dell'Amico et al.'s and Casazza et al.'s."""

import math
import re
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from bpc.core.errors import InputError
from bpc.core.fields import COUNT, LIMIT, shown
from bpc.core.geometry import Matrix
from bpc.io.lines import Line, lines_of, require_few_places, to_number
from bpc.problems.split_rebalancing.data import Depot, SplitRebalancingProblem, Station, Vehicle

# Dell'Amico's starts with a count alone and then demands; Casazza's with the letter N alone.
_FIRST_LINES = re.compile(r"\d+\n-?\d\S*(?:\s+\S+)+|N\n\S+", re.IGNORECASE)
_OPTIONS = ("capacity", "vehicle_count", "max_duration")


def is_bike_sharing(start: str) -> bool:
    """Whether a text begins as one of the two formats does."""
    first = [line.text for line, _ in zip(lines_of(start, ""), range(2), strict=False)]
    return bool(_FIRST_LINES.fullmatch("\n".join(first)))


def read_bike_sharing(text: str, source: str, options: Mapping[str, Any]) -> SplitRebalancingProblem:
    """Read either format. `options` are the keywords of `bpc.read`, which give what the files omit."""
    if others := [name for name in options if name not in _OPTIONS]:
        raise InputError(
            f"{source}: a bike-sharing file takes {', '.join(_OPTIONS)}, but not {', '.join(others)}"
        )
    lines = lines_of(text, source)
    first = _next(lines, source, "the first line")
    surplus, capacity, matrix = (_casazza if first.text.upper() == "N" else _dell_amico)(first, lines)
    if extra := next(lines, None):
        raise extra.error(f"the last matrix is complete, but {shown(extra.text)} follows it")
    if (capacity := options.get("capacity", capacity)) is None:
        raise InputError(f"{source}: this format holds no vehicle capacity; give one (--capacity)")
    duration, count = options.get("max_duration", math.inf), options.get("vehicle_count")
    if isinstance(duration, str) and (duration := to_number(duration)) is None:
        raise InputError(
            f"{source}: max_duration must be a plain number, not {shown(options['max_duration'])}"
        )
    try:
        vehicle = Vehicle(
            "truck",
            LIMIT.read(capacity, "capacity"),
            None if count is None else int(COUNT.read(count, "vehicle_count")),
            LIMIT.read(duration, "max_duration"),
        )
        stations = [Station(name, surplus=each) for name, each in zip(matrix.ids[1:], surplus, strict=True)]
        return SplitRebalancingProblem(Depot(matrix.ids[0]), stations, [vehicle], matrix=matrix)
    except InputError as error:
        raise InputError(f"{source}: {error}") from None


def _dell_amico(first: Line, lines: Iterator[Line]) -> tuple[list[float], float | None, Matrix]:
    """The number of places, their demands, the capacity and the distances. Every arc takes a time of 1."""
    size = first.whole(first.text, "the number of places", least=2)
    require_few_places(size + 1, first.where)
    line = _next(lines, first.source, "the demands")
    demands = _row(line, size, "demands")
    if demands[0]:
        raise line.error(f"the first demand is the depot's and must be 0, not {demands[0]:g}")
    line = _next(lines, first.source, "the capacity")
    (capacity,) = line.numbers("capacity")
    if capacity < 0:
        raise line.error(f"the capacity must not be negative, but is {capacity:g}")
    distance, ids = _table(lines, first.source, size, "distance"), [str(place) for place in range(size)]
    if imbalance := math.fsum(demands):
        # The dummy is spelt out here, as reaching it from the depot counts as an arc like any other.
        places = np.append(np.arange(size), 0)
        distance, ids, demands = distance[np.ix_(places, places)], [*ids, "dummy"], [*demands, -imbalance]
    return demands[1:], capacity, Matrix(ids, distance, 1 - np.eye(len(ids)))


def _casazza(first: Line, lines: Iterator[Line]) -> tuple[list[float], float | None, Matrix]:
    """Stations 1 to N lie between the depot as the start, vertex 0, and the depot as the end."""
    line = _next(lines, first.source, "the number of stations")
    size = line.whole(line.text, "the number of stations", least=1) + 2
    require_few_places(size - 1, line.where)
    _heading(lines, first.source, "Vertex Demand")
    demands = []
    for vertex in range(size):
        line = _next(lines, first.source, f"the demand of vertex {vertex}")
        number, demand = line.numbers("vertex", "demand")
        if number != vertex:
            raise line.error(f"expected vertex {vertex}, found {number:g}")
        if demand and vertex in (0, size - 1):
            raise line.error(f"vertex {vertex} is the depot, whose demand must be 0, not {demand:g}")
        demands.append(demand)
    tables = []
    for name in ("Cost", "Time"):
        _heading(lines, first.source, f"{name} matrix")
        table = _table(lines, first.source, size, name.lower())
        table[1:, 0] = table[1:, -1]
        tables.append(table[:-1, :-1])
    return demands[1:-1], None, Matrix([str(place) for place in range(size - 1)], *tables)


def _next(lines: Iterator[Line], source: str, what: str) -> Line:
    if (line := next(lines, None)) is None:
        raise InputError(f"{source}: the bike-sharing file ends before {what}")
    return line


def _heading(lines: Iterator[Line], source: str, heading: str) -> None:
    line = _next(lines, source, f"the line {heading!r}")
    if line.text.lower().split() != heading.lower().split():
        raise line.error(f"expected the line {heading!r}, found {shown(line.text)}")


def _row(line: Line, size: int, what: str) -> list[float]:
    if len(words := line.words) != size:
        raise line.error(f"expected {size} {what}, found {len(words)}")
    return [line.number(word, f"entry {column}") for column, word in enumerate(words, start=1)]


def _table(lines: Iterator[Line], source: str, size: int, what: str) -> np.ndarray:
    rows = []
    for row in range(size):
        line = _next(lines, source, f"row {row + 1} of the {what} matrix")
        rows.append(_row(line, size, f"{what}s"))
        rows[-1][row] = 0.0
        if min(rows[-1]) < 0:
            raise line.error(f"a {what} must not be negative, but one is {min(rows[-1]):g}")
    return np.array(rows)
