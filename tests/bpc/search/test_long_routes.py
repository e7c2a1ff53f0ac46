"""Central duals, provisional cutoffs and weakening, forced onto problems that are small enough to check."""

from collections import Counter

import pytest
from hypothesis import given

import bpc
from bpc.core.tuning import TUNING
from bpc.search import labeler
from bpc.search.pricing import Pricing
from tests.bpc.search.audit import Audit
from tests.bpc.search.samples import NO_CUTS, NO_HEURISTICS, assert_solves, timed, vans
from tests.bpc.search.test_solver import SEEDS, cvrp, omnichannel
from tests.effort import examples
from tests.oracles.routing import optimum, routing_problems

EVIDENCE = {
    "centring": "centring_rounds",
    "core_pricing": "core_calls",
    "provisional_cutoff": "provisional_cutoffs",
}


@pytest.fixture(autouse=True, scope="module")
def all_routes_are_long():
    with pytest.MonkeyPatch.context() as patch:
        for name, value in {"centring_items": 1, "centring_paths": (0, 0), "settled_share": 0.0}.items():
            patch.setattr(TUNING, name, value)
        yield


@examples(80, quick=8)
@given(routing_problems())
def test_central_duals_agree_with_brute_force(problem):
    assert_solves(problem, optimum(problem), without=["local_search", "early_exact_pricing", "enumeration"])


@pytest.mark.slow
def test_no_switch_changes_an_optimum(monkeypatch):
    monkeypatch.setattr(TUNING, "enumeration_labels", (300, 3000))
    fired = Counter()
    for problem in (omnichannel(30, SEEDS[0], window_width=100), cvrp(38, SEEDS[1])):
        expected = bpc.solve(problem, lp="highs", threads=1, without=list(EVIDENCE)).cost
        for name, evidence in EVIDENCE.items():
            statistics = assert_solves(problem, expected, without=[name, "early_exact_pricing"]).statistics
            assert not statistics.get(evidence)
            fired.update({key: statistics.get(key, 0) for key in EVIDENCE.values()})
    assert fired["centring_rounds"] and fired["core_calls"]  # provisional cutoffs have the next test


@pytest.mark.parametrize("problem", [vans(3), timed(15)], ids=["whole costs", "any costs"])
def test_provisional_cutoffs_change_no_optimum(problem, monkeypatch):
    """They rise until one lies above the optimum, so that each child has the best plan in turn."""
    audit = Audit(problem)
    monkeypatch.setattr(TUNING, "first_cutoff_distance", (0.01, 0.01))
    monkeypatch.setattr(TUNING, "widest_cutoff_distance", 1.0)
    audit.solve((*NO_HEURISTICS, *NO_CUTS, "centring"), cutoff=None)
    assert (
        audit.checks["best beyond a provisional cutoff"] and audit.checks["best under a provisional cutoff"]
    )


@pytest.mark.slow
def test_provisional_cutoffs_serve_where_enumeration_runs_over(monkeypatch):
    problem, without = cvrp(26, 3), ["local_search", "diving", "recovery", "subset_row_cuts"]
    plain = bpc.solve(problem, lp="highs", threads=1, without=["provisional_cutoff"])
    assert plain.status == "optimal" and not plain.statistics.get("provisional_cutoffs")
    monkeypatch.setattr(TUNING, "enumeration_labels", (300, 3000))
    assert assert_solves(problem, plain.cost, without=without).statistics["provisional_cutoffs"] > 0


@pytest.mark.slow
def test_a_search_that_lacks_memory_weakens_and_branches_to_the_same_optimum(monkeypatch):
    problem = cvrp(7, 1)
    expected, price = optimum(problem), Pricing.price

    def cramped(self, node, *arguments):
        if node.active.sum() > 52:
            raise labeler.OutOfRoomError("no room")
        return price(self, node, *arguments)

    monkeypatch.setattr(Pricing, "price", cramped)
    statistics = assert_solves(problem, expected).statistics
    assert statistics["weakenings"] > 0
    assert statistics["branches_on_halves"] > 0
    assert bpc.solve(problem, without=["weakening"]).status == "feasible"
