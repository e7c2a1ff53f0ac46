"""What the compiler makes of the kernels, and the versions that it needs."""

import importlib.metadata
import logging
import re
import time
import tomllib
from math import inf
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pytest
from packaging.requirements import Requirement

import gpu_pricing as gp
from bench.generated_calls import routing_call
from gpu_pricing.arguments import job_of
from gpu_pricing.engine.job import FORWARD, Limits
from gpu_pricing.engine.prepared_graph import PreparedGraph
from gpu_pricing_jit import clock
from tests.gpu_pricing.cuda import stand_in


@pytest.fixture(scope="module")
def kernels():
    """By name, from calls in every mode."""
    with pytest.MonkeyPatch.context() as patch:
        driver, (make, duals) = stand_in.install(patch), routing_call(7, customers=12, cut_count=3)
        from gpu_pricing.cuda import gpu

        gpu._function.cache_clear()
        known = len(driver.assemblies)
        make(backend="cuda").enumerate(duals, 30.0, one_per_set=True)
        return {driver.names[built.entry]: built for built in list(driver.assemblies.values())[known:]}


@pytest.mark.parametrize("name", ["extend", "glance", "sift", "match", "join"])
def test_the_large_kernels_leave_room_for_five_blocks(kernels, name):
    assert kernels[name].registers <= 96
    assert (kernels[name].spilled_bytes, kernels[name].stack_bytes) == (0, 0)


@pytest.mark.slow
@pytest.mark.parametrize("capability", [(7, 5), (9, 0)])
def test_every_kernel_assembles_for_other_gpus(kernels, capability):
    from gpu_pricing.cuda.assembly import assemble

    for name, built in kernels.items():
        other = assemble(built.ptx.replace("sm_89", "sm_{}{}".format(*capability)), capability)
        assert other.cubin.startswith(b"\x7fELF") and other.spilled_bytes == 0, name


def test_dominance_reads_its_tiles_from_shared_memory(kernels):
    assert "ld.shared" in kernels["sift"].ptx and "bar.red.or" in kernels["sift"].ptx


class Product(NamedTuple):
    """0.1 * 10 - 1 is 0 if the product is rounded, and above 0 if it is not."""

    tenth: float
    ten: float
    ordered = 1

    def start(self, state, vertex):
        state[0] = self.tenth * self.ten - 1.0
        return 0.0 if state[0] <= 0.0 else inf

    def extend(self, old, new, arc, tail, head):
        new[0] = old[0]
        return 0.0


def test_products_are_rounded_as_on_the_cpu(driver, kernels):
    from gpu_pricing.cuda.backend import CudaBackend
    from gpu_pricing.cuda.device import open_runtime

    model = PreparedGraph(gp.Graph([0], [1], [1.0], sources=0, sinks=1), [Product(0.1, 10.0)])
    backend = CudaBackend(open_runtime(0), model.topology, model.kinds, 10**8)
    backend.open(Limits(bool, 10**8, 10**8), statistics := gp.Statistics())
    backend.begin(job_of(model, gp.Duals(), 0.0, None, ()), model.rules(model.no_memory, model.no_cuts))
    backend.advance(FORWARD, inf)
    assert statistics.labels == 2  # the source's and the sink's
    # The assembler would fuse a product and a sum that name no rounding.
    assert not any(re.search(r"\bfma\.|\b(mul|add|sub)\.f(32|64)", built.ptx) for built in kernels.values())


def compile_afresh(number):
    """A tiny kernel with a device function, past the cache."""
    from gpu_pricing.cuda import toolkit
    from gpu_pricing.cuda.gpu import Gpu
    from gpu_pricing.cuda.kernels import planning
    from gpu_pricing.cuda.kernels.layout import Network
    from gpu_pricing_jit.layouts import Group, layout_of

    network = Network(*(np.zeros(1, np.int64) for _ in range(8)), np.zeros(1), np.zeros(1))
    layout = Group((layout_of(network), layout_of(planning.Allowance(1, 1, 1, 1))))
    with Gpu(number).activated():
        assert toolkit.translate(planning.decide, (), layout, (8, 9))


def test_compiling_is_announced_and_stops_the_clock(driver, monkeypatch, tmp_path, caplog):
    from gpu_pricing.cuda import assembly, gpu

    def slow(unit):
        began = clock.working_time()
        time.sleep(0.01)
        raise RuntimeError(f"the clock moved by {clock.working_time() - began}")

    gpu._function.cache_clear()
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(assembly._GpuUnit, "compile", slow)
    monkeypatch.setattr("gpu_pricing_jit.workshop._workshop._announced", set())
    make, duals = routing_call(7, customers=12, cut_count=3)
    with caplog.at_level(logging.INFO), pytest.raises(gp.BackendError, match=r"moved by 0\.0$"):
        make(backend="cuda").price(duals)
    assert "compiling the GPU's kernels" in caplog.text


@pytest.mark.parametrize("extra", ["cuda12", "cuda13", "dev"])
def test_the_extras_admit_what_is_tested_here_and_nothing_known_to_fail(extra):
    project = tomllib.loads((Path(__file__).parents[3] / "pyproject.toml").read_text())["project"]
    wanted = {each.name: each.specifier for each in map(Requirement, project["optional-dependencies"][extra])}
    assert all(importlib.metadata.version(name) in wanted[name] for name in ("numpy", "numba-cuda"))
    assert "2.5.0" not in wanted["numpy"] and "0.31.0" not in wanted["numba-cuda"]
    assert extra == "dev" or "14.0.9" not in wanted[f"cupy-{extra}x"]
