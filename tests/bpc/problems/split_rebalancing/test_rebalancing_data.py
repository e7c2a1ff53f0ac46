import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import bpc
from bpc.cli.main import main
from bpc.core.plan import Plan, Route, Visit
from bpc.problems import problem_from_json
from bpc.problems.split_rebalancing.generator import Recipe, generate
from tests.oracles.split_rebalancing import problem_of

EXAMPLE = Path(__file__).resolve().parents[4] / "examples/split_rebalancing.json"
PROBLEM = problem_of([6, -4, -2, 0], np.ones((5, 5)), np.ones((5, 5)), 4, count=2, max_duration=4)
GOOD = ["depot s1:4 s2:-4 depot", "depot s1:2 s3:-2 depot"]


def plan_of(routes):
    def visit(name, _, quantity):
        return Visit(name, {"quantity": json.loads(quantity)} if quantity else {})

    visits = [tuple(visit(*word.partition(":")) for word in route.split()) for route in routes]
    return Plan("feasible", None, None, tuple(Route("truck", None, each) for each in visits))


def test_a_plan_needs_only_its_quantities():
    assert PROBLEM.check(plan_of(GOOD)) == []
    assert "cost of 5, but its routes cost 6" in PROBLEM.check(replace(plan_of(GOOD), cost=5))[0]


@pytest.mark.parametrize(
    ("routes", "fault"),
    [
        (GOOD[:1], "at 's1' sum to 4, but its surplus is 6"),
        ([*GOOD, "depot s4 depot"], "3 routes, over its count 2"),
        (["depot s1:6 s2:-4 s3:-2 depot"], "load on leaving 's1' is 6"),
        (["depot s2:-4 s1:4 depot"], "load on leaving 's2' is -4"),
        (["depot s1:4 s3:-2 depot"], "with 2 aboard"),
        (["depot s1:4 s2:-4 s1:2 s3:-2 depot"], "takes 5, over max_duration 4"),
        (["depot s1:4 s4:-4 depot"], "drops 4 at 's4', which has no deficit"),
        (["depot:4 s2:-4 depot"], "collects 4 at 'depot', which has no surplus"),
        (["depot s1:1.5 s2:-1.5 depot"], "is not whole"),
        (["depot s1:4 depot s2:-4 depot"], "calls at the depot"),
        (["s1:4 s2:-4 depot"], "must run from the depot"),
        (["depot s9 depot"], "no place 's9'"),
        (['depot s1:"4" s2:-4 depot'], "must be a number"),
    ],
)
def test_the_checker_names_each_fault(routes, fault):
    assert any(fault in each for each in PROBLEM.check(plan_of(routes)))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"stations": [{"id": "a", "x": 0, "y": 0, "surplu": 1}]}, "did you mean 'surplus'"),
        ({"stations": [{"id": "depot", "x": 0, "y": 0}]}, "already used by depot"),
        ({"stations": [{"id": "a"}]}, "needs x and y"),
        ({"stations": [{"id": "a", "x": 0, "y": 0, "surplus": 1e9}]}, "same unit"),
        ({"vehicles": [{"id": "a"}, {"id": "b"}]}, "vehicles: has 2 entries, and the limit is 1"),
        ({"vehicles": [{"id": "a", "capacity": -1}]}, r"vehicles\[0\].capacity: must be at least 0"),
        ({"depot": None}, "'depot' is missing"),
    ],
)
def test_bad_input_is_refused(change, message):
    with pytest.raises(bpc.InputError, match=message):
        problem_from_json(json.dumps(generate(Recipe()).to_json() | change), "bad.json")


def test_the_example_is_the_generators_default():
    assert bpc.read(EXAMPLE) == generate(Recipe())
    assert sum(station.surplus for station in generate(Recipe()).stations) == 0
    with pytest.raises(bpc.InputError, match="max_duration: must be at least"):
        generate(Recipe(max_duration=100))


@pytest.mark.slow
def test_the_commands_generate_solve_draw_and_check(tmp_path, capsys):
    instance, plan, picture = (str(tmp_path / name) for name in ("in.json", "plan.json", "plan.png"))
    assert main(["generate", "split_rebalancing", "--stations", "5", "--output", instance]) == 0
    assert main(["solve", instance, "--threads", "1", "--output", plan, "--plot", picture]) == 0
    assert "quantity" in capsys.readouterr().out
    assert Path(picture).stat().st_size > 0
    assert main(["check", instance, plan]) == 0
