"""What the search is told about a model before its graphs are built."""

from dataclasses import dataclass
from math import inf


@dataclass(frozen=True)
class Traits:
    """The first group enters bounds and must be true. The second only steers the search.

    Attributes
    ----------
    size
        About how many things a solution's cost is spread over: the items, as a rule.
    most_paths
        Some optimal solution has no more paths than this.
    least_cost, least_path_cost
        No solution, and no path, costs less. The second is positive only if no variable pays.
    cost_step
        Every solution's cost is a multiple of this; 0 if nothing is known.
    least_magnitude
        Where costs can cancel: tolerances treat a cost as if it were at least this far from zero.
    largest_gain
        The most that one arc or variable pays. Sums of this size may occur in a solution of any cost.
    constant
        An outsize cost that every solution pays. The search's costs and bounds, these too, leave it out.
    interchangeable
        Whether a path can always give way to a cheaper one with the same items and the same rows.
    enumerable
        Whether a path settles its column, so that enumerating the paths gives all the columns.

    arc_count
        About how many arcs presolve will build.
    counts_first
        Whether the number of paths is the first thing to settle, as where vehicles have a fixed cost.
    neighbours
        How many items each remembers at the root.
    labels_carry_cuts
        Whether rank-1 cuts are worth their cost in labeling. If not, only enumerated nodes get them.
    fixes_arcs
        Whether fixing arcs by reduced cost is worth trying.
    branches_on_links
        Whether the flows between items are worth branching on.
    is_acyclic
        Whether no graph has a cycle, which makes exact pricing cheap until labels carry cuts.
    search_iterations
        The length of a short run of local search.
    """

    size: int
    most_paths: float
    least_cost: float = -inf
    least_path_cost: float = -inf
    cost_step: float = 0.0
    least_magnitude: float = 0.0
    largest_gain: float = 0.0
    constant: float = 0.0
    interchangeable: bool = True
    enumerable: bool = True

    arc_count: int = 0
    counts_first: bool = False
    neighbours: int = 8
    labels_carry_cuts: bool = True
    fixes_arcs: bool = True
    branches_on_links: bool = True
    is_acyclic: bool = False
    search_iterations: int = 0
