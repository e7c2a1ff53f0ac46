"""Calls that are big enough for threads, growing memory and limits to matter."""

import dataclasses
import multiprocessing
import signal
import sys
import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from math import inf

import numpy as np
import pytest

import gpu_pricing as gp
from tests.effort import slow


def instance(size, seed=0):
    random = np.random.default_rng(seed)
    points = random.uniform(0, 100, (size, 2))
    costs = np.linalg.norm(points[:, None] - points, axis=2) + random.uniform(0, 5, (size, size))
    demand, duals = random.integers(1, 10, size), random.uniform(10, 40, size)
    demand[0] = 0
    return gp.Graph.from_matrix(costs, sources=0, sinks=0), demand, duals


GRAPH, DEMAND, DUALS = instance(40)


def pricer_for(capacity, **options):
    options = {"decremental": False, "backend": "cpu", "threads": 2, **options}
    return gp.Pricer(GRAPH, [gp.Capacity(capacity, DEMAND), gp.Elementary()], **options)


def summary(result):
    paths = result.paths
    arrays = [each.tobytes() for each in (paths.offsets, paths.arcs, paths.costs, paths.reduced_costs)]
    return result.status, arrays, dataclasses.replace(result.statistics, seconds=0)


LARGE, ENDLESS = 45, 200


@pytest.mark.slow
def test_threads_and_growing_memory_change_nothing():
    pricer = pricer_for(LARGE)
    first = pricer.price(DUALS, max_paths=50)
    assert first.exact
    assert first.statistics.labels > 2**15, "the first arena must be outgrown"
    assert pricer._backends.cpu._pool is not None
    assert summary(pricer.price(DUALS, max_paths=50)) == summary(first)
    for threads in (1, 3):
        assert summary(pricer_for(LARGE, threads=threads).price(DUALS, max_paths=50)) == summary(first)
    assert pricer_for(LARGE, decremental=True).price(DUALS).lower_bound == pytest.approx(first.lower_bound)


@pytest.mark.parametrize("margin", [40, *slow(60)])
def test_threads_change_no_enumeration(margin):
    threshold = pricer_for(30).price(DUALS).lower_bound + margin
    one, two = (pricer_for(30, threads=n).enumerate(DUALS, threshold, one_per_set=True) for n in (1, 2))
    assert len(one.paths) > 1000
    assert summary(one) == summary(two)


@pytest.mark.parametrize("shared", [*slow(False), True])
def test_pricers_may_be_called_from_several_threads(shared):
    only = pricer_for(30)

    def answer(seed):
        duals = DUALS + np.random.default_rng(seed).uniform(0, 3, len(DUALS))
        return summary((only if shared else pricer_for(30)).price(duals, max_paths=9))

    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(answer, range(8))) == list(map(answer, range(8)))


@pytest.mark.skipif(sys.platform != "linux", reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_a_pricer_works_in_a_forked_process():
    pricer, context = pricer_for(30), multiprocessing.get_context("fork")
    best, found = pricer.price(DUALS).lower_bound, context.Value("d")
    assert pricer._backends.cpu._pool is not None
    child = context.Process(target=lambda: setattr(found, "value", pricer.price(DUALS).lower_bound))
    child.start()
    child.join(60)
    child.kill()
    assert found.value == best


def assert_recovers(pricer):
    assert summary(pricer.price(DUALS / 4, threshold=inf)) == summary(
        pricer_for(ENDLESS).price(DUALS / 4, threshold=inf)
    )


@pytest.mark.parametrize(
    ("budget", "status"),
    [
        (gp.Budget(seconds=0.05), "stopped"),
        (gp.Budget(stop=lambda: True), "stopped"),
        (gp.Budget(labels=2e4), "label_limit"),
    ],
)
def test_a_budget_ends_a_call_and_proves_nothing(budget, status):
    pricer = pricer_for(ENDLESS)
    result = pricer.price(DUALS, budget=budget)
    assert (result.status, result.lower_bound) == (status, -inf)
    assert pricer.best_paths(DUALS, 5, budget=budget).status == status
    assert pricer.enumerate(DUALS, 0, budget=budget).status == status
    assert pricer.usable_arcs(DUALS, 0, budget=budget).all()
    assert_recovers(pricer)


def test_a_call_of_many_short_passes_can_be_stopped():
    graph, demand, duals = instance(12)
    resources = [gp.Capacity(30, demand), gp.Elementary()]
    whole = gp.Pricer(graph, resources).price(2 * duals)
    stopped = gp.Pricer(graph, resources).price(2 * duals, budget=gp.Budget(seconds=0))
    assert stopped.status == "stopped"
    assert stopped.statistics.passes < whole.statistics.passes
    assert stopped.lower_bound <= whole.lower_bound


def test_the_memory_limit_is_honoured():
    pricer_for(30).price(DUALS)  # so that compiling is not counted
    pricer = pricer_for(ENDLESS, memory_limit=0.01)
    tracemalloc.start()
    try:
        result, (_, peak) = pricer.price(DUALS), tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert result.status == "memory_limit"
    assert 0.004e9 < peak < 0.011e9
    assert_recovers(pricer)


def test_ctrl_c_ends_a_call_and_harms_nothing():
    pricer, handler = pricer_for(ENDLESS), signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            pricer.price(DUALS, budget=gp.Budget(stop=lambda: signal.raise_signal(signal.SIGINT)))
    finally:
        signal.signal(signal.SIGINT, handler)
    assert_recovers(pricer)


@pytest.mark.parametrize("decremental", [True, False])
def test_elementarity_holds_for_hundreds_of_vertices(decremental):
    """Brute force lists every path of three customers. The richest lie in different words of the memory."""
    graph, _, duals = instance(210)
    duals[[5, 69, 133, 197]] += [300, 310, 320, 330]
    costs = np.full((210, 210), inf)
    costs[graph.tails, graph.heads] = graph.costs - duals[graph.heads]
    inner, best = costs[1:, 1:], []
    for first in range(209):
        totals = costs[0, 1 + first] + inner[first, :, None] + inner + costs[1:, 0]
        totals[:, first] = inf
        best += np.partition(totals.ravel(), 10)[:10].tolist()
    stops = np.arange(210) > 0
    pricer = gp.Pricer(graph, [gp.Capacity(3, stops), gp.Elementary()], decremental=decremental)
    assert pricer.best_paths(duals, 10).paths.reduced_costs == pytest.approx(sorted(best)[:10])


@pytest.mark.parametrize("scale", [1000, 1 / 7])
def test_the_scale_of_a_capacity_costs_no_waves(scale):
    plain, scaled = (
        gp.Pricer(GRAPH, [gp.Capacity(30 * factor, DEMAND * factor), gp.Elementary()]).price(DUALS)
        for factor in (1, scale)
    )
    assert scaled.lower_bound == pytest.approx(plain.lower_bound)
    # Sevenths round, and so part a few labels that were level.
    assert scaled.statistics.waves <= plain.statistics.waves * (1 if scale > 1 else 1.25)
