"""The fields of a JSON plan."""

import sys
from dataclasses import dataclass, field
from typing import Any

from bpc.core import fields
from bpc.core.fields import Choice, Field, ListOf, Record, fault
from bpc.core.geometry import ROUNDINGS
from bpc.core.plan import FIGURES, STATUSES, Plan, Progress, Route, Visit

# Costs are products of an instance's numbers, and so may be larger than any of them.
_FINITE = fields.Number(-sys.float_info.max, sys.float_info.max)
_FIGURES = dict.fromkeys(FIGURES, _FINITE)
_WORDS = fields.Text(may_be_empty=True)


class _AnyObject(Field):
    def read(self, value: Any, path: str) -> Any:
        return dict(fields.read_object(value, path))

    def schema(self) -> dict[str, Any]:
        return {"type": "object"}


class _Visit(Field):
    """An id, with details that differ from problem to problem and that its checker judges."""

    def read(self, value: Any, path: str) -> Visit:
        details = _AnyObject().read(value, path)
        if "id" not in details:
            raise fault(path, "the key 'id' is missing")
        name = fields.ID.read(details.pop("id"), f"{path}.id")
        for key, detail in details.items():
            if type(detail) in (int, float):
                _FINITE.read(detail, f"{path}.{key}")
        return Visit(name, details)

    def schema(self) -> dict[str, Any]:
        return {"type": "object", "properties": {"id": fields.ID.schema()}, "required": ["id"]}


# The classes below say what a file may leave out, which is more than a constructor allows.


@dataclass
class _StatedRoute:
    vehicle: str
    visits: tuple[Visit, ...]
    cost: float | None = None
    distance: float | None = None
    duration: float | None = None
    waiting: float | None = None


@dataclass
class _StatedProgress:
    seconds: float
    lower_bound: float | None = None
    cost: float | None = None
    nodes: int = 0
    open_nodes: int = 0
    stage: str = ""


@dataclass
class _StatedPlan:
    status: str | None = None
    cost: float | None = None
    lower_bound: float | None = None
    gap: float | None = None
    distance: float | None = None
    duration: float | None = None
    waiting: float | None = None
    skipped: tuple[str, ...] = ()
    seconds: float = 0.0
    routes: tuple[_StatedRoute, ...] = ()
    rounding: str | None = None
    message: str = ""
    unservable: tuple[str, ...] = ()
    statistics: dict[str, Any] = field(default_factory=dict)
    history: tuple[_StatedProgress, ...] = ()


class _Plan(Record):
    def read(self, value: Any, path: str) -> Plan:
        stated = super().read(value, path)
        return Plan(
            stated.status or ("feasible" if stated.routes else "unknown"),
            stated.cost,
            stated.lower_bound,
            tuple(Route(**vars(route)) for route in stated.routes),
            stated.seconds,
            stated.message,
            stated.unservable,
            dict(stated.statistics),
            tuple(Progress(**vars(moment)) for moment in stated.history),
            skipped=stated.skipped,
        )


_PROGRESS = Record(
    _StatedProgress,
    seconds=fields.AMOUNT,
    lower_bound=_FINITE,
    cost=_FINITE,
    nodes=fields.COUNT,
    open_nodes=fields.COUNT,
    stage=_WORDS,
)
PLAN = _Plan(
    _StatedPlan,
    status=Choice(STATUSES),
    cost=_FINITE,
    lower_bound=_FINITE,
    gap=_FINITE,
    **_FIGURES,
    seconds=fields.AMOUNT,
    routes=ListOf(Record(_StatedRoute, vehicle=fields.ID, cost=_FINITE, **_FIGURES, visits=ListOf(_Visit()))),
    rounding=Choice(ROUNDINGS),
    message=_WORDS,
    skipped=ListOf(fields.ID),
    unservable=ListOf(fields.ID),
    statistics=_AnyObject(),
    history=ListOf(_PROGRESS),
)
