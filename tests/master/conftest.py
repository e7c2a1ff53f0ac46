import pytest

from master import SolverError, gurobi_library, gurobi_licence, gurobi_running, highs
from master.lp import choose_solver


@pytest.fixture
def lease():
    """The test starts without a Gurobi environment, and leaves none."""
    with (own := gurobi_licence.Lease()).in_use():
        yield own
    own.close()


@pytest.fixture
def solver(request, monkeypatch, lease):
    """A solver's name. Under "as ...", the installed version is driven the way that the older one is."""
    way = request.param
    if way == "as highs 1.15":
        monkeypatch.setattr(highs, "_thread_has_no_scheduler", lambda: False)
    if way.startswith("as gurobi"):
        monkeypatch.setattr(gurobi_library, "_TESTED_VERSIONS", ())
    if way == "as gurobi 11":
        monkeypatch.setattr(gurobi_running, "_can_solve_in_the_background", lambda _: False)
    try:
        return choose_solver("highs" if "highs" in way else "gurobi")
    except SolverError as error:
        pytest.skip(str(error))
