"""The master's duals, in the terms that pricing takes them in."""

from collections.abc import Mapping
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np


class Prices(NamedTuple):
    """Never changed: each kind of row gives its own, and they are summed.

    Attributes
    ----------
    vertices, arcs
        What a path gains at each use: an array, or 0.
    other
        By the kind of row, for those that vertices and arcs cannot carry. A resource must charge them.
    """

    vertices: Any = 0.0
    arcs: Any = 0.0
    other: Mapping[Any, Any] = MappingProxyType({})


def total(parts: list[Prices], vertex_count: int, arc_count: int) -> Prices:
    vertices, arcs, other = np.zeros(vertex_count), np.zeros(arc_count), dict[Any, Any]()
    for part in parts:
        vertices += part.vertices
        if isinstance(part.arcs, np.ndarray):
            arcs += part.arcs
        other |= part.other
    return Prices(vertices, arcs, other)
