"""The depots, stops and shipments of a table problem."""

import re
from typing import Any, NamedTuple

from bpc.core.errors import InputError
from bpc.core.fields import shown
from bpc.io.assembly import place_from
from bpc.io.tables.columns import Headings, Table
from bpc.io.tables.loads import Loads
from bpc.io.tables.reading import Reading
from bpc.io.tables.sheets import Row
from bpc.io.tables.units import simplified
from bpc.problems.routing.data import Depot, Shipment, ShipmentStop, Stop

PLACE_HEADINGS = Headings(
    {
        "id": "stop stop_id customer_id cust_no customer_no depot_id location_id node order order_no "
        "order_number order_id order_ref job job_id job_no ref reference",
        "kind": "type",
        "x": "xcoord",
        "y": "ycoord",
        "latitude": "lat",
        "longitude": "lon lng long",
        "delivery": "deliveries demand quantity qty amount load",
        "pickup": "pickups collection collect",
        "returns": "return",
        "open": "opens earliest ready_time window_start tw_start from time_from window_from not_before",
        "close": "closes latest due_date due_time window_end tw_end to time_to window_to until deadline",
        "windows": "window time_window time_windows delivery_window slot time_slot opening_hours",
        "service": "service_time service_duration unload unloading unload_time unloading_time stop_time",
        "needs": "skills requires required_skills",
        "penalty": "prize",
        "group": "",
        "shipment": "shipment_id",
    }
)
_KINDS = {"warehouse": "depot", "customer": "stop", "store": "stop", "delivery": "stop"}
_KINDS |= {kind: kind for kind in ("depot", "stop", "pickup", "dropoff", "")}
_SURE_DEPOT = re.compile(r"depot\d*")


class Places(NamedTuple):
    """The `places` have the ends of shipments as stops. If `on_globe`, x is longitude and y is latitude."""

    places: list[Depot | Stop]
    ends: dict[str, dict[str, tuple[str, str]]]  # by shipment and kind: the id, and where it stands
    on_globe: bool


def read_places(tables: list[Table], loads: Loads, reading: Reading) -> Places:
    """Read every row of the tables. Faults are noted in `reading`."""
    axes, source = [_axes(table) for table in tables], tables[0].sheet.source
    if len(set(axes)) > 1:
        raise InputError(f"{tables[1].sheet.source}: its position columns differ from those of {source}")
    depots = set(reading.options.get("depots") or ())
    if not depots and not any("kind" in table.columns or _holds_depots(table, reading) for table in tables):
        depots = _guessed_depots(tables[0], reading)
    found, seen, has_depot = Places([], {}, "latitude" in axes[0]), {}, False  # type: Places, dict[str, str], bool
    for table in tables:
        for row in table.rows:
            with reading.noting():
                name, where = table.text(row, "id"), table.sheet.where(row)
                if not name:
                    raise table.error(row, "the id is empty")
                if seen.setdefault(name, where) != where:
                    raise table.error(row, f"the id {shown(name)} is already used at {seen[name]}")
                kind = "depot" if name in depots else _kind(table, row, reading)
                has_depot |= kind == "depot"
                found.places.append(
                    place_from(where, name, kind == "depot", **_values(table, row, axes[0], loads))
                )
                _note_end(table, row, kind, found)
    if unknown := depots - seen.keys():
        raise InputError(f"{source}: no row has the id {shown(min(unknown))}, given as a depot")
    if not has_depot:
        raise InputError(
            f"{source}: no row is a depot; add a column 'kind' that says depot or stop, "
            "or give the depots' ids (--depots)"
        )
    return found


def _guessed_depots(table: Table, reading: Reading) -> set[str]:
    names = [name for row in table.rows if (name := table.text(row, "id")).casefold().startswith("depot")]
    doubtful = [name for name in names if not _SURE_DEPOT.fullmatch(simplified(name))]
    listed = ", ".join(map(shown, names[:10]))
    if doubtful and len(doubtful) < len(names):
        reading.doubts.append(
            f"{table.sheet.source}: which of {listed} are depots? Give their ids (--depots)"
        )
    elif doubtful:
        reading.assumptions.append(f"{table.sheet.source}: the depots are taken to be {listed}; see --depots")
    return set(names)


def _axes(table: Table) -> tuple[str, ...]:
    if "id" not in table.columns:
        raise table.error(table.header, "there is no column 'id'; say which it is (--column 'HEADING=id')")
    axes = tuple(name for name in ("x", "y", "longitude", "latitude") if name in table.columns)
    if axes not in ((), ("x", "y"), ("longitude", "latitude")):
        raise table.error(table.header, f"give x and y, or latitude and longitude, not {', '.join(axes)}")
    return axes


def _holds_depots(table: Table, reading: Reading) -> bool:
    return simplified(reading.renamed(table.sheet.name) or table.sheet.name) in ("depot", "depots")


def _kind(table: Table, row: Row, reading: Reading) -> str:
    kind = simplified(text := table.text(row, "kind"))
    if kind not in _KINDS or (text and not kind):
        raise table.error(row, f"kind must be depot, stop, pickup or dropoff, not {shown(text)}")
    if kind == "delivery" and table.text(row, "shipment"):
        return "dropoff"
    return _KINDS[kind] or ("depot" if _holds_depots(table, reading) else "stop")


def _values(table: Table, row: Row, axes: tuple[str, ...], loads: Loads) -> dict[str, Any]:
    values: dict[str, Any] = table.numbers(row, "service", "penalty") | table.hours(row)
    values |= loads.of(table, row, "delivery", "pickup", "returns")
    texts = {
        "needs": table.names(row, "needs"),
        "group": table.text(row, "group"),
        "details": table.details(row),
    }
    position = table.numbers(row, *axes)
    if len(position) == 1:
        raise table.error(row, f"only one of {' and '.join(axes)} is given")
    for name, limit in (("latitude", 90), ("longitude", 180)):
        if abs(position.get(name, 0)) > limit:
            raise table.error(row, f"{name} must be between -{limit} and {limit}, not {position[name]:g}")
    values |= {name: text for name, text in texts.items() if text}
    return values | dict(zip("xy", position.values(), strict=False))


def _note_end(table: Table, row: Row, kind: str, found: Places) -> None:
    name, place = table.text(row, "shipment"), found.places[-1]
    if bool(name) != (kind in ("pickup", "dropoff")):
        raise table.error(row, "a row of kind pickup or dropoff names its shipment, and no other row does")
    if name and isinstance(place, Stop):
        if kind in (ends := found.ends.setdefault(name, {})):
            raise table.error(row, f"the shipment {shown(name)} has a {kind} already, at {ends[kind][1]}")
        if place.windows or place.group:
            raise table.error(row, "a shipment's place cannot have several windows, or a group")
        ends[kind] = place.id, table.sheet.where(row)


def split_shipments(found: Places) -> tuple[list[Depot | Stop], list[Shipment]]:
    """A shipment's amount, needs and penalty may stand on either of its rows, or alike on both."""
    places: dict[str, Any] = {place.id: place for place in found.places}
    shipments = []
    for name, ends in found.ends.items():
        where = next(iter(ends.values()))[1]
        if len(ends) < 2:
            raise InputError(f"{where}: the shipment {shown(name)} needs a pickup and a dropoff")
        pair = [places.pop(ends[kind][0]) for kind in ("pickup", "dropoff")]
        amounts = [each for end in pair for each in (end.delivery, end.pickup, end.returns) if each]
        penalties = [end.penalty for end in pair if end.penalty is not None]
        if any(each != own[0] for own in (amounts, penalties) for each in own):
            raise InputError(f"{where}: the rows of the shipment {shown(name)} differ in amount or penalty")
        pickup, dropoff = (
            ShipmentStop(e.id, e.x, e.y, e.open, e.close, e.service, details=e.details) for e in pair
        )
        needs, penalty = list(dict.fromkeys((*pair[0].needs, *pair[1].needs))), next(iter(penalties), None)
        shipments.append(
            Shipment(name, pickup, dropoff, next(iter(amounts), 0.0), needs=needs, penalty=penalty)
        )
    return list(places.values()), shipments
