"""The problems that can be solved: one package each, whose modules are imported when first needed.

Each has ``data.FORMAT``, ``checker.Checker``, ``model.Client`` and ``generator.generate``.
"""

import importlib
from dataclasses import dataclass
from functools import cached_property
from types import ModuleType
from typing import Any, ClassVar

import numpy as np

from bpc.core import fields, geometry
from bpc.core.documents import instance_from_json
from bpc.core.geometry import Matrix
from bpc.core.plan import FORMAT_VERSION, Plan

KINDS = ("routing", "store_fulfilment", "express_backhaul", "crowd_delivery", "split_rebalancing")


@dataclass(frozen=True, kw_only=True)
class Problem:
    """What all problems share. `kind` is the value of ``"problem"`` in JSON, and the name of the package."""

    kind: ClassVar[str]
    _PLACES: ClassVar[tuple[str, ...]]  # the fields that hold them, in the order of `places`
    _RULES: ClassVar[dict[str, Any]] = {**geometry.TRAVEL_FIELDS, "vehicles": fields.NOT_EMPTY}

    name: str = ""
    rounding: str = "none"
    speed: float = 1.0
    matrix: Matrix | None = None

    def __post_init__(self) -> None:
        """Hold values given in Python to the rules of the JSON format, and keep lists as tuples."""
        for name, value in format_of(self.kind).arguments(self, "").items():
            object.__setattr__(self, name, value)
        geometry.require_located(self._entries(*self._PLACES), self.matrix)
        self._require_unique("vehicles")
        if self.kind != "routing" and self.matrix is not None and self.matrix._lacks_roads():
            raise fields.fault("matrix", f"a {self.kind} problem needs a road between every two places")

    def _entries(self, *keys: str) -> list[tuple[str, Any]]:
        """What these fields hold, each with its path. ``tasks.pickup`` stands for every task's pickup."""
        entries = []
        for key, dot, part in (key.partition(".") for key in keys):
            value = getattr(self, key)
            own = (
                [(f"{key}[{at}]", each) for at, each in enumerate(value)]
                if type(value) is tuple
                else [(key, value)]
            )
            entries += [(path + dot + part, getattr(each, part) if part else each) for path, each in own]
        return entries

    def _require_unique(self, *keys: str) -> None:
        fields.require_unique((path, entry.id) for path, entry in self._entries(*keys))

    def _require_depots(self, key: str) -> None:
        """Each entry's `depots` names some of the problem's, once each."""
        for path, entry in self._entries(key):
            named = [(f"{path}.depots[{at}]", name) for at, name in enumerate(entry.depots or ())]
            fields.require_unique(named)
            fields.require_among(named, (depot.id for _, depot in self._entries("depots")), "a depot")

    @cached_property
    def places(self) -> tuple[Any, ...]:
        """All the places, depots first: the order of the rows of `distance` and `time`."""
        return tuple(place for _, place in self._entries(*self._PLACES))

    @cached_property
    def distance(self) -> np.ndarray:
        """The read-only table of distances from each of `places` to each."""
        return geometry.distances(self.places, self.rounding, self.matrix)

    @cached_property
    def time(self) -> np.ndarray:
        """The read-only table of travel times from each of `places` to each."""
        return geometry.travel_times(self.places, self.distance, self.speed, self.matrix)

    def check(self, plan: Plan) -> list[str]:
        """The faults of a plan, a sentence each. A plan that passes has none."""
        return module_of(self.kind, "checker").Checker(self).faults(plan)

    def to_json(self) -> dict[str, Any]:
        """The instance as a JSON object, with defaults left out."""
        return {"format": FORMAT_VERSION, "problem": self.kind, **format_of(self.kind).write(self)}


def module_of(kind: str, name: str) -> ModuleType:
    return importlib.import_module(f"{__name__}.{kind}.{name}")


def format_of(kind: str) -> fields.Record:
    return module_of(kind, "data").FORMAT


def problem_from_json(text: str, source: str) -> Problem:
    return instance_from_json(text, source, KINDS, format_of)
