import shutil
from itertools import permutations
from pathlib import Path

import pytest

from tests.bpc.model.samples import COSTS, best_pairs, solve
from tests.bpc.tree.checkpoints.released_models import released_model

BEST_APART = 54 + min(
    COSTS[order[:2]] + COSTS[order[2:4]]
    for order in permutations(range(1, 6))
    if not any({*pair} in ({1, 2}, {2, 3}) for pair in (order[:2], order[2:4]))
)


@pytest.mark.parametrize(
    ("name", "best", "warning"),
    [
        ("memory", best_pairs() + 2, None),
        ("pairs", BEST_APART + 2, "the search starts again"),
        ("constant", best_pairs() - 2e9, "the plan and the bound are kept"),
    ],
)
def test_a_released_checkpoint_of_a_model_is_resumed_as_far_as_it_is_true(
    tmp_path, caplog, name, best, warning
):
    path = shutil.copy(Path(__file__).with_name(f"model_{name}.ckpt"), tmp_path)
    solution = solve(released_model(name), checkpoint=path)
    assert (solution.status, solution.objective) == ("optimal", best)
    assert warning in caplog.text if warning else solution.statistics["resumed_nodes"] and not caplog.text
