"""An exact branch-price-and-cut solver for vehicle routing, and for models of your own.

>>> plan = bpc.solve(bpc.read("R101.txt"), time_limit=60)  # doctest: +SKIP
"""

import importlib
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from bpc.core.errors import InputError
from bpc.core.geometry import Matrix
from bpc.core.plan import RENDERERS, Plan, Progress, Route, Visit
from bpc.problems import Problem as _Problem
from bpc.problems.routing.data import Depot, RoutingProblem, Shipment, ShipmentStop, Stop, Vehicle

if TYPE_CHECKING:
    from bpc.io.reader import read, read_plan
    from bpc.model import Model, Solution
    from bpc.solver import solve

__all__ = [
    "Depot",
    "InputError",
    "Matrix",
    "Model",
    "Plan",
    "Progress",
    "Route",
    "RoutingProblem",
    "Shipment",
    "ShipmentStop",
    "Solution",
    "Stop",
    "Vehicle",
    "Visit",
    "check",
    "read",
    "read_plan",
    "solve",
]

# Loaded on first use, so that building or checking a problem does not wait for the engine and the LP solvers.
_LAZY_MODULES = {
    "Model": "bpc.model",
    "Solution": "bpc.model",
    "read": "bpc.io.reader",
    "read_plan": "bpc.io.reader",
    "solve": "bpc.solver",
}


def _deferred(module: str, function: str) -> Callable[..., Any]:
    return lambda *arguments: getattr(importlib.import_module(module), function)(*arguments)


RENDERERS[".csv"] = _deferred("bpc.io.plan_formats", "plan_to_csv")
RENDERERS[".xlsx"] = _deferred("bpc.io.plan_workbook", "plan_to_xlsx")
RENDERERS[".sol"] = _deferred("bpc.io.plan_formats", "plan_to_sol")
RENDERERS["plot"] = _deferred("bpc.plotting", "plot_plan")


def check(problem: "_Problem | Model", plan: "Plan | Solution") -> list[str]:
    """The faults of a plan, or of a model's solution, found by code that shares no logic with the solver.

    There is a sentence for each, and none for a plan that passes. This proves that the plan is feasible and
    costs what it says, not that it is optimal.

    Parameters
    ----------
    problem
        A problem, or a model.
    plan
        A plan for it, or a solution.
    """
    if isinstance(problem, _Problem) and isinstance(plan, Plan):
        return problem.check(plan)
    from bpc.model import Model, Solution
    from bpc.model.checker import check_solution

    if not (isinstance(problem, Model) and isinstance(plan, Solution)):
        raise InputError("check takes a problem and a Plan, or a Model and a Solution")
    return check_solution(problem, plan)


def __getattr__(name: str) -> Any:
    if name not in _LAZY_MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(_LAZY_MODULES[name]), name)


def __dir__() -> list[str]:
    return list(__all__)
