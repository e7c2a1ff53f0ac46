"""What the search takes for granted about costs, and the cutoffs and rounded bounds that follow."""

import numpy as np
import pytest
from hypothesis import given

import bpc
from tests.bpc.search.samples import NO_HEURISTICS, assert_solves
from tests.effort import examples
from tests.oracles import rich_routing
from tests.searches import unsolved


def with_a_shortcut(gain, length):
    """One way round two stops is shorter than the other by `gain`."""
    distance = np.full((3, 3), float(length))
    distance[1, 2] -= gain
    return bpc.RoutingProblem.from_arrays([bpc.Vehicle("v")], distance=distance * (1 - np.eye(3)))


@pytest.mark.parametrize(("gain", "length"), [(1, 50), (0.1, 50), (5, 50), (1, 1e5), (1e-5, np.pi / 2)])
def test_a_start_that_is_only_just_beaten_is_not_called_optimal(gain, length):
    problem = with_a_shortcut(gain, length)
    route = bpc.Route("v", None, tuple(map(bpc.Visit, "0210")))
    start = bpc.Plan("feasible", None, None, (route,))
    best = 3 * length - gain
    assert assert_solves(problem, best, start=start, without=NO_HEURISTICS).cost < best + gain / 2


@pytest.mark.parametrize("step", [1, 0.1, 5])
def test_a_bound_is_rounded_up_to_the_next_cost_but_not_for_noise(step):
    run = unsolved(with_a_shortcut(step, 50))
    for cost in step * np.array([1, 3, 7, 29, 1234]):
        for bound in (cost - 0.9 * step, cost - 1e-7, cost, cost + 1e-7):
            assert run.rounded(bound) == pytest.approx(cost, abs=2e-7)


@examples(150, quick=20)
@given(rich_routing.rich_problems())
def test_every_route_has_its_arcs_and_a_cost_that_the_traits_allow(problem):
    costs = {tour: cost for tour, cost in rich_routing.all_tours(problem) if cost < np.inf}
    costs = {tour: cost for tour, cost in costs.items() if problem.vehicles[tour.vehicle].count != 0}
    run = unsolved(problem)
    if costs and not run.translator.pools_vehicles:
        run.presolve(np.inf)
        assert len(run.translator.tours(run.translator.columns(list(costs)))) == len(costs)
        penalties = [
            each.penalty for each in (*problem.stops, *problem.shipments) if each.penalty is not None
        ]
        prices = np.array([*costs.values(), *penalties])
        assert prices.min() >= run.traits.least_path_cost * (1 - 1e-9)
        if step := run.traits.cost_step:
            assert prices / step == pytest.approx(np.rint(prices / step), abs=1e-6)
