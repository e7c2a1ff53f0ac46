from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

# Seeded, and free of deadlines: the first example may have to compile a kernel.
settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")

SHARED = Path(__file__).resolve().parents[2] / "shared"


@pytest.fixture(scope="session")
def shared():
    """The folder of benchmark data beside the checkout."""
    if not SHARED.is_dir():
        pytest.skip("no benchmark data beside the checkout")
    return SHARED
