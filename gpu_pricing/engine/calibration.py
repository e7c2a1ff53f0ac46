"""Timing one generated pass on the CPU and on a GPU, once for each device and number of threads."""

import hashlib
import json
import logging
import time
from math import inf
from typing import Any, NamedTuple

import numpy as np

from gpu_pricing.arguments import Duals, job_of
from gpu_pricing.cpu.backend import CpuBackend
from gpu_pricing.cuda import device
from gpu_pricing.cuda.backend import CudaBackend
from gpu_pricing.engine.job import FORWARD, Job, Limits, Outcome, Rules, work_of
from gpu_pricing.engine.prepared_graph import PreparedGraph
from gpu_pricing.graph import Graph
from gpu_pricing.resources.cuts import Cut, cut_rule, cut_table
from gpu_pricing.resources.memory import NgMemory, memory_rule
from gpu_pricing.resources.windows import TimeWindows
from gpu_pricing.statistics import Statistics
from gpu_pricing_jit import cache, clock
from gpu_pricing_jit.fingerprints import source_digest
from gpu_pricing_jit.machine import Binary, processor

logger = logging.getLogger("gpu_pricing")

# The pass is run with ever more labels, until it takes either back end this long.
_LABELS, _LONG_SECONDS = (500, 5_000, 20_000, 60_000, 150_000, 400_000), 0.4
_MEMORY = 10**9


class Rates(NamedTuple):
    """Seconds for a unit of the CPU's work on each, and for the least of the GPU's waves."""

    cpu: float
    gpu: float
    wave: float
    inflation: float  # the GPU counts this much work for each unit of the CPU's


def rates(number: int, threads: int) -> Rates:
    """Raises BackendError or MemoryError if the GPU cannot run the pass."""
    runtime = device.open_runtime(number)
    key = repr((runtime.name, processor(), threads, source_digest("gpu_pricing")))
    name = f"calibration-{hashlib.sha256(key.encode()).hexdigest()[:32]}"
    if kept := cache.read(name):
        return Rates(*json.loads(kept.code))
    logger.info("timing the GPU against the CPU (once: later runs reuse it)")
    with clock.paused():
        measured = _measure(runtime, threads)
    cache.write(name, Binary(json.dumps(measured).encode()))
    return measured


def _measure(runtime: device.Runtime, threads: int) -> Rates:
    prepared, job, rules = _sample()
    cpu = CpuBackend(prepared.topology, prepared.resources, threads)
    gpu = CudaBackend(runtime, prepared.topology, prepared.kinds, _MEMORY)
    runs: list[tuple[Statistics, Statistics]] = []
    for labels in _LABELS:
        # The first run of each size compiles, and finds its memory.
        pairs = [(_timed(cpu, job, rules, labels), _timed(gpu, job, rules, labels)) for _ in range(2)]
        if runs and any(run.seconds == inf for run in pairs[-1]):
            break
        runs.append(pairs[-1])
        if max(run.seconds for run in runs[-1]) > _LONG_SECONDS:
            break
    on_cpu, on_gpu = runs[-1]
    wave, work = min(run.seconds / run.waves for _, run in runs), work_of(on_cpu)
    return Rates(on_cpu.seconds / work, on_gpu.seconds / work, wave, work_of(on_gpu) / work)


def _timed(backend: Any, job: Job, rules: Rules, labels: int) -> Statistics:
    backend.open(Limits(bool, _MEMORY, labels), statistics := Statistics())
    began = time.perf_counter()
    backend.begin(job, rules)
    fits = backend.advance(FORWARD, inf) != Outcome.OUT_OF_MEMORY
    statistics.seconds = time.perf_counter() - began if fits else inf
    return statistics


def _sample() -> tuple[PreparedGraph, Job, Rules]:
    """A hundred customers with wide windows, ng memory and cuts, which has labels without number."""
    random = np.random.default_rng(0)
    places, is_stop = random.uniform(0, 70, (101, 2)), np.arange(101) > 0
    distance = np.linalg.norm(places[:, None] - places, axis=2)
    graph, nearest = Graph.from_matrix(distance, sources=0, sinks=0), np.argsort(distance, axis=1)[:, :12]
    opens = random.uniform(0, 200, 101) * is_stop
    windows = TimeWindows(distance, opens, np.where(is_stop, opens + 600, 1000.0), 10.0 * is_stop)
    prepared = PreparedGraph(graph, [windows, NgMemory(nearest[:, :8])])
    cuts = cut_table([Cut(near[near > 0][:3], memory=nearest[near[0]]) for near in nearest[1:]], graph)
    assert prepared.memory is not None
    rules = prepared.rules(
        memory_rule(graph.items, prepared.memory.matrix(graph)),
        cut_rule(graph, cuts, -random.uniform(1, 5, 100)),
    )
    return prepared, job_of(prepared, Duals(9.0 * is_stop), 0.0, None, ()), rules
