"""The parts of the API that serve a master: cuts as a table, the least memory, and costs of given paths."""

from math import inf

import numpy as np
import pytest
from hypothesis import given, settings

import gpu_pricing as gp
from gpu_pricing.testing import path_costs
from tests.oracles.agreement import assert_best_path
from tests.oracles.paths import RULE_SETS, USER_RULE_SETS, all_paths, cases, obeys, plain_cost

GRAPH = gp.Graph.from_matrix(np.ones((4, 4)), sources=0, sinks=0)


@settings(max_examples=40)
@given(cases(RULE_SETS["capacity"]))
def test_a_table_of_cuts_is_priced_as_their_list_is(case):
    pricer, shape = case.pricer(), (len(case.cuts), case.graph.item_count)
    numerators, memory = np.zeros(shape, int), np.zeros(shape, bool)
    for at, cut in enumerate(case.cuts):
        numerators[at, cut.items], memory[at, slice(None) if cut.memory is None else cut.memory] = (
            cut.numerators,
            True,
        )
    pricer.set_cuts(gp.CutTable(numerators, np.array([cut.denominator for cut in case.cuts], int), memory))
    assert_best_path(case, pricer, all_paths(case))


@pytest.mark.parametrize(
    ("numerators", "denominator"), [([0, 1, 1], 2), ([0, 1, 1, 0.5], 2), ([0, 1, 1, 1], 9), ([0, 2, 1, 1], 2)]
)
def test_a_wrong_table_is_refused(numerators, denominator):
    with pytest.raises(ValueError, match="CutTable"):
        gp.Pricer(GRAPH).set_cuts(
            gp.CutTable(np.array([numerators]), np.array([denominator]), np.ones((1, 4), bool))
        )


def test_the_least_memory_stops_a_cycle_that_uses_nothing():
    pricer = gp.Pricer(GRAPH, [gp.Capacity(1, [0, 0, 0, 1]), gp.NgMemory(np.eye(4, dtype=bool))])
    with pytest.raises(gp.UnboundedError):
        pricer.price([0, 5, 5, 0])
    pricer.set_memory(gp.NgMemory(memory := pricer.least_memory()))
    assert not memory[1, 3] and pricer.price([0, 5, 5, 0]).lower_bound == -14


@pytest.mark.parametrize("rules", ["rich", "forward_only"])
def test_given_paths_are_costed_by_their_rules(rules):
    refused = []

    @settings(max_examples=30)
    @given(cases((RULE_SETS | USER_RULE_SETS)[rules], inner=3))
    def run(case):
        given, graph = case.rules, case.graph
        case.rules = dict([next(iter(given.items()))])
        walks, case.rules, case.memory = list(all_paths(case))[:40], given, None
        fits = [obeys(case, [graph.tails[arcs[0]], *graph.heads[list(arcs)]], list(arcs)) for arcs in walks]
        truth = [plain_cost(case, arcs) if fit else inf for arcs, fit in zip(walks, fits, strict=True)]
        assert path_costs(graph, given.values(), walks) == pytest.approx(truth)
        refused.extend(not fit for fit in fits)

    run()
    assert 0 < sum(refused) < len(refused)


def test_values_come_in_any_form_and_costs_can_be_replaced():
    assert GRAPH.vertex_values({2: 7}).tolist() == [0, 0, 7, 0]
    dearer = GRAPH.replace(costs={(0, 2): 3})
    assert dearer.costs.tolist() == GRAPH.arc_values({(0, 2): 3}).tolist() == [0, 3] + [0] * 10
    assert GRAPH.costs.min() == 1
