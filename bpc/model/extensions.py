"""What the extension points are given, and what they may give back. None of it is ever changed."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from math import floor, inf
from typing import Any, NamedTuple

import numpy as np

from bpc.core.options import Options
from bpc.model.columns import NO_COLUMNS, Columns
from bpc.model.expressions import Variable
from bpc.model.model import Model
from bpc.model.network import Network, Structure
from bpc.model.paths import Path
from bpc.model.prices import Prices
from bpc.model.rows import Row
from bpc.model.solution import Valued


class Search(NamedTuple):
    """The state of the search, as an extension point sees it.

    Attributes
    ----------
    cutoff
        Only solutions that are better than this are still of interest. In the model's own sense.
    stop
        Returns whether the search is to end. An extension point that may take long asks it now and then.
    check
        Leaves the extension point at once, by an exception, if the search is to end.
    """

    cutoff: float
    stop: Callable[[], bool]
    check: Callable[[], None]
    options: Options


class Presolved(NamedTuple):
    """A fuller answer than a model from `Model.presolve`. `model` is None if `bound` leaves nothing to do."""

    model: Model | None
    structure: Structure | None = None
    bound: float = -inf
    work: float = 0.0


@dataclass(frozen=True, eq=False)
class NodeSolution(Valued):
    """The solution of a node's relaxation. Users read `paths`, `objective`, `value`, `flows` and `search`.

    Attributes
    ----------
    columns, uses
        The columns in use, in the network's terms, and their values.
    rows, active
        The node's rows, and the arcs that it may use.
    has_candidates
        Whether the search has found something of its own to branch on.
    """

    network: Network
    columns: Columns
    uses: np.ndarray
    search: Search
    rows: Sequence[Row] = ()
    active: np.ndarray | None = None
    has_candidates: bool = False

    @property
    def objective(self) -> float:
        return self.network.sense * (float(self.columns.costs @ self.uses) + self.network.variables.constant)

    @cached_property
    def paths(self) -> tuple[Path, ...]:  # type: ignore[override]
        return self.network.paths_of(self.columns, self.uses)

    @cached_property
    def _variables(self) -> dict[Variable, float]:  # type: ignore[override]
        return self.network.values_of(self.columns, self.uses)


class Separated(NamedTuple):
    """A fuller answer than a list from `Model.cuts`: the name under which they are counted, and the work."""

    rows: Sequence[Row]
    name: str = "model_cuts"
    work: float = 0.0


class Candidate(NamedTuple):
    """A quantity that is whole in every solution. `key` names the same one in every node.

    If it has `make_other`, the two branches hold the two rows at 0, in place of rounding the first.
    `offset` is the part of the value that the row does not count.
    """

    key: tuple[Any, ...]
    value: float
    make_row: Callable[[], Row]
    make_other: Callable[[], Row] | None = None
    offset: float = 0.0

    @property
    def balance(self) -> float:
        """From 0, for a whole number, to 0.5."""
        return abs(self.value - round(self.value))

    def branches(self) -> tuple[Row, Row]:
        row, split = self.make_row(), floor(self.value)
        if self.make_other is not None:
            return row.bounded(-inf, 0), self.make_other().bounded(-inf, 0)
        return row.bounded(-inf, split - self.offset), row.bounded(split + 1 - self.offset, inf)


class Settled(NamedTuple):
    """From `Model.branching`, for a node that needs no branch: its best solution, if any, and its bound."""

    solution: Any
    bound: float


class Priced(NamedTuple):
    """The answer to a pricing request.

    Attributes
    ----------
    bound
        On every reduced cost; -inf after a heuristic.
    complete
        Whether no limit cut the call short.
    usable
        After arc fixing: which arcs a path below the threshold may use.
    """

    columns: Columns = NO_COLUMNS
    reduced_costs: np.ndarray = np.zeros(0)
    bound: float = -inf
    work: float = 0.0
    complete: bool = False
    usable: np.ndarray | None = None


@dataclass(frozen=True, eq=False)
class PricingRequest:
    """What is asked of one graph's paths. Users read `arc_costs`, `threshold`, `exact` and `search`.

    Attributes
    ----------
    threshold
        Paths with a reduced cost below this are wanted.
    exact
        Whether a bound is wanted too.
    exhaustive
        Whether the call must see every path below the threshold, to enumerate them or to fix arcs.
    phase_one
        Whether paths are priced as if they cost nothing. `prices` then cancel the arcs' costs.
    active, memory
        The arcs that paths may use, and which items each item remembers.
    label
        ``label(prices, resources, one_per_set=None)`` has the engine do what is asked, under these prices,
        and with these resources in place of those of the same classes.
    """

    costs: np.ndarray
    heads: np.ndarray
    prices: Prices
    threshold: float
    exact: bool
    exhaustive: bool
    phase_one: bool
    active: np.ndarray
    memory: np.ndarray | None
    search: Search
    label: Callable[..., Priced]

    @cached_property
    def arc_costs(self) -> np.ndarray:
        """Each arc's reduced cost, to be minimised; inf for an arc that paths may not use."""
        return np.where(self.active, self.costs - self.prices.arcs - self.prices.vertices[self.heads], inf)


@dataclass(frozen=True)
class LabelingOracle:
    """An oracle that sets the resources' data from the duals, and then has the engine label.

    The graph and its resources alone do not give its paths their reduced costs, so it is asked for
    enumeration and arc fixing too. It must charge all the rows of its own kinds.
    """

    price: Callable[[PricingRequest], Priced]
    sets_resources = True

    def __call__(self, request: PricingRequest) -> Priced:
        return self.price(request)
