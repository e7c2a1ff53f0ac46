"""Which back end `auto` takes, and what happens when the GPU is absent, full or broken."""

import gc
import subprocess
import sys
from dataclasses import replace
from math import inf

import numpy as np
import pytest

import gpu_pricing as gp
from bench.generated_calls import routing_call
from gpu_pricing.cuda import device
from gpu_pricing.cuda.backend import CudaBackend
from gpu_pricing.engine import backends, calibration, choice
from gpu_pricing.engine.calibration import Rates
from gpu_pricing.engine.job import work_of
from tests.effort import slow
from tests.gpu_pricing.cuda.stand_in import strict_cupy
from tests.oracles.agreement import assert_agrees
from tests.oracles.paths import RULE_SETS, random_case


@pytest.fixture(scope="module")
def call():
    make, duals = routing_call(1)
    return make, duals, pytest.approx(make(backend="cpu").price(duals).lower_bound)


@pytest.mark.parametrize("threshold", [None, 10**7])
def test_small_calls_never_open_the_gpu(call, driver, monkeypatch, threshold):
    make, duals, optimum = call
    monkeypatch.setattr(device, "open_runtime", pytest.fail)
    result = make(gpu_threshold=threshold).price(duals)
    assert (result.lower_bound, result.statistics.backend) == (optimum, "cpu")


def test_a_large_pass_moves_and_the_next_call_goes_straight_there(call, driver):
    make, duals, optimum = call
    pricer = make(gpu_threshold=2000)
    first, second = pricer.price(duals), pricer.price(duals)
    assert (first.lower_bound, first.statistics.backend, first.statistics.passes) == (optimum, "cuda", 2)
    assert (second.lower_bound, second.statistics.backend, second.statistics.passes) == (optimum, "cuda", 1)
    assert pricer.price(duals, effort="quick").statistics.backend == "cpu"
    assert pricer.price(duals, budget=gp.Budget(labels=3000)).status == "label_limit"

    # Without duals, few labels survive: one small call on the GPU, and the next stays on the CPU.
    pricer.set_cuts([])
    assert [pricer.price(0.0).statistics.backend for _ in range(2)] == ["cuda", "cpu"]


@pytest.mark.parametrize("seed", [0, 1, 2, *slow(3, 4, 5)])
def test_moving_in_mid_call_changes_no_answer(seed, driver):
    assert_agrees(random_case(seed, RULE_SETS["windows"]), backend="auto", gpu_threshold=seed)


@pytest.mark.slow
def test_completion_bounds_follow_the_passes(call, driver):
    """Without them, the passes after a move would keep many times the labels."""
    make, duals, optimum = call
    alone = make(backend="cpu").enumerate(duals, optimum.expected + 3)
    moved = make(gpu_threshold=2000).enumerate(duals, optimum.expected + 3, budget=gp.Budget(labels=10**6))
    assert moved.exact and moved.statistics.backend == "cuda"
    assert len(moved.paths) == len(alone.paths)
    assert moved.statistics.labels < 2 * alone.statistics.labels


@pytest.mark.parametrize("gigabytes", [1e-5, *slow(0.004)])
def test_out_of_memory_falls_back_with_a_warning(call, driver, gigabytes):
    make, duals, optimum = call
    gc.collect()
    pools = strict_cupy.MemoryPool
    pools.peak = before = pools.held_by_all
    with pytest.warns(gp.FallbackWarning, match="out of memory"):
        result = make(gpu_threshold=100, device_memory_limit=gigabytes).price(duals)
    assert result.exact and result.lower_bound == optimum
    assert pools.peak - before <= gigabytes * 1e9


@pytest.mark.parametrize("operation", ["begin", *slow("sharpen", "join", "usable_arcs")])
def test_the_cpu_takes_over_from_any_operation(operation, driver, monkeypatch):
    def fail(*_):
        raise strict_cupy.OutOfMemoryError

    monkeypatch.setattr(CudaBackend, operation, fail)
    with pytest.warns(gp.FallbackWarning):
        for seed in range(3):
            assert_agrees(random_case(seed, RULE_SETS["windows"]), backend="auto", gpu_threshold=0)


def _break_the_compiler(driver, patch):
    patch.setattr("gpu_pricing.cuda.gpu._function", lambda *_: np.no_such_function)


def _break_cupy(driver, patch):
    patch.setattr(strict_cupy, "lexsort", lambda _: np.no_such_function)


def _break_the_launch(driver, patch):
    patch.setattr(driver.machine, "failure", 719)


@pytest.mark.parametrize("fault", [_break_the_compiler, *slow(_break_cupy), _break_the_launch])
def test_a_failure_of_any_class_is_a_backend_error_or_a_single_fallback(call, driver, monkeypatch, fault):
    (make, duals, optimum), cause = call, "no_such_function|LAUNCH_FAILED"
    fault(driver, monkeypatch)
    pricer = make(gpu_threshold=100)
    with pytest.warns(gp.FallbackWarning, match=cause) as caught:
        assert [pricer.price(duals).lower_bound for _ in range(2)] == [optimum, optimum]
    assert len(caught) == 1
    with pytest.raises(gp.BackendError, match=cause):
        make(backend="cuda").price(duals)


def test_an_error_in_the_callers_stop_is_not_blamed_on_the_gpu(call, driver):
    with pytest.raises(ZeroDivisionError):
        call[0](backend="cuda").price(call[1], budget=gp.Budget(stop=lambda: 1 / 0))


@pytest.mark.slow
def test_another_gpu_opens_no_context_on_the_first():
    script = (
        "import gc, gpu_pricing as gp; from tests.gpu_pricing.cuda import stand_in; d = stand_in.install();"
        "graph = gp.Graph([0, 1, 2, 2], [1, 2, 1, 3], [1.0, 1.0, 1.0, -9.0], sources=0, sinks=3);"
        "cost = gp.Pricer(graph, backend='cuda', device=1).price().lower_bound; gc.collect();"
        "from tests.gpu_pricing.cuda.test_compilation import compile_afresh; compile_afresh(1);"
        "print(cost, d.opened, d.device)"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "-7.0 {1} None"


FAST, SLOW = Rates(1e-9, 1e-11, 1e-6, 2.0), Rates(1e-9, 5e-10, 1e-6, 2.0)


@pytest.mark.parametrize(
    ("rates", "backend"), [(FAST, "cuda"), (SLOW, "cpu"), (FAST._replace(wave=1e-3), "cpu")]
)
def test_auto_moves_only_where_the_timings_promise_a_gain(call, driver, monkeypatch, rates, backend):
    make, duals, optimum = call
    monkeypatch.setattr(choice, "FIRST_LOOK", 500)
    monkeypatch.setattr(choice, "PATIENCE", 0)
    monkeypatch.setattr(calibration, "rates", lambda *_: rates)
    result = make().price(duals)
    assert (result.lower_bound, result.statistics.backend) == (optimum, backend)
    if backend == "cpu":  # looking costs no work
        alone = make(backend="cpu").price(duals).statistics
        assert replace(result.statistics, seconds=0) == replace(alone, seconds=0)


@pytest.mark.slow
def test_the_gpu_is_not_opened_until_large_passes_add_up(call, driver, monkeypatch):
    make, duals, _ = call
    monkeypatch.setattr(choice, "FIRST_LOOK", 500)
    monkeypatch.setattr(choice, "PATIENCE", 2.01 * work_of(make(backend="cpu").price(duals).statistics))
    monkeypatch.setattr(calibration, "rates", lambda *_: FAST)
    pricer = make()
    assert [pricer.price(duals).statistics.backend for _ in range(3)] == ["cpu", "cpu", "cuda"]


@pytest.mark.slow
def test_timings_are_kept_for_each_number_of_threads(driver, monkeypatch, tmp_path):
    monkeypatch.setattr(calibration, "_LABELS", (200, 500))
    measured = calibration._measure(device.open_runtime(0), 1)
    assert all(0 < value < inf for value in measured) and measured.gpu > measured.cpu
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    timings = iter([measured, FAST])
    monkeypatch.setattr(calibration, "_measure", lambda *_: next(timings))
    assert [calibration.rates(0, threads) for threads in (1, 2, 1, 2)] == [measured, FAST] * 2


def test_with_cupy_but_no_gpu_auto_stays_quietly_on_the_cpu(call, monkeypatch, recwarn):
    def open_runtime(number):
        raise gp.BackendError("no driver")

    make, duals, optimum = call
    monkeypatch.setattr(backends, "_gpu_is_conceivable", lambda: True)
    monkeypatch.setattr(device, "open_runtime", open_runtime)
    result = make(gpu_threshold=100).price(duals)
    assert (result.lower_bound, result.statistics.backend, len(recwarn)) == (optimum, "cpu", 0)


def test_cuda_says_what_is_missing(call, driver, monkeypatch):
    monkeypatch.setattr(driver, "cuInit", lambda flags: 100)
    with pytest.raises(gp.BackendError, match="install NVIDIA's driver"):
        call[0](backend="cuda")
    monkeypatch.setitem(sys.modules, "cupy", None)
    with pytest.raises(gp.BackendError, match=r"pip install 'gpu-pricing\[cuda13\]'"):
        call[0](backend="cuda")


def test_a_gpu_that_is_not_there_is_named(call, driver):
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
        "print([name for name in sys.modules"
        " if name.startswith(('numba.cuda', 'cuda', 'cupy', 'gpu_pricing.cuda'))])"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "[]"
