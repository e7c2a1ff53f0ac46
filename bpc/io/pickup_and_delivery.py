"""Pickup and delivery with time windows, in the layouts of Ropke and Cordeau, and of Li and Lim."""

from typing import Any

from bpc.core.errors import InputError
from bpc.io.assembly import assemble, place_from
from bpc.io.lines import Line, lines_of, require_few_places
from bpc.problems.routing.data import RoutingProblem, Shipment, ShipmentStop, Vehicle

# Both sets rank plans by their vehicles first, which this cost does at their scale of distance.
_VEHICLE_COST = 10_000
_ROPKE_ROW = ("id", "x", "y", "service", "amount", "open", "close")
_LI_LIM_ROW = ("id", "x", "y", "amount", "open", "close", "service", "pickup", "dropoff")


def read_ropke_cordeau(text: str, source: str) -> RoutingProblem:
    """The fleet is free. Node i is a pickup, n + i its dropoff, and the last the depot again."""
    first, *lines = lines_of(text, source)
    _, _, duration, capacity, ride = first.numbers(
        "vehicles", "requests", "duration", "capacity", "ride time"
    )
    count = first.whole(first.words[1], "the number of requests")
    if len(lines) != 2 * count + 2:
        raise first.error(f"{count} requests need {2 * count + 2} rows of nodes, but there are {len(lines)}")
    rows = _rows(lines, _ROPKE_ROW)
    if any(rows[0][key] != rows[-1][key] for key in ("x", "y")):
        raise lines[-1].error("the last node must be the depot again")
    rows[0]["close"] = rows[-1]["close"]
    if ride < (day := rows[0]["close"] - rows[0]["open"]):
        raise first.error(f"a limit of {ride:g} on each ride (dial-a-ride) is not supported")
    vehicle = Vehicle(
        "vehicle", capacity, None, _VEHICLE_COST, max_duration=duration if duration < day else float("inf")
    )
    return _problem(source, lines, rows, [(at, at + count) for at in range(1, count + 1)], vehicle)


def read_li_lim(text: str, source: str) -> RoutingProblem:
    """The third number of the first line, a speed, is 0 or 1 in these files, and means nothing."""
    first, *lines = lines_of(text, source)
    _, capacity, speed = first.numbers("vehicles", "capacity", "speed")
    if speed not in (0, 1):
        raise first.error(f"a speed of {speed:g} is not supported")
    rows = _rows(lines, _LI_LIM_ROW)
    count = first.whole(first.words[0], "the number of vehicles")
    pairs = paired([(row["pickup"], row["dropoff"]) for row in rows], 0, [line.where for line in lines], {0})
    return _problem(source, lines, rows, pairs, Vehicle("vehicle", capacity, count, _VEHICLE_COST))


def paired(
    siblings: list[tuple[float, float]], base: int, wheres: list[str], depots: set[int]
) -> list[tuple[int, int]]:
    """From each node's pickup and dropoff, one of which is 0. Nodes are numbered from `base`."""
    pairs = []
    for at, (pickup, dropoff) in enumerate(siblings):
        other, expected = int(pickup or dropoff) - base, (0, at + base) if pickup else (at + base, 0)
        if at in depots and not (pickup or dropoff):
            continue
        if bool(pickup) == bool(dropoff) or not 0 <= other < len(siblings) or siblings[other] != expected:
            raise InputError(f"{wheres[at]}: a node must name its pickup or its dropoff, which must name it")
        pairs += [(at, other)] if dropoff else []
    return pairs


def shipment_of(
    where: str, names: tuple[str, str], pickup: dict[str, Any], dropoff: dict[str, Any]
) -> Shipment:
    """From two rows with an `amount` each."""
    if pickup["amount"] < 0 or pickup["amount"] != -dropoff["amount"]:
        raise InputError(
            f"{where}: {pickup['amount']:g} is picked up, but {-dropoff['amount']:g} dropped off"
        )
    fields = ("x", "y", "open", "close", "service")
    ends = (
        ShipmentStop(name, **{key: row[key] for key in fields if key in row})
        for name, row in zip(names, (pickup, dropoff), strict=True)
    )
    return Shipment("-".join(names), next(ends), next(ends), pickup["amount"])


def _rows(lines: list[Line], names: tuple[str, ...]) -> list[dict[str, float]]:
    require_few_places(len(lines), lines[-1].where)
    rows = [dict(zip(names, line.numbers(*names), strict=True)) for line in lines]
    for at, (line, row) in enumerate(zip(lines, rows, strict=True)):
        if row["id"] != at:
            raise line.error(f"expected node {at}, found {row['id']:g}")
        if not 0 <= row["open"] <= row["close"] or row["service"] < 0:
            raise line.error("times must not be negative, and a node must not close before it opens")
    return rows


def _problem(
    source: str,
    lines: list[Line],
    rows: list[dict[str, float]],
    pairs: list[tuple[int, int]],
    vehicle: Vehicle,
) -> RoutingProblem:
    if not pairs:
        raise InputError(f"{source}: the file ends before its first request")
    depot = place_from(
        lines[0].where, "0", True, **{key: rows[0][key] for key in ("x", "y", "open", "close", "service")}
    )
    shipments = [shipment_of(lines[a].where, (str(a), str(b)), rows[a], rows[b]) for a, b in pairs]
    return assemble(source, [depot], [vehicle], shipments=shipments)
