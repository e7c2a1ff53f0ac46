"""Input, plans and the command line."""

import json
from pathlib import Path

import pytest

import bpc
from bench.studies import store_fulfilment as studies
from bpc.cli.main import main
from bpc.core.documents import plan_from_json
from bpc.problems import problem_from_json
from bpc.problems.store_fulfilment.generator import Recipe, generate

EXAMPLE = Path(__file__).resolve().parents[4] / "examples" / "store_fulfilment.json"
INSTANCE = {
    "format": 1,
    "problem": "store_fulfilment",
    "warehouse": {"id": "w", "x": 0, "y": 0},
    "stores": [
        {"id": "a", "x": 1, "y": 0, "replenishment": 2, "stock": 4},
        {"id": "b", "x": 2, "y": 0, "replenishment": 3, "stock": 4},
    ],
    "orders": [{"id": "o", "x": 3, "y": 0, "quantity": 4}],
    "returns": [{"id": "r", "x": 4, "y": 0, "quantity": 1}],
    "vehicles": [{"id": "van", "capacity": 6, "count": 1}],
}


def read(**changes):
    return problem_from_json(json.dumps(INSTANCE | changes), "in.json")


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"warehouse": None}, "'warehouse' is missing"),
        ({"stock_shareing": True}, "did you mean 'stock_sharing'"),
        ({"stock_sharing": "yes"}, "stock_sharing: must be true or false"),
        (
            {"orders": [{"id": "o", "x": 0, "y": 0, "quantity": -1}]},
            r"orders\[0\].quantity: must be at least 0",
        ),
        (
            {"returns": [{"id": "a", "x": 0, "y": 0}]},
            r"returns\[0\]: the id 'a' is already used by stores\[0\]",
        ),
        ({"stores": [{"id": "a"}]}, "needs x and y"),
        ({"vehicles": [{"id": "v"}, {"id": "v"}]}, r"vehicles\[1\]: the id 'v'"),
        ({"matrix": {"ids": ["w"], "distance": [[0]]}}, "lacks 'a'"),
    ],
)
def test_bad_input_is_refused_with_its_place(changes, message):
    with pytest.raises(bpc.InputError, match=f"in.json: .*{message}"):
        read(**changes)


@pytest.mark.parametrize(
    ("route", "details", "fault"),
    [
        ("waborw", {}, None),
        ("waborw", {"o": {"supplied_by": {"b": 4}}, "b": {"collect": 4, "load": 4}}, None),
        ("waborw", {"o": {"supplied_by": {"a": 4}}}, "load is 7 or more on leaving 'a'"),
        ("waborw", {"o": {"supplied_by": {"a": 1, "b": 3}}}, "stock_sharing is off"),
        ("waborw", {"o": {"supplied_by": {"b": 3}}}, "is supplied with 3"),
        ("waborw", {"o": {"supplied_by": "b"}}, "must be an object"),
        ("waborw", {"r": {"supplied_by": {}}}, "is not an order"),
        ("wboarw", {"o": {"supplied_by": {"a": 4}}}, "no earlier store"),
        ("waborw", {"o": {"supplied_by": {"b": 4}}, "b": {"load": 5}}, "is 5, but would be 4"),
        ("waborw", {"b": {"load": 9}}, "over the limit 6"),
        ("waborw", {"b": {"load": "full"}}, "must be a number"),
        ("woabrw", {}, "runs out at order 'o'"),
        ("wabow", {}, "return 'r' is not visited"),
        ("waborrw", {}, "visited 2 times"),
        ("wabowrw", {}, "not in between"),
        ("wabxorw", {}, "no place 'x'"),
        ("wabow wrw", {}, "over its count 1"),
    ],
)
def test_the_checker_names_each_fault(route, details, fault):
    routes = [
        {"vehicle": "van", "visits": [{"id": name, **details.get(name, {})} for name in names]}
        for names in route.split()
    ]
    faults = read().check(plan_from_json(json.dumps({"routes": routes}), "plan.json"))
    assert fault in " ".join(faults) if fault else faults == []


def test_a_false_cost_or_bound_is_a_fault():
    routes = [{"vehicle": "van", "cost": 7, "visits": [{"id": name} for name in "waborw"]}]
    plan = plan_from_json(json.dumps({"cost": 9, "lower_bound": 8.5, "routes": routes}), "plan.json")
    assert len(read().check(plan)) == 3


def test_the_example_is_generated_solved_drawn_and_checked(tmp_path, capsys):
    assert main(["generate", "store_fulfilment"]) == 0
    assert capsys.readouterr().out == EXAMPLE.read_text()
    assert bpc.read(EXAMPLE) == generate(Recipe())
    plan, picture = str(tmp_path / "plan.json"), tmp_path / "plan.png"
    assert main(["solve", str(EXAMPLE), "--threads", "1", "--output", plan, "--plot", str(picture)]) == 0
    table = capsys.readouterr().out
    assert all(word in table for word in ("supplied_by", "S1: ", "optimal"))
    assert picture.read_bytes().startswith(b"\x89PNG")
    assert main(["check", str(EXAMPLE), plan]) == 0


@pytest.mark.parametrize("recipe", [Recipe(stores=0), Recipe(capacity=5), Recipe(1, 500), Recipe(seed=-1)])
def test_the_generator_refuses_what_it_cannot_make_feasible(recipe):
    with pytest.raises(bpc.InputError):
        generate(recipe)


def test_the_studies_on_a_line(tmp_path):
    (folder := tmp_path / "data" / "store_fulfilment").mkdir(parents=True)
    (folder / "line.json").write_text(json.dumps(INSTANCE))
    assert [(row["fleets"], row["cost"]) for row in studies.fleet_rows(tmp_path, 60)] == [
        (1, 8),
        (2, 14),
        (3, 18),
    ]
    costs = {(row["stock"], row["sharing"]): row.get("cost") for row in studies.stock_rows(tmp_path, 60)}
    assert (costs["1.2", "no"], costs["1.2", "yes"], costs["ample", "no"]) == (None, 8, 8)
