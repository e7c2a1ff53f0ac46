"""Integer programs on HiGHS."""

import math
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from highspy import HighsModelStatus, HighsSolution, cb

from master.highs import GRACE_SECONDS, NO_LIMIT, check, interrupt, new_solver, run_once
from master.lp import SolverError
from master.mip import IntegerProgram
from master.stopping import Aside

_LARGEST_CUTOFF = 1e9  # A larger one would harm the arithmetic, so it only filters the answer.
_FINISHED = HighsModelStatus.kOptimal, HighsModelStatus.kInfeasible
# After presolve this version may take a start to cost 0, and then calls it optimal.
_MISPRICES_A_START = "1.16.0"

_OPTIONS = (
    ("mip_rel_gap", 0.0),
    ("mip_abs_gap", 0.0),
    # Sparsifying, probing and enumeration take seconds on a few thousand routes, and do not repay it.
    ("presolve_rule_off", 0b111 << 14),
    ("mip_allow_restart", False),
    ("mip_detect_symmetry", False),
    ("mip_find_analytic_centre", False),
)
# A full search under a cutoff mostly proves that there is nothing to find, so heuristics only delay it.
_PROOF_OPTIONS = (
    ("mip_heuristic_effort", 0.0),
    ("mip_heuristic_run_feasibility_jump", False),
    ("mip_heuristic_run_rens", False),
    ("mip_heuristic_run_rins", False),
    ("mip_heuristic_run_root_reduced_cost", False),
    ("mip_pscost_minreliable", 0),
    ("mip_allow_cut_separation_at_nodes", False),
)


def _impose_cutoff(highs: Any, program: IntegerProgram) -> np.ndarray | None:
    """Build the cutoff into the model, since HiGHS's search has no option for it, and return a start.

    A stand-in column, equal to the right-hand side and costing the cutoff, is a solution by itself, so it
    prunes and fixes columns as a real incumbent would. A column of negative cost could combine with it into
    a false solution, unless the two overfill a row. Then the objective gets a row instead, which is slower.
    """
    columns, matrix = len(program.cost), program.matrix
    filled = np.bincount(matrix.columns(), matrix.values * np.isfinite(program.upper)[matrix.rows], columns)
    clashes = (filled > 1e-3) & (matrix.values.min(initial=0.0) >= 0) & program.integer
    if ((program.cost < 0) & ~clashes).any():
        check(
            highs.addRow(-np.inf, program.cutoff, columns, np.arange(columns, dtype=np.int32), program.cost),
            "add the cutoff",
        )
        return None
    sides = np.where(np.isfinite(program.upper), program.upper, program.lower)
    rows = np.flatnonzero(np.isfinite(sides) & (sides != 0)).astype(np.int32)
    check(highs.addCol(program.cutoff, 0.0, 1.0, len(rows), rows, sides[rows]), "add the cutoff")
    return np.append(np.zeros(columns), 1.0)


def _real_columns(values: Any, count: int) -> np.ndarray | None:
    """Return a solution's first `count` values, or None if it uses the stand-in column."""
    result = np.array(values)
    return None if (result[count:] > 0.5).any() else result[:count]


def _has_cutoff(program: IntegerProgram) -> bool:
    return abs(program.cutoff) < _LARGEST_CUTOFF


def _solver_for(program: IntegerProgram, seconds: float) -> Any:
    highs = new_solver(_OPTIONS + _PROOF_OPTIONS if _has_cutoff(program) and program.proving else _OPTIONS)
    if highs.version() == _MISPRICES_A_START:
        highs.setOptionValue("presolve", "off")
    highs.setOptionValue("time_limit", float(seconds))
    highs.setOptionValue("random_seed", int(program.seed) % NO_LIMIT)
    if program.node_limit is not None:
        highs.setOptionValue("mip_max_nodes", int(program.node_limit))
    return highs


def _load(highs: Any, program: IntegerProgram) -> None:
    rows, columns = len(program.lower), len(program.cost)
    nothing = np.zeros(0, np.int32)
    check(highs.addRows(rows, program.lower, program.upper, 0, nothing, nothing, np.zeros(0)), "add the rows")
    entries = len(program.matrix.values), *program.matrix
    check(
        highs.addCols(columns, program.cost, np.zeros(columns), program.upper_bounds, *entries),
        "add the columns",
    )
    known = (
        _impose_cutoff(highs, program) if _has_cutoff(program) and program.start is None else program.start
    )
    integer = np.pad(program.integer, (0, highs.getNumCol() - columns), constant_values=True)
    highs.changeColsIntegrality(len(integer), np.arange(len(integer), dtype=np.int32), integer.view(np.uint8))
    if known is not None:
        start = HighsSolution()
        start.col_value = known
        highs.setSolution(start)


def search(
    program: IntegerProgram, seconds: float, stop: Callable[[], bool]
) -> tuple[bool, np.ndarray | None, float, int]:
    """Return whether the search finished, its best solution, its bound and its number of pivots."""
    deadline = time.monotonic() + seconds
    highs = _solver_for(program, seconds)
    incumbent, bound = None, -math.inf

    def record(kind: Any, message: str, report: Any, reply: Any, user_data: Any) -> None:
        nonlocal incumbent, bound
        incumbent, bound = _real_columns(report.mip_solution, len(program.cost)), report.mip_dual_bound

    def work() -> None:
        _load(highs, program)
        run_once(highs)

    highs.setCallback(record, None)
    highs.startCallback(cb.HighsCallbackType.kCallbackMipImprovingSolution)
    aside = Aside(work, partial(interrupt, highs))
    if not aside.run(lambda: time.monotonic() >= deadline or stop(), GRACE_SECONDS):
        # It is in a step that does not look at the clock, and will end by itself after it.
        return False, incumbent, bound, 0

    status = highs.getModelStatus()
    proved = status in _FINISHED
    if not proved and status not in (HighsModelStatus.kTimeLimit, HighsModelStatus.kSolutionLimit):
        raise SolverError(
            f"HiGHS could not solve the integer program: {highs.modelStatusToString(status).lower()}."
        )
    solution, info = highs.getSolution(), highs.getInfo()
    values = _real_columns(solution.col_value, len(program.cost)) if solution.value_valid else incumbent
    return proved, values, info.mip_dual_bound if info.valid else bound, max(0, info.simplex_iteration_count)
