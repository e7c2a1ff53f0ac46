"""Branching on the objective, for a search that has no good solution to prune by.

The cheap half has a narrow gap, so fixing and enumeration work in it as they would under a good incumbent.
"""

from dataclasses import replace
from math import inf

from bpc.search.node import Node
from bpc.search.relaxation import Relaxation


def next_provisional_cutoff(relaxation: Relaxation) -> tuple[float, float] | None:
    """Where to split the root, and how far above its bound that is; None if the gap is narrow already."""
    run, node = relaxation.run, relaxation.node
    if node.depth or not run.options.uses("provisional_cutoff"):
        return None
    if (
        not run.traits.is_acyclic
        and run.incumbent.best is not None
        and run.incumbent.work_at_best < run.tuning.settled_share * run.ledger.work
    ):
        return None  # a plan that local search has long failed to beat is likely to be the best
    step, size = run.traits.cost_step, relaxation.unit * run.traits.size
    bound = run.incumbent.rounded(node.bound)
    if bound == -inf:
        return None
    distance = run.tuning.first_cutoff_distance[not run.traits.is_acyclic] * size
    if node.cutoff_distance is not None:
        # Each try should cost a little more than all before it, so that the failures are a small share.
        distance, work = node.cutoff_distance
        distance *= 2.0 if run.ledger.work < 1.5 * work else 0.5 if run.ledger.work > 4 * work else 1.0
    distance = max(distance, step)
    cutoff = run.incumbent.rounded(bound + distance - 1.5 * step) + 0.01 * step
    if (
        bound + 1.5 * (cutoff - bound) + step >= run.incumbent.cutoff
        or cutoff - relaxation.solution.objective > run.tuning.widest_cutoff_distance * size
    ):
        return None
    return max(cutoff, bound + 0.01 * step), distance


def split_by_cost(relaxation: Relaxation) -> list[Node]:
    """The root's solutions below the next provisional cutoff, and its others; or nothing."""
    if (split := next_provisional_cutoff(relaxation)) is None:
        return []
    (cutoff, distance), run, whole = split, relaxation.run, relaxation.snapshot()
    run.ledger.counts["provisional_cutoffs"] += 1
    return [
        replace(whole, bound=cutoff, cutoff_distance=(distance, run.ledger.work)),
        replace(whole, provisional_cutoff=cutoff, depth=1),
    ]
