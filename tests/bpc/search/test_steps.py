"""No step of the search loses a route or a plan that it must keep; see `Audit`."""

from collections import Counter
from math import inf

import numpy as np
import pytest

import bpc
import gpu_pricing as gp
from bpc.core.tuning import Tuning
from bpc.search.reduction import enumerate_paths
from tests.bpc.model.samples import COSTS, best_pairs, cvrp, solve
from tests.bpc.search.audit import Audit
from tests.bpc.search.samples import NO_CUTS, NO_HEURISTICS, around, mixed, timed, vans
from tests.oracles.ranking import optimum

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
def test_central_duals_give_valid_bounds(cases):
    tuning = Tuning(centring_items=1, centring_paths=(0, 0))
    assert checked(cases, (*NO_HEURISTICS[1:], "early_exact_pricing"), _tuning=tuning) >= {
        "centring",
        "fixing",
    }


def test_an_enumeration_that_runs_over_is_not_used():
    def counted(enumerate_all, *arguments):
        failures.append((listed := enumerate_all(*arguments)) is None)
        return listed

    failures = []
    with around("bpc.search.pricing.Pricing.enumerate", counted):
        checked(FRACTIONAL[:1], NO_HEURISTICS, _tuning=Tuning(enumeration_labels=(60, 60)))
    assert any(failures)


@pytest.mark.parametrize("finds", [True, False], ids=["with a plan", "with none"])
def test_a_mip_that_was_cut_short_closes_no_node(finds):
    def cut_short(solve_mip, solver, costs, *arguments, **settings):
        dearest = solve_mip(solver, costs.max() - costs, *arguments, **settings | {"cutoff": inf})
        calls.append(dearest.values is not None)
        values = dearest.values if finds else None
        return dearest._replace(
            proved=False, values=values, objective=inf if values is None else costs @ values
        )

    calls = []
    with around("bpc.search.reduction.solve_mip", cut_short):
        checked(FRACTIONAL[:1], (*NO_HEURISTICS, *NO_CUTS))
    assert any(calls)


@pytest.mark.parametrize("sign", [1, -1])
def test_enumeration_keeps_the_paths_that_a_lazy_constraint_tells_apart(sign):
    """Each route may be driven one way only, which costs nothing."""

    def one_way(found):
        wrong = [path.arcs for path in found.paths if sign * (path.vertices[1] - path.vertices[-2]) > 0]
        return [
            paths.arcs(1.0 * np.isin(range(paths.graph.arc_count), arcs)) <= len(arcs) - 1 for arcs in wrong
        ]

    model, best = cvrp(vans(5)), optimum(vans(5))
    paths, model.lazy_constraints = model.path_sets[0], one_way
    solution = solve(model, cutoff=best + 1, without=(*NO_HEURISTICS, *NO_CUTS))
    assert (solution.status, solution.objective) == ("optimal", best)
    assert solution.statistics["enumerations"]


def test_enumeration_keeps_a_path_that_comes_back_to_an_item():
    model = bpc.Model()
    model.add_paths(gp.Graph.from_matrix(COSTS, sources=0, sinks=0), [gp.Capacity(2, [0, 1, 1, 1, 1, 1])])
    loop = gp.Graph([0, 1, 2, 1], [1, 2, 1, 3], [5, 1, 1, 5], sources=0, sinks=3, items=[-1, 6, 7, -1])
    model.add_paths(loop, [gp.Capacity(3, [0, 1, 1, 0]), gp.NgMemory(np.zeros((8, 8), bool))])
    model.visit([1, 2, 3, 4, 5, 7], least=1, most=1)
    model.visit(6, least=2, most=2)
    best = best_pairs() + 12
    solution = solve(model, cutoff=best, without=(*NO_HEURISTICS, *NO_CUTS))
    assert (solution.status, solution.objective) == ("optimal", best)
    assert solution.statistics["enumerations"]


def below_the_root(relaxation, *arguments):
    return enumerate_paths(relaxation, *arguments) if relaxation.node.depth else None
