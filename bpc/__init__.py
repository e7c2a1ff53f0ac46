"""An exact branch-price-and-cut solver for vehicle routing.

>>> plan = bpc.solve(bpc.read("R101.txt"), time_limit=60)  # doctest: +SKIP
"""

import importlib
from typing import TYPE_CHECKING, Any

from bpc.errors import InputError
from bpc.plan import Plan, Progress, Route, Visit
from bpc.problems import Problem as _Problem
from bpc.problems.geometry import Matrix
from bpc.problems.routing.data import Depot, RoutingProblem, Stop, Vehicle

if TYPE_CHECKING:
    from bpc.io.reader import read, read_plan
    from bpc.solver import solve

__all__ = [
    "Depot",
    "InputError",
    "Matrix",
    "Plan",
    "Progress",
    "Route",
    "RoutingProblem",
    "Stop",
    "Vehicle",
    "Visit",
    "check",
    "read",
    "read_plan",
    "solve",
]

# Loaded on first use, so that building or checking a problem does not wait for Numba and the LP solvers.
_LAZY_MODULES = {"read": "bpc.io.reader", "read_plan": "bpc.io.reader", "solve": "bpc.solver"}


def check(problem: _Problem, plan: Plan) -> list[str]:
    """The faults of a plan, a sentence each, found by code that shares no logic with the solver.

    A plan that passes has none. This proves that the plan is feasible and costs what it says, not that it
    is optimal.
    """
    return problem.check(plan)


def __getattr__(name: str) -> Any:
    if name not in _LAZY_MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(_LAZY_MODULES[name]), name)


def __dir__() -> list[str]:
    return list(__all__)
