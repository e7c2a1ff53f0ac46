"""Budgets, memory and errors on the GPU."""

from math import inf

import numpy as np
import pytest

import gpu_pricing as gp
from bench.generated_calls import routing_call
from gpu_pricing.cuda import backend
from tests.gpu_pricing.cuda.battery import battery_case

pytestmark = pytest.mark.usefixtures("gpu")


@pytest.fixture(scope="module")
def call():
    return routing_call(1)


@pytest.mark.slow
def test_waves_share_a_synchronisation_and_labels_stay_on_the_device(call):
    make, duals = call
    pricer = make(backend="cuda")
    pricer.price(duals)
    work = pricer.price(duals).statistics
    assert work.passes == 1 and work.waves > 15
    assert work.synchronisations <= work.waves // 4 + 12
    assert work.launches <= 30 * (work.waves + backend.MOST_WAVES)
    assert work.bytes_moved < 200_000 + 1_000 * work.synchronisations


@pytest.mark.parametrize(
    ("budget", "status"), [(gp.Budget(labels=500), "label_limit"), (gp.Budget(seconds=0), "stopped")]
)
def test_a_budget_ends_the_call_and_the_pricer_lives_on(call, budget, status):
    make, duals = call
    pricer = make(backend="cuda")
    result = pricer.price(duals, budget=budget)
    assert (result.status, result.lower_bound) == (status, -inf)
    assert pricer.price(duals, effort="quick", threshold=inf).paths


def test_stop_is_asked_between_batches_of_waves_and_in_the_join():
    make, duals = routing_call(2, customers=20)
    pricer, asked = make(backend="cuda"), []
    result = pricer.price(duals, threshold=inf, budget=gp.Budget(stop=lambda: asked.append(0)))
    assert len(asked) > 1 + result.statistics.waves // backend.MOST_WAVES
    for refusals in (1, len(asked) - 1):
        answers = iter([False] * refusals + [True])
        assert pricer.price(duals, threshold=inf, budget=gp.Budget(stop=answers.__next__)).status == "stopped"


@pytest.mark.slow
@pytest.mark.parametrize("megabytes", [4, 5, 6, 9, 16])
def test_a_repeated_call_has_as_much_memory_as_the_first(megabytes):
    make, duals = routing_call(0, customers=60, window=200.0)
    pricer = make(backend="cuda", device_memory_limit=megabytes / 1e3)
    first, *others = (pricer.price(duals, max_paths=30, threshold=inf) for _ in range(3))
    assert all((other.status, other.lower_bound) == (first.status, first.lower_bound) for other in others)
    assert first.exact or megabytes < 9


def test_too_little_memory_is_reported(call):
    make, duals = call
    result = make(backend="cuda", device_memory_limit=0.004).price(duals)
    assert (result.status, result.lower_bound) == ("memory_limit", -inf)
    with pytest.raises(gp.BackendError, match="graph alone does not fit"):
        make(backend="cuda", device_memory_limit=1e-5)


@pytest.mark.slow
def test_a_cycle_that_nothing_stops_is_named(monkeypatch):
    monkeypatch.setattr(backend, "STALLED_WAVES", 10)
    graph = gp.Graph([0, 1, 2, 2], [1, 2, 1, 3], [1.0, -1.0, -1.0, 1.0], sources=0, sinks=3)
    with pytest.raises(gp.UnboundedError, match=r"1 -> 2 -> 1|2 -> 1 -> 2"):
        gp.Pricer(graph, backend="cuda").price()


@pytest.mark.slow
@pytest.mark.parametrize(("tails", "heads", "costs"), [([], [], []), ([0], [1], [-2.0])])
def test_graphs_with_nothing_to_label(tails, heads, costs):
    graph = gp.Graph(np.array(tails, int), np.array(heads, int), costs, sources=0, sinks=1)
    pricer = gp.Pricer(graph, backend="cuda")
    assert pricer.price().paths.reduced_costs.tolist() == costs
    assert pricer.usable_arcs(0.0, 0.0).tolist() == [True] * len(costs)


@pytest.mark.slow
def test_a_resources_negative_cost_is_refused():
    case, truth = next(
        made for made in map(battery_case, range(50)) if any(len(arcs) > 1 for arcs in made[1])
    )
    battery = case.rules["battery"]
    case.rules["battery"] = battery._replace(charges=case.graph.items >= 0, fee=-1.0)
    with pytest.raises(ValueError, match="negative cost or NaN on arc"):
        case.pricer(backend="cuda").price(case.duals, threshold=max(truth.values()))
