"""Integer programs on Gurobi."""

import math
import time
from collections.abc import Callable
from typing import Any

import numpy as np

from master.gurobi import INFINITY, senses_of
from master.gurobi_licence import explain, gurobipy, passing_model
from master.lp import SolverError
from master.mip import IntegerProgram

_POLL_SECONDS = 0.002


def search(
    program: IntegerProgram, seconds: float, stop: Callable[[], bool]
) -> tuple[bool, np.ndarray | None, float, int]:
    """Return whether the search finished, its best solution, its bound and its number of pivots."""
    from scipy.sparse import csc_array

    api = gurobipy()
    codes = api.GRB
    deadline = time.monotonic() + seconds
    with passing_model() as model:
        variables = model.addMVar(
            len(program.cost),
            ub=program.upper_bounds,
            obj=program.cost,
            vtype=np.where(program.integer, "I", "C"),
        )
        senses, sides = senses_of(program.lower, program.upper, len(program.lower))
        if len(senses):
            matrix = csc_array(program.matrix[::-1], (len(senses), len(program.cost)))
            model.addMConstr(matrix.tocsr(), variables, senses.astype("U1"), sides)
        if program.start is not None:
            variables.Start = program.start
        model.Params.MIPGap = model.Params.MIPGapAbs = 0
        model.Params.Cutoff = program.cutoff
        model.Params.Seed = program.seed % codes.MAXINT
        if program.node_limit is not None:
            model.Params.NodeLimit = program.node_limit
        try:
            _optimise_until(model, lambda: time.monotonic() >= deadline or stop())
            if model.Status == codes.INF_OR_UNBD:
                model.Params.DualReductions = 0
                _optimise_until(model, lambda: time.monotonic() >= deadline or stop())
        except api.GurobiError as error:
            raise explain("Gurobi could not solve the integer program", error) from error
        proved = model.Status in (codes.OPTIMAL, codes.INFEASIBLE, codes.CUTOFF)
        if not proved and model.Status not in (codes.INTERRUPTED, codes.NODE_LIMIT):
            raise SolverError(f"Gurobi could not solve the integer program: status {model.Status}.")
        bound = getattr(model, "ObjBound", -math.inf)
        values = variables.X if model.SolCount else None
        return proved, values, bound if bound > -INFINITY else -math.inf, int(model.IterCount)


def _optimise_until(model: Any, stop: Callable[[], bool]) -> None:
    running = gurobipy().GRB.INPROGRESS
    model.optimizeAsync()
    try:
        while model.Status == running and not stop():
            time.sleep(_POLL_SECONDS)
    finally:
        if model.Status == running:
            model.terminate()
        model.sync()
