import copy
import json
from dataclasses import replace
from importlib.resources import files

import pytest
from hypothesis import given
from hypothesis import strategies as st
from jsonschema import Draft202012Validator

from bpc import InputError, Progress
from bpc.core.documents import plan_from_json
from bpc.io.schemas import instance_schema, plan_schema
from bpc.problems import problem_from_json
from tests.effort import examples
from tests.oracles.routing import routing_problems
from tests.plans import brute_force_plan

INSTANCE = {
    "format": 1,
    "problem": "routing",
    "name": "small",
    "rounding": "none",
    "speed": 1,
    "redistribution": True,
    "depots": [{"id": "D", "close": 50}],
    "stops": [{"id": "A", "x": 1, "y": 2, "delivery": 3}],
    "vehicles": [{"id": "van", "capacity": 9, "count": 2, "depots": ["D"], "ends": "start"}],
    "matrix": {"ids": ["D", "A"], "distance": [[0, 4], [5, 0]]},
}
TEXT = json.dumps(INSTANCE)
PLAN = brute_force_plan(problem_from_json(TEXT, "in.json")).to_json()
INSTANCE_VALIDATOR = Draft202012Validator(instance_schema())
PLAN_VALIDATOR = Draft202012Validator(plan_schema())
ODD_VALUES = [None, True, -1, 0, 2.5, 1e300, 10**400, "", "x", [], [[]], [1], ["x"], {}, {"id": "x"}]


@pytest.mark.parametrize(("name", "schema"), [("instance", instance_schema()), ("plan", plan_schema())])
def test_the_published_schemas_are_those_of_the_reader(name, schema):
    Draft202012Validator.check_schema(schema)
    assert json.loads((files("bpc.io") / f"{name}.schema.json").read_text()) == schema


@examples(40, quick=10)
@given(routing_problems(max_stops=4))
def test_instances_and_plans_survive_a_round_trip_and_fit_the_schemas(problem):
    plan = replace(
        brute_force_plan(problem),
        message="done",
        unservable=("s0",),
        statistics={"nodes": 1},
        history=(Progress(0.5, None, 3.0, 1, 2, "root"),),
    )
    assert problem_from_json(json.dumps(problem.to_json()), "in.json") == problem
    assert plan_from_json(json.dumps(plan.to_json()), "plan.json") == plan
    INSTANCE_VALIDATOR.validate(problem.to_json())
    PLAN_VALIDATOR.validate(plan.to_json())


@pytest.mark.parametrize(
    ("old", "new", "expected"),
    [
        ('"delivery"', '"delivry"', "stops[0]: unknown key 'delivry'; did you mean 'delivery'?"),
        ('"speed"', '"Speed"', "did you mean 'speed'?"),
        ('"delivery": 3', '"delivery": 3, "delivery": 4', "stops[0]: the key 'delivery' is given twice"),
        ('"speed": 1', '"speed": 1, "speed": 2', "the key 'speed' is given twice"),
        ('"delivery": 3', '"delivery": true', "stops[0].delivery: must be a number, not True"),
        ('"delivery": 3', '"delivery": "3"', "must be a number, not '3'"),
        ('"delivery": 3', '"delivery": NaN', "stops[0].delivery: must be a finite number"),
        ('"delivery": 3', '"delivery": 1e999', "stops[0].delivery: must be at most"),
        ('"close": 50', '"close": Infinity', "depots[0].close: must be a finite number"),
        ('"count": 2', '"count": 2.5', "must be a whole number"),
        ('"speed": 1', '"speed": 0', "speed: must be at least"),
        ('"id": "A"', '"id": "D"', "stops[0]: the id 'D' is already used by depots[0]"),
        ('"id": "A"', '"id": "\\ud800"', "not valid Unicode"),
        ('"id": "A", ', "", "stops[0]: the key 'id' is missing"),
        ('"depots": ["D"]', '"depots": ["A"]', "vehicles[0].depots[0]: 'A' is not a depot"),
        ('"start"', '"any depot"', "did you mean 'any_depot'?"),
        ('"routing"', '"ruoting"', "did you mean 'routing'?"),
        ('"format": 1', '"format": 2, "novelty": 1', "format: 2 is newer than this program"),
        ('"format": 1, ', "", "the key 'format' is missing"),
        ('["D", "A"]', '["D", "B"]', "matrix.ids: lacks 'A'"),
        ('["D", "A"]', '["D", "A", "B"]', "matrix.distance: has 2 rows for 3 ids"),
        ("[5, 0]", "[5]", "matrix.distance[1]: must be a list of 2 numbers"),
        ("[5, 0]", "[5, NaN]", "matrix.distance[1][1]: must be a finite number"),
        ("[5, 0]", "[true, 0]", "matrix.distance[1][0]: must be a number"),
        ("[5, 0]", "[5, 0,\n]", "not valid JSON"),
        pytest.param("[5, 0]", "9" * 5000, "too many digits", id="digits"),
        pytest.param("[5, 0]", "[" * 100_000, "nested more than 32 deep", id="nesting"),
        pytest.param('{"id": "D", "close": 50}', "{}," * 10_000 + "{}", "the limit is 10,000", id="size"),
    ],
)
def test_errors_name_the_file_the_path_and_the_cause(old, new, expected):
    with pytest.raises(InputError, match=r"^in\.json: ") as error:
        problem_from_json(TEXT.replace(old, new), "in.json")
    assert expected in str(error.value)


def test_brackets_in_text_are_not_nesting():
    name = '\\"' + "[" * 100
    assert problem_from_json(json.dumps({**INSTANCE, "name": name}), "in.json").name == name


def test_swapped_files_are_recognised():
    with pytest.raises(InputError, match="this is a plan"):
        problem_from_json(json.dumps(PLAN), "in.json")
    with pytest.raises(InputError, match="this is an instance"):
        plan_from_json(TEXT, "plan.json")


def mutations(value):
    """Copies of a document with one value replaced, or one key added or removed."""
    yield from ODD_VALUES
    if isinstance(value, dict):
        yield {**value, "extra": 1}
        yield from ({key: item for key, item in value.items() if key != gone} for gone in value)
    if isinstance(value, dict | list):
        for key in value if isinstance(value, dict) else range(len(value)):
            for changed in mutations(value[key]):
                mutant = copy.copy(value)
                mutant[key] = changed
                yield mutant


@pytest.mark.parametrize(
    ("document", "read", "validator"),
    [(INSTANCE, problem_from_json, INSTANCE_VALIDATOR), (PLAN, plan_from_json, PLAN_VALIDATOR)],
    ids=["instance", "plan"],
)
def test_a_mutant_is_refused_cleanly_or_fits_the_schema(document, read, validator):
    problem = problem_from_json(TEXT, "in.json")
    accepted = 0
    for mutant in mutations(document):
        try:
            result = read(json.dumps(mutant), "in.json")
        except InputError:
            continue
        accepted += 1
        validator.validate(mutant)
        if read is plan_from_json:
            assert all(isinstance(fault, str) for fault in problem.check(result))
    assert accepted > 20


@given(st.integers(0, len(TEXT) - 1), st.text('[]{}",:\\0e-\x00é', max_size=4))
def test_cut_off_text_is_refused(length, tail):
    with pytest.raises(InputError):
        problem_from_json(TEXT[:length] + tail.rstrip("}"), "in.json")
