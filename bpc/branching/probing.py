"""Estimating, for strong branching, what one more row would add to the master's objective.

A solver spends most of a short re-solve on setting up and restoring. Here the optimal tableau is formed
once, and each trial runs a few dual simplex pivots on top of it in product form. The results rank
candidates and bound nothing.
"""

from math import inf
from typing import NamedTuple

import numpy as np

from gpu_pricing_jit import kernel
from gpu_pricing_jit.arrays import Floats, Floats2, Singles, Singles2

_FEASIBLE, _SMALLEST_PIVOT = 1e-5, 1e-5


class Tableau(NamedTuple):
    """Basic variable ``i`` is ``value[i] + slopes[i] @ t``, where ``t >= 0`` frees the others.

    `room` has each basic variable's distance to its two bounds, and `costs` the price of ``t``.
    The last row is left for the trial's.
    """

    slopes: Singles2
    room: Floats2
    costs: Singles
    norms: Floats


class Optimum(NamedTuple):
    """A basic optimal solution. `matrix` has a row for each column; `basis` flags columns and slacks."""

    matrix: np.ndarray
    costs: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    values: np.ndarray
    duals: np.ndarray
    basis: tuple[np.ndarray, np.ndarray]


def gains(optimum: Optimum, trials: np.ndarray, most: float, pivots: int) -> np.ndarray | None:
    """For each column of `trials`, the gains from rounding that sum down and up, capped at `most`.

    Returns None if the basis cannot be used.
    """
    matrix, costs, lower, upper, values, duals, (basic, slack) = optimum
    tight, activity = ~slack, values @ matrix
    if np.count_nonzero(tight) != np.count_nonzero(basic):
        return None
    try:
        inverse = np.linalg.inv(matrix[np.ix_(basic, tight)].T)
    except np.linalg.LinAlgError:
        return None
    movable = (lower < upper)[tight]
    inward = np.where(activity - lower < upper - activity, 1.0, -1.0)[tight][movable]
    of_basic = np.hstack((-inverse @ matrix[np.ix_(~basic, tight)].T, inverse[:, movable] * inward))

    def slopes_of(sums: np.ndarray) -> np.ndarray:
        slopes = sums[basic].T @ of_basic
        slopes[:, : np.count_nonzero(~basic)] += sums[~basic].T
        return slopes

    slopes = np.vstack((of_basic, slopes_of(matrix[:, slack]), np.zeros(of_basic.shape[1])))
    below = np.concatenate((values[basic], (activity - lower)[slack], [inf]))
    above = np.concatenate((np.full(len(inverse), inf), (upper - activity)[slack], [inf]))
    prices = np.concatenate(((costs - matrix @ duals)[~basic], duals[tight][movable] * inward))
    # A little noise breaks the ties that would stall the pivots.
    prices = np.maximum(prices, 0.0) / most + 1e-5 * (1 + np.arange(len(prices)) * 0.618 % 1)
    tableau = Tableau(
        slopes.astype(np.float32, order="C"),
        np.maximum(np.stack((below, above)), 0.0),
        prices.astype(np.float32),
        1 + (slopes * slopes).sum(axis=1),
    )
    rows, columns = slopes.shape
    lefts, rights = np.empty((pivots, rows), np.float32), np.empty((pivots, columns), np.float32)
    work = Tableau(tableau.slopes, *map(np.empty_like, tableau[1:]))
    result, trial_slopes = np.empty((trials.shape[1], 2)), np.ascontiguousarray(slopes_of(trials), np.float32)
    _try_rows(tableau, work, trial_slopes, values @ trials % 1, lefts, rights, result)
    return most * result


@kernel("strong branching", reorders=True)
def _try_rows(
    tableau: Tableau,
    work: Tableau,
    trials: Singles2,
    fractions: Floats,
    lefts: Singles2,
    rights: Singles2,
    result: Floats2,
) -> None:
    rows, columns = tableau.slopes.shape
    for trial in range(len(trials)):
        for side in range(2):
            for column in range(columns):
                work.slopes[rows - 1, column], work.costs[column] = (
                    trials[trial, column],
                    tableau.costs[column],
                )
            for row in range(rows):
                work.room[0, row], work.room[1, row] = tableau.room[0, row], tableau.room[1, row]
                work.norms[row] = tableau.norms[row]
            work.room[1 - side, rows - 1] = fractions[trial] - 1 if side else -fractions[trial]
            result[trial, side] = _pivot(work.slopes, work.room, work.costs, work.norms, lefts, rights)


def _pivot(
    slopes: np.ndarray,
    room: np.ndarray,
    costs: np.ndarray,
    norms: np.ndarray,
    lefts: np.ndarray,
    rights: np.ndarray,
) -> float:
    """The gain, up to 1. After `done` pivots the tableau is ``slopes + lefts[:done].T @ rights[:done]``."""
    rows, columns = slopes.shape
    gain = 0.0
    for done in range(len(lefts)):
        leaving, side, worst = -1, 0, 0.0
        for bound in range(2):
            for row in range(rows):
                if room[bound, row] < -_FEASIBLE and room[bound, row] ** 2 > worst * norms[row]:
                    leaving, side, worst = row, bound, room[bound, row] ** 2 / norms[row]
        if leaving < 0:
            break
        left, right, sign = lefts[done], rights[done], np.float32(1 - 2 * side)
        for column in range(columns):
            right[column] = sign * slopes[leaving, column]
        for earlier in range(done):
            factor, other = sign * lefts[earlier, leaving], rights[earlier]
            if factor != 0:
                for column in range(columns):
                    right[column] += factor * other[column]
        entering, ratio = -1, np.float32(inf)
        for column in range(columns):
            if costs[column] < ratio * right[column] and right[column] > _SMALLEST_PIVOT:
                entering, ratio = column, costs[column] / right[column]
        missing = -room[side, leaving]
        gain += ratio * missing
        if entering < 0 or gain >= 1.0:
            return 1.0
        pivot = right[entering]
        for row in range(rows):
            left[row] = slopes[row, entering]
        for earlier in range(done):
            factor, other = rights[earlier, entering], lefts[earlier]
            for row in range(rows):
                left[row] += factor * other[row]
        norm = 1.0
        for column in range(columns):
            norm += right[column] * right[column]
            costs[column] = max(costs[column] - ratio * right[column], np.float32(1e-7))
            right[column] /= -pivot
        # The entering variable and the leaving one's distance from its bound change places.
        is_fixed = room[0, leaving] + room[1, leaving] < _FEASIBLE
        right[entering], costs[entering] = 1 / pivot - 1, inf if is_fixed else ratio
        step = missing / pivot
        for row in range(rows):
            room[0, row] += left[row] * step
            room[1, row] -= left[row] * step
            norms[row] = max(norms[row], norm * (left[row] / pivot) ** 2)
        # The row now stands for the entering variable, times `sign`.
        room[side, leaving], room[1 - side, leaving], norms[leaving] = step, inf, norm / pivot**2
        left[leaving] += sign
    return gain
