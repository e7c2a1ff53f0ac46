import numpy as np
import pytest
from scipy.optimize import linprog

from master.centre import Centre


@pytest.mark.parametrize("seed", range(10))
def test_central_duals_approach_the_optimum_from_inside(seed):
    random = np.random.default_rng(seed)
    cover = np.vstack((np.eye(12), random.random((60, 12)) < 0.3))
    costs = 1 + cover.sum(axis=1) * random.uniform(0.5, 1.5, len(cover))
    count = np.ones((len(cover), 1))
    expected = linprog(costs, A_eq=cover.T, b_eq=np.ones(12), A_ub=count.T, b_ub=[8]).fun
    centre = Centre(np.append(np.ones(12), -np.inf), np.append(np.ones(12), 8), np.zeros(13), 1.0)
    centre.add_columns(costs, np.hstack((cover, count)))
    for gap in np.geomspace(1, 1e-5, 20):
        assert centre.approach(gap)
        centre.anchor, centre.pull = centre.duals, centre.pull / 2
    assert centre.duals[-1] <= 0
    assert centre.reduced_costs(centre.duals).min() > -1e-6
    assert centre.sides @ centre.duals == pytest.approx(expected, abs=1e-2)
