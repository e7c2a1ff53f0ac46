import itertools
import math
import random

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bpc.core.plan import Plan
from bpc.problems.routing.data import Depot, RoutingProblem, Stop, Tour, Vehicle
from bpc.problems.routing.local_search import LocalSearch
from bpc.problems.routing.ruin_recreate import build
from bpc.problems.routing.ruin_recreate.greedy import insert_and_reprice
from bpc.problems.routing.ruin_recreate.layout import NONE
from bpc.problems.routing.ruin_recreate.recreate import price_solo_routes
from bpc.problems.routing.schedule import describe
from tests.effort import examples
from tests.oracles.routing import best_tours, feasible_tours, routing_problems


def never():
    return False


def checked_cost(problem, tours):
    routes = tuple(describe(problem, tour) for tour in tours)
    cost = sum(route.cost for route in routes)
    assert problem.check(Plan("feasible", cost, None, routes)) == []
    return cost


def town(stops, **vehicle):
    draw = random.Random(stops).randint
    depots = [Depot(f"d{index}", draw(0, 100), draw(0, 100), close=1000) for index in range(3)]
    places = [
        Stop(
            f"s{index}", draw(0, 100), draw(0, 100), draw(0, 9), draw(0, 6), draw(0, 3), early, early + 200, 5
        )
        for index, early in enumerate([draw(0, 600) for _ in range(stops)])
    ]
    fields = {"capacity": 40, "fixed_cost": 50, "max_distance": 250, "ends": "any_depot", **vehicle}
    return RoutingProblem(depots, places, [Vehicle("van", **fields)])


@examples(300, quick=60)
@given(routing_problems(max_stops=5), st.randoms(use_true_random=True))
def test_insertion_prices_agree_with_brute_force(problem, chance):
    feasible, first, stops = feasible_tours(problem), len(problem.depots), len(problem.stops)
    model = build.build_model(problem)
    price_solo_routes(model)
    solo = np.full(model.access.shape, np.inf)
    for tour, cost in feasible.items():
        served = [place - first for place in tour.places if place >= first]
        if len(served) == 1:
            solo[tour.vehicle, served[0]] = min(solo[tour.vehicle, served[0]], cost)
    np.testing.assert_allclose(model.access["solo_cost"], solo)

    kind = chance.randrange(len(problem.vehicles))
    vehicle = problem.vehicles[kind]
    solution, work = build.empty_solution(model), build.new_workspace(stops, np.zeros(1, np.int64))
    costs, opening = solo[kind].copy(), kind
    while vehicle.count != 0 and np.isfinite(costs).any():
        stop = int(chance.choice(np.flatnonzero(np.isfinite(costs))))
        insert_and_reprice(model, solution, work, stop, 0, opening, costs)
        opening = NONE
        node, places = solution.routes[0]["head"], []
        for _ in range(solution.routes[0]["size"] + 1 + (vehicle.ends != "last_stop")):
            places.append(int(solution.nodes[node]["place"]))
            node = solution.nodes[node]["next"]
        own_cost = feasible[Tour(kind, tuple(places))]
        for other, access in enumerate(model.access[kind]):
            new, last = first + other, len(places) - (vehicle.ends != "last_stop")
            options = [(*places[:at], new, *places[at:]) for at in range(1, last + 1)]
            if vehicle.ends != "start":
                options.append((access["nearest_start"], new, *places[1:]))
            if vehicle.ends == "any_depot":
                options.append((*places[:-1], new, access["nearest_end"]))
            cheapest = min(feasible.get(Tour(kind, option), math.inf) for option in options)
            assert own_cost + costs[other] == pytest.approx(cheapest)


@examples(200, quick=25)
@given(routing_problems(), st.randoms(use_true_random=True))
def test_every_plan_passes_the_checker_whatever_the_start(problem, chance):
    places = range(len(problem.places))
    junk = [
        Tour(chance.randrange(len(problem.vehicles)), tuple(chance.choices(places, k=chance.randint(1, 7))))
        for _ in range(3)
    ]
    search, feasible = LocalSearch(problem, 0), feasible_tours(problem)
    best = best_tours(problem, feasible)
    plans = [search.greedy(never), search.improve(None, 300, never), search.improve(junk, 40, never)]
    for tours in plans:
        if tours is not None:
            assert checked_cost(problem, tours) >= best[0] * (1 - 1e-9)
    elite = search.elite_tours(1000)
    assert len(set(elite)) == len(elite)
    assert {tour for tours in plans for tour in tours or ()} <= set(elite) <= set(feasible)


@pytest.mark.slow
def test_tiny_problems_are_nearly_always_solved_exactly():
    exact = []

    @settings(max_examples=150)
    @given(routing_problems(max_stops=5))
    def attempt(problem):
        if (best := best_tours(problem)) is not None:
            search = LocalSearch(problem, 0)
            tours = search.improve(None, 1000, never)
            exact.append(tours is not None and checked_cost(problem, tours) <= best[0] * (1 + 1e-9))
            assert checked_cost(problem, search.improve(list(best[1]), 50, never)) == pytest.approx(best[0])

    attempt()
    assert np.mean(exact) >= 0.93


def test_greedy_makes_the_cheapest_insertion_of_all():
    # In file order "far" would share a route with "mid"; the cheapest insertion gives "mid" to "near".
    stops = [Stop("far", 9, 0, 1), Stop("mid", 5, 0, 1), Stop("near", 1, 0, 1)]
    problem = RoutingProblem([Depot("d", 0, 0)], stops, [Vehicle("v", capacity=2, fixed_cost=3)])
    assert [set(tour.places) for tour in LocalSearch(problem, 0).greedy(never)] == [{0, 2, 3}, {0, 1}]


def test_a_seed_fixes_the_result_however_the_run_is_sliced(monkeypatch):
    problem = town(40)
    expected = LocalSearch(problem, 7).improve(None, 3000, never)
    monkeypatch.setattr("bpc.heuristics.annealing._SLICE_SECONDS", 0.0)
    assert LocalSearch(problem, 7).improve(None, 3000, never) == expected


def test_scaling_costs_changes_nothing():
    scaled = town(40, fixed_cost=50 * 2.0**-20, cost_per_distance=2.0**-20)
    assert LocalSearch(scaled, 1).improve(None, 3000, never) == LocalSearch(town(40), 1).improve(
        None, 3000, never
    )


def test_a_large_plan_is_valid_and_beats_greedy():
    problem = town(250, max_duration=500)
    search = LocalSearch(problem, 0)
    greedy = search.greedy(never)
    assert checked_cost(problem, search.improve(greedy, 5000, never)) < 0.9 * checked_cost(problem, greedy)
    assert len(search.elite_tours(30)) == 30


def test_a_fleet_with_no_room_to_spare_is_filled():
    draw = random.Random(3).randint
    cuts = [[0, *sorted(draw(1, 99) for _ in range(4)), 100] for _ in range(6)]
    amounts = [high - low for route in cuts for low, high in itertools.pairwise(route)]
    stops = [Stop(f"s{index}", draw(0, 99), draw(0, 99), amount) for index, amount in enumerate(amounts)]
    problem = RoutingProblem([Depot("d", 50, 50)], stops, [Vehicle("v", capacity=100, count=6)])
    search = LocalSearch(problem, 0)
    assert search.greedy(never) is None
    assert checked_cost(problem, search.improve(None, 20_000, never)) > 0


def test_an_endless_run_ends_on_request_or_on_time_with_a_plan():
    problem, polls = town(40), itertools.count()
    search = LocalSearch(problem, 0)
    assert checked_cost(problem, search.improve(None, 10**15, lambda: next(polls) > 3)) > 0
    assert checked_cost(problem, search.improve(None, 10**15, never, seconds=0.05)) > 0
    assert search.greedy(lambda: True) is None


def test_no_stops_need_no_routes_and_unknown_places_are_refused():
    empty = LocalSearch(RoutingProblem([Depot("d", 0, 0)], [], [Vehicle("v")]), 0)
    assert empty.greedy(never) == empty.improve(None, 10, never) == []
    with pytest.raises(ValueError, match="does not have"):
        LocalSearch(town(5), 0).improve([Tour(0, (0, 99, 0))], 10, never)
