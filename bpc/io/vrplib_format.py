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
from bpc.io.tsplib import Document, parse_document
from bpc.problems.routing.data import RoutingProblem, Vehicle

_TYPES = (
    *("CVRP", "ACVRP", "DCVRP", "ADCVRP", "VRP", "VRPTW", "CVRPTW", "MDVRP", "MDVRPTW", "HFVRP", "HFVRPTW"),
    *("OVRP", "VRPSPD", "VRPSPDTW", "VRPMPD", "VRPMPDTW", "TSP", "ATSP"),
)
_ROUNDINGS = {"EUC_2D": "nearest", "EXACT_2D": "none"}
_STEPS = {"CEIL_2D": np.ceil, "FLOOR_2D": np.floor}
_NODE_SECTIONS = {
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
    *("DISPLAY_DATA_TYPE", "DISPLAY_DATA_SECTION", "BEST_KNOWN"),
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
    document.refuse_all_but(_KNOWN)
    ids = [str(node + 1) for node in range(document.dimension)]
    depots, columns = set(document.depots()), _node_columns(document, kind)
    settings = _travel(document, ids, columns)
    places = [
        place_from(
            f"{source}, node {name}",
            name,
            node in depots,
            **{key: float(v[node]) for key, v in columns.items()},
        )
        for node, name in enumerate(ids)
    ]
    # In this literature, what is picked up goes to the depot.
    settings["redistribution"] = "pickup" not in columns
    return assemble(source, places, _fleet(document, kind, columns), name=document.text("NAME"), **settings)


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
        if "demand" in given and (given.pop("demand").any() or "PD" not in kind):
            raise head.error(f"{section} is supported with amounts (TYPE VRPSPD), not with paired nodes")
        for name, values in given.items():
            if name in columns and columns[name].any() and values.any():
                raise head.error(f"{section} gives {name} a second time")
            columns[name] = columns.get(name, 0) + values
    if "delivery" not in columns and "pickup" not in columns and "CAPACITY" in document:
        raise InputError(f"{document.source}: DEMAND_SECTION is missing")
    if kind.endswith("TW") and "close" not in columns:
        raise InputError(f"{document.source}: TYPE is {kind}, but TIME_WINDOW_SECTION is missing")
    return columns


def _travel(document: Document, ids: list[str], columns: dict[str, NDArray[np.float64]]) -> dict[str, Any]:
    """Add the coordinates to `columns`, and return the problem's rounding or its matrix."""
    kind = document.edge_weight_type("EXPLICIT", *_ROUNDINGS, *_STEPS)
    if kind != "EXPLICIT" or "NODE_COORD_SECTION" in document:
        columns["x"], columns["y"] = document.coordinates().T
    elif "DISPLAY_DATA_SECTION" in document:
        columns["x"], columns["y"] = document.rows("DISPLAY_DATA_SECTION", "x", "y").T
    if kind in _ROUNDINGS:
        return {"rounding": _ROUNDINGS[kind]}
    if kind in _STEPS:
        x, y = columns["x"], columns["y"]
        distance = _STEPS[kind](np.hypot(x[:, None] - x, y[:, None] - y).round(9))
    else:
        distance = document.matrix()
    try:
        return {"matrix": Matrix(ids, distance)}
    except InputError as error:
        raise InputError(f"{document.source}: {error}") from None


def _fleet(document: Document, kind: str, columns: dict[str, NDArray[np.float64]]) -> list[Vehicle]:
    count = 1 if kind.endswith("TSP") else None
    if "VEHICLES" in document:
        line = document.head("VEHICLES")
        count = line.whole(line.text, "VEHICLES", least=1)
    shared = {field: document.number(key) for key, field in _VEHICLE_KEYS.items() if key in document}
    shared |= _distance_limit(document, columns, shared)
    own = {}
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
