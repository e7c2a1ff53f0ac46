"""Cutoffs and rounded bounds, at their very edges."""

import numpy as np
import pytest

import bpc
from tests.bpc.search.samples import NO_HEURISTICS, assert_solves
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
            assert run.incumbent.rounded(bound) == pytest.approx(cost, abs=2e-7)
