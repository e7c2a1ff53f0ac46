"""A GPU made of the CPU: the product's real PTX and host code, under the real numba-cuda and cuda.bindings.

`driver` takes the place of libcuda, `translation` turns PTX into C, `scheduler.c` runs its threads, and
`strict_cupy` takes the place of CuPy. It needs Linux and a C compiler. Once installed it stays for the life
of the process, which can then use no real GPU. With GPU_STAND_IN=1, `pytest -m gpu` takes it for the device.
"""

import importlib.machinery
import sys
from functools import cache

from tests.gpu_pricing.cuda.stand_in import strict_cupy
from tests.gpu_pricing.cuda.stand_in.driver import Driver


@cache
def loaded():
    """The driver, in libcuda's place. The product sees no GPU until `strict_cupy` is in CuPy's too."""
    strict_cupy.driver = driver = Driver()
    strict_cupy.__spec__ = importlib.machinery.ModuleSpec("cupy", None)

    from gpu_pricing.cuda import assembly

    def compiled(*arguments, real=assembly.compiled):
        built = driver.assemblies[0] = real(*arguments)
        driver.names[built.entry] = arguments[0].__name__
        return built

    assembly.compiled = compiled
    return driver


def install(monkeypatch=None):
    """Returns the driver."""
    driver = loaded()
    if monkeypatch is None:
        sys.modules["cupy"] = strict_cupy
    else:
        monkeypatch.setitem(sys.modules, "cupy", strict_cupy)
    return driver
