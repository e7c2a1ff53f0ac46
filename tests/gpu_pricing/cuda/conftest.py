import os

import pytest

from gpu_pricing import BackendError, describe_gpu
from tests.gpu_pricing.cuda import stand_in


@pytest.fixture(scope="module", params=["stand-in", pytest.param("device", marks=pytest.mark.gpu)])
def gpu(request):
    """Runs a test on the stand-in, and under `pytest -m gpu` on a real GPU. No process can have both."""
    on_device = request.param == "device"
    if on_device and request.config.option.markexpr != "gpu":
        pytest.skip("run `pytest -m gpu`")
    with pytest.MonkeyPatch.context() as patch:
        if not on_device or os.environ.get("GPU_STAND_IN"):
            stand_in.install(patch)
        try:
            describe_gpu()
        except BackendError as error:
            (pytest.skip if on_device else pytest.fail)(str(error))
        yield


@pytest.fixture
def driver(monkeypatch):
    return stand_in.install(monkeypatch)
