import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linprog

from bpc.branching.probing import Optimum, gains
from master.restricted import RestrictedMaster
from tests.effort import examples


@examples(100, quick=8)
@given(st.integers(0, 2**32))
def test_enough_pivots_reach_the_true_gain(seed):
    random = np.random.default_rng(seed)
    matrix = np.vstack([np.eye(9), random.random((40, 9)) < 0.35])
    costs = np.append(np.full(9, 9.0), random.uniform(2, 9, 40))
    lower, upper = np.array([1] * 6 + [1, -np.inf, -np.inf]), np.array([1] * 6 + [np.inf, 1, 2])
    master = RestrictedMaster("highs", 1.0, 100.0)
    master.add_rows(lower, upper, np.zeros((0, 9)))
    master.add_columns(costs, matrix)
    solution = master.solve(bool)
    trials = (random.random((49, 6)) < 0.4).astype(float)
    trials = trials[:, np.abs(solution.values @ trials % 1 - 0.5) < 0.49]
    optimum = Optimum(matrix, costs, lower, upper, solution.values, solution.duals, master.basis())

    estimates = gains(optimum, trials, 5.0, 100)

    for trial, pair in zip(trials.T, estimates, strict=True):
        split = np.floor(solution.values @ trial)
        for (row, side), estimate in zip(((trial, split), (-trial, -split - 1)), pair, strict=True):
            rows = np.vstack([-matrix[:, 6], matrix[:, 7:].T, row])
            true = linprog(costs, rows, [-1, 1, 2, side], matrix[:, :6].T, np.ones(6))
            expected = min(5.0, true.fun - solution.objective) if true.success else 5.0
            assert estimate == pytest.approx(expected, abs=0.01)
