"""The format, the checker and the generator."""

import copy
import json
import re
from dataclasses import replace
from pathlib import Path

import pytest
from hypothesis import given, settings

import bpc
from bpc.core.documents import plan_from_json
from bpc.problems import problem_from_json
from bpc.problems.express_backhaul.generator import Recipe, generate
from tests.bpc.io.test_json_format import INSTANCE_VALIDATOR
from tests.oracles.express_backhaul import problems

PAGE = (Path(__file__).resolve().parents[4] / "docs/problems/express_backhaul.md").read_text()
INSTANCE, PLAN = map(json.loads, re.findall(r"```json\n(.*?)```", PAGE, re.DOTALL))


def changed(document, changes):
    document = copy.deepcopy(document)
    for path, value in changes.items():
        *parents, last = (int(key) if key.isdigit() else key for key in path.split("."))
        target = document
        for key in parents:
            target = target[key]
        target[last] = value
    return json.dumps(document)


def faults(instance_changes, plan_changes):
    problem = problem_from_json(changed(INSTANCE, instance_changes), "in.json")
    return problem.check(plan_from_json(changed(PLAN, plan_changes), "plan.json"))


def test_the_documented_plan_is_the_optimum_of_the_documented_instance():
    assert faults({}, {}) == []
    plan = bpc.solve(problem_from_json(json.dumps(INSTANCE), "in.json"), threads=1)
    assert plan.cost == pytest.approx(PLAN["cost"])


@settings(max_examples=10)
@given(problems())
def test_instances_survive_a_round_trip_and_fit_the_schema(problem):
    INSTANCE_VALIDATOR.validate(problem.to_json())
    assert problem_from_json(json.dumps(problem.to_json()), "in.json") == problem


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"tasks.0.hub": "Nort"}, "tasks[0].hub: 'Nort' is not a hub; did you mean 'north'?"),
        ({"tasks.0.kind": "deliver"}, "tasks[0].kind: 'deliver' is not known"),
        ({"tasks.0.ready": 1.5}, "tasks[0].ready: must be a whole number"),
        ({"tasks.0.deadline": 5}, "tasks[0]: 'd1' is due at 5, before it is ready at 10"),
        ({"tasks.0.id": "north"}, "tasks[0]: the id 'north' is already used by hubs[0]"),
        ({"discount": 30}, "discount: must be at most 1"),
        ({"max_wait": -1}, "max_wait: must be at least 0"),
        ({"gateway.dock": 1}, "gateway: unknown key 'dock'; did you mean 'docks'?"),
        ({"road_limits.0.from": None}, "road_limits[0]: the key 'from' is missing"),
        ({"road_limits.0.to": "west"}, "road_limits[0].to: 'west' is not the gateway or a hub"),
        ({"road_limits.0.to": "G"}, "road_limits[0]: the road leads from 'G' to itself"),
        ({"road_limits.0.start": 999}, "road_limits[0]: it ends at"),
        (
            {"matrix": {"ids": ["G", "north", "east"], "distance": [[1] * 3] * 3, "time": [[1, 2.5, 1]] * 3}},
            "matrix.time[0][1]: must be a whole number",
        ),
    ],
)
def test_bad_input_is_named(changes, message):
    with pytest.raises(bpc.InputError, match=re.escape(f"in.json: {message}")):
        problem_from_json(changed(INSTANCE, changes), "in.json")


@pytest.mark.parametrize(
    ("instance", "plan", "fault"),
    [
        ({"max_wait": 9}, {}, "it waits 10 at 'north', over max_wait 9"),
        ({"vehicles.0.hub_handling": 6}, {}, "it stays 5 at 'east', and handling takes 6"),
        ({"vehicles.0.capacity": 799}, {}, "its delivery tasks weigh 800, over the capacity 799"),
        ({"vehicles.0.count": 1}, {}, "vehicle 'van' has 2 routes, over its count 1"),
        ({"hubs.0.max_capacity": 999}, {}, "'north' takes no vehicle as large as 'van'"),
        ({"tasks.0.ready": 11, "tasks.0.deadline": 41}, {}, "'d1' leaves at 10, before it is ready at 11"),
        ({"tasks.1.ready": 56}, {}, "'p1' leaves at 55, before it is ready at 56"),
        ({"tasks.1.deadline": 84}, {}, "'p1' arrives at 85, but is due at 84"),
        ({"tasks.2.deadline": 69}, {}, "'d2' arrives at 70, but is due at 69"),
        ({"road_limits.0.end": 31}, {}, "the road from 'G' to 'east' is closed to 'van' from 0 to 31"),
        ({"speed": 2}, {}, "the road from 'G' to 'east' takes 20, not 40"),
        ({"discount": 0}, {}, "it states a cost of 84, but costs 120"),
        (
            {"vehicles.0.gateway_handling": 0},
            {"routes.1.visits.0.arrive": 9},
            "at time 9 it holds routes 1, 2",
        ),
        ({}, {"routes.0.visits.1.leave": 45}, "are one stay, but state different times"),
        ({}, {"routes.0.visits.1.load": 3}, "it leaves 'd1' with a load of 0, not 3"),
        ({}, {"routes.0.visits.1.hub": "east"}, "'d1' is at 'north', not at 'east'"),
        ({}, {"routes.0.visits.1.arrive": "noon"}, "must be a whole time from 0 up, not 'noon'"),
        ({}, {"routes.1.visits.1": {"id": "d2"}}, "'d2' does not state 'arrive'"),
        ({}, {"routes.1.visits.1.id": "east"}, "'east' is neither a task nor the gateway"),
        ({}, {"routes.1.visits.1.id": "p1"}, "none of the four shapes"),
        (
            {},
            {"routes.1.visits": [{"id": "p1"}, {"id": "G"}, {"id": "d2"}]},
            "not end at the hub of its first",
        ),
        ({}, {"routes.1.visits.1.id": "d1"}, "task 'd1' is served 2 times"),
        ({}, {"routes.1.visits.1.id": "d1"}, "task 'd2' is not served"),
        ({}, {"routes.1.vehicle": "bus"}, "the problem has no vehicle 'bus'"),
        ({}, {"cost": 1}, "the plan states a cost of 1"),
    ],
)
def test_the_checker_finds_each_fault(instance, plan, fault):
    assert any(fault in found for found in faults(instance, plan))


@pytest.mark.parametrize("seed", range(3))
def test_generated_instances_are_feasible_even_with_one_dock_and_no_waiting(seed):
    recipe = Recipe(hubs=12, waves=1, gateway_docks=1, max_wait=0, seed=seed)
    assert generate(recipe) == generate(recipe) != replace(generate(recipe), tasks=generate(Recipe()).tasks)
    assert bpc.solve(generate(recipe), threads=1, gap=0.5).routes


def test_the_generator_refuses_a_gateway_without_docks():
    with pytest.raises(bpc.InputError, match="gateway_docks: must be at least 1"):
        generate(Recipe(gateway_docks=0))
