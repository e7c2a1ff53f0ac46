"""Mixed-integer programs, searched for their best solution below a cutoff."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from master.arrays import Matrix, compress, floats
from master.lp import resolved

# The solvers overlook a solution that is within 1e-6 of their cutoff, or of their best one.
_BLIND_SPOT = 2e-6
# Costs are scaled so that the dearest lies in this range, which makes the blind spot a tiny share of it.
_LARGEST_COSTS = 512.0, 1e5


class MipSolution(NamedTuple):
    """The outcome of a search for the best solution below a cutoff.

    Attributes
    ----------
    proved
        The search finished: `values` is optimal or, if it is None, nothing is below the cutoff.
    values, objective
        The best solution found below the cutoff, and its cost; else None and infinity.
    bound
        No solution costs less. Never above the cutoff.
    """

    proved: bool
    values: np.ndarray | None
    objective: float
    bound: float
    iterations: int = 0


class SparseColumns(NamedTuple):
    """A matrix by columns. SciPy's takes longer to import than a small solve does to run."""

    offsets: np.ndarray
    rows: np.ndarray
    values: np.ndarray

    def columns(self) -> np.ndarray:
        """Beside each entry."""
        return np.repeat(np.arange(len(self.offsets) - 1), np.diff(self.offsets))


class IntegerProgram(NamedTuple):
    """What a solver is given. A column lies in ``[0, upper_bounds]``, and is whole if `integer` says so."""

    cost: np.ndarray
    matrix: SparseColumns
    lower: np.ndarray
    upper: np.ndarray
    upper_bounds: np.ndarray
    integer: np.ndarray
    cutoff: float
    start: np.ndarray | None
    node_limit: int | None
    seed: int
    proving: bool


def solve_mip(
    solver_name: str,
    cost: ArrayLike,
    matrix: Matrix,
    lower: ArrayLike,
    upper: ArrayLike,
    *,
    upper_bounds: ArrayLike,
    integer: ArrayLike = True,
    cutoff: float = math.inf,
    start: np.ndarray | None = None,
    node_limit: int | None = None,
    seconds: float,
    stop: Callable[[], bool],
    seed: int = 0,
    proving: bool = False,
) -> MipSolution:
    """Minimise ``cost @ x`` over ``0 <= x <= upper_bounds`` with ``lower <= matrix @ x <= upper``.

    The search allows no gap. It runs beside the calling thread, which polls `stop` and
    stays free to handle signals.

    Parameters
    ----------
    integer
        Which columns must be whole.
    cutoff
        Only solutions that cost strictly less are of interest.
    start
        A solution to begin from. It is ignored if it is infeasible.
    proving
        Whether there is probably nothing below the cutoff, so that heuristics would only delay the proof.

    Raises
    ------
    SolverError
        If the program is unbounded or too large for the licence.
    """
    rows, columns = matrix.shape
    cost = floats(cost, columns)
    scale = _scale_for(float(np.abs(cost).max(initial=0.0)))
    program = IntegerProgram(
        cost * scale,
        SparseColumns(*compress(matrix.T, rows)),
        floats(lower, rows),
        floats(upper, rows),
        floats(upper_bounds, columns),
        floats(integer, columns) != 0,
        cutoff * scale,
        None,
        node_limit,
        seed,
        proving,
    )
    known = None if start is None else _if_acceptable(program, start)
    if columns == 0:
        proved, found, bound, iterations = True, np.zeros(0), math.inf, 0
    elif seconds <= 0 or stop():
        proved, found, bound, iterations = False, None, -math.inf, 0
    else:
        lenient = program._replace(start=known, cutoff=program.cutoff + 2 * _BLIND_SPOT)
        proved, found, bound, iterations = _search(solver_name, lenient, seconds, stop)
        proved = proved and (found is None or _is_conclusive(program, _rounded(program, found)))
    candidates = [
        x for x in (None if found is None else _if_acceptable(program, found), known) if x is not None
    ]
    best = min(candidates, key=cost.dot, default=None)
    objective = math.inf if best is None else float(cost @ best)
    bound = min(objective, cutoff, math.inf if proved else (bound - _BLIND_SPOT) / scale)
    return MipSolution(proved, best, objective, bound, iterations)


def blind_spot(largest: float) -> float:
    """The differences in cost that a search may overlook, where the dearest column costs this much."""
    return _BLIND_SPOT / _scale_for(largest) if largest else 0.0


def _scale_for(largest: float) -> float:
    """A power of two, which loses nothing."""
    least, most = _LARGEST_COSTS
    if largest == 0 or least <= largest <= most:
        return 1.0
    return 2.0 ** (math.frexp(least if largest < least else most / 2)[1] - math.frexp(largest)[1])


def _search(
    name: str, program: IntegerProgram, seconds: float, stop: Callable[[], bool]
) -> tuple[bool, np.ndarray | None, float, int]:
    solver: Any
    if resolved(name) == "gurobi":
        from master import gurobi_mip as solver
    else:
        from master import highs_mip as solver
    return solver.search(program, seconds, stop)


def _is_conclusive(program: IntegerProgram, values: np.ndarray) -> bool:
    """A best solution just above the cutoff may hide one just below, unless costs come in coarse steps."""
    borderline = 0 <= program.cost @ values - program.cutoff < _BLIND_SPOT
    coarse = program.integer.all() and not (program.cost % 2**-16).any()
    return _is_feasible(program, values) and bool(coarse or not borderline)


def _rounded(program: IntegerProgram, values: np.ndarray) -> np.ndarray:
    nearest = np.where(program.integer, np.rint(values), np.clip(values, 0.0, program.upper_bounds))
    return nearest + 0.0  # The addition clears negative zeros.


def _is_feasible(program: IntegerProgram, values: np.ndarray) -> bool:
    matrix = program.matrix
    activity = np.bincount(matrix.rows, matrix.values * values[matrix.columns()], len(program.lower))
    within_rows = (activity >= program.lower - 1e-5) & (activity <= program.upper + 1e-5)
    return bool(within_rows.all() and ((values >= 0) & (values <= program.upper_bounds)).all())


def _if_acceptable(program: IntegerProgram, values: np.ndarray) -> np.ndarray | None:
    """Round `values`, and return them if they are then feasible and below the cutoff."""
    values = _rounded(program, values)
    return values if _is_feasible(program, values) and program.cost @ values < program.cutoff else None
