"""The search's tuning parameters. None of them can change an optimum, only the time that it takes.

*Work* is in nominal seconds, reckoned from counts of labels and pivots. A *unit* is an item's typical cost.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field


@dataclass(frozen=True)
class Tuning:
    # A first bound from walks pays from this size.
    route_bound_items: int = 250

    # Column generation.
    columns_per_call: int = 150
    columns_per_graph: int = 5
    rows_per_column: int = 4  # a call gives a sparse network at least one column for so many rows
    first_smoothing: float = 0.5
    # The dual box's radius in units: around a guess, and around the duals that last converged.
    wide_box: float = 0.2
    narrow_box: float = 0.03
    # Dual ascent needs this many items to pay. It ends after so many rounds, or at a step of so many units.
    ascent_items: int = 40
    ascent_rounds: int = 400
    ascent_precision: float = 1e-3
    # A box that binds moves on once pricing can gain less than this share of the objective inside it.
    box_slack: float = 0.03
    # Until an exact call has been made, one is tried in these rounds, with this many labels for each vertex.
    sample_calls: tuple[int, ...] = (3, 13, 33, 73)
    sample_labels: int = 100
    # New duals can make exact pricing explode. An optional call gives up at this many times the usual labels.
    surprise: float = 4
    # Cuts are sought, every few rounds, as soon as pricing can gain less than this share of the objective.
    ripe_share: float = 0.03
    rounds_between_cuts: int = 3

    # Central duals serve from this many items; so many on a path, at first and later; up to this many rows.
    centring_items: int = 40
    centring_paths: tuple[float, float] = (8, 15)
    centring_rows: int = 1200
    # Their own gap is the Lagrangian one over the first of these, and in the end this share of the node's.
    gap_share: float = 5
    centring_precision: float = 0.01
    restart_precision: float = 10
    centring_slack: float = 0.1
    centring_tries: int = 3
    pull_decay: float = 0.9
    centring_columns: int = 400
    centring_patience: int = 3
    least_pull: float = 0.05
    # A stronger effort is made unless a column gains this share of what the core, or the graph, last gave.
    promise_shares: tuple[float, float] = (0.5, 0.05)
    first_promise: float = 3  # units
    # The core has the links of so many columns.
    core_columns: int = 400
    core_labels: int = 500  # for each vertex

    # Fixing and enumeration are tried again once the gap has shrunk to this share of that at the last try.
    refix_share: float = 0.8
    reenumerate_share: float = 0.72
    fixing_labels: int = 5_000_000
    # Enumeration gets the first of these for each second of work so far, up to the second.
    enumeration_labels: tuple[int, int] = (60_000, 4_000_000)
    # The finishing MIP takes over from cuts at the first of these sizes, and from branching at the second.
    few_paths: int = 600
    mip_paths: int = 1500

    # Cuts and ng memory.
    most_neighbours: int = 24
    longest_cycle: int = 6
    capacity_cuts_per_round: int = 40
    # Rounds that close less than this share of the gap count as stalled.
    stalled_share: float = 0.03
    # Beyond this work for a pricing call no more rank-1 cuts are added: they are what makes pricing slow.
    slow_pricing: float = 1.0
    slow_acyclic_pricing: float = 0.03
    # A round of cuts is undone if an exact call then needs more labels than this.
    rollback_labels: int = 1_500_000

    # Strong branching.
    probe_pivots: int = 70
    most_finalists: int = 4
    # A provisional cutoff first lies this share of the bound above it. None lies beyond the second share.
    first_cutoff_distance: tuple[float, float] = (3e-4, 8e-4)  # on acyclic graphs, and on others
    widest_cutoff_distance: float = 0.05
    settled_share: float = 0.25
    # Before one is set, an acyclic root that has taken this much work is not reduced under a wider gap.
    cheap_root: float = 0.2
    hopeless_gap: float = 0.005
    split_fleet_gap: float = 0.025  # nor is any node under a wider one, while it has a fraction of a vehicle

    # Local search first has so many iterations for each item. A short run has the square of their number. If
    # two of those take more than the first of these amounts of work, they come before the root, up to the
    # second.
    first_iterations: int = 50
    long_first_run: float = 1.0
    longest_first_run: float = 60.0
    # The scheduler's first balance, in short runs; and its share of the work: the least, the usual, and that
    # from a wide gap on. The share falls once it has spent so many times what the best solution took.
    longest_short_run: float = 0.25
    head_start: float = 2.0
    heuristic_shares: tuple[float, float, float] = (0.08, 0.2, 0.7)
    wide_gap: float = 0.03
    patience: float = 3.0
    under_provisional_cutoff: float = 0.3  # of that share
    paying_gain: float = 0.1  # a step that closes this share of the gap is forgiven most of its failures
    paying_share: float = 0.3  # of its work, a step that finds a better solution pays
    step_weights: Mapping[str, float] = field(
        default_factory=lambda: {"local_search": 3.0, "diving": 1.0, "regions": 0.9, "recovery": 0.7},
        hash=False,
    )
    local_search_beside: float = 0.9  # the share of a thread of its own
    recovery_pool: int = 30_000
    recovery_columns: tuple[int, int] = (600, 2500)

    # Dives price this many rounds after each choice, and require at once the columns that are this full.
    dive_rounds: int = 4
    nearly_whole: float = 0.95
    dive_steps: int = 20  # and two for each of the model's rows
    # Over enumerated paths, a MIP on the most promising so many ends a dive once this few items are left.
    dive_mip_paths: int = 700
    dive_mip_items: int = 80
    dive_mip_nodes: int = 100

    # The shortlist serves where paths have at most this many items: otherwise few can be kept in a dive.
    short_path: int = 6
    shortlist_paths: int = 50_000
    shortlist_labels: int = 400_000
    # A region has about this many items, under labeling and over a list. The first gets so many rounds and
    # labels.
    freed_items: tuple[int, int] = (25, 60)
    listed_items: tuple[int, int] = (45, 100)
    region_rounds: int = 20
    region_labels: int = 60_000
