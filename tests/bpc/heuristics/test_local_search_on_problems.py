import itertools
import random
from collections import Counter

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bpc.core.plan import Plan
from bpc.problems.routing import model
from bpc.problems.routing.data import Depot, RoutingProblem, Stop, Tour, Vehicle
from bpc.problems.routing.schedule import describe
from tests.effort import examples
from tests.oracles.routing import best_tours, feasible_tours, routing_problems
from tests.searches import local_search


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


def search_of(problem, seed=0):
    return local_search(problem, seed)[0]


@examples(300, quick=60)
@given(routing_problems(max_stops=5), st.randoms(use_true_random=True))
def test_an_insertion_is_the_cheapest_that_brute_force_finds(problem, chance):
    feasible, first = feasible_tours(problem), len(problem.depots)
    stops = {tour: [place for place in tour.places if place >= first] for tour in feasible}
    alike = Counter((tour.vehicle, *stops[tour]) for tour in feasible)
    # The search would choose a start's depots anew, so this one has no choice.
    starts = [
        tour
        for tour in feasible
        if len(stops[tour]) == len(problem.stops) - 1 > 0 and alike[tour.vehicle, *stops[tour]] == 1
    ]
    if not starts or problem.vehicles[(tour := chance.choice(starts)).vehicle].count == 0:
        return
    longer = [
        cost
        for other, cost in feasible.items()
        if len(other.places) > len(tour.places)
        and Tour(other.vehicle, tuple(place for place in other.places if place in tour.places)) == tour
    ]
    if longer:
        search = search_of(problem)
        plans = [search.improve([tour], 0, never) for _ in range(4)]  # each overlooks a place now and then
        assert min(checked_cost(problem, plan) for plan in plans if plan) <= min(longer) * (1 + 1e-9)


@examples(200, quick=25)
@given(routing_problems(), st.randoms(use_true_random=True))
def test_every_plan_passes_the_checker_whatever_the_start(problem, chance):
    search, feasible = search_of(problem), feasible_tours(problem)
    drivable = [tour for tour in feasible if problem.vehicles[tour.vehicle].count != 0]
    if search is None or not drivable:
        return
    stops = range(len(problem.depots), len(problem.places))
    junk = [
        Tour(
            vehicle,
            (
                places[0],
                *chance.choices(stops, k=chance.randint(1, 7)),
                *places[-1:] * (places[-1] not in stops),
            ),
        )
        for vehicle, places in chance.choices(drivable, k=3)
    ]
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
            if (search := search_of(problem)) is None:
                exact.append(not problem.stops)
                return
            tours = search.improve(None, 1000, never)
            exact.append(tours is not None and checked_cost(problem, tours) <= best[0] * (1 + 1e-9))
            assert checked_cost(problem, search.improve(list(best[1]), 50, never)) == pytest.approx(best[0])

    attempt()
    assert np.mean(exact) >= 0.93


def test_a_seed_fixes_the_result_however_the_run_is_sliced(monkeypatch):
    problem = town(40)
    expected = search_of(problem, 7).improve(None, 3000, never)
    monkeypatch.setattr("bpc.heuristics.annealing._SLICE_SECONDS", 0.0)
    assert search_of(problem, 7).improve(None, 3000, never) == expected


def test_scaling_costs_changes_nothing():
    scaled = town(40, fixed_cost=50 * 2.0**-20, cost_per_distance=2.0**-20)
    assert search_of(scaled, 1).improve(None, 3000, never) == search_of(town(40), 1).improve(
        None, 3000, never
    )


def test_a_large_plan_is_valid_and_beats_greedy():
    problem = town(250, max_duration=500)
    search = search_of(problem, 0)
    greedy = search.greedy(never)
    assert checked_cost(problem, search.improve(greedy, 5000, never)) < 0.9 * checked_cost(problem, greedy)
    assert len(search.elite_tours(30)) == 30


def test_a_fleet_with_no_room_to_spare_is_filled():
    draw = random.Random(3).randint
    cuts = [[0, *sorted(draw(1, 99) for _ in range(4)), 100] for _ in range(6)]
    amounts = [high - low for route in cuts for low, high in itertools.pairwise(route)]
    stops = [Stop(f"s{index}", draw(0, 99), draw(0, 99), amount) for index, amount in enumerate(amounts)]
    problem = RoutingProblem([Depot("d", 50, 50)], stops, [Vehicle("v", capacity=100, count=6)])
    search = search_of(problem, 0)
    assert search.greedy(never) is None
    assert checked_cost(problem, search.improve(None, 20_000, never)) > 0


def test_an_endless_run_ends_on_request_or_on_time_with_a_plan():
    problem, polls = town(40), itertools.count()
    search = search_of(problem, 0)
    assert checked_cost(problem, search.improve(None, 10**15, lambda: next(polls) > 3)) > 0
    assert checked_cost(problem, search.improve(None, 10**15, never, seconds=0.05)) > 0
    assert search_of(town(250)).greedy(lambda: True) is None


@pytest.mark.slow
def test_a_large_problem_is_searched_on_its_short_arcs(monkeypatch):
    problem = town(250, max_duration=500)

    def mean_cost():  # seeds differ by 4%
        plans = (search_of(problem, seed).improve(None, 20_000, never) for seed in range(4))
        return np.mean([checked_cost(problem, tours) for tours in plans])

    whole = mean_cost()
    monkeypatch.setattr(model, "_SKETCH_ARCS", 0)
    monkeypatch.setattr("bpc.heuristics.local.links._FEW_CELLS", 0)
    search = search_of(problem)
    assert len(search._space.first_cell) and len(search._space.links) < 250**2 / 4
    assert mean_cost() < 1.04 * whole
