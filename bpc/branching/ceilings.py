"""Branching on the objective, for a search that has no good solution to prune by.

The cheap half has a narrow gap, so fixing and enumeration work in it as they would under a good incumbent.
"""

from dataclasses import replace
from math import inf

from bpc.core.tuning import TUNING
from bpc.search.node import Node
from bpc.search.relaxation import Relaxation


def next_ceiling(relaxation: Relaxation) -> tuple[float, float] | None:
    """Where to split the root, and how far above its bound that is; None if the gap is narrow already."""
    run, node = relaxation.run, relaxation.node
    if node.depth or not run.options.uses("provisional_cutoff"):
        return None
    if (
        run.task.local_search is not None
        and run.best is not None
        and run.work_at_best < TUNING.settled_share * run.work
    ):
        return None  # a plan that local search has long failed to beat is likely to be the best
    step, size, bound = run.traits.cost_step, relaxation.unit * run.traits.size, run.rounded(node.bound)
    if bound == -inf:
        return None
    reach = TUNING.first_reach[run.task.local_search is not None] * size
    if node.reach is not None:
        # Each try should cost a little more than all before it, so that the failures are a small share.
        reach, work = node.reach
        reach *= 2.0 if run.work < 1.5 * work else 0.5 if run.work > 4 * work else 1.0
    reach = max(reach, step)
    ceiling = run.rounded(bound + reach - 1.5 * step) + 0.01 * step
    if (
        bound + 1.5 * (ceiling - bound) + step >= run.cutoff
        or ceiling - relaxation.solution.objective > TUNING.widest_reach * size
    ):
        return None
    return max(ceiling, bound + 0.01 * step), reach


def split_by_cost(relaxation: Relaxation) -> list[Node]:
    """The root's solutions below the next ceiling, and its others; or nothing."""
    if (split := next_ceiling(relaxation)) is None:
        return []
    (ceiling, reach), run, whole = split, relaxation.run, relaxation.snapshot()
    run.counts["provisional_cutoffs"] += 1
    return [replace(whole, bound=ceiling, reach=(reach, run.work)), replace(whole, ceiling=ceiling, depth=1)]
