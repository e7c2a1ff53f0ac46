import csv
import io
from dataclasses import replace

import pytest

from bpc import Depot, InputError, Plan, RoutingProblem, Stop, Vehicle, read, read_plan
from bpc.io.plan_formats import plan_to_csv, plan_to_sol
from bpc.problems.routing.data import Tour
from bpc.problems.routing.schedule import describe, tours_of
from tests.bpc.io.samples import SOLUTION, VRPLIB, write

# On a line: depots at 0 and 100, and stops at 10, 20 and 90.
DEPOTS = [Depot("west", 0, 0), Depot("east", 100, 0)]
STOPS = [Stop("a", 10, 0, delivery=1), Stop("b", 20, 0, delivery=8), Stop("c", 90, 0, delivery=1)]
MIXED = RoutingProblem(DEPOTS, STOPS, [Vehicle("bike", 2, 1), Vehicle("van", 10, 2, cost_per_distance=3)])


def plan_of(problem, *tours):
    routes = tuple(describe(problem, Tour(vehicle, places)) for vehicle, places in tours)
    return Plan("feasible", sum(route.cost for route in routes), None, routes, problem=problem)


def test_csv_has_a_row_for_each_visit_and_keeps_text_as_text():
    stops = [Stop("=A1", 3, 4, delivery=2), Stop('-1,"x"\ny', 3, 4)]
    plan = plan_of(RoutingProblem(DEPOTS, stops, [Vehicle("@van")]), (0, (0, 2, 3, 0)))
    rows = list(csv.DictReader(io.StringIO(plan_to_csv(plan).removeprefix("\ufeff"))))
    assert [row["id"] for row in rows] == ["west", "'=A1", '\'-1,"x"\ny', "west"]
    assert list(rows[0].values()) == ["1", "'@van", "0", "west", "", "", "0", "2", "", "10", "10", "10", "0"]
    assert [row["arrive"] for row in rows] == ["", "5", "5", "10"]


def test_sol_keeps_choices_that_are_not_the_cheapest(tmp_path):
    import vrplib

    plan = plan_of(MIXED, (1, (1, 2, 3, 1)), (1, (0, 4, 0)))
    path = write(tmp_path, plan_to_sol(plan))
    assert tours_of(MIXED, read_plan(path, MIXED)) == tours_of(MIXED, plan)
    theirs = vrplib.read_solution(path)
    assert (theirs["routes"], theirs["cost"]) == ([[2, 3], [4]], plan.cost)


@pytest.mark.parametrize(
    "text",
    [
        SOLUTION,
        "route 1: 0 1 2 0\nROUTE 2: 0, 3, 0\nRoute 3:\nCost: 30.0\nTime 4",
        "Route #1: 2 3\nRoute #2: 4",
    ],
    ids=["standard", "with depots", "node numbers"],
)
def test_other_solvers_files(tmp_path, text):
    problem = read(write(tmp_path, VRPLIB))
    plan = read_plan(write(tmp_path, text), problem)
    assert tours_of(problem, plan) == [Tour(0, (0, 1, 2, 0)), Tour(0, (0, 3, 0))]
    assert (plan.cost, problem.check(plan)) == (30, [])


@pytest.mark.parametrize(
    ("text", "fault"),
    [
        (SOLUTION.replace("30", "31"), "states a cost of 31"),
        ("Route #1: 1 2", "stop '4' is not visited"),
        ("Route #1: 2 3", "stop '2' is not visited"),
        ("Route #1: 1 2 3", "over capacity"),
    ],
)
def test_a_wrong_solution_reads_and_fails_its_check(tmp_path, text, fault):
    problem = read(write(tmp_path, VRPLIB))
    assert fault in " ".join(problem.check(read_plan(write(tmp_path, text), problem)))


def test_a_cost_may_be_rounded_to_its_printed_digits(tmp_path):
    problem = read(write(tmp_path, VRPLIB), rounding="none")
    assert not problem.check(read_plan(write(tmp_path, SOLUTION.replace("30", "30.02")), problem))
    assert problem.check(read_plan(write(tmp_path, SOLUTION.replace("30", "30.01")), problem))


def test_vehicles_and_depots_are_chosen_within_the_fleet(tmp_path):
    plan = read_plan(write(tmp_path, "Route #1: 1 2\nRoute #2: 3"), MIXED)
    assert tours_of(MIXED, plan) == [Tour(1, (0, 2, 3, 0)), Tour(0, (1, 4, 1))]
    plan = read_plan(write(tmp_path, "Route #1: 2\nRoute #2: 3\nRoute #3: 4"), MIXED)
    assert (plan.cost, MIXED.check(plan)) == (200, [])
    small = replace(MIXED, vehicles=[Vehicle("van", 10, 1)])
    assert "has 2 routes" in small.check(read_plan(write(tmp_path, "Route #1: 2 3\nRoute #2: 4"), small))[0]


def test_a_line_for_every_vehicle_may_follow_the_fleet(tmp_path):
    plan = read_plan(write(tmp_path, "Route #1:\nRoute #2: 2 3\nRoute #3: 4\nCost: 180"), MIXED)
    assert ([route.vehicle for route in plan.routes], MIXED.check(plan)) == (["van", "van"], [])


@pytest.mark.parametrize(
    ("text", "problem", "cause"),
    [
        ("Route #1: 2 3\nRoute #2: 4\nCost 999", MIXED, "ambiguous: .* costs 140, not the stated 999"),
        ("Route #1: 2 3 4 77", MIXED, "line 1: there is no stop 77"),
        ("Route #1: 2 3 4\nTypes: 5", MIXED, "line 2: expected 1 numbers"),
        (SOLUTION, None, "only be read together with its routing problem"),
        ("hello", MIXED, "not a plan"),
    ],
    ids=["ambiguous", "stop", "types", "no problem", "prose"],
)
def test_refusals(tmp_path, text, problem, cause):
    with pytest.raises(InputError, match=cause):
        read_plan(write(tmp_path, text), problem)
