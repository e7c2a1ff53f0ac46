"""Central duals, provisional cutoffs and weakening, forced onto problems that are small enough to check."""

from collections import Counter
from dataclasses import replace

import pytest
from hypothesis import given

import bpc
from bpc.core.tuning import Tuning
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
# Under these, all routes count as long.
LONG = Tuning(centring_items=1, centring_paths=(0, 0), settled_share=0.0)
FEW_LABELS = replace(LONG, enumeration_labels=(300, 3000))


@examples(80, quick=8)
@given(routing_problems())
def test_central_duals_agree_with_brute_force(problem):
    without = ["local_search", "early_exact_pricing", "enumeration"]
    assert_solves(problem, optimum(problem), without=without, _tuning=LONG)


@pytest.mark.slow
def test_no_switch_changes_an_optimum():
    fired = Counter()
    for problem in (omnichannel(30, SEEDS[0], window_width=100), cvrp(38, SEEDS[1])):
        expected = bpc.solve(problem, lp="highs", threads=1, without=list(EVIDENCE), _tuning=FEW_LABELS).cost
        for name, evidence in EVIDENCE.items():
            without = [name, "early_exact_pricing"]
            statistics = assert_solves(problem, expected, without=without, _tuning=FEW_LABELS).statistics
            assert not statistics.get(evidence)
            fired.update({key: statistics.get(key, 0) for key in EVIDENCE.values()})
    assert fired["centring_rounds"] and fired["core_calls"]  # provisional cutoffs have the next test


@pytest.mark.parametrize("problem", [vans(3), timed(15)], ids=["whole costs", "any costs"])
def test_provisional_cutoffs_change_no_optimum(problem):
    """They rise until one lies above the optimum, so that each child has the best plan in turn."""
    audit = Audit(problem)
    tuning = replace(LONG, first_cutoff_distance=(0.01, 0.01), widest_cutoff_distance=1.0)
    audit.solve((*NO_HEURISTICS, *NO_CUTS, "centring"), cutoff=None, _tuning=tuning)
    assert (
        audit.checks["best beyond a provisional cutoff"] and audit.checks["best under a provisional cutoff"]
    )


@pytest.mark.slow
def test_provisional_cutoffs_serve_where_enumeration_runs_over():
    problem, without = cvrp(26, 3), ["local_search", "diving", "recovery", "subset_row_cuts"]
    plain = bpc.solve(problem, lp="highs", threads=1, without=["provisional_cutoff"], _tuning=LONG)
    assert plain.status == "optimal" and not plain.statistics.get("provisional_cutoffs")
    plan = assert_solves(problem, plain.cost, without=without, _tuning=FEW_LABELS)
    assert plan.statistics["provisional_cutoffs"] > 0


@pytest.mark.slow
def test_a_search_that_lacks_memory_weakens_and_branches_to_the_same_optimum(monkeypatch):
    problem = cvrp(7, 1)
    expected, price = optimum(problem), Pricing.price

    def cramped(self, node, *arguments):
        if node.active.sum() > 52:
            raise labeler.OutOfRoomError("no room")
        return price(self, node, *arguments)

    monkeypatch.setattr(Pricing, "price", cramped)
    statistics = assert_solves(problem, expected, _tuning=LONG).statistics
    assert statistics["weakenings"] > 0
    assert statistics["branches_on_halves"] > 0
    assert bpc.solve(problem, without=["weakening"], _tuning=LONG).status == "feasible"
