"""The small interface behind which Gurobi and HiGHS solve the master's linear programs."""

import logging
import warnings
from collections.abc import Callable
from typing import Literal, NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike

from master.arrays import Matrix
from master.stopping import never

logger = logging.getLogger(__name__)

SolverName = Literal["gurobi", "highs"]
LpStatus = Literal["optimal", "infeasible", "stopped"]


class SolverError(RuntimeError):
    """The solver is unavailable, or failed on a model."""


class UnboundedError(SolverError):
    """The objective of a linear program has no least value."""


class LicenceWarning(RuntimeWarning):
    """A Gurobi licence has been set up but cannot be used, so ``lp="auto"`` took HiGHS."""


class LpSolution(NamedTuple):
    """The outcome of one simplex run.

    Attributes
    ----------
    status
        ``"stopped"`` means that the iteration limit was reached, or that the caller asked to stop.
    objective, values, duals
        Meaningful only when optimal. Reduced costs are ``cost - coefficients @ duals``.
    """

    status: LpStatus
    objective: float
    values: np.ndarray
    duals: np.ndarray
    iterations: int = 0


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

    def add_rows(self, lower: ArrayLike, upper: ArrayLike, coefficients: Matrix) -> None:
        """Append rows; `coefficients` has shape (new rows, all columns)."""

    def add_columns(self, cost: ArrayLike, coefficients: Matrix) -> None:
        """Append non-negative columns; `coefficients` has shape (new columns, all rows)."""

    def delete_rows(self, indices: ArrayLike) -> None:
        """Delete rows, keeping the order of the others, and the basis if the deleted rows were basic."""

    def delete_columns(self, indices: ArrayLike) -> None:
        """Delete columns, keeping the order of the others, and the basis if they were not in it."""

    def set_costs(self, indices: ArrayLike, cost: ArrayLike) -> None:
        """Change the costs of some columns."""

    def set_column_bounds(self, indices: ArrayLike, lower: ArrayLike, upper: ArrayLike) -> None:
        """Change the bounds of some columns."""

    def solve(
        self, *, primal: bool, iteration_limit: int | None = None, stop: Callable[[], bool] = never
    ) -> LpSolution:
        """Run the primal or the dual simplex method.

        A run that may take long polls `stop` on the calling thread. That changes no pivot.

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

    ``"auto"`` takes Gurobi only when its licence has no size limit. It warns if it passes over a licence
    that the user has set up.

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
    from master.gurobi_licence import licence_limit, own_licence, release_environment

    try:
        limit = licence_limit()
    except SolverError as error:
        if name == "gurobi":
            raise
        cause = str(error)
    else:
        if name == "gurobi" or limit is None:
            logger.info("LP solver: Gurobi (its licence is %s)", _describe_limit(limit))
            return "gurobi"
        cause = f"Gurobi's licence is {_describe_limit(limit)}."
    release_environment()
    logger.info("LP solver: HiGHS. %s", cause)
    if licence := own_licence():
        warnings.warn(
            f"HiGHS solves the linear programs, although {licence} sets up a Gurobi licence. {cause} "
            "Mend the licence, install the gurobipy that it is for, or choose lp='highs'.",
            LicenceWarning,
            stacklevel=3,
        )
    return "highs"


def describe_gurobi_licence() -> str:
    """Say in one line whether Gurobi can be used, and on models of what size."""
    from master.gurobi_licence import holding_environment, licence_limit

    try:
        with holding_environment():
            return _describe_limit(licence_limit())
    except SolverError as error:
        return str(error)


def _describe_limit(limit: int | None) -> str:
    return "unrestricted" if limit is None else f"limited to {limit:,} rows and {limit:,} columns"


def resolved(name: str) -> str:
    return name if name in ("gurobi", "highs") else choose_solver(name)


def make_lp(name: str) -> LinearProgram:
    """Return an empty linear program on the named solver."""
    if resolved(name) == "gurobi":
        from master import gurobi

        return gurobi.Program()
    from master import highs

    return highs.Program()
