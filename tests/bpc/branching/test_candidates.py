"""Every branch that the search could choose, and not only those that it does."""

from collections import Counter

import numpy as np
import pytest

from bpc.branching.candidates import Candidates
from bpc.model.rows import RowSet
from bpc.search.weakening import halving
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


def test_each_plan_is_in_one_branch_and_the_fractional_solution_in_none():
    kinds = Counter()

    def choose(function, policy, relaxation, *arguments):
        (columns, values), found = relaxation.support(), list(all_candidates(relaxation))
        rows = RowSet([row for candidate in found for row in candidate.branches()], relaxation.graph)
        sums = values @ rows.coefficients(columns)
        assert sums[::2] == pytest.approx([candidate.value for candidate in found], abs=1e-5)
        assert ((sums < rows.lower) | (sums > rows.upper)).all()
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
