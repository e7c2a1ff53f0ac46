import pytest

from gpu_pricing import BackendError
from gpu_pricing.cuda import device
from tests.gpu_pricing.cuda import stand_in


@pytest.fixture(scope="module", params=["stand-in", pytest.param("device", marks=pytest.mark.gpu)])
def gpu(request):
    """Runs a test once on the stand-in, and once on a real GPU if there is one."""
    with pytest.MonkeyPatch.context() as patch:
        if request.param == "stand-in":
            stand_in.install(patch)
        else:
            try:
                device.open_runtime(0)
            except BackendError as error:
                pytest.skip(str(error))
        yield


@pytest.fixture
def stand_ins(monkeypatch):
    """The list of the stand-ins that pricers have opened."""
    return stand_in.install(monkeypatch)
