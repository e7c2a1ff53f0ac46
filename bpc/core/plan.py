"""The result of a solve."""

import json
import math
import os
from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from bpc.core.atomic import write_atomically
from bpc.core.errors import InputError

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FORMAT_VERSION = 1
STATUSES = ("optimal", "feasible", "infeasible", "unknown")
FIGURES = ("distance", "duration", "waiting")
# By suffix, and "plot": what renders a plan. They know the problems, so `bpc` supplies them from above.
RENDERERS: dict[str, Callable[..., Any]] = {}


@dataclass(frozen=True)
class Visit:
    """One place on a route.

    Attributes
    ----------
    id
        The id of the place.
    details
        What a dispatcher needs there. In a routing plan these are the times ``arrive``, ``start`` (of
        service) and ``leave``, the ``load`` aboard on leaving, and the ``distance`` of the leg to it.
    """

    id: str
    details: Mapping[str, Any] = field(default_factory=dict, hash=False)


@dataclass(frozen=True)
class Route:
    """The work of one vehicle.

    Attributes
    ----------
    vehicle
        The id of the vehicle type.
    cost
        Its cost. None only in a plan read from a file that does not state it.
    visits
        Every place in order, depots included.
    distance, duration, waiting
        Of a routing plan's route. The duration includes the waiting. None where they are not known.
    """

    vehicle: str
    cost: float | None
    visits: tuple[Visit, ...]
    distance: float | None = field(default=None, compare=False)
    duration: float | None = field(default=None, compare=False)
    waiting: float | None = field(default=None, compare=False)


@dataclass(frozen=True)
class Progress:
    """The state of a search at one moment.

    Attributes
    ----------
    seconds
        The time since the search began.
    lower_bound, cost
        The proved bound and the cost of the best plan, each None until there is one.
    nodes, open_nodes
        The nodes of the search tree that are done, and those that wait.
    stage
        What the solver is doing, in a few words for people to read.
    """

    seconds: float
    lower_bound: float | None
    cost: float | None
    nodes: int
    open_nodes: int
    stage: str

    @property
    def gap(self) -> float | None:
        """The relative gap between cost and bound, or None without both."""
        return relative_gap(self.cost, self.lower_bound)


@dataclass(frozen=True)
class Plan:
    """Routes, and what is proved about them.

    Attributes
    ----------
    status
        ``"optimal"`` (proved), ``"feasible"`` (stopped with routes), ``"infeasible"`` (proved) or
        ``"unknown"`` (stopped without routes).
    cost
        The cost of the routes and the penalties, or None if no plan was found.
    lower_bound
        No plan costs less than this. None if no bound was proved.
    routes
        The routes.
    seconds
        The time of the search, without start-up, compilation and reading.
    message
        Why the search ended as it did, for people to read.
    unservable
        The ids of stops that no route can serve.
    statistics
        Counts and timings of the search. The keys may change between versions.
    history
        The bound and the cost over time.
    problem
        The problem that was solved, which plots and ``.sol`` files need.
    skipped
        The ids of the stops, groups and shipments that are left out, each at its penalty.
    """

    status: str
    cost: float | None
    lower_bound: float | None
    routes: tuple[Route, ...] = ()
    seconds: float = 0.0
    message: str = ""
    unservable: tuple[str, ...] = ()
    statistics: Mapping[str, Any] = field(default_factory=dict, hash=False, repr=False)
    history: tuple[Progress, ...] = field(default=(), repr=False)
    problem: Any = field(default=None, compare=False, repr=False)
    skipped: tuple[str, ...] = ()

    @property
    def distance(self) -> float | None:
        """The sum over the routes, or None if one does not state it."""
        return self._total("distance")

    @property
    def duration(self) -> float | None:
        """The sum over the routes, or None if one does not state it."""
        return self._total("duration")

    @property
    def waiting(self) -> float | None:
        """The sum over the routes, or None if one does not state it."""
        return self._total("waiting")

    def _total(self, figure: str) -> float | None:
        values = [getattr(route, figure) for route in self.routes]
        return None if not values or None in values else math.fsum(values)

    @property
    def gap(self) -> float | None:
        """The relative gap between cost and bound, or None without both."""
        return relative_gap(self.cost, self.lower_bound)

    def to_json(self) -> dict[str, Any]:
        """The plan as a JSON object."""
        euclidean = self.problem is not None and self.problem.matrix is None
        optional = {
            "rounding": self.problem.rounding if self.problem and euclidean else None,
            "message": self.message,
            "skipped": list(self.skipped),
            "unservable": list(self.unservable),
            "statistics": self.statistics,
            "history": [asdict(moment) for moment in self.history],
        }
        routes = [
            {
                "vehicle": route.vehicle,
                "cost": route.cost,
                **_figures(route),
                "visits": [{"id": visit.id, **visit.details} for visit in route.visits],
            }
            for route in self.routes
        ]
        return _plain(
            {
                "format": FORMAT_VERSION,
                "status": self.status,
                "cost": self.cost,
                "lower_bound": self.lower_bound,
                "gap": self.gap,
                **_figures(self),
                "seconds": self.seconds,
                "routes": routes,
                **{key: value for key, value in optional.items() if value},
            }
        )

    def write(self, path: str | os.PathLike[str]) -> None:
        """Write the plan atomically, as ``.json``, ``.csv``, ``.xlsx`` or VRPLIB ``.sol``, by its suffix.

        Parameters
        ----------
        path
            The file. A name with no suffix means JSON.
        """
        suffix = plan_suffix(path)
        text = json.dumps(self.to_json(), indent=1) + "\n" if suffix == ".json" else RENDERERS[suffix](self)
        write_atomically(path, text)

    def plot(self, path: str | os.PathLike[str] | None = None) -> "Figure":
        """Draw the routes, their loads and the bounds over time, and save the figure if given a `path`."""
        return RENDERERS["plot"](self, path)


def _figures(owner: Plan | Route) -> dict[str, float]:
    return {name: value for name in FIGURES if (value := getattr(owner, name)) is not None}


def plan_suffix(path: str | os.PathLike[str]) -> str:
    """The format in which a plan is written to `path`. A name with no suffix means JSON."""
    suffix = Path(path).suffix.lower() or ".json"
    if suffix not in (".json", ".csv", ".xlsx", ".sol"):
        raise InputError(f"{os.fspath(path)}: a plan is written as .json, .csv, .xlsx or .sol, not {suffix}")
    return suffix


def relative_gap(cost: float | None, lower_bound: float | None) -> float | None:
    if cost is None or lower_bound is None:
        return None
    return 0.0 if lower_bound >= cost else (cost - lower_bound) / max(abs(cost), abs(lower_bound))


def _plain(value: Any) -> Any:
    """The value in JSON's own types: no NumPy scalars, and null for the numbers that JSON lacks."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
