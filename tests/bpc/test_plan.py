import json
import math

import numpy as np
import pytest

from bpc import InputError, Plan, Route, Visit


@pytest.mark.parametrize(
    ("cost", "bound", "gap"),
    [(100, 90, 0.1), (0, 0, 0), (5, 5.0000001, 0), (0, -2, 1), (None, 3, None), (3, None, None)],
)
def test_gap(cost, bound, gap):
    assert Plan("feasible", cost, bound).gap == gap


def test_json_holds_only_what_json_allows(tmp_path):
    route = Route("van", np.float64(2), (Visit("D", {"load": np.int64(3)}),))
    Plan("feasible", 2, None, (route,), statistics={"root": -math.inf}).write(tmp_path / "plan.JSON")
    written = json.loads((tmp_path / "plan.JSON").read_text())
    assert written["routes"] == [{"vehicle": "van", "cost": 2, "visits": [{"id": "D", "load": 3}]}]
    assert written["statistics"] == {"root": None}


def test_an_unknown_suffix_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"not \.pdf"):
        Plan("unknown", None, None).write(tmp_path / "plan.pdf")
