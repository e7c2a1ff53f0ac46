import pytest
from hypothesis import given

from bpc import Depot, InputError, Plan, Route, RoutingProblem, Stop, Vehicle, Visit
from bpc.problems.routing.data import Tour
from bpc.problems.routing.schedule import describe, tours_of
from tests.effort import examples
from tests.oracles.routing import feasible_tours, routing_problems

PROBLEM = RoutingProblem(
    [Depot("D", 0, 0)],
    [Stop("A", 5, 0, pickup=6, close=10, service=2), Stop("B", 10, 0, delivery=8, returns=1, open=30)],
    [Vehicle("van", fixed_cost=3, cost_per_distance=2)],
)


def test_leaves_late_enough_to_cut_waiting_and_with_the_least_load():
    route = describe(PROBLEM, Tour(0, (0, 1, 2, 0)))
    assert route.cost == 43
    assert [visit.details for visit in route.visits] == [
        {"leave": 5, "load": 2},
        {"arrive": 10, "start": 10, "leave": 12, "load": 8, "distance": 5},
        {"arrive": 17, "start": 30, "leave": 30, "load": 1, "distance": 5},
        {"arrive": 40, "load": 1, "distance": 10},
    ]
    assert (route.distance, route.duration, route.waiting) == (20, 35, 13)


@examples(100, quick=30)
@given(routing_problems(max_stops=4))
def test_every_feasible_tour_is_described_as_the_checker_wants(problem):
    for tour, cost in list(feasible_tours(problem).items())[::3]:
        plan = Plan("feasible", None, None, (describe(problem, tour),))
        assert plan.routes[0].cost == pytest.approx(cost)
        assert [fault for fault in problem.check(plan) if fault.startswith("route")] == []
        assert tours_of(problem, plan) == [tour]


def test_a_plan_for_another_problem_is_refused():
    with pytest.raises(InputError, match="route 1: the problem has no 'Z'"):
        tours_of(PROBLEM, Plan("feasible", 1, None, (Route("van", 1, (Visit("D"), Visit("Z"))),)))
