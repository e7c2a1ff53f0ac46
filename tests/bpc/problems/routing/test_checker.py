import math
from dataclasses import replace
from itertools import permutations, product

import pytest
from hypothesis import given

from bpc import Depot, Plan, Route, RoutingProblem, Stop, Vehicle, Visit, check
from bpc.problems.routing.data import Tour
from tests.effort import examples
from tests.oracles.routing import feasible_tours, routing_problems

# On a line, D A B D is 20 long. Leaving at 5 it serves A at 10 and B at 30, and is back at 41.
STOPS = [
    Stop("A", 5, 0, pickup=6, close=10, service=2),
    Stop("B", 10, 0, delivery=8, returns=1, open=30, close=40, service=1),
]


def problem(redistribution=True, **vehicle):
    depots = [Depot("D", 0, 0, open=1, close=50), Depot("E", 12, 0, close=32)]
    return RoutingProblem(depots, STOPS, [Vehicle("van", **vehicle)], redistribution=redistribution)


def plan(*routes, **details):
    def visits(ids):
        return tuple(
            Visit(name, {key: values[index] for key, values in details.items() if values[index] is not None})
            for index, name in enumerate(ids)
        )

    return Plan("feasible", None, None, tuple(Route("van", None, visits(ids)) for ids in routes))


@examples(60, quick=20)
@given(routing_problems(max_stops=3))
def test_accepts_exactly_the_routes_that_brute_force_finds(problem):
    feasible = feasible_tours(problem)
    depots = range(len(problem.depots))
    stops = range(len(depots), len(problem.places))
    orders = [order for size in (1, 2, 3) for order in permutations(stops, size)]
    ends = [(), *((depot,) for depot in depots)]
    for kind, first, order, end in product(range(len(problem.vehicles)), depots, orders, ends):
        tour = Tour(kind, (first, *order, *end))
        visits = tuple(Visit(problem.places[index].id) for index in tour.places)
        route = Route(problem.vehicles[kind].id, feasible.get(tour), visits)
        faults = check(problem, Plan("feasible", None, None, (route,)))
        assert any(fault.startswith("route 1") for fault in faults) == (tour not in feasible)


def test_limits_may_be_met_exactly():
    assert check(problem(capacity=8, max_distance=20, max_duration=36, count=1), plan("DABD")) == []


@pytest.mark.parametrize(
    ("settings", "routes", "expected"),
    [
        ({}, ["DAD"], "'B' is not visited"),
        ({}, ["DABD", "DAD"], "'A' is visited 2 times"),
        ({}, [], "no routes"),
        ({}, ["DABD", "DD"], "route 2: it visits no stop"),
        ({}, ["DABD", ""], "route 2: it visits no stop"),
        ({}, ["DABXD"], "no place 'X'"),
        ({}, ["ABD"], "starts at 'A'"),
        ({}, ["DAB"], "ends at 'B'"),
        ({}, ["DADBD"], "depot 'D' between stops"),
        ({}, ["DABE"], "must return to 'D'"),
        ({}, ["DBAD"], "reaches 'A' at 36 at best, after it closes at 10"),
        ({"ends": "any_depot"}, ["DABE"], "reaches 'E' at 33"),
        ({"ends": "last_stop"}, ["DABD"], "ends at its last stop"),
        ({"depots": ["E"]}, ["DABD"], "may not start at 'D'"),
        ({"count": 1}, ["DAD", "DBD"], "has 2 routes"),
        ({"capacity": 7.999}, ["DABD"], "at least 8 on leaving 'A'"),
        ({"capacity": 13, "redistribution": False}, ["DABD"], "at least 14 on leaving 'A'"),
        ({"max_distance": 19.999}, ["DABD"], "max_distance"),
        ({"max_duration": 35.999}, ["DABD"], "max_duration"),
        ({"max_duration": 25.999, "ends": "last_stop"}, ["DAB"], "max_duration"),
    ],
)
def test_each_broken_rule_is_named(settings, routes, expected):
    (fault,) = check(problem(**settings), plan(*routes))
    assert expected in fault


@pytest.mark.parametrize(
    "details",
    [
        {"load": [2, 8, 1, 1]},
        {"load": [4, 10, None, 3]},
        {"leave": [5, 12, 31, None], "arrive": [None, 10, 17, 41], "start": [None, 10, 30, None]},
        {"leave": [4, 20, 31, None], "arrive": [None, 9, 25, 41]},
        {"start": [None, 9, None, None]},
    ],
)
def test_any_valid_times_and_loads_may_be_stated(details):
    assert check(problem(capacity=10, max_duration=37), plan("DABD", **details)) == []


@pytest.mark.parametrize(
    ("details", "expected"),
    [
        ({"load": [1, 7, 0, 0]}, "deliveries need 2"),
        ({"load": [5, 11, 4, 4]}, "over capacity 10"),
        ({"load": [2, 8, 0, 1]}, "'load' at 'B' is 0, but would be 1"),
        ({"load": [2, "8", 1, 1]}, "must be a number"),
        ({"load": [math.inf, None, None, None]}, "must be a number"),
        ({"leave": [0, None, None, None]}, "cannot be before 1"),
        ({"leave": [6, None, None, None]}, "after it closes at 10"),
        ({"leave": [3, None, None, None]}, "max_duration"),
        ({"leave": [4, None, None, None], "arrive": [None, 10, None, None]}, "would be 9"),
        ({"start": [None, 10, None, None], "leave": [None, 11, None, None]}, "cannot be before 12"),
        ({"start": [None, None, 29, None]}, "cannot be before 30"),
        ({"start": [None, None, 32, None]}, "max_duration"),
    ],
)
def test_wrong_stated_times_and_loads_are_faults(details, expected):
    (fault,) = check(problem(capacity=10, max_duration=37), plan("DABD", **details))
    assert expected in fault


@pytest.mark.parametrize("scale", [1e-6, 1, 1e6])
def test_stated_costs_are_checked_at_any_scale(scale):
    scaled = problem(fixed_cost=5 * scale, cost_per_distance=scale)
    good = replace(plan("DABD"), cost=25.00001 * scale, lower_bound=25 * scale)
    wrong = 25.001 * scale
    assert check(scaled, good) == []
    assert "its routes cost" in check(scaled, replace(good, cost=wrong))[0]
    assert "lower bound" in check(scaled, replace(good, lower_bound=wrong))[0]
    assert "route 1" in check(scaled, replace(good, routes=(replace(good.routes[0], cost=wrong),)))[0]


def test_unknown_vehicle_and_contradictory_status():
    good = plan("DABD")
    bus = replace(good, routes=(replace(good.routes[0], vehicle="bus"),))
    assert check(problem(), bus) == ["route 1: the problem has no vehicle 'bus'"]
    assert "status is infeasible" in check(problem(), replace(good, status="infeasible"))[0]
