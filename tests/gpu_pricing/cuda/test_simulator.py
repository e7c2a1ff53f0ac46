"""The kernels, barriers and all, on numba-cuda's simulator. It is chosen at import, in a new process."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

SCRIPT = """
import sys
sys.modules["cupy"] = None
from tests.oracles import agreement
from tests.oracles.paths import RULE_SETS, all_paths, random_case

case = random_case(4, RULE_SETS["capacity"], inner=3)
truth, pricer = all_paths(case), case.pricer(backend="cuda")
assert len(truth) > 5 and case.cuts and case.memory is not None
for mode in ("best_path", "one_per_set", "arc_fixing"):
    getattr(agreement, "assert_" + mode)(case, pricer, truth)
statistics = pricer.price(case.duals).statistics
print(statistics.backend, statistics.dominance_tests > 0)
"""


@pytest.mark.slow
def test_the_simulator_agrees_with_brute_force_without_cupy():
    finished = subprocess.run(
        [sys.executable, "-W", "error::RuntimeWarning", "-c", SCRIPT],
        env=os.environ | {"NUMBA_ENABLE_CUDASIM": "1"},
        cwd=Path(__file__).parents[3],
        capture_output=True,
        text=True,
    )
    assert (finished.stdout.strip(), finished.returncode) == ("cuda True", 0), finished.stderr
