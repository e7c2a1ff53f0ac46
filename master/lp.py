"""The small interface behind which Gurobi and HiGHS solve the master's linear and integer programs."""

import logging
import math
from collections.abc import Callable
from typing import Any, Literal, NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike

from master.arrays import floats

logger = logging.getLogger(__name__)

SolverName = Literal["gurobi", "highs"]
LpStatus = Literal["optimal", "infeasible", "stopped"]


class SolverError(RuntimeError):
    """The solver is unavailable, or failed on a model."""


class LpSolution(NamedTuple):
    """The outcome of one simplex run.

    Attributes
    ----------
    status
        ``"stopped"`` means that the iteration limit was reached.
    objective, values, duals
        Meaningful only when optimal. Reduced costs are ``cost - coefficients @ duals``.
    """

    status: LpStatus
    objective: float
    values: np.ndarray
    duals: np.ndarray
    iterations: int = 0


class MipSolution(NamedTuple):
    """The outcome of a search for the best integer solution below a cutoff.

    Attributes
    ----------
    proved
        The search finished: `values` is optimal or, if it is None, nothing is below the cutoff.
    values, objective
        The best solution found below the cutoff, as whole floats, and its cost; else None and infinity.
    bound
        No solution costs less. Never above the cutoff.
    """

    proved: bool
    values: np.ndarray | None
    objective: float
    bound: float
    iterations: int = 0


class IntegerProgram(NamedTuple):
    """What a solver is given: `matrix` is CSC, and every column is an integer in ``[0, upper_bounds]``."""

    cost: np.ndarray
    matrix: Any
    lower: np.ndarray
    upper: np.ndarray
    upper_bounds: np.ndarray
    cutoff: float
    start: np.ndarray | None
    node_limit: int | None
    seed: int
    proving: bool


class LinearProgram(Protocol):
    """A minimisation that is changed in batches and re-solved from its last basis.

    Rows are equalities, one-sided or free. Indices in one call must be distinct, in
    any order. Costs and bounds may be scalars.

    Attributes
    ----------
    size_limit
        The most rows, and the most columns, that the licence allows; None when there is no limit.
    """

    size_limit: int | None

    def add_rows(self, lower: ArrayLike, upper: ArrayLike, coefficients: np.ndarray) -> None:
        """Append rows; `coefficients` has shape (new rows, all columns)."""

    def add_columns(self, cost: ArrayLike, coefficients: np.ndarray) -> None:
        """Append non-negative columns; `coefficients` has shape (new columns, all rows)."""

    def delete_rows(self, indices: ArrayLike) -> None:
        """Delete rows, keeping the order of the others, and the basis if the deleted rows were basic."""

    def delete_columns(self, indices: ArrayLike) -> None:
        """Delete columns, keeping the order of the others, and the basis if they were not in it."""

    def set_costs(self, indices: ArrayLike, cost: ArrayLike) -> None:
        """Change the costs of some columns."""

    def set_column_bounds(self, indices: ArrayLike, lower: ArrayLike, upper: ArrayLike) -> None:
        """Change the bounds of some columns."""

    def solve(self, *, primal: bool, iteration_limit: int | None = None) -> LpSolution:
        """Run the primal or the dual simplex method.

        Raises
        ------
        SolverError
            If the program is unbounded, is too large for the licence, or fails even from scratch.
        """

    def start_from(self, columns: np.ndarray, rows: np.ndarray) -> None:
        """Start the next solve with these columns and slacks basic, as far as they make a basis."""

    def basic_columns(self) -> np.ndarray:
        """Return a mask of the basic columns."""

    def basic_rows(self) -> np.ndarray:
        """Return a mask of the rows whose slack is basic."""


def choose_solver(name: str) -> SolverName:
    """Resolve ``"auto"``, ``"gurobi"`` or ``"highs"`` to a solver that works here, and log the choice.

    ``"auto"`` takes Gurobi only when its licence has no size limit.

    Raises
    ------
    SolverError
        If the name is unknown, or Gurobi is asked for and cannot start.
    """
    if name == "highs":
        logger.info("LP solver: HiGHS")
        return "highs"
    if name not in ("auto", "gurobi"):
        raise SolverError(f"Unknown LP solver {name!r}: choose auto, gurobi or highs.")
    from master.gurobi import licence_limit

    try:
        limit = licence_limit()
    except SolverError as error:
        if name == "gurobi":
            raise
        logger.info("LP solver: HiGHS. %s", error)
        return "highs"
    if name == "auto" and limit is not None:
        logger.info("LP solver: HiGHS (Gurobi's licence is %s)", _describe_limit(limit))
        return "highs"
    logger.info("LP solver: Gurobi (its licence is %s)", _describe_limit(limit))
    return "gurobi"


def describe_gurobi_licence() -> str:
    """Say in one line whether Gurobi can be used, and on models of what size."""
    from master.gurobi import licence_limit

    try:
        return _describe_limit(licence_limit())
    except SolverError as error:
        return str(error)


def _describe_limit(limit: int | None) -> str:
    return "unrestricted" if limit is None else f"limited to {limit:,} rows and {limit:,} columns"


def _resolved(name: str) -> str:
    return name if name in ("gurobi", "highs") else choose_solver(name)


def make_lp(name: str) -> LinearProgram:
    """Return an empty linear program on the named solver."""
    if _resolved(name) == "gurobi":
        from master import gurobi

        return gurobi.Program()
    from master import highs

    return highs.Program()


def _search(
    name: str, program: IntegerProgram, seconds: float, stop: Callable[[], bool]
) -> tuple[bool, np.ndarray | None, float, int]:
    if _resolved(name) == "gurobi":
        from master import gurobi

        return gurobi.search(program, seconds, stop)
    from master import highs_mip

    return highs_mip.search(program, seconds, stop)


def solve_mip(
    solver_name: str,
    cost: ArrayLike,
    matrix: Any,
    lower: ArrayLike,
    upper: ArrayLike,
    *,
    upper_bounds: ArrayLike,
    cutoff: float = math.inf,
    start: np.ndarray | None = None,
    node_limit: int | None = None,
    seconds: float,
    stop: Callable[[], bool],
    seed: int = 0,
    proving: bool = False,
) -> MipSolution:
    """Minimise ``cost @ x`` over whole ``0 <= x <= upper_bounds`` with ``lower <= matrix @ x <= upper``.

    The search uses one thread and allows no gap. It runs beside the calling thread, which polls `stop` and
    stays free to handle signals.

    Parameters
    ----------
    matrix
        A SciPy sparse matrix of shape (rows, columns).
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
    # The solvers' tolerances are absolute, so extreme costs are rescaled; a power of two loses nothing.
    largest = float(np.abs(cost).max(initial=0.0))
    scale = 1.0 if largest == 0 or 10 <= largest <= 1e5 else 2.0 ** (10 - math.frexp(largest)[1])
    program = IntegerProgram(
        cost * scale,
        matrix.tocsc().astype(np.float64),
        floats(lower, rows),
        floats(upper, rows),
        floats(upper_bounds, columns),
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
        proved, found, bound, iterations = _search(solver_name, program._replace(start=known), seconds, stop)
        if found is not None and not _is_feasible(program, np.rint(found)):
            proved = False
    candidates = [
        x for x in (None if found is None else _if_acceptable(program, found), known) if x is not None
    ]
    best = min(candidates, key=cost.dot, default=None)
    objective = math.inf if best is None else float(cost @ best)
    bound = min(objective, cutoff, math.inf if proved else bound / scale)
    return MipSolution(proved, best, objective, bound, iterations)


def _is_feasible(program: IntegerProgram, values: np.ndarray) -> bool:
    activity = program.matrix @ values
    within_rows = (activity >= program.lower - 1e-5) & (activity <= program.upper + 1e-5)
    return bool(within_rows.all() and ((values >= 0) & (values <= program.upper_bounds)).all())


def _if_acceptable(program: IntegerProgram, values: np.ndarray) -> np.ndarray | None:
    """Round `values`, and return them if they are then feasible and below the cutoff."""
    whole = np.rint(values).astype(np.float64) + 0.0  # The addition clears negative zeros.
    return whole if _is_feasible(program, whole) and program.cost @ whole < program.cutoff else None
