"""Integer programs on Gurobi."""

import math
import time
from collections.abc import Callable

import numpy as np

from master.gurobi import INFINITY, describe_status, senses_of
from master.gurobi_library import Calls, quickest_calls
from master.gurobi_licence import gurobipy, passing_model
from master.lp import SolverError
from master.mip import IntegerProgram

_FAILURE = "Gurobi could not solve the integer program"


def search(
    program: IntegerProgram, seconds: float, stop: Callable[[], bool]
) -> tuple[bool, np.ndarray | None, float, int]:
    """Return whether the search finished, its best solution, its bound and its number of pivots."""
    codes = gurobipy().GRB
    deadline = time.monotonic() + seconds

    def is_over() -> bool:
        return time.monotonic() >= deadline or stop()

    with passing_model() as model:
        calls = quickest_calls(model, _FAILURE)
        _load(calls, program)
        model.Params.MIPGap = model.Params.MIPGapAbs = 0
        model.Params.Cutoff = program.cutoff
        model.Params.Seed = program.seed % codes.MAXINT
        if program.node_limit is not None:
            model.Params.NodeLimit = program.node_limit
        calls.optimise(is_over)
        if model.Status == codes.INF_OR_UNBD:
            model.Params.DualReductions = 0
            calls.optimise(is_over)
        proved = model.Status in (codes.OPTIMAL, codes.INFEASIBLE, codes.CUTOFF)
        if not proved and model.Status not in (codes.INTERRUPTED, codes.NODE_LIMIT):
            raise SolverError(f"{_FAILURE}: {describe_status(model.Status)}.")
        bound = getattr(model, "ObjBound", -math.inf)
        values = calls.read("X", len(program.cost), np.float64) if model.SolCount else None
        return proved, values, bound if bound > -INFINITY else -math.inf, int(model.IterCount)


def _load(calls: Calls, program: IntegerProgram) -> None:
    rows, columns = len(program.lower), np.arange(len(program.cost))
    empty_rows = np.zeros(rows + 1, np.intc), np.zeros(0, np.intc), np.zeros(0)
    calls.add_rows(empty_rows, *senses_of(program.lower, program.upper, rows))
    calls.add_columns(program.matrix, program.cost, np.where(program.integer, b"I", b"C"))
    calls.update()
    calls.change_columns("UB", columns, program.upper_bounds)
    if program.start is not None:
        calls.change_columns("Start", columns, program.start)
