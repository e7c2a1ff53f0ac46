"""No step of the search loses a route or a plan that it must keep; see `Audit`."""

from collections import Counter

import pytest

from bpc.core.tuning import TUNING
from bpc.search.reduction import enumerate_paths
from tests.bpc.search.audit import Audit
from tests.bpc.search.samples import NO_CUTS, NO_HEURISTICS, mixed, timed, vans

FRACTIONAL = ((vans, 3), (vans, 8), (timed, 15), (mixed, 7))
MANY = tuple((make, seed) for make in (vans, timed, mixed) for seed in range(2, 16))
# What is switched off, and the steps that must then have been checked.
SETTINGS = {
    "cuts in labels": (("enumeration",), {"pricing", "fixing", "SetRow", "WeightedRow", "RankOneRow"}),
    "cuts by inspection": (("finishing_mip", "capacity_cuts"), {"inspection", "dropping", "RankOneRow"}),
    "finishing MIP": (NO_CUTS, {"enumeration", "finishing MIP"}),
    "branches": ((*NO_CUTS, "enumeration", "provisional_cutoff"), {"bound", "split", "fixing"}),
    "depth first": ((*NO_CUTS, "finishing_mip", "best_bound", "strong_branching"), {"split", "dropping"}),
}
few_and_many = pytest.mark.parametrize(
    "cases", [pytest.param(FRACTIONAL, id="few"), pytest.param(MANY, id="many", marks=pytest.mark.slow)]
)


def checked(cases, without, **options):
    checks = Counter()
    for make, seed in cases:
        audit = Audit(make(seed))
        audit.solve(without, **options)
        checks += audit.checks
    return set(checks)


@few_and_many
@pytest.mark.parametrize("name", SETTINGS)
def test_each_step_keeps_its_claim(name, cases):
    without, steps = SETTINGS[name]
    assert checked(cases, (*NO_HEURISTICS, *without)) >= steps


@few_and_many
def test_enumeration_tells_apart_what_branches_do(cases, monkeypatch):
    monkeypatch.setattr("bpc.search.reduction.enumerate_paths", below_the_root)
    without = (*NO_HEURISTICS, *NO_CUTS, "provisional_cutoff", "arc_fixing")
    assert "enumeration under branches" in checked(cases, without)


@few_and_many
def test_central_duals_give_valid_bounds(cases, monkeypatch):
    monkeypatch.setattr(TUNING, "centring_items", 1)
    monkeypatch.setattr(TUNING, "centring_paths", (0, 0))
    assert checked(cases, (*NO_HEURISTICS[1:], "early_exact_pricing")) >= {"centring", "fixing"}


def below_the_root(relaxation, *arguments):
    return enumerate_paths(relaxation, *arguments) if relaxation.node.depth else None
