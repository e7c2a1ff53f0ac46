"""All that the search knows of a problem. See docs/architecture.md."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from math import inf
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np

from bpc.columns import Columns
from bpc.plan import Plan, Route
from bpc.rows import Prices, Row
from gpu_pricing import Graph

if TYPE_CHECKING:
    from bpc.branching.candidates import Candidate
    from bpc.search.relaxation import Relaxation
    from bpc.search.run import Run

# A route in whatever form a problem's own heuristics use.
Tour = Any


class Heuristic(Protocol):
    """A problem's own ways to good plans. Each gives None if it finds no plan, and heeds `stop`."""

    def greedy(self, stop: Callable[[], bool]) -> list[Tour] | None: ...

    def improve(
        self,
        start: list[Tour] | None,
        iterations: int,
        stop: Callable[[], bool],
        seconds: float | None = None,
    ) -> list[Tour] | None:
        """One run of local search from `start`, which may be partial. An iteration takes some 10 µs."""

    def elite_tours(self, limit: int) -> list[Tour]:
        """Routes of the good plans met."""


@dataclass(frozen=True)
class Network:
    """The pricing graphs, as one, and the master's first rows.

    Attributes
    ----------
    graph
        Its items are the things to be served. A plan visits each at most once.
    resources
        Without any rule against cycles: the search adds that.
    groups
        For each vertex, a number for the depot or vehicle type whose graph it lies in. Paths stay in one.
    nearness
        A distance between items, which shapes ng memory and cuts.
    needs, capacity
        For capacity cuts: one passage through a set of items meets at most `capacity` of each row of `needs`.
        `needs` is None unless every plan visits every item.
    """

    graph: Graph
    resources: Sequence[Any]
    rows: Sequence[Row]
    groups: np.ndarray
    nearness: np.ndarray
    needs: np.ndarray | None = None
    capacity: float = inf


@dataclass(frozen=True)
class Obstacle:
    """Why there is no plan, for people to read, and the ids of the items that no route can serve."""

    reason: str
    unservable: tuple[str, ...] = ()


class Formulation(ABC):
    """A problem as graphs and rows, and the way back to plans.

    Attributes
    ----------
    item_ids
        What users call each item.
    most_routes
        Some optimal plan has no more routes than this.
    least_cost, least_route_cost
        No plan, and no route, costs less.
    cost_step
        Every plan's cost is a multiple of this; 0 if nothing is known.
    charges_vehicles
        Whether fixed costs make the number of routes the first thing to settle.
    first_search_runs
        The length of the first long run of local search, in short runs.
    first_neighbours
        How many items each remembers at the root.
    labels_carry_cuts
        Whether rank-1 cuts are worth their cost in labeling. If not, only listed nodes get them.
    arc_count
        About how many arcs `network` will have.
    interchangeable
        Whether a route can always give way to a cheaper one with the same items and the same rows.
    scarce
        What is to blame, in a user's words, if each item can be served but not all in one plan.
    fixes_arcs
        Whether fixing arcs by reduced cost is worth trying.
    optional_ids
        The items that a plan may leave out, which are never blamed when there is no plan.
    least_magnitude
        Where costs can cancel: tolerances treat a plan's cost as if it were at least this far from zero.
    enumerable
        Whether a path settles its column, so that listing the paths lists the columns.
    branches_on_items
        Whether the flows between items are worth branching on. If not, `candidates` takes their place.
    """

    item_ids: Sequence[str]
    most_routes: int
    arc_count: int
    least_cost: float = -inf
    least_route_cost: float = -inf
    cost_step: float = 0.0
    charges_vehicles: bool = False
    first_search_runs: int = 2
    first_neighbours: int = 8
    labels_carry_cuts: bool = True
    interchangeable: bool = True
    scarce: str = "the fleet"
    # Set by the search. It raises if the search must end, so a hook that may take long calls it now and then.
    check_time: Callable[[], None] = staticmethod(lambda: None)
    fixes_arcs: bool = True
    optional_ids: frozenset[str] = frozenset()
    least_magnitude: float = 0.0
    enumerable: bool = True
    branches_on_items: bool = True

    @property
    def search_iterations(self) -> int:
        """The length of a short run of local search."""
        return len(self.item_ids) ** 2

    @abstractmethod
    def network(self) -> Network:
        """Built on the first call, which comes after the first plan."""

    @abstractmethod
    def heuristic(self, seed: int) -> Heuristic: ...

    @abstractmethod
    def columns(self, tours: Sequence[Tour]) -> Columns:
        """The columns of those tours that the graph has."""

    @abstractmethod
    def tours(self, columns: Columns) -> list[Tour]: ...

    @abstractmethod
    def describe(self, tours: Sequence[Tour]) -> tuple[Route, ...]:
        """The routes, as users see them, of a whole plan."""

    @abstractmethod
    def tours_of(self, plan: Plan) -> list[Tour]:
        """The inverse of `describe`, for a plan that has passed the checker."""

    def obstacle(self) -> Obstacle | None:
        """A proof that there is no plan, if the data alone give one."""
        return None

    def first_bound(self, run: "Run") -> float:
        """A bound that needs no pricing. `network` comes later, and may omit arcs that lead to the line."""
        return -inf

    # The rest is for problems that are more than a choice of paths.

    def priced_resources(self, prices: Prices) -> Sequence[Any]:
        """New data, for this call, for those resources that depend on the duals or charge a cost.

        A resource may take over some of the charges: the pricer gets `prices` as this method leaves them.
        """
        return ()

    def complete(self, columns: Columns, prices: Prices) -> Columns:
        """The pricer's paths, in the same order, with their details and their true costs."""
        return columns

    def undercharges(self, columns: Columns, prices: Prices) -> np.ndarray:
        """How far below the truth the pricer put each reduced cost, if resources charge some rows lazily.

        Later calls of `priced_resources` must charge these columns in full.
        """
        return np.zeros(columns.size)

    def refusals(self, columns: Columns) -> list[Row]:
        """If these columns meet every row but make no plan, cuts that they violate."""
        return []

    def cuts(self, relaxation: "Relaxation") -> list[Row]:
        """The problem's own cuts that the node's solution violates."""
        return []

    def plan_near(self, relaxation: "Relaxation") -> list[Tour] | None:
        """A plan made from the node's fractional solution, if one comes easily."""
        return None

    def candidates(self, relaxation: "Relaxation", others_exist: bool) -> "list[list[Candidate]]":
        """Families of the problem's own branches. It may hold back costly ones while others exist."""
        return []

    def unservable(self) -> list[str] | None:
        """The ids of what no route can serve, if that is not the same as the items that no path visits."""
        return None

    def last_resort(self, relaxation: "Relaxation") -> float:
        """Settle a fractional node that no branch can split: offer its best plan to the run, and bound it."""
        return -inf


def common_step(values: np.ndarray) -> float:
    """The largest number with at most four decimals that divides all the values; 0 if there is none."""
    for decimals in range(5):
        scaled = np.ravel(values) * 10.0**decimals
        whole = np.rint(scaled)
        if whole.max(initial=0) < 1e11 and (np.abs(scaled - whole) <= 1e-14 * np.abs(whole)).all():
            return float(np.gcd.reduce(whole.astype(np.int64))) / 10.0**decimals
    return 0.0
