"""The restricted master problem: rows, columns and duals, on Gurobi or HiGHS. Only the error is public."""

from master.lp import SolverError

__all__ = ["SolverError"]
