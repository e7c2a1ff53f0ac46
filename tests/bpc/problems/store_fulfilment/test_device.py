from types import SimpleNamespace

import numpy as np
import pytest
from numba import float64, int64, typeof

from bpc.problems.store_fulfilment.loads import FulfilmentLoad


@pytest.mark.parametrize("method", ["extend", "extend_back", "join"])
def test_the_resource_compiles_for_the_gpu(method, monkeypatch):
    cuda = pytest.importorskip("numba.cuda")
    device = SimpleNamespace(compute_capability=(8, 0))
    monkeypatch.setattr("numba.cuda.dispatcher.get_current_device", lambda: device)
    rule = typeof(FulfilmentLoad(*np.zeros((5, 1)), 0.0, True))
    arguments = (rule, float64[::1], float64[::1], int64, int64, int64)
    ptx, returned = cuda.compile_ptx(getattr(FulfilmentLoad, method), arguments, device=True, cc=(8, 0))
    assert ".func" in ptx
    assert str(returned) == "float64"
