import json

import pytest

from bpc.core.documents import plan_from_json
from bpc.problems import problem_from_json
from tests.oracles.routing import optimum


@pytest.mark.parametrize("number", range(1, 9))
def test_oracle_and_checker_agree_with_the_known_cases(shared, number):
    case = shared / "cases" / f"routing_{number:02}"
    problem = problem_from_json(case.with_suffix(".json").read_text(), "case")
    expected = case.with_suffix(".expected.json").read_text()
    assert optimum(problem) == pytest.approx(json.loads(expected)["cost"], abs=1e-6)
    assert problem.check(plan_from_json(expected, "expected")) == []
