"""Marks that run a test on each solver, and programs for the tests to share."""

import numpy as np
import pytest

from master import gurobi_licence
from master.lp import make_lp

# The fixture `solver` turns each of these into a solver's name.
on_both_solvers = pytest.mark.parametrize("solver", ["highs", "gurobi"], indirect=True)
on_both_interfaces = pytest.mark.parametrize("solver", ["highs", "gurobi", "as gurobi 11"], indirect=True)
on_every_version = pytest.mark.parametrize(
    "solver",
    [
        "highs",
        "gurobi",
        "as gurobi 11",
        *(pytest.param(way, marks=pytest.mark.slow) for way in ("as highs 1.15", "as gurobi 12")),
    ],
    indirect=True,
)


def partitioning(solver, seed=0, rows=30, columns=300):
    rng = np.random.default_rng(seed)
    matrix = np.vstack([np.eye(rows), rng.random((columns, rows)) < 0.15])
    cost = np.append(np.full(rows, 50.0), rng.uniform(10, 20, columns))
    lp = make_lp(solver)
    lp.add_rows(1, 1, np.zeros((rows, 0)))
    lp.add_columns(cost, matrix)
    return lp, cost, matrix


def watch_environments(monkeypatch):
    """Each of Gurobi's that is opened from now on, with whether it has been disposed of."""
    gurobipy, opened = pytest.importorskip("gurobipy"), {}

    class Env(gurobipy.Env):
        def __init__(self, **arguments):
            super().__init__(**arguments)
            opened[self] = False

        def dispose(self):
            opened[self] = True
            super().dispose()

    monkeypatch.setattr(gurobi_licence, "_held", gurobi_licence._Held())
    monkeypatch.setattr(gurobipy, "Env", Env)
    return opened
