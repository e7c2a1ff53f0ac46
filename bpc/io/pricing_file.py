"""Single pricing problems: SPPRCLIB's `.sppcc` files, and Roberti's `.vrp` files with profits."""

import os
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bpc.core import geometry
from bpc.core.errors import InputError
from bpc.core.fields import shown
from bpc.io.text import read_text
from bpc.io.tsplib import Document, parse_document
from bpc.problems.routing.data import Stop

# VEHICLES belongs to the routing problem that a file came from, and has no bearing on one path.
_KNOWN = (
    *("TYPE", "DIMENSION", "CAPACITY", "VEHICLES", "EDGE_WEIGHT_TYPE", "EDGE_WEIGHT_FORMAT"),
    *("EDGE_WEIGHT_SECTION", "NODE_COORD_SECTION", "DEMAND_SECTION", "DEPOT_SECTION"),
    *("NODE_WEIGHT_SECTION", "PROFIT_SECTION"),
)


class PricingInstance(NamedTuple):
    """Find the cheapest tour from node 0, the depot, whose demand is within the capacity.

    A tour costs its distances plus the weights of its nodes, the depot's once.
    """

    name: str
    distance: NDArray[np.float64]
    weight: NDArray[np.float64]
    demand: NDArray[np.float64]
    capacity: float


def read_pricing(path: str | os.PathLike[str], rounding: str | None = None) -> PricingInstance:
    """Read a pricing problem. Distances from coordinates are unrounded unless `rounding` says otherwise."""
    document = parse_document(read_text(path), str(path))
    weight = _weights(document)
    document.refuse_all_but(_KNOWN)
    if document.depots() != [0]:
        raise document.head("DEPOT_SECTION").error("node 1 must be the only depot of a pricing problem")
    demand, capacity = document.rows("DEMAND_SECTION", "demand")[:, 0], document.number("CAPACITY")
    if demand[0] != 0 or demand.min() < 0:
        raise document.head("DEMAND_SECTION").error("no demand may be negative, and the depot's must be 0")
    if capacity < 0:
        raise document.head("CAPACITY").error("CAPACITY must not be negative")
    # The files' own NAME lines are often paths, or are shared between instances.
    return PricingInstance(
        Path(path).stem, _distances(document, rounding or "none"), weight, demand, capacity
    )


def _weights(document: Document) -> NDArray[np.float64]:
    if ("PROFIT_SECTION" in document) == ("NODE_WEIGHT_SECTION" in document):
        raise InputError(
            f"{document.source}: a pricing problem has exactly one of NODE_WEIGHT_SECTION and PROFIT_SECTION"
        )
    if "PROFIT_SECTION" in document:
        return 0.0 - document.rows("PROFIT_SECTION", "profit")[:, 0]
    weight = document.values("NODE_WEIGHT_SECTION")
    if len(weight) == 2 * document.dimension:
        return document.rows("NODE_WEIGHT_SECTION", "weight")[:, 0]
    if len(weight) != document.dimension:
        raise document.head("NODE_WEIGHT_SECTION").error(
            f"NODE_WEIGHT_SECTION has {len(weight)} numbers for {document.dimension} nodes"
        )
    return weight


def _distances(document: Document, rounding: str) -> NDArray[np.float64]:
    if rounding not in geometry.ROUNDINGS:
        raise InputError(f"rounding must be one of {', '.join(geometry.ROUNDINGS)}, not {shown(rounding)}")
    kind = document.edge_weight_type("EXPLICIT", "EUC_2D")
    if kind == "EUC_2D":
        places = [Stop("", x, y) for x, y in document.coordinates().tolist()]
        return geometry.distances(places, rounding, None).copy()
    if rounding != "none":
        raise InputError(f"{document.source}: rounding applies to coordinates, and this file gives a matrix")
    return document.matrix()
