"""Plans for tests, made without the solver."""

from bpc import Plan
from bpc.problems.routing.schedule import describe
from tests.oracles.routing import best_tours


def brute_force_plan(problem):
    """The optimal plan of a tiny problem, with its times and loads."""
    best = best_tours(problem)
    if best is None:
        return Plan("infeasible", None, None, problem=problem)
    cost, tours = best
    return Plan("optimal", cost, cost, tuple(describe(problem, tour) for tour in tours), problem=problem)
