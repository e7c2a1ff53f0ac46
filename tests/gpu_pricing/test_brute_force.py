from math import inf
from unittest import mock

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gpu_pricing.engine import tables
from tests.effort import examples, slow
from tests.oracles.agreement import assert_agrees, assert_best_path, assert_enumeration
from tests.oracles.paths import RULE_SETS, USER_RULE_SETS, acyclic_case, all_paths, cases


@pytest.mark.parametrize("rules", RULE_SETS)
@examples(150, quick=20)
@given(data=st.data())
def test_every_mode_agrees_with_brute_force(rules, data):
    assert_agrees(data.draw(cases(RULE_SETS[rules])))


@pytest.mark.parametrize("rules", USER_RULE_SETS)
@examples(100, quick=15)
@given(data=st.data())
def test_users_resources_agree_with_brute_force(rules, data):
    assert_agrees(data.draw(cases(USER_RULE_SETS[rules])))


@pytest.mark.parametrize("search_ends", [True, False], ids=["by tables", "by labels"])
@pytest.mark.parametrize("rules", ["capacity", "rich", "forward_only", *slow("windows", "two_way")])
@examples(40, quick=5)
@given(seed=st.integers(0, 2**32))
def test_acyclic_graphs_agree_with_brute_force(rules, search_ends, seed):
    steps = {} if search_ends else {"_STEPS": seed % 40, "_STEPS_PER_PATH": 0}
    with mock.patch.dict(vars(tables), steps):
        assert_agrees(acyclic_case(seed, (RULE_SETS | USER_RULE_SETS)[rules]))


@pytest.mark.parametrize("option", [{"lazy": True}, {"bidirectional": False}], ids=str)
@pytest.mark.parametrize("rules", ["windows", "rich"])
@examples(50, quick=5)
@given(data=st.data())
def test_options_change_no_answer(rules, option, data):
    assert_agrees(data.draw(cases(RULE_SETS[rules])), **option)


@pytest.mark.parametrize(("rules", "name"), [("forward_only", "battery"), ("two_way", "overtime")])
@examples(40, quick=10)
@given(data=st.data())
def test_a_replaced_resource_is_obeyed_at_once(rules, name, data):
    case = data.draw(cases(USER_RULE_SETS[rules]))
    pricer, old = case.pricer(), case.rules[name]
    pricer.price(case.duals, threshold=inf)
    # New data for each arc, which also ends any symmetry.
    uneven = np.arange(case.graph.arc_count) % 4
    new = old._replace(energy=uneven * 1.0) if name == "battery" else old._replace(work=uneven)
    case.rules[name] = new
    pricer.set_resource(new)
    truth = all_paths(case)
    assert_best_path(case, pricer, truth)
    assert_enumeration(case, pricer, truth)
