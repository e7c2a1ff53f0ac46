"""Every branch that the search could choose, and not only those that it does."""

from collections import Counter

import numpy as np
import pytest

import bpc
import gpu_pricing as gp
from bpc.branching.candidates import Candidates
from bpc.model.rows import RowSet, WeightedRow
from bpc.search.weakening import halving
from tests.bpc.model.samples import COSTS, solve
from tests.bpc.search.audit import Audit
from tests.bpc.search.samples import NO_CUTS, NO_HEURISTICS, around, mixed, vans

FAMILIES = ("vehicles", "fleets", "assignments", "pairs", "arcs", "together", "prefixes")
KINDS = {"vehicles", "vehicle type", "fleet", "assignment", "edge", "arc", "pair", "set", "graph arc"}


def all_candidates(relaxation):
    candidates, size = Candidates(relaxation), relaxation.graph.item_count
    yield from candidates.links(False) + candidates.links(True)
    yield from candidates.sets(np.random.default_rng(0).random((8, size)) < 0.4)
    for family in FAMILIES:
        yield from getattr(candidates, family)()


def checked_branches(relaxation, found):
    """Two rows for each candidate, which count its value and cut off the relaxation's solution."""
    columns, values = relaxation.support()
    rows = RowSet([row for candidate in found for row in candidate.branches()], relaxation.graph)
    sums = values @ rows.coefficients(columns)
    assert sums[::2] == pytest.approx([each.value - each.offset for each in found], abs=1e-5)
    assert ((sums < rows.lower) | (sums > rows.upper)).all()
    return rows


def test_each_plan_is_in_one_branch_and_the_fractional_solution_in_none():
    kinds = Counter()

    def choose(function, policy, relaxation, *arguments):
        rows = checked_branches(relaxation, found := list(all_candidates(relaxation)))
        sides = audit.obeyed(rows.rows)
        assert (sides[:, ::2] != sides[:, 1::2]).all()
        halves, node = halving(relaxation).branches(), relaxation.snapshot()
        assert audit.obeyed(halves).any(axis=1).all()
        for row in (*rows.rows[::7], *halves):
            child, wanted = node.child(row), audit.plans_of(node, node.rows) & audit.obeyed([row])[:, 0]
            assert (audit.plans_of(child, child.rows) == wanted).all()
        kinds.update(candidate.key[0] for candidate in found)
        return function(policy, relaxation, *arguments)

    for audit in map(Audit, (vans(8), mixed(7), mixed(9))):
        with around("bpc.tree.policies.Policy.choose", choose):
            audit.solve((*NO_HEURISTICS, *NO_CUTS, "finishing_mip", "provisional_cutoff"))
    assert set(kinds) == {*KINDS, "together", "prefix"}


def test_branches_on_optional_items_variables_and_expressions():
    def choose(function, policy, relaxation, *arguments):
        candidates = Candidates(relaxation)
        found = [*candidates.visits(), *candidates.variables(), *candidates.own(True)[0][0]]
        checked_branches(relaxation, found)
        kinds.update(candidate.key[0] for candidate in found)
        return function(policy, relaxation, *arguments)

    model, kinds, stops = bpc.Model(), set(), np.arange(6) > 0
    graph = gp.Graph.from_matrix(COSTS - 30 * stops, sources=0, sinks=0)
    paths = model.add_paths(graph, [gp.Capacity(2, 1 * stops)])
    model.visit(range(1, 6), least=0, most=1)
    model.add(paths.vertices(2 * stops) <= 5)
    model.add(2 * model.add_variable(-1, integer=True) <= 3)
    model.branching = lambda _: [paths.vertices(1 * stops) + 3]
    with around("bpc.tree.policies.Policy.choose", choose):
        solution = solve(model, without=(*NO_HEURISTICS, *NO_CUTS, "enumeration", "provisional_cutoff"))
    # One path through the two nearest stops, and the variable at 1.
    assert (solution.status, solution.objective) == ("optimal", 9 + 1 + 9 - 60 - 1)
    assert kinds == {"visit", "variable", "expression"}


def test_a_sum_held_at_zero_bars_its_arcs_only_if_they_cannot_cancel():
    arcs = np.array([0, 1])
    assert WeightedRow(arcs, np.array([1.0, 2.0]), upper=0).barred_arcs().tolist() == [0, 1]
    assert WeightedRow(arcs, np.array([1.0, -1.0]), upper=0).barred_arcs() is None
