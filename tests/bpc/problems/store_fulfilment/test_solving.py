import json
from dataclasses import replace
from math import inf

import pytest
from hypothesis import given

import bpc
from bpc.core.documents import plan_from_json
from bpc.core.plan import Plan, Route, Visit
from bpc.problems.store_fulfilment import Order, Return, Store, StoreFulfilmentProblem, Vehicle, Warehouse
from bpc.problems.store_fulfilment.generator import Recipe, generate
from tests.effort import examples
from tests.oracles.store_fulfilment import bare_plan, optimum, problems

HEURISTICS = ("greedy", "local_search")


def solve(problem, **options):
    return bpc.solve(problem, **{"threads": 1, "backend": "cpu", "lp": "highs", **options})


def on_a_line(stores, orders=(), returns=(), vehicles=None, **options):
    return StoreFulfilmentProblem(
        Warehouse("w", 0, 0),
        [Store(f"s{at}", 1 + at, 0, *amounts) for at, amounts in enumerate(stores)],
        [Order(f"o{at}", 5 + at, 0, quantity) for at, quantity in enumerate(orders)],
        [Return(f"r{at}", 9 + at, 0, quantity) for at, quantity in enumerate(returns)],
        vehicles=vehicles or [Vehicle("van", 10)],
        **options,
    )


@pytest.mark.parametrize("number", range(1, 9))
def test_the_shared_cases(shared, number):
    problem = bpc.read(shared / f"cases/store_fulfilment_0{number}.json")
    text = (shared / f"cases/store_fulfilment_0{number}.expected.json").read_text()
    expected, plan = json.loads(text), solve(problem)
    assert plan.status == expected["status"]
    if plan.status == "optimal":
        assert plan.cost == pytest.approx(expected["cost"], rel=1e-6)
        assert problem.check(plan_from_json(text, "expected")) == []
        assert problem.check(plan_from_json(json.dumps(plan.to_json()), "ours")) == []


@pytest.mark.parametrize(
    "without",
    [
        (),
        HEURISTICS,
        (*HEURISTICS, "flow_bound", "lazy_loads"),
        (
            *HEURISTICS,
            "flow_bound",
            "enumeration",
            "diving",
            "recovery",
            "shortlist",
            "regions",
            "subset_row_cuts",
        ),
    ],
)
@examples(40, quick=6)
@given(problem=problems())
def test_the_search_agrees_with_brute_force(without, problem):
    best, plan = optimum(problem), solve(problem, without=without)
    assert plan.status == ("optimal" if best < inf else "infeasible"), plan.message
    if best < inf:
        assert plan.cost == pytest.approx(best, rel=1e-6)
        assert problem.check(plan) == []


def test_a_route_that_only_works_with_sharing_is_refused():
    # Passing two stores is cheap, and their stock of 6 would cover the orders; but each can give only 2.
    problem = on_a_line([(1, 3), (1, 3), (1, 3)], [2, 2, 2])
    problem = replace(problem, stores=[*problem.stores[:2], replace(problem.stores[2], x=7, y=3)])
    whole, split = (solve(replace(problem, stock_sharing=on), without=HEURISTICS) for on in (False, True))
    assert (whole.status, whole.cost) == ("optimal", pytest.approx(optimum(problem)))
    assert split.cost < whole.cost - 0.1
    sources = [visit.details.get("supplied_by") for route in whole.routes for visit in route.visits]
    assert sorted(name for each in sources if each for name in each) == ["s0", "s1", "s2"]


def test_pricing_alone_proves_what_the_flow_bound_proves():
    problem = generate(Recipe(stores=3, orders=6, stock="tight", capacity=100, seed=2))
    quick, priced = solve(problem), solve(problem, without=["flow_bound"])
    assert (priced.status, priced.cost) == ("optimal", pytest.approx(quick.cost))
    assert priced.statistics["pricing_calls"] > 0
    assert solve(problem, start=quick, without=HEURISTICS).cost == pytest.approx(quick.cost)


@pytest.mark.parametrize("sharing", [False, True])
def test_decimal_quantities_may_fill_stock_and_vehicle_exactly(sharing):
    problem = on_a_line(
        [(0.1, 0.3), (0.2, 0)], [0.1, 0.2], [], [Vehicle("van", 0.3, 1)], stock_sharing=sharing
    )
    assert solve(problem).status == solve(problem, without=HEURISTICS).status == "optimal"


@pytest.mark.parametrize(
    ("problem", "named", "words"),
    [
        (on_a_line([(1, 4), (1, 4)], [5, 1]), ("o0",), "any one store has is 4"),
        (on_a_line([(1, 4), (1, 4)], [1, 9], stock_sharing=True), ("o1",), "together have is 8"),
        (on_a_line([], [1]), ("o0",), "no route can serve o0"),
        (on_a_line([(11, 4), (1, 4)], [], [12]), ("s0", "r0"), "largest vehicle carries 10"),
        (on_a_line([(1, 4)], [3, 3]), (), "orders sum to 6, but the stock only to 4"),
        (on_a_line([(1, 3), (1, 3)], [2, 2, 2]), (), "cannot be divided whole"),
        (on_a_line([(6, 0)] * 3, vehicles=[Vehicle("van", 10, 2)]), (), "need 3 vehicles"),
        (on_a_line([(6, 3), (6, 3)], [5], stock_sharing=True), ("o0",), "no route can serve o0"),
    ],
)
def test_what_is_impossible_is_named(problem, named, words):
    plan = solve(problem)
    assert (plan.status, plan.unservable) == ("infeasible", named)
    assert words in plan.message


def test_with_nothing_to_visit_the_plan_is_empty():
    plan = solve(on_a_line([]))
    assert (plan.status, plan.cost, plan.routes) == ("optimal", 0, ())


@pytest.mark.parametrize("sharing", [False, True])
def test_a_vast_load_excuses_nothing_on_another_route(sharing):
    vehicles = [Vehicle("ship"), Vehicle("van", 2)]
    problem = on_a_line([(1e10, 5)], [3], [3], vehicles, stock_sharing=sharing)
    assert problem.check(bare_plan(problem, [(0, (1,)), (0, (2,)), (1, (3,))])) == [
        "route 2: the stock runs out at order 'o0', and is 3 short in all",
        "route 3: its load is 3 or more on leaving 'r0', over capacity 2",
    ]


def test_a_negligible_order_needs_no_store():
    problem = on_a_line([], [1e-12], [5], stock_sharing=True)
    assert problem.check(bare_plan(problem, [(0, (1, 2))])) == []


@pytest.mark.parametrize("sharing", [False, True])
def test_a_start_may_be_as_inexact_as_the_checker_allows(sharing):
    problem = on_a_line([(0, 2), (0, 2)], [0.6666666667] * 3, stock_sharing=sharing)
    plan = solve(problem, start=bare_plan(problem, [(0, (1, 3, 4, 5)), (0, (2,))]))
    assert (plan.status, plan.cost, plan.statistics["plans_from_start"]) == ("optimal", 14, 1)


def test_a_start_keeps_the_supply_that_it_states():
    # A search would take from the later store first.
    problem = on_a_line([(0, 3), (0, 3)], [2, 3])
    supplies = [{"supplied_by": {"s1": 2}}, {"supplied_by": {"s0": 3}}]
    visits = (*map(Visit, ("w", "s0", "s1")), *map(Visit, ("o0", "o1"), supplies), Visit("w"))
    plan = solve(problem, start=Plan("feasible", None, None, (Route("van", None, visits),)))
    assert [visit.details["supplied_by"] for visit in plan.routes[0].visits[3:5]] == [{"s1": 2}, {"s0": 3}]
