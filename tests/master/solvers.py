import pytest

from master.lp import SolverError, choose_solver


def _if_available(name):
    try:
        return choose_solver(name)
    except SolverError as error:
        return pytest.param(name, marks=pytest.mark.skip(reason=str(error)))


on_both_solvers = pytest.mark.parametrize("solver", [_if_available("highs"), _if_available("gurobi")])
