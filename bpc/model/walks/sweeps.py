"""The cheapest walks without two-cycles, by dynamic programming over whole levels of one resource."""

from math import inf
from typing import Annotated, Any, NamedTuple

import numpy as np

from gpu_pricing_jit import inlined, kernel
from gpu_pricing_jit.arrays import Floats, Int32s, Integers, Integers2, Uint32s

# The two cheapest ways here from different vertices, each with that vertex and the level there.
CELL = np.dtype([("best", "f8"), ("second", "f8")] + [(name, "i4") for name in ("via", "at", "via2", "at2")])
Cells = Annotated[np.ndarray, CELL, 2]
_DEPOT = -1


class Walks(NamedTuple):
    """One direction of a graph. A walk that comes early waits."""

    first: Integers
    heads: Uint32s
    rises: Int32s
    costs: Floats
    start_costs: Floats
    start_levels: Integers
    low: Integers
    high: Integers


@inlined
def _offer(cell: Any, cost: float, via: int, level: int) -> None:
    if cost < cell.best:
        if via != cell.via:
            cell.second, cell.via2, cell.at2 = cell.best, cell.via, cell.at
        cell.best, cell.via, cell.at = cost, via, level
    elif via != cell.via:
        cell.second, cell.via2, cell.at2 = cost, via, level


@kernel("the first bound")
def sweep(walks: Walks, duals: Floats, cells: Cells, ceilings: Floats, stack: Integers2) -> None:
    """A cell gets the walks to its vertex of its level or less, without that vertex's dual.

    No cycle that stays on one level may gain. The last two arguments are scratch.
    """
    (levels, size), waiting, is_waiting = cells.shape, stack[0], stack[1]
    for level in range(levels):
        for vertex in range(size):
            cell = cells[level, vertex]
            cell.best, cell.second, cell.via, cell.via2 = inf, inf, _DEPOT - 1, _DEPOT - 1
    for vertex in range(size):
        level = max(walks.start_levels[vertex], walks.low[vertex])
        if level <= walks.high[vertex]:
            _offer(cells[level, vertex], walks.start_costs[vertex], _DEPOT, 0)
    for level in range(levels):
        count = 0
        for vertex in range(size):
            cell, below = cells[level, vertex], cells[max(level - 1, 0), vertex]
            if level and below.best < cell.second:
                _offer(cell, below.best, below.via, below.at)
            if level and below.second < cell.second:
                _offer(cell, below.second, below.via2, below.at2)
            is_new = cell.best < below.best or cell.second < below.second if level else cell.best < inf
            ceilings[vertex] = cell.second if level <= walks.high[vertex] else -inf
            waiting[count], is_waiting[vertex], count = vertex, is_new, count + is_new
        while count:
            count -= 1
            vertex = waiting[count]
            cell, is_waiting[vertex] = cells[level, vertex], 0
            best, second, via = cell.best - duals[vertex], cell.second - duals[vertex], cell.via
            for arc in range(walks.first[vertex], walks.first[vertex + 1]):
                head = walks.heads[arc]
                if best + walks.costs[arc] >= ceilings[head]:
                    continue
                reached = max(level + walks.rises[arc], walks.low[head])
                cost = (second if head == via else best) + walks.costs[arc]
                if reached <= walks.high[head] and cost < cells[reached, head].second:
                    other = cells[reached, head]
                    if (
                        reached == level
                        and not is_waiting[head]
                        and (cost < other.best or other.via != vertex)
                    ):
                        waiting[count], is_waiting[head], count = head, 1, count + 1
                    _offer(other, cost, vertex, level)


@kernel("the first bound")
def meet(forward: Cells, backward: Cells, duals: Floats, costs: Floats, choices: Integers2) -> None:
    """The cheapest walk through each vertex: its cost, its level there, and what each half must avoid."""
    levels, size = forward.shape
    for vertex in range(size):
        costs[vertex] = inf
    for level in range(levels):
        for vertex in range(size):
            one, other = forward[level, vertex], backward[levels - 1 - level, vertex]
            cost, clashes = one.best + other.best - duals[vertex], one.via == other.via and one.via >= 0
            if cost < costs[vertex]:
                first_yields = clashes and one.second + other.best < one.best + other.second
                if clashes:
                    cost = min(one.second + other.best, one.best + other.second) - duals[vertex]
                if cost < costs[vertex]:
                    costs[vertex], choices[vertex, 0] = cost, level
                    choices[vertex, 1] = one.via if first_yields else size
                    choices[vertex, 2] = one.via if clashes and not first_yields else size


@kernel("the first bound")
def spread(
    forward: Cells,
    backward: Cells,
    choices: Integers2,
    chosen: Integers,
    weights: Floats,
    shares: Floats,
    uses: Floats,
) -> None:
    """Each chosen vertex gets its share of its walk's weight, and uses the walk that much."""
    for vertex in chosen:
        total = weights[vertex]
        for adds in range(2):
            for side in range(2):
                cells = backward if side else forward
                level = len(cells) - 1 - choices[vertex, 0] if side else choices[vertex, 0]
                here, avoided = vertex, choices[vertex, 1 + side]
                for _ in range(len(cells) + len(weights)):
                    cell = cells[level, here]
                    via, level = (cell.via2, cell.at2) if cell.via == avoided else (cell.via, cell.at)
                    if via < 0:
                        break
                    here, avoided = via, here
                    if adds:
                        uses[here] += shares[vertex]
                    else:
                        total += weights[here]
            shares[vertex] = weights[vertex] / total
        uses[vertex] += shares[vertex]
