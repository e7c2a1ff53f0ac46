import numpy as np
import pytest

import gpu_pricing as gp
from tests.gpu_pricing.test_pruning import ITEMS, LENGTH, assert_best_under_cuts


@pytest.mark.usefixtures("gpu")
def test_the_full_rule_weighs_the_cuts_that_the_sieve_lets_pass():
    """The windows bind nothing, but settle rivals in different waves."""
    service = np.append(0, np.random.default_rng(0).uniform(0, 3, ITEMS))
    windows = gp.TimeWindows(1.0, 0.0, 4 * (LENGTH + 1), service)
    assert_best_under_cuts(False, 6, [windows], backend="cuda", bidirectional=False)
