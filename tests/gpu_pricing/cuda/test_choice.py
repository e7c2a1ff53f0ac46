"""Which back end `auto` takes, and what happens when the GPU is absent, full or broken."""

import subprocess
import sys
from math import inf

import pytest
from numba.core.errors import TypingError

import gpu_pricing as gp
from gpu_pricing.cuda import device
from gpu_pricing.cuda.backend import CudaBackend
from gpu_pricing.engine import backends
from tests.gpu_pricing.cuda import stand_in, strict_cupy
from tests.gpu_pricing.cuda.calls import routing_call
from tests.oracles.agreement import assert_agrees
from tests.oracles.paths import RULE_SETS, random_case


@pytest.fixture(scope="module")
def call():
    make, duals = routing_call(1, rich=True)
    return make, duals, pytest.approx(make(backend="cpu").price(duals).lower_bound)


def test_small_calls_never_open_the_gpu(call, stand_ins):
    make, duals, optimum = call
    result = make(gpu_threshold=10**7).price(duals)
    assert (result.lower_bound, result.statistics.backend, stand_ins) == (optimum, "cpu", [])


def test_a_large_pass_moves_and_the_next_call_goes_straight_there(call, stand_ins):
    make, duals, optimum = call
    pricer = make(gpu_threshold=2000, device=1)
    first, second = pricer.price(duals), pricer.price(duals)
    assert (first.lower_bound, first.statistics.backend, first.statistics.passes) == (optimum, "cuda", 2)
    assert (second.lower_bound, second.statistics.backend, second.statistics.passes) == (optimum, "cuda", 1)
    assert pricer.price(duals, effort="quick").statistics.backend == "cpu"
    assert pricer.price(duals, budget=gp.Budget(labels=3000)).status == "label_limit"

    # Without duals, few labels survive: one small call on the GPU, and the next stays on the CPU.
    pricer.set_cuts([])
    assert [pricer.price(0.0).statistics.backend for _ in range(2)] == ["cuda", "cpu"]
    assert [runtime._number for runtime in stand_ins] == [1]


@pytest.mark.parametrize("seed", range(6))
def test_moving_in_mid_call_changes_no_answer(seed, stand_ins):
    assert_agrees(random_case(seed, RULE_SETS["rich"]), backend="auto", gpu_threshold=seed)


def test_completion_bounds_follow_the_passes(call, stand_ins):
    """Without them, the passes after a move would keep many times the labels."""
    make, duals, optimum = call
    alone = make(backend="cpu").enumerate(duals, optimum.expected + 3)
    moved = make(gpu_threshold=2000).enumerate(duals, optimum.expected + 3, budget=gp.Budget(labels=10**6))
    assert moved.exact and moved.statistics.backend == "cuda"
    assert len(moved.paths) == len(alone.paths)
    assert moved.statistics.labels < 2 * alone.statistics.labels


@pytest.mark.parametrize("gigabytes", [1e-5, 0.004])
def test_out_of_memory_falls_back_with_a_warning(call, stand_ins, gigabytes):
    make, duals, optimum = call
    with pytest.warns(gp.FallbackWarning, match="out of memory"):
        result = make(gpu_threshold=100, device_memory_limit=gigabytes).price(duals)
    assert result.exact and result.lower_bound == optimum
    assert stand_ins[0].peak_bytes <= gigabytes * 1e9


@pytest.mark.parametrize("operation", ["begin", "sharpen", "join", "usable_arcs"])
def test_the_cpu_takes_over_from_any_operation(operation, stand_ins, monkeypatch):
    def fail(*_):
        raise strict_cupy.OutOfMemoryError

    monkeypatch.setattr(CudaBackend, operation, fail)
    with pytest.warns(gp.FallbackWarning):
        for seed in range(3):
            assert_agrees(random_case(seed, RULE_SETS["rich"]), backend="auto", gpu_threshold=0)


def test_a_kernel_that_does_not_compile_is_tried_once(call, stand_ins, monkeypatch):
    def refuse(*_):
        raise TypingError("no such function on a GPU")

    make, duals, optimum = call
    monkeypatch.setattr(stand_in.StandIn, "launcher", refuse)
    pricer = make(gpu_threshold=100)
    with pytest.warns(gp.FallbackWarning, match="no such function") as caught:
        assert [pricer.price(duals).lower_bound for _ in range(2)] == [optimum, optimum]
    assert len(caught) == 1
    with pytest.raises(gp.BackendError, match="no such function"):
        make(backend="cuda").price(duals)


def test_with_cupy_but_no_gpu_auto_stays_quietly_on_the_cpu(call, monkeypatch, recwarn):
    def open_runtime(number):
        raise gp.BackendError("no driver")

    make, duals, optimum = call
    monkeypatch.setattr(backends, "_gpu_is_conceivable", lambda: True)
    monkeypatch.setattr(device, "open_runtime", open_runtime)
    result = make(gpu_threshold=100).price(duals)
    assert (result.lower_bound, result.statistics.backend, len(recwarn)) == (optimum, "cpu", 0)


def test_cuda_says_what_is_missing(call, monkeypatch):
    from numba import cuda

    make = call[0]
    monkeypatch.setitem(sys.modules, "cupy", None)
    with pytest.raises(gp.BackendError, match=r"pip install 'gpu-pricing\[cuda13\]'"):
        make(backend="cuda")
    monkeypatch.setitem(sys.modules, "cupy", strict_cupy)
    monkeypatch.setattr(cuda, "is_available", lambda: False)
    monkeypatch.setattr(cuda, "cuda_error", lambda: "no library")
    with pytest.raises(gp.BackendError, match="install NVIDIA's driver"):
        make(backend="cuda")


def test_a_gpu_that_is_not_there_is_named(call, stand_ins):
    with pytest.raises(gp.BackendError, match="no GPU 2: this machine has 2"):
        call[0](backend="cuda", device=2)


@pytest.mark.parametrize(
    "option", [{"backend": "gpu"}, {"device": -1}, {"gpu_threshold": inf}, {"device_memory_limit": 0}]
)
def test_bad_settings_are_refused(call, option):
    with pytest.raises(ValueError, match=next(iter(option))):
        call[0](**option)


def test_importing_and_building_a_pricer_touch_no_cuda():
    script = (
        "import sys, gpu_pricing as gp; gp.Pricer(gp.Graph([0], [1], [1.0], sources=0, sinks=1));"
        "print([name for name in sys.modules if name.startswith(('numba.cuda', 'cupy', 'gpu_pricing.cuda'))])"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "[]"
