"""Routing problems in the VRPLIB format, with the extensions of LKH-3 and PyVRP that fit our rules."""

import math
from collections import Counter
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bpc.core.errors import InputError
from bpc.core.fields import shown
from bpc.core.geometry import Matrix
from bpc.io.assembly import assemble, place_from
from bpc.io.lines import require_few_places
from bpc.io.pickup_and_delivery import paired, shipment_of
from bpc.io.tsplib import Document, parse_document
from bpc.problems.routing.data import RoutingProblem, Vehicle

_TYPES = (
    *("CVRP", "ACVRP", "DCVRP", "ADCVRP", "VRP", "VRPTW", "CVRPTW", "MDVRP", "MDVRPTW", "HFVRP", "HFVRPTW"),
    *("OVRP", "VRPSPD", "VRPSPDTW", "VRPMPD", "VRPMPDTW", "TSP", "ATSP"),
    *("PCVRP", "PCVRPTW", "GVRP", "SDVRP", "SDVRPTW", "PDPTW"),
)
_ROUNDINGS = {"EUC_2D": "nearest", "EXACT_2D": "none"}
_STEPS = {"CEIL_2D": np.ceil, "FLOOR_2D": np.floor}
_EARTH_RADIUS, _PI = 6378.388, 3.141592  # as TSPLIB defines them
_GROUPS, _ALLOWED = "MUTUALLY_EXCLUSIVE_GROUP_SECTION", "VEHICLES_ALLOWED_CLIENTS_SECTION"
_NODE_SECTIONS = {
    "PRIZE_SECTION": ("penalty",),
    "DEMAND_SECTION": ("delivery",),
    "LINEHAUL_SECTION": ("delivery",),
    "BACKHAUL_SECTION": ("pickup",),
    "PICKUP_SECTION": ("pickup",),
    "TIME_WINDOW_SECTION": ("open", "close"),
    "SERVICE_TIME_SECTION": ("service",),
    "PICKUP_AND_DELIVERY_SECTION": ("demand", "open", "close", "service", "pickup", "delivery"),
}
# Each is a key for the whole fleet or, with _SECTION after it, a row for each vehicle.
_VEHICLE_KEYS = {
    "CAPACITY": "capacity",
    "VEHICLES_FIXED_COST": "fixed_cost",
    "VEHICLES_UNIT_DISTANCE_COST": "cost_per_distance",
    "VEHICLES_MAX_DISTANCE": "max_distance",
    "VEHICLES_MAX_DURATION": "max_duration",
    "VEHICLES_DEPOT": "depots",
}
_KNOWN = {
    *("TYPE", "DIMENSION", "VEHICLES", "DISTANCE", "SERVICE_TIME", "DEPOT_SECTION"),
    *(
        "EDGE_WEIGHT_TYPE",
        "EDGE_WEIGHT_FORMAT",
        "EDGE_WEIGHT_SECTION",
        "NODE_COORD_TYPE",
        "NODE_COORD_SECTION",
    ),
    *("DISPLAY_DATA_TYPE", "DISPLAY_DATA_SECTION", "BEST_KNOWN", "SCALE", _GROUPS, _ALLOWED),
    *_NODE_SECTIONS,
    *_VEHICLE_KEYS,
    *(f"{key}_SECTION" for key in _VEHICLE_KEYS),
}


def read_vrplib(text: str, source: str) -> RoutingProblem:
    """Read a VRPLIB file. Node numbers are the ids, and the fleet is free unless VEHICLES limits it."""
    document = parse_document(text, source)
    for section in ("PROFIT_SECTION", "NODE_WEIGHT_SECTION"):
        if section in document:
            raise document.head(section).error(
                f"{section} is not supported in routing; for a pricing problem use 'gpu-pricing price'"
            )
    kind = document.text("TYPE", "CVRP").upper()
    if kind not in _TYPES:
        raise document.head("TYPE").error(
            f"TYPE {shown(kind)} is not supported; these are: {', '.join(_TYPES)}"
        )
    if kind.startswith("SD") and _ALLOWED not in document:
        raise document.head("TYPE").error(f"TYPE {kind} is read as site-dependent, and needs {_ALLOWED}")
    document.refuse_all_but(_KNOWN)
    ids = [str(node + 1) for node in range(document.dimension)]
    depots, columns = set(document.depots()), _node_columns(document, kind)
    settings = _travel(document, ids, columns)
    rows: list[dict[str, Any]] = [
        {key: float(v[node]) for key, v in columns.items()} for node in range(len(ids))
    ]
    for row in rows:
        row["penalty"] = row.get("penalty") or None  # a prize of 0 means that the stop is required
    _add_groups(document, rows)
    skills = _add_needs(document, rows, depots)
    if kind == "PDPTW":
        wheres = [f"{source}, node {name}" for name in ids]
        pairs = paired([(row.pop("pickup", 0), row.pop("delivery", 0)) for row in rows], 1, wheres, depots)
        settings["shipments"] = [shipment_of(wheres[a], (ids[a], ids[b]), rows[a], rows[b]) for a, b in pairs]
        if skills or any(row["penalty"] or "group" in row for row in rows):
            raise InputError(
                f"{source}: prizes, groups and allowed clients are not supported with TYPE PDPTW"
            )
    places = [
        place_from(
            f"{source}, node {name}", name, node in depots, **{k: v for k, v in row.items() if k != "amount"}
        )
        for node, (name, row) in enumerate(zip(ids, rows, strict=True))
        if node in depots or kind != "PDPTW"
    ]
    # In this literature, what is picked up goes to the depot.
    settings["redistribution"] = "pickup" not in columns
    return assemble(
        source, places, _fleet(document, kind, columns, skills), name=document.text("NAME"), **settings
    )


def _lists(document: Document, section: str) -> dict[int, list[int]]:
    """By each row's own number, the indices of the nodes that it lists."""
    lists: dict[int, list[int]] = {}
    for line in document.sections.get(section, ()):
        number, *nodes = (line.whole(word, f"each entry of {section}", least=1) for word in line.words)
        if number in lists or max(nodes, default=0) > document.dimension:
            raise line.error(f"{section} has a second row for {number}, or a node beyond DIMENSION")
        lists[number] = [node - 1 for node in nodes]
    return lists


def _add_groups(document: Document, rows: list[dict[str, Any]]) -> None:
    for number, nodes in _lists(document, _GROUPS).items():
        for node in nodes:
            if "group" in rows[node] or rows[node]["penalty"]:
                raise document.head(_GROUPS).error(
                    f"node {node + 1} is in a group, and has a prize or another group"
                )
            rows[node]["group"] = f"group {number}"


def _add_needs(document: Document, rows: list[dict[str, Any]], depots: set[int]) -> list[tuple[str, ...]]:
    """Each set of vehicles that may serve some client is a skill. Returns each vehicle's skills."""
    if _ALLOWED not in document:
        return []
    allowed = {vehicle: set(nodes) for vehicle, nodes in sorted(_lists(document, _ALLOWED).items())}
    if len(allowed) != document.number("VEHICLES", 0) or list(allowed) != list(range(1, len(allowed) + 1)):
        raise document.head(_ALLOWED).error(f"{_ALLOWED} needs VEHICLES, and a row for each of them")
    names: dict[tuple[int, ...], str] = {}
    for node, row in enumerate(rows):
        able = tuple(vehicle for vehicle, nodes in allowed.items() if node in nodes)
        if node not in depots and len(able) < len(allowed):
            row["needs"] = [names.setdefault(able, f"site {len(names) + 1}")]
    return [tuple(name for able, name in names.items() if vehicle in able) for vehicle in allowed]


def _node_columns(document: Document, kind: str) -> dict[str, NDArray[np.float64]]:
    columns: dict[str, NDArray[np.float64]] = {}
    if "SERVICE_TIME" in document:
        columns["service"] = np.full(document.dimension, document.number("SERVICE_TIME"))
        columns["service"][document.depots()] = 0
    for section, names in _NODE_SECTIONS.items():
        if section not in document:
            continue
        head = document.head(section)
        given = dict(zip(names, document.rows(section, *names).T, strict=True))
        if "demand" in given and kind == "PDPTW":
            given["amount"] = given.pop("demand")
        elif "demand" in given and (given.pop("demand").any() or "PD" not in kind):
            raise head.error(f"{section} holds amounts under TYPE VRPSPD, and paired nodes under TYPE PDPTW")
        for name, values in given.items():
            if name in columns and columns[name].any() and values.any():
                raise head.error(f"{section} gives {name} a second time")
            columns[name] = columns.get(name, 0) + values
    if "delivery" not in columns and "pickup" not in columns and "CAPACITY" in document:
        raise InputError(f"{document.source}: DEMAND_SECTION is missing")
    if kind == "PDPTW" and "amount" not in columns:
        raise InputError(f"{document.source}: TYPE is PDPTW, but PICKUP_AND_DELIVERY_SECTION is missing")
    if kind.endswith("TW") and "close" not in columns:
        raise InputError(f"{document.source}: TYPE is {kind}, but TIME_WINDOW_SECTION is missing")
    return columns


def _travel(document: Document, ids: list[str], columns: dict[str, NDArray[np.float64]]) -> dict[str, Any]:
    """Add the coordinates to `columns`, and return the problem's rounding or its matrix."""
    kind = document.edge_weight_type("EXPLICIT", "GEO", *_ROUNDINGS, *_STEPS)
    if kind != "EXPLICIT" or "NODE_COORD_SECTION" in document:
        columns["x"], columns["y"] = document.coordinates().T
    elif "DISPLAY_DATA_SECTION" in document:
        columns["x"], columns["y"] = document.rows("DISPLAY_DATA_SECTION", "x", "y").T
    # LKH rounds each distance after it has multiplied it by SCALE, and divides the result again.
    scale = (
        document.head("SCALE").whole(document.text("SCALE"), "SCALE", least=1) if "SCALE" in document else 1
    )
    if kind in _ROUNDINGS and scale == 1:
        return {"rounding": _ROUNDINGS[kind]}
    if kind == "GEO":
        distance = np.floor(scale * _geographical(columns["x"], columns["y"]) + 1) / scale
        columns["x"], columns["y"] = columns["y"], columns["x"]
    elif kind == "EXPLICIT":
        distance = document.matrix() if scale == 1 else np.floor(scale * document.matrix() + 0.5) / scale
    else:
        x, y = columns["x"], columns["y"]
        scaled = (scale * np.hypot(x[:, None] - x, y[:, None] - y)).round(9)
        distance = (_STEPS[kind](scaled) if kind in _STEPS else np.floor(scaled + 0.5)) / scale
    try:
        return {"matrix": Matrix(ids, distance), "straight_lines": kind != "EXPLICIT"}
    except InputError as error:
        raise InputError(f"{document.source}: {error}") from None


def _geographical(*degrees_and_minutes: NDArray[np.float64]) -> NDArray[np.float64]:
    """Kilometres, from latitudes and longitudes written as DDD.MM."""
    north, east = (
        _PI * (np.trunc(each) + (each - np.trunc(each)) * 5 / 3) / 180 for each in degrees_and_minutes
    )
    across, apart, summed = (
        np.cos(east[:, None] - east),
        np.cos(north[:, None] - north),
        np.cos(north[:, None] + north),
    )
    return _EARTH_RADIUS * np.arccos(np.clip(((1 + across) * apart - (1 - across) * summed) / 2, -1, 1))


def _fleet(
    document: Document, kind: str, columns: dict[str, NDArray[np.float64]], skills: list[tuple[str, ...]]
) -> list[Vehicle]:
    count = 1 if kind.endswith("TSP") else None
    if "VEHICLES" in document:
        line = document.head("VEHICLES")
        count = line.whole(line.text, "VEHICLES", least=1)
    shared = {field: document.number(key) for key, field in _VEHICLE_KEYS.items() if key in document}
    shared |= _distance_limit(document, columns, shared)
    own: dict[str, list[Any]] = {"skills": skills} if skills else {}
    for key, field in _VEHICLE_KEYS.items():
        if (section := f"{key}_SECTION") in document:
            if count is None or field in shared:
                cause = "needs VEHICLES" if count is None else f"gives {field} a second time"
                raise document.head(section).error(f"{section} {cause}")
            require_few_places(count, document.head(section).where)
            own[field] = document.rows(section, field, count=count)[:, 0].tolist()
    if "capacity" not in shared | own and ("delivery" in columns or "pickup" in columns):
        raise InputError(f"{document.source}: CAPACITY is missing")
    ends = "last_stop" if kind == "OVRP" else "start"
    if not own:
        return [replace(_vehicle(shared), count=count, ends=ends)]
    # Identical vehicles become one type, or the search would try every way to swap them.
    types = Counter(
        _vehicle(shared | dict(zip(own, row, strict=True))) for row in zip(*own.values(), strict=True)
    )
    return [
        replace(vehicle, id=f"vehicle_{number}", count=alike, ends=ends)
        for number, (vehicle, alike) in enumerate(types.items(), start=1)
    ]


def _vehicle(values: dict[str, Any]) -> Vehicle:
    depots = (f"{values['depots']:g}",) if "depots" in values else None
    settings: dict[str, Any] = {**values, "depots": depots}
    return Vehicle("vehicle", **settings)


def _distance_limit(
    document: Document, columns: dict[str, NDArray[np.float64]], shared: dict[str, float]
) -> dict[str, float]:
    """DISTANCE limits a route's length plus its service times, and 0 means no limit."""
    limit = document.number("DISTANCE", 0)
    if not limit:
        return {}
    field = "max_duration" if "service" in columns and columns["service"].any() else "max_distance"
    if field == "max_duration" and "open" in columns and columns["open"].any():
        raise document.head("DISTANCE").error(
            "DISTANCE is ambiguous with both service times and time windows; "
            "write VEHICLES_MAX_DISTANCE or VEHICLES_MAX_DURATION (which counts waiting)"
        )
    return {field: min(limit, shared.get(field, math.inf))}
