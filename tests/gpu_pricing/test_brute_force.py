import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.oracles.agreement import assert_agrees
from tests.oracles.paths import RULE_SETS, cases


@pytest.mark.parametrize("rules", RULE_SETS)
@settings(max_examples=150)
@given(data=st.data())
def test_every_mode_agrees_with_brute_force(rules, data):
    assert_agrees(data.draw(cases(RULE_SETS[rules])))
