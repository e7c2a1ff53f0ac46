"""The restricted master problem: rows, columns and duals, on Gurobi or HiGHS. Little of it is public."""

from master.lp import LicenceWarning, SolverError

__all__ = ["LicenceWarning", "SolverError"]
