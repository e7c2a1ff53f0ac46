import gc
import sys
from pathlib import Path

import pytest

from gpu_pricing.cpu.methods import Methods
from gpu_pricing_jit.kernels import Kernel
from gpu_pricing_jit.layouts import declared_layout, layout_of
from gpu_pricing_jit.marks import declared_kinds
from tests import effort

# Numba makes millions of small objects, among which the collector would keep looking for cycles.
gc.set_threshold(50_000, 20, 100)

SHARED = Path(__file__).resolve().parents[2] / "shared"


def pytest_configure(config):
    effort.choose(quick="not slow" in config.option.markexpr)
    # On a machine with a GPU, only the tests that are meant for it may find it.
    if config.option.markexpr != "gpu":
        sys.modules["cupy"] = None


def pytest_collection_modifyitems(items):
    """The tests that compile go first, and so to one worker, which compiles each GPU kernel once.

    An idle worker takes tests from the end of another's queue, so the run ends with short ones.
    """
    items.sort(key=lambda item: item.path.parent.name not in ("gpu_pricing_jit", "cuda"))


def pytest_collection_finish():
    """The collector need not look again at what was imported."""
    gc.freeze()


@pytest.fixture(scope="session")
def shared():
    """The folder of benchmark data beside the checkout."""
    if not SHARED.is_dir():
        pytest.skip("no benchmark data beside the checkout")
    return SHARED


@pytest.fixture(autouse=True)
def _kernels_get_what_they_declare(monkeypatch):
    """Other types would still work, but `gpu-pricing compile` would not have compiled for them."""

    def refuse(kernel, arguments):
        pytest.fail(f"{kernel.function.__name__} is not annotated for {layout_of(arguments)}")

    def checked(methods, rule, compile_methods=Methods.__init__):
        if type(rule) in declared_kinds:
            assert layout_of(rule) == declared_layout(type(rule))
        compile_methods(methods, rule)

    monkeypatch.setattr(Kernel, "call_undeclared", refuse)
    monkeypatch.setattr(Methods, "__init__", checked)
