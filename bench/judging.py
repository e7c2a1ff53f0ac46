"""Whether an answer can be right."""

from collections.abc import Sequence
from itertools import pairwise

from bench.cases import Reference, Row
from bpc.io.pricing_file import PricingInstance

# What a solver may leave between its plan and its bound, and still call the plan optimal.
_GAP = 1e-6


def _slack(value: float) -> float:
    return _GAP * max(1.0, abs(value))


def against_reference(row: Row, reference: Reference | None) -> str:
    """How the answer contradicts a known value, or "" if it does not."""
    if reference is None:
        return ""
    known, cost, bound = reference.value, row.get("cost"), row.get("bound")
    slack = reference.tolerance + _slack(known)
    if row["status"] == "infeasible":
        return f"called infeasible, but {known:.10g} is known"
    if cost is not None and row.get("proved") and cost > known + slack:
        return f"wrong optimum: {cost:.10g}, but {known:.10g} is known"
    if bound is not None and bound > known + slack:
        return f"the bound {bound:.10g} is above the known {known:.10g}"
    if cost is not None and reference.proved and cost < known - slack:
        return f"the cost {cost:.10g} is below the proved {known:.10g}"
    return ""


def against_others(row: Row, others: Sequence[Row]) -> str:
    """How a proof contradicts what another run found for the same case, or "" if it does not."""
    for other in others:
        cost, bound = other.get("cost"), row.get("bound")
        if cost is None or other.get("fault") or not other.get("checked"):
            continue
        if row["status"] == "infeasible":
            return f"called infeasible, but {other['solver']} found {cost:.10g}"
        if bound is not None and bound > cost + _slack(cost):
            return f"the bound {bound:.10g} is above the {cost:.10g} that {other['solver']} found"
    return ""


def path_fault(instance: PricingInstance, ng: int | None, tour: Sequence[int], cost: float) -> str:
    """What is wrong with a tour of a pricing problem, by code that shares nothing with the pricer."""
    customers = tour[1:-1]
    if tour[0] != 0 or tour[-1] != 0 or not customers or 0 in customers:
        return "the path is not one tour from the depot"
    if sum(instance.demand[customer] for customer in customers) > instance.capacity * (1 + 1e-9):
        return "the path is over the capacity"
    memory: set[int] = set()
    for customer in customers:
        if customer in memory:
            return f"the path returns to customer {customer} while it is remembered"
        if ng is not None:
            ranked = sorted(
                (instance.distance[customer, other] + instance.weight[other], other)
                for other in range(1, len(instance.weight))
                if other != customer
            )
            memory &= {other for _, other in ranked[: ng - 1]}
        memory.add(customer)
    actual = sum(instance.distance[tail, head] + instance.weight[head] for tail, head in pairwise(tour))
    return "" if abs(actual - cost) <= _slack(cost) else f"the path costs {actual:.10g}, not {cost:.10g}"
