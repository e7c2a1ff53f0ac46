import math
from dataclasses import replace

import numpy as np
from hypothesis import given

from bpc import Matrix
from bpc.problems.routing.data import Depot, RoutingProblem, Stop, Vehicle
from bpc.problems.routing.schedule import describe
from bpc.problems.routing.tightening import tighten
from tests.effort import examples
from tests.oracles.routing import feasible_tours, routing_problems


def tightened(problem):
    opens, closes = tighten(problem)
    places = [
        replace(place, open=float(early), close=float(late))
        for place, early, late in zip(problem.places, opens, closes, strict=True)
    ]
    assert places[: len(problem.depots)] == list(problem.depots)
    for old, new in zip(problem.places, places, strict=True):
        assert old.open <= new.open <= new.close <= old.close
    return replace(problem, stops=places[len(problem.depots) :])


def duration(problem, tour):
    visits = describe(problem, tour).visits
    return visits[-1].details.get("leave", visits[-1].details["arrive"]) - visits[0].details["leave"]


@examples(400, quick=50)
@given(routing_problems(max_stops=4))
def test_the_same_routes_are_feasible_and_limited_durations_are_kept(problem):
    narrow = tightened(problem)
    tours = feasible_tours(problem)
    assert feasible_tours(narrow) == tours
    for tour in tours:
        if math.isfinite(problem.vehicles[tour.vehicle].max_duration):
            assert math.isclose(duration(narrow, tour), duration(problem, tour), abs_tol=1e-6)


def test_a_lone_stop_is_served_on_arrival_unless_leaving_late_can_matter():
    problem = RoutingProblem([Depot("d", 0, 0, 5, 100)], [Stop("s", 10, 0, service=2)], [Vehicle("v")])
    np.testing.assert_allclose(tighten(problem), [[5, 15], [100, 15]])
    limited = replace(problem, vehicles=[Vehicle("v", max_duration=50)])
    np.testing.assert_allclose(tighten(limited), [[5, 15], [100, 88]])


def test_a_stop_that_must_be_followed_by_a_late_one_opens_later():
    times = [[0, 1, 1], [500, 0, 3], [1, 500, 0]]
    stops = [Stop("a", service=2), Stop("b", open=50, close=60)]
    matrix = Matrix(["d", "a", "b"], times)
    problem = RoutingProblem([Depot("d", close=100)], stops, [Vehicle("v", max_duration=20)], matrix=matrix)
    np.testing.assert_allclose(tighten(problem), [[0, 45, 50], [100, 55, 60]])


def test_a_problem_without_stops_keeps_its_depots():
    problem = RoutingProblem([Depot("d", 0, 0, 1, 2)], [], [Vehicle("v")])
    np.testing.assert_array_equal(tighten(problem), [[1], [2]])
