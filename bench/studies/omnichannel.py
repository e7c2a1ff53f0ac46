"""The ablations and sensitivity studies of He, Liu, Xu and Liu (2026, sections 5.3 and 5.4)."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import product
from math import inf, nan
from pathlib import Path
from typing import Any
from unittest import mock

import bpc
from bench.instances import problem_of
from bench.studies.solving import solved
from bench.suites import Selection, cases_of
from bpc.problems.routing.generator import Recipe, generate
from bpc.tree.node_solver import NodeSolver

Rows = Iterator[dict[str, float | str]]

# Of 45 customers: those with a delivery, with a pickup and with returns.
_DELIVERY_MIXES = [(count, 40 - count, 5) for count in (0, 5, 10, 20, 30, 35, 40)]
_RETURN_MIXES = [(count, count, 45 - 2 * count) for count in (20, 18, 15, 10, 5, 0)]


def instances(data: Path | None, stops: int, *patterns: str) -> Iterator[bpc.RoutingProblem]:
    """The omnichannel files that match, or generated instances of the same size."""
    cases = cases_of("omnichannel", data, Selection(patterns if data else (), (stops,)))
    if not cases:
        raise bpc.InputError(
            f"{data}: no omnichannel instance with {stops} stops matches {', '.join(patterns)}"
        )
    for case in cases:
        problem = problem_of(case)
        assert isinstance(problem, bpc.RoutingProblem)
        yield replace(problem, name=case.name)


def outcome(problem: bpc.RoutingProblem, plan: bpc.Plan) -> dict[str, float | str]:
    found = plan.cost is not None
    return {
        "status": plan.status,
        "cost": nan if plan.cost is None else plan.cost,
        "gap_percent": nan if plan.gap is None else 100 * plan.gap,
        "seconds": plan.seconds,
        "vehicles": len(plan.routes) if found else nan,
        "fault": "; ".join(bpc.check(problem, plan)) if found else "",
    }


def _operations(problem: bpc.RoutingProblem, time_limit: float) -> dict[str, float | str]:
    """Solve, and say how the plan uses its vehicles."""
    plan = solved(problem, time_limit)
    if plan.cost is None:
        return outcome(problem, plan)
    fixed = problem.vehicles[0].fixed_cost * len(plan.routes)
    loaded = float(sum(route.visits[0].details["load"] for route in plan.routes))
    half_open = sum(route.visits[0].id != route.visits[-1].id for route in plan.routes)
    return outcome(problem, plan) | {
        "fixed_cost": fixed,
        "travel_cost": plan.cost - fixed,
        "loaded_at_depots": loaded,
        "redistributed": sum(stop.delivery for stop in problem.stops) - loaded,
        "half_open_percent": 100 * half_open / len(plan.routes),
    }


def with_vehicles(problem: bpc.RoutingProblem, **changes: Any) -> bpc.RoutingProblem:
    return replace(problem, vehicles=[replace(vehicle, **changes) for vehicle in problem.vehicles])


def _with_root_bound(
    problem: bpc.RoutingProblem, time_limit: float, without: tuple[str, ...]
) -> tuple[bpc.Plan, float]:
    """A plan's history is sampled too coarsely to show the bound at which the root ended."""
    solve_node, bounds = NodeSolver.solve, []

    def noting(solver: NodeSolver, node: Any) -> Any:
        children = solve_node(solver, node)
        bounds.append(solver.bound)
        return children

    with mock.patch.object(NodeSolver, "solve", noting):
        plan = solved(problem, time_limit, preset="paper", without=without)
    return plan, min(bounds[0], inf if plan.cost is None else plan.cost) if bounds else nan


def _ablation(data: Path | None, time_limit: float, variants: Mapping[str, tuple[str, ...]]) -> Rows:
    for problem in instances(data, 100, "*_d8_c100"):
        for variant, without in variants.items():
            plan, root_bound = _with_root_bound(problem, time_limit, without)
            yield {
                "instance": problem.name,
                "variant": variant,
                **outcome(problem, plan),
                "root_bound": root_bound,
                "cuts": plan.statistics.get("rank_one_cuts", 0),
                "nodes": plan.statistics.get("nodes", 0),
            }


def subset_row_cuts(data: Path | None, time_limit: float) -> Rows:
    """Their table 3."""
    return _ablation(data, time_limit, {"without cuts": ("subset_row_cuts",), "with cuts": ()})


def accelerations(data: Path | None, time_limit: float) -> Rows:
    """Their table 4."""
    variants = {
        "neither": ("bidirectional", "two_cycles"),
        "two-cycle elimination": ("bidirectional",),
        "bidirectional": ("two_cycles",),
        "both": (),
    }
    return _ablation(data, time_limit, variants)


def redistribution(data: Path | None, time_limit: float) -> Rows:
    """Their figure 4."""
    for problem, capacity, allowed in product(
        instances(data, 50, "C10[156]_*"), range(90, 161, 10), (True, False)
    ):
        changed = replace(with_vehicles(problem, capacity=capacity), redistribution=allowed)
        variant = "with redistribution" if allowed else "without"
        yield {
            "instance": problem.name,
            "capacity": capacity,
            "variant": variant,
            **_operations(changed, time_limit),
        }


def demand_mix(data: Path | None, time_limit: float) -> Rows:
    """Their figure 5: five draws of the demands for each mix, on one geography."""
    base = next(instances(data, 50, "C101_*"))
    series = (("deliveries, in place of pickups", _DELIVERY_MIXES, 0), ("returns", _RETURN_MIXES, 2))
    for seed, (varied, mixes, kind) in product(range(5), series):
        for mix in mixes:
            drawn = generate(Recipe(mix=mix, capacity=100, seed=seed), base)
            # The seed moves the depots too, which would blur the comparison.
            problem = replace(drawn, depots=base.depots)
            yield {
                "varied": varied,
                "mix": "/".join(map(str, mix)),
                "percent_of_customers": 100 * mix[kind] / sum(mix),
                "seed": seed,
                **_operations(problem, time_limit),
            }


def half_open(data: Path | None, time_limit: float) -> Rows:
    """Their figure 6."""
    for problem in instances(data, 50, "R*"):
        for variant, ends in (("half-open", "any_depot"), ("closed", "start")):
            changed = with_vehicles(problem, ends=ends)
            yield {"instance": problem.name, "variant": variant, **_operations(changed, time_limit)}
