"""The data's validation, the checker and the generator."""

import json
from dataclasses import replace
from pathlib import Path

import pytest

import bpc
from bpc import InputError, Plan, Route, Visit
from bpc.problems import problem_from_json
from bpc.problems.crowd_delivery import (
    CrowdDeliveryProblem,
    Customer,
    Depot,
    Driver,
    Dropoff,
    Pickup,
    Task,
    Vehicle,
)
from bpc.problems.crowd_delivery.generator import Recipe, generate

PROBLEM = CrowdDeliveryProblem(
    [Depot("A", 2, 0), Depot("B", 9, 0)],
    [Customer("c", 3, 0, demand=2, due=1, depots=["A"])],
    tasks=[Task("t", Pickup("p", 1, 0), Dropoff("d", 5, 0, due=4), demand=1, revenue=20)],
    vehicles=[Vehicle("van", "A", capacity=2, count=1)],
    drivers=[Driver("k", 0, 0, capacity=3, cost_per_distance=0.5)],
    late_penalty=2,
)


def plan_of(*lines, cost=None):
    routes = [Route(line.split()[0], None, tuple(map(Visit, line.split()[1:]))) for line in lines]
    return Plan("feasible", cost, None, tuple(routes))


def test_a_task_may_straddle_the_depot_and_the_cost_may_be_negative():
    assert PROBLEM.check(plan_of("k k p A c d", cost=2.5 + 2 * (2 + 1) - 20)) == []
    assert "cost -11.5" in PROBLEM.check(plan_of("k k p A c d", cost=-11))[0]


@pytest.mark.parametrize(
    ("lines", "fault"),
    [
        ([], "no routes"),
        (["k k p d"], "'c' is not served"),
        (["k k A c", "van A c A"], "'c' is served 2 times"),
        (["k k A c p d p d"], "'t' is done 2 times"),
        (["k k A c", "k k p d"], "driver 'k' has 2 routes"),
        (["van A c A", "van A p d A"], "vehicle 'van' has 2 routes"),
        (["van A p d c A"], "sum to 3, over capacity 2"),
        (["van A c B"], "must start and end at 'A'"),
        (["van A c A p d A"], "between stops"),
        (["k A c"], "own position"),
        (["k k A c k"], "calls at driver"),
        (["k k A c A"], "ends at depot"),
        (["k k B A c"], "2 depots"),
        (["k k c"], "before any depot"),
        (["k k B c"], "does not stock"),
        (["k k A c d p"], "without an earlier pickup"),
        (["k k p", "van A c d A"], "not dropped off"),
        (["k k A c", "van A A"], "serves no customer"),
        (["bus A c A"], "no vehicle or driver 'bus'"),
        (["van A x A"], "no place 'x'"),
    ],
)
def test_the_checker_names_each_fault(lines, fault):
    assert any(fault in found for found in PROBLEM.check(plan_of(*lines)))


@pytest.mark.parametrize(("key", "true"), [("arrive", 3), ("late", 2), ("load", 0)])
def test_stated_details_must_be_true(key, true):
    def faults(value):
        route = Route("k", None, (Visit("k"), Visit("A"), Visit("c", {key: value})))
        return PROBLEM.check(Plan("feasible", None, None, (route,)))

    assert faults(true) == []
    assert "but would be" in faults(true + 1)[0]
    assert "must be a number" in faults("soon")[0]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"depots": ["A"]', '"depots": ["Z"]', r"customers\[0\].depots\[0\]: 'Z' is not a depot"),
        ('"depots": ["A"]', '"depots": []', r"customers\[0\].depots: must not be empty"),
        ('"depot": "A"', '"depot": "c"', r"vehicles\[0\].depot: 'c' is not a depot"),
        ('"id": "van"', '"id": "k"', r"vehicles\[0\]: the id 'k' is already used by drivers\[0\]"),
        ('"id": "p", "x": 1, "y": 0', '"id": "p"', r"tasks\[0\].pickup: 'p' needs x and y"),
        ('"revenue": 20', '"revenue": -1', r"tasks\[0\].revenue: must be at least 0"),
        ('"revenue"', '"revenu"', "did you mean 'revenue'"),
    ],
)
def test_bad_input_is_named(old, new, message):
    text = json.dumps(PROBLEM.to_json())
    assert problem_from_json(text, "in.json") == PROBLEM
    with pytest.raises(InputError, match=f"in.json: .*{message}"):
        problem_from_json(text.replace(old, new), "in.json")


def test_a_fleet_is_needed():
    with pytest.raises(InputError, match="has neither"):
        replace(PROBLEM, vehicles=(), drivers=())


def test_the_generator_makes_the_example_and_refuses_nonsense():
    assert bpc.read(Path(__file__).parents[4] / "examples" / "crowd_delivery.json") == generate(Recipe())
    with pytest.raises(InputError, match="depots: must be at least 1"):
        generate(Recipe(depots=0))
