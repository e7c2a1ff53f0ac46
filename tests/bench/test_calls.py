import csv
import json

import numpy as np
import pytest

import bpc
import gpu_pricing as gp
from bench import calls
from bench.cli import main
from bench.instances import random_pricing_instance
from bench.recording import hardest_calls
from bpc.problems.routing.generator import Recipe, generate


def best(call):
    return call.pricer(backend="cpu").price(call.duals, threshold=call.threshold).lower_bound


def test_saved_calls_give_the_answers_that_the_solve_got(tmp_path):
    problem = generate(Recipe(stops=25, seed=1))
    recorded = hardest_calls(problem, 100, threads=1, without=["enumeration", "local_search"])
    exact = [(call, result) for call, result in recorded if result.exact]
    assert exact and gp.Pricer.__module__ == "gpu_pricing.pricer"
    for call, result in exact:
        calls.save(call, tmp_path / "call.npz")
        assert best(calls.load(tmp_path / "call.npz")) == pytest.approx(result.lower_bound, abs=1e-7)


@pytest.mark.slow
def test_memory_cuts_and_arcs_are_all_replayed(tmp_path):
    instance = random_pricing_instance(12, 0)
    graph = gp.Graph.from_matrix(instance.distance, sources=0, sinks=0)
    resources = [gp.Capacity(instance.capacity, instance.demand)]
    plain = calls.RecordedCall(graph, resources, {}, duals=gp.Duals(-2 * instance.weight), threshold=1e9)
    remembering = plain._replace(memory=gp.Elementary())
    cut = remembering._replace(
        cuts=[gp.Cut(list(range(1, 13)))], duals=plain.duals._replace(cuts=np.array([-3.0]))
    )
    thinned = cut._replace(active=graph.costs > 30)
    optima = [best(call) for call in (plain, remembering, cut, thinned)]
    assert (np.diff(optima) > 0).all()

    calls.save(thinned, tmp_path / "call.npz")
    assert main(["replay", str(tmp_path), "--out", str(tmp_path), "--threads", "1", "--backend", "cpu"]) == 0
    rows = list(csv.DictReader((tmp_path / "replay.csv").read_text().splitlines()))
    assert [(row["solver"], row["active_cuts"]) for row in rows] == [("cpu-1t", "1"), ("cpu-1t-scalar", "1")]
    assert [float(row["cost"]) for row in rows] == pytest.approx([optima[-1]] * 2)


def test_a_file_may_name_only_the_products_resources(tmp_path):
    np.savez(
        tmp_path / "call.npz",
        outline=json.dumps({"format": 1, "class": ["fractions", "Fraction"], "fields": {}}),
    )
    with pytest.raises(bpc.InputError, match=r"call\.npz.*not one of the product's resources"):
        calls.load(tmp_path / "call.npz")
