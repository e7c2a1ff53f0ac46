from collections import Counter
from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from bpc import Depot, InputError, Plan, RoutingProblem, Stop, Vehicle
from bpc.core.geometry import ROUNDINGS
from bpc.problems.routing.data import ENDS, Tour
from bpc.problems.routing.generator import LAYOUTS, Recipe, generate
from bpc.problems.routing.schedule import describe
from tests.effort import examples


def faults_of_one_route_for_each_stop(problem):
    first = len(problem.depots)
    routes = []
    for stop in range(first, len(problem.places)):
        depot = int(problem.distance[:first, stop].argmin())
        places = (depot, stop) if problem.vehicles[0].ends == "last_stop" else (depot, stop, depot)
        routes.append(describe(problem, Tour(0, places)))
    return problem.check(Plan("feasible", None, None, tuple(routes)))


def kinds(problem, prefix):
    stops = [stop for stop in problem.stops if stop.id.startswith(prefix)]
    return Counter(
        "d" * bool(stop.delivery) + "p" * bool(stop.pickup) + "r" * bool(stop.returns) for stop in stops
    )


@pytest.mark.parametrize(
    ("size", "depots", "each_store", "customers"),
    [(25, 2, 1, (8, 8, 4)), (50, 5, 1, (18, 17, 10)), (100, 8, 2, (35, 35, 20))],
)
def test_the_defaults_have_the_papers_proportions(size, depots, each_store, customers):
    problem = generate(Recipe(stops=size))
    assert len(problem.depots) == depots
    assert kinds(problem, "S") == dict.fromkeys(["d", "p", "r", "pr", "dr"], each_store)
    assert kinds(problem, "C") == dict(zip("dpr", customers, strict=True))
    for stop in problem.stops:
        least, most = (30, 50) if stop.id.startswith("S") else (7, 13)
        assert all(least <= amount <= most for amount in (stop.delivery, stop.pickup, stop.returns) if amount)


@examples(100, quick=15)
@given(
    st.builds(
        Recipe,
        stops=st.integers(1, 120),
        depots=st.sampled_from([None, 1]),
        seed=st.integers(0, 1000),
        ends=st.sampled_from(ENDS),
        rounding=st.sampled_from(ROUNDINGS),
        layout=st.sampled_from(LAYOUTS),
        window_width=st.sampled_from([0, 15, 500]),
    )
)
def test_every_instance_is_feasible(recipe):
    assert faults_of_one_route_for_each_stop(generate(recipe)) == []


@pytest.mark.slow
def test_a_wide_area_with_one_depot_is_feasible():
    assert faults_of_one_route_for_each_stop(generate(Recipe(stops=1500, depots=1))) == []


def test_a_base_gives_positions_and_windows_which_are_extended_only_if_out_of_reach():
    stops = [Stop(str(index), 100 * (index == 3), 0, open=1, close=30, service=4) for index in range(5)]
    base = RoutingProblem([Depot("D", 0, 0, close=50)], stops, [Vehicle("van")], name="line")
    problem = generate(Recipe(stops=4, depots=1, stores=3), base)
    assert problem.name == "line_d1_c4"
    assert problem.depots == (Depot("W1", 25, 0, close=154),)
    assert [(stop.x, stop.open, stop.close) for stop in problem.stops] == [(0, 1, 30)] * 3 + [(100, 1, 75)]
    assert kinds(problem, "S").total() == 3
    assert faults_of_one_route_for_each_stop(problem) == []


def test_only_the_seed_changes_the_places():
    recipe = Recipe(seed=4)
    varied = generate(replace(recipe, capacity=300, ends="start", redistribution=False))
    assert varied.places == generate(recipe).places != generate(replace(recipe, seed=5)).places
    assert (varied.vehicles[0].capacity, varied.vehicles[0].ends, varied.redistribution) == (
        300,
        "start",
        False,
    )
    mixed = generate(replace(recipe, mix=(1, 0, 3)))
    assert kinds(mixed, "C") == {"d": 5, "r": 15}
    assert [(stop.x, stop.open) for stop in mixed.stops] == [(stop.x, stop.open) for stop in varied.stops]


@pytest.mark.parametrize(
    "change",
    [
        {"stops": 0},
        {"stops": 9999},
        {"depots": 26},
        {"capacity": 20},
        {"max_distance": 5},
        {"mix": (0, 0, 0)},
        {"seed": -1},
    ],
)
def test_an_impossible_recipe_is_refused_by_name(change):
    with pytest.raises(InputError, match=f"^{next(iter(change))}: "):
        generate(Recipe(**change))
