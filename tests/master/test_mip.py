import itertools
import threading

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from master.mip import solve_mip
from master.stopping import never
from tests.effort import examples
from tests.master.solvers import on_both_interfaces, on_both_solvers, on_every_version


@on_both_interfaces
@examples(150, quick=15)
@given(
    seed=st.integers(0, 10**6),
    scale=st.sampled_from([1e-6, 1.0, 1e6]),
    margin=st.sampled_from([-0.5, 0, 0.5, np.inf]),
)
def test_agrees_with_brute_force(solver, seed, scale, margin):
    rng = np.random.default_rng(seed)
    rows, columns = rng.integers(0, 5), rng.integers(0, 7)
    matrix, most = rng.integers(0, 3, (rows, columns)), rng.integers(1, 3, columns)
    cost = rng.integers(rng.choice([-5, 0]), 20, columns) * 2.0 ** round(np.log2(scale))
    side, form = rng.integers(0, 5, rows), rng.integers(0, 4, rows)
    lower, upper = np.where(form < 2, side, -np.inf), np.where(form % 2 == 0, side, np.inf)
    points = [np.array(x) for x in itertools.product(*(range(bound + 1) for bound in most))]
    feasible = [x for x in points if ((matrix @ x >= lower) & (matrix @ x <= upper)).all()]
    optimum = min((cost @ x for x in feasible), default=np.inf)
    cutoff = (optimum if feasible else 9 * scale) + margin * scale
    start = points[rng.integers(len(points))] if seed % 2 else None
    result = solve_mip(
        solver,
        cost,
        matrix,
        lower,
        upper,
        upper_bounds=most,
        cutoff=cutoff,
        start=start,
        seconds=60,
        stop=never,
    )
    assert result.proved
    assert result.bound == min(optimum, cutoff)
    if optimum < cutoff:
        assert result.objective == cost @ result.values == optimum
        assert any((result.values == x).all() for x in feasible)
    else:
        assert result.values is None


def market_split(solver, **limits):
    """Solve a program that no solver finishes. It has a solution of cost 0, and a start of cost over 0."""
    rng = np.random.default_rng(0)
    weights = rng.integers(0, 100, (7, 60))
    side = weights @ rng.integers(0, 2, 60)
    matrix = np.hstack([weights, np.eye(7), -np.eye(7)])
    cost, most = np.repeat([0.0, 1.0], [60, 14]), np.repeat([1, np.inf], [60, 14])
    start = np.concatenate([np.zeros(60), side, np.zeros(7)])
    result = solve_mip(solver, cost, matrix, side, side, upper_bounds=most, start=start, **limits)
    assert (matrix @ result.values == side).all()
    return result


@on_both_interfaces
@pytest.mark.parametrize(
    "limit", ["stop", "seconds", "no time", pytest.param("nodes", marks=pytest.mark.slow)]
)
def test_a_limit_returns_the_incumbent_and_a_valid_bound(solver, limit):
    polls = itertools.count()
    limits = {
        "stop": {"seconds": np.inf, "stop": lambda: next(polls) > 5},
        "seconds": {"seconds": 0.1, "stop": never},
        "no time": {"seconds": 0, "stop": never},
        "nodes": {"seconds": np.inf, "stop": never, "node_limit": 5},
    }
    result = market_split(solver, **limits[limit])
    assert not result.proved
    assert result.bound <= 1e-6 < result.objective


@on_both_solvers
@pytest.mark.parametrize("cheapest", [0.0, -1.0])
def test_a_cutoff_prunes_a_search_that_would_never_end(solver, cheapest):
    weights = np.random.default_rng(0).integers(0, 100, (7, 60))
    side, cost = weights.sum(axis=1) // 2, np.append(cheapest, np.ones(59))
    result = solve_mip(
        solver,
        cost,
        weights,
        side,
        side,
        upper_bounds=1,
        cutoff=5,
        node_limit=50,
        seconds=60,
        stop=never,
    )
    assert result[:4] == (True, None, np.inf, 5)


@on_every_version
def test_an_exception_while_waiting_ends_the_search(solver):
    polls = itertools.count()

    def interrupt():
        if next(polls) > 3:
            raise KeyboardInterrupt
        return False

    before = set(threading.enumerate())
    with pytest.raises(KeyboardInterrupt):
        market_split(solver, seconds=np.inf, stop=interrupt)
    for thread in set(threading.enumerate()) - before:
        thread.join(60)
    assert set(threading.enumerate()) <= before


@on_both_solvers
@examples(60, quick=4)
@given(seed=st.integers(0, 10**6), excess=st.sampled_from([1e-12, 1e-10, 1e-9, 1e-8, 1e-7]))
def test_a_solution_just_below_the_cutoff_is_never_proved_away(solver, seed, excess):
    rng = np.random.default_rng(seed)
    matrix, cost = np.hstack([np.eye(3), rng.integers(0, 2, (3, 22))]), rng.uniform(30, 120, 25)
    choices = (list(chosen) for size in (1, 2, 3) for chosen in itertools.combinations(range(25), size))
    optimum = min(cost[chosen].sum() for chosen in choices if (matrix[:, chosen].sum(axis=1) == 1).all())
    cutoff = optimum * (1 + excess)
    result = solve_mip(
        solver, cost, matrix, 1, 1, upper_bounds=3, cutoff=cutoff, seconds=60, stop=never, proving=True
    )
    assert result.proved and result.objective == pytest.approx(optimum, rel=1e-12)


@on_both_interfaces
def test_continuous_columns_stay_fractional(solver):
    matrix, limits = np.array([[2.0, 1.0]]), {"seconds": 60, "stop": never, "cutoff": 9.0}
    result = solve_mip(solver, [3, 2], matrix, 4.5, 4.5, upper_bounds=9, integer=[True, False], **limits)
    assert result.proved and result.values.tolist() == [2.0, 0.5]
