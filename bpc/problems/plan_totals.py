"""The checks on a whole plan that are the same for every problem."""

import math
from collections import Counter
from collections.abc import Iterator, Mapping

from bpc.io.fields import shown
from bpc.plan import Plan

COST_TOLERANCE = 1e-6


def same_cost(stated: float, true: float) -> bool:
    return math.isclose(stated, true, rel_tol=COST_TOLERANCE, abs_tol=1e-12)


def fleet_faults(plan: Plan, counts: Mapping[str, int | None]) -> Iterator[str]:
    """`counts` has the most routes of each vehicle type, by its id."""
    used = Counter(route.vehicle for route in plan.routes)
    for name, count in counts.items():
        if count is not None and used[name] > count:
            yield f"vehicle {shown(name)} has {used[name]} routes, over its count {count}"


def total_faults(plan: Plan, cost: float) -> Iterator[str]:
    """Whether the plan's status, cost and bound agree with the true `cost` of its routes."""
    if plan.status not in ("optimal", "feasible") and plan.routes:
        yield f"the plan has routes, but its status is {plan.status}"
    if plan.cost is not None and not same_cost(plan.cost, cost):
        yield f"the plan states a cost of {plan.cost:.10g}, but its routes cost {cost:.10g}"
    if plan.lower_bound is not None and plan.lower_bound > cost and not same_cost(plan.lower_bound, cost):
        yield f"the lower bound of {plan.lower_bound:.10g} is above the plan's own cost of {cost:.10g}"
