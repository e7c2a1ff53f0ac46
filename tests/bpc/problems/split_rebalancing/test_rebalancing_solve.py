import csv
import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import bpc
from bpc.problems.split_rebalancing import instance
from bpc.problems.split_rebalancing.branching import Flows
from bpc.problems.split_rebalancing.generator import Recipe, generate
from bpc.problems.split_rebalancing.model import Client
from tests.effort import examples
from tests.oracles.split_rebalancing import least_cost, problem_of, problems
from tests.searches import built, unsolved

NO_HEURISTICS = ("greedy", "local_search", "diving", "recovery")
NO_CUTS = ("capacity_cuts", "subset_row_cuts", "arc_fixing")


def solve(problem, without=(), **settings):
    return bpc.solve(problem, threads=1, lp="highs", backend="cpu", without=without, **settings)


def assert_exact(problem, plan, cost):
    assert plan.status == ("infeasible" if cost is None else "optimal")
    if cost is not None:
        assert plan.cost == pytest.approx(cost, rel=1e-9)
        assert problem.check(plan) == []


def scaled(problem, factor):
    stations = [replace(station, surplus=station.surplus * factor) for station in problem.stations]
    vehicle = problem.vehicles[0]
    capacity = vehicle.capacity if math.isinf(vehicle.capacity) else math.floor(vehicle.capacity) * factor
    return replace(problem, stations=stations, vehicles=[replace(vehicle, capacity=capacity)])


# Without heuristics, a cut or a reduction that loses the optimum cannot hide behind a plan found before it.
@examples(50, quick=12)
@given(
    problems, st.sampled_from([(), NO_HEURISTICS, NO_HEURISTICS + NO_CUTS, (*NO_HEURISTICS, "bidirectional")])
)
def test_the_optimum_is_that_of_brute_force(problem, without):
    assert_exact(problem, solve(problem, without), least_cost(problem))


@settings(max_examples=15)
@given(problems, st.sampled_from([1e-6, math.pi, 1e7]))
def test_scaling_the_costs_scales_the_optimum(problem, factor):
    cost, matrix = least_cost(problem), problem.matrix
    dearer = replace(problem, matrix=type(matrix)(matrix.ids, matrix.distance * factor, matrix.time))
    assert_exact(dearer, solve(dearer, NO_HEURISTICS), cost and cost * factor)


@examples(12, quick=5)
@given(problems, st.sampled_from([0.1, math.pi, math.e / 1000]), st.sampled_from([(), NO_HEURISTICS]))
def test_fractional_amounts_leave_the_optimum_alone(problem, factor, without):
    fractional = scaled(problem, factor)
    assert_exact(fractional, solve(fractional, without), least_cost(problem))


@pytest.mark.slow
def test_scaling_the_amounts_costs_pricing_nothing():
    problem = generate(Recipe(7, seed=1))
    plans = [solve(scaled(problem, factor)) for factor in (1, 6, 1000)]
    assert len({(plan.cost, plan.statistics["labels"]) for plan in plans}) == 1
    assert plans[0].statistics["labels"] > 0


def test_a_label_does_not_grow_with_the_capacity():
    problem = scaled(generate(Recipe(7, seed=1)), 1000)
    odd = replace(problem, vehicles=[replace(problem.vehicles[0], capacity=10_007)])
    assert instance.instance_of(odd).capacity == 10_007
    assert built(odd).translator.layout.curve.pieces <= 7
    assert solve(odd).status == "optimal"


@examples(12, quick=5)
@given(problems)
def test_the_finest_branches_are_exact_by_themselves(problem):
    branches = Client._branches

    def finest(self, point):
        flows = Flows(self.layout, point)
        found = flows.turns() or flows.legs() or flows.pin()
        return [found] if found else branches(self, point)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Client, "_branches", finest)
        patch.setattr(Client, "_plan_near", lambda *_: None)
        assert_exact(problem, solve(problem, NO_HEURISTICS + NO_CUTS), least_cost(problem))


def test_the_last_resort_finds_quantities_that_no_column_has(monkeypatch):
    # Pricing only ever loads 1 or 10, and no two of those make 13. Every flow is whole, so no branch helps.
    ones = 1 - np.eye(3)
    problem = problem_of([13, -13], ones, ones, 10, count=2, max_duration=3)
    monkeypatch.setattr(Client, "_plan_near", lambda *_: None)
    plan = solve(problem, NO_HEURISTICS)
    assert_exact(problem, plan, 6)
    assert plan.statistics["plans_from_last_resort"] == 1


def test_a_route_is_repeated_for_a_surplus_of_many_loads():
    ones = 1 - np.eye(3)
    plan = solve(problem_of([50, -50], 2 * ones, ones, 10, max_duration=3), NO_HEURISTICS)
    assert (plan.status, plan.cost, len(plan.routes)) == ("optimal", 30, 5)


def test_an_idle_station_serves_as_a_shortcut():
    distance = [[0, 1, 9, 9], [9, 0, 9, 1], [1, 9, 0, 9], [9, 9, 1, 0]]
    plan = solve(problem_of([3, -3, 0], distance, distance, 5))
    assert [(visit.id, visit.details["quantity"]) for visit in plan.routes[0].visits] == [
        ("depot", 0),
        ("s1", 3),
        ("s3", 0),
        ("s2", -3),
        ("depot", 0),
    ]


def test_the_depot_takes_the_imbalance():
    plan = solve(problem_of([-3], 1 - np.eye(2), 1 - np.eye(2), 5))
    visits = [(visit.id, visit.details["quantity"]) for visit in plan.routes[0].visits]
    assert visits == [("depot", 0), ("depot", 3), ("s1", -3), ("depot", 0)]


def test_a_station_out_of_reach_is_named():
    time = np.ones((4, 4))
    time[:, 3] = 50
    plan = solve(problem_of([4, -2, -2], time, time, 5, max_duration=10))
    assert (plan.status, plan.unservable) == ("infeasible", ("s3",))


def test_too_few_vehicles_are_infeasible_with_no_culprit():
    plan = solve(problem_of([30, -30], np.ones((3, 3)), np.ones((3, 3)), 10, count=2, max_duration=3))
    assert (plan.status, plan.unservable) == ("infeasible", ())


def test_a_plan_serves_as_a_start():
    problem = generate(Recipe(6, seed=2))
    plan = solve(problem)
    assert solve(problem, NO_HEURISTICS, start=plan, time_limit=0).cost == plan.cost


@pytest.mark.slow
@pytest.mark.parametrize("name", ["SA-n10H-Q10-T15", "SB-n10J-Q10-T3600", "SC-3Bari10-Q10-T10"])
def test_confirmed_optima_are_matched(shared, name):
    with (shared / "reference/split_rebalancing.csv").open() as file:
        known = {row["instance"]: float(row["best_known"]) for row in csv.DictReader(file)}
    problem = bpc.read(shared / f"data/split_rebalancing/{name}.json")
    assert_exact(problem, solve(problem), known[name])


def test_a_large_capacity_in_a_small_graph_is_priced_without_a_table_of_loads():
    ones = 1 - np.eye(3)
    plan = solve(problem_of([30_011, -30_011], ones, ones, 20_000), time_limit=5)
    assert (plan.status, plan.cost) == ("optimal", 5)


def test_the_first_plan_heeds_a_stop_within_a_long_route():
    ones, answers = 1 - np.eye(3), iter([False] * 10)
    heuristic = unsolved(problem_of([500, -500], ones, ones, 1)).translator.moves(0)
    assert heuristic.greedy(lambda: next(answers, True)) is None
    assert [len(tour.legs) for tour in heuristic.greedy(lambda: False)] == [1001]
