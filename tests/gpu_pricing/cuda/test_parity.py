"""The CUDA back end against brute force, and against the CPU back end at full size.

Each set of resources has kernels of its own, so the quick tests all keep to time windows and a load.
"""

from contextlib import contextmanager
from math import comb, inf

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import gpu_pricing as gp
from bench.generated_calls import routing_call
from bpc.model.path_rows import PrefixTree, parities
from gpu_pricing.cuda import pairing, storage, waves
from gpu_pricing.testing import path_costs
from tests.bpc.model import samples
from tests.effort import slow
from tests.gpu_pricing.cuda.battery import assert_battery_agrees
from tests.oracles.agreement import assert_agrees
from tests.oracles.paths import RULE_SETS, acyclic_case, cases, random_case

pytestmark = pytest.mark.usefixtures("gpu")


@pytest.mark.parametrize("seed", [8, 15, 19])
def test_time_windows_agree_with_brute_force_in_every_mode(seed):
    assert_agrees(random_case(seed, RULE_SETS["windows"]), backend="cuda")


@pytest.mark.slow
@pytest.mark.parametrize("rules", ["capacity", "rich"])
@settings(max_examples=15)
@given(data=st.data())
def test_every_mode_agrees_with_brute_force(rules, data):
    assert_agrees(data.draw(cases(RULE_SETS[rules])), backend="cuda")


@contextmanager
def wide_windows_and_tiny_buffers(most_pairs):
    """Labels arrive out of order, waves and joins run in parts, and every buffer overflows."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(storage, "NARROWEST", 0.4)
        patch.setattr(storage, "WIDEST", 0.4)
        patch.setattr(storage, "MOST_PAIRS", most_pairs)
        patch.setattr(storage, "FIRST_CAPACITY", 1)
        patch.setattr(pairing, "FIRST_ROOM", 1)
        patch.setattr(storage, "FIRST_PAIRS", 1)
        patch.setattr(waves, "SAMPLES", (1, 2))
        yield


@pytest.mark.parametrize("most_pairs", [4, 50])
def test_tiny_buffers_lose_nothing_under_time_windows(most_pairs):
    with wide_windows_and_tiny_buffers(most_pairs):
        assert_agrees(random_case(5, RULE_SETS["windows"]), backend="cuda")


@pytest.mark.slow
@pytest.mark.parametrize("rules", ["capacity", "rich"])
@settings(max_examples=8)
@given(data=st.data())
def test_wide_windows_and_tiny_buffers_lose_nothing(rules, data):
    with wide_windows_and_tiny_buffers(data.draw(st.sampled_from([4, 50]))):
        assert_agrees(data.draw(cases(RULE_SETS[rules])), backend="cuda")
        assert_battery_agrees(data.draw(st.integers(0, 2**32)))


@pytest.mark.slow
@settings(max_examples=25)
@given(seed=st.integers(0, 2**32))
def test_a_users_forward_resource_agrees_with_brute_force(seed):
    assert_battery_agrees(seed)


def by_arcs(result):
    assert result.exact
    return {path.arcs: path.reduced_cost for path in result.paths}


@pytest.mark.slow
@pytest.mark.parametrize(("seed", "prize", "decremental"), [(1, 0.6, True)])
def test_a_hundred_customers_with_cuts_have_the_cpus_optimum(seed, prize, decremental, monkeypatch):
    monkeypatch.setattr("gpu_pricing.engine.watching._SMALL_MEMORY", 0)  # so that even this memory is learnt
    make, duals = routing_call(seed, prize=prize, rich=True)
    expected, found = (
        make(backend=name, decremental=decremental).price(duals, max_paths=30, threshold=inf)
        for name in ("cpu", "cuda")
    )
    assert found.exact and found.statistics.backend == "cuda"
    assert found.statistics.labels > 10_000
    assert found.paths[0].reduced_cost == pytest.approx(expected.paths[0].reduced_cost)


@pytest.mark.slow
def test_a_hundred_customers_with_cuts_have_the_cpus_paths_and_arcs():
    make, duals = routing_call(1, rich=True)
    cpu, gpu = make(backend="cpu"), make(backend="cuda")
    threshold = cpu.price(duals).lower_bound + 6.0
    listed = by_arcs(cpu.enumerate(duals, threshold))
    assert len(listed) > 10
    assert by_arcs(gpu.enumerate(duals, threshold)) == pytest.approx(listed)
    usable = gpu.usable_arcs(duals, threshold)
    assert np.array_equal(usable, cpu.usable_arcs(duals, threshold)) and 0 < usable.mean() < 0.2


@pytest.mark.parametrize("shape", [{"customers": 50, "prize": 1.2}, *slow({"rich": True})], ids=str)
def test_dominance_keeps_as_many_labels_as_on_the_cpu(shape):
    """Answers alone seldom notice a label too few, and never a sieve that lets dominated ones through."""
    make, duals = routing_call(1, **shape)
    cpu, gpu = (make(backend=name, bidirectional=False).price(duals).statistics for name in ("cpu", "cuda"))
    assert gpu.labels == pytest.approx(cpu.labels, rel=0.01)


@pytest.mark.slow
def test_dominance_makes_few_more_tests_than_on_the_cpu():
    make, duals = routing_call(7, customers=100, cut_count=50)
    cpu, gpu = (make(backend=name).price(duals).statistics for name in ("cpu", "cuda"))
    assert gpu.dominance_tests <= 2.5 * cpu.dominance_tests


@pytest.mark.slow
def test_one_path_for_each_set_takes_tests_in_proportion_to_the_labels(monkeypatch):
    """The arena grows on the way, so its hash table is filled anew."""
    monkeypatch.setattr(storage, "FIRST_CAPACITY", 1)
    graph = gp.Graph.from_matrix(np.random.default_rng(0).uniform(1, 2, (13, 13)), sources=0, sinks=0)
    rules, found = [gp.Capacity(6, np.arange(13) > 0), gp.Capacity(9, np.arange(13) > 0)], []
    for name in ("cpu", "cuda"):
        result = gp.Pricer(graph, rules, backend=name, bidirectional=False).enumerate(
            0.0, inf, one_per_set=True
        )
        found.append({frozenset(path.vertices): path.cost for path in result.paths[::-1]})
    assert found[0] == pytest.approx(found[1]) and len(found[0]) == sum(
        comb(12, size) for size in range(1, 7)
    )
    assert result.statistics.dominance_tests < 3 * result.statistics.extensions


@pytest.mark.slow
def test_the_order_of_threads_changes_nothing():
    make, duals = routing_call(2, customers=50, rich=True)
    first, second = (make(backend="cuda").price(duals, max_paths=20, threshold=inf) for _ in range(2))
    assert list(first.paths) == list(second.paths)
    for count in ("waves", "extensions", "labels", "dominance_tests"):
        assert getattr(first.statistics, count) == getattr(second.statistics, count) > 0


@pytest.mark.slow
@settings(max_examples=10)
@given(seed=st.integers(0, 2**32))
def test_acyclic_graphs_agree_with_brute_force(seed):
    assert_agrees(acyclic_case(seed, RULE_SETS["capacity"]), backend="cuda")


@pytest.mark.slow
def test_a_model_is_priced_on_the_gpu():
    solution = samples.solve(samples.pairs()[0], backend="cuda", without=["diving"])
    assert (solution.status, solution.objective) == ("optimal", samples.best_pairs())


@pytest.mark.slow
def test_the_resources_of_a_models_branches_agree_with_brute_force():
    random, graph = np.random.default_rng(0), gp.Graph.from_matrix(np.ones((5, 5)), sources=0, sinks=0)
    load, tree = gp.Capacity(3, [0, 1, 1, 1, 1]), PrefixTree(graph)
    walks = [path.arcs for path in gp.Pricer(graph, [load], backend="cpu").enumerate(0.0, inf).paths]
    members, duals = (random.random((5, 70)) < 0.4) & (graph.items >= 0)[:, None], random.normal(size=70)
    nodes = np.array([tree.node_of(arcs[: random.integers(1, 5)]) for arcs in walks[::6]])
    rules = [load, parities(graph, members, duals), tree.resource(nodes, duals[: len(nodes)])[0]]
    prizes = np.array([0, *random.uniform(3, 9, 4)])
    costs = zip(walks, path_costs(graph, rules, walks), strict=True)
    truth = {arcs: cost - prizes[graph.heads[list(arcs)]].sum() for arcs, cost in costs}
    for name in ("cpu", "cuda"):
        pricer = gp.Pricer(graph, rules, backend=name)
        assert pricer.price(prizes, threshold=inf).lower_bound == pytest.approx(min(truth.values()))
        assert by_arcs(pricer.enumerate(prizes, inf)) == pytest.approx(truth)
