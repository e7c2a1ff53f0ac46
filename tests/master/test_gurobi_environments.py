"""What is taken from the user's Gurobi parameters and licence, and what is said if the licence is no good."""

import re
import socket
import sys
import warnings
from pathlib import Path

import pytest

from master import LicenceWarning, SolverError, gurobi_licence
from master.gurobi_licence import holding_environment, passing_model
from master.lp import choose_solver
from master.mip import solve_mip
from master.stopping import never
from tests.master.solvers import partitioning

gurobipy = pytest.importorskip("gurobipy")
on_gurobi = pytest.mark.parametrize("solver", ["gurobi"], indirect=True)

HARMFUL = {
    "Cutoff": 1.0,
    "TimeLimit": 0.0,
    "WorkLimit": 0.0,
    "IterationLimit": 0.0,
    "BarIterLimit": 0,
    "BestBdStop": 1.0,
    "BestObjStop": 1e9,
    "SolutionLimit": 1,
    "NodeLimit": 0.0,
    "MIPGap": 10.0,
    "MIPGapAbs": 1e9,
    "FeasibilityTol": 0.01,
    "OptimalityTol": 0.01,
    "IntFeasTol": 0.1,
    "SolutionTarget": 1,
    "LPWarmStart": 0,
    "UpdateMode": 0,
    "ResultFile": "result.sol",
}
KEPT = {"Threads": 2, "MemLimit": 3.0, "SoftMemLimit": 2.0, "NodefileStart": 1.0, "LogFile": "own.log"}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture(params=["gurobi_env", "file"])
def inherit(request, solver, lease):
    """Hands parameters down in one of the two ways. Returns the user's environment, if there is one."""
    opened = []

    def give(parameters):
        lease.close()
        if request.param == "file":
            Path("gurobi.env").write_text("".join(f"{name} {value}\n" for name, value in parameters.items()))
            return None
        opened.append(gurobipy.Env(params=parameters))
        return opened[-1]

    yield give
    for environment in opened:
        environment.dispose()


def results():
    lp, cost, matrix = partitioning("gurobi", rows=12, columns=60)
    relaxed = lp.solve(primal=False)
    mip = solve_mip("gurobi", cost, matrix.T, 1, 1, upper_bounds=1, seconds=60, stop=never)
    return relaxed.status, relaxed.objective, relaxed.iterations, mip.proved, mip.objective, mip.iterations


def values_of(names, model):
    return {name: model.getParamInfo(name)[2] for name in names}


@on_gurobi
def test_inherited_limits_and_tolerances_change_no_result_and_stay_in_the_users_environment(inherit, folder):
    expected = results()
    environment = inherit(HARMFUL)
    with holding_environment(environment):
        assert results() == expected
        with passing_model() as model:
            assert values_of(HARMFUL, model) == {name: model.getParamInfo(name)[-1] for name in HARMFUL}
    assert not (folder / "result.sol").exists()
    with environment or gurobipy.Env() as users, gurobipy.Model(env=users) as model:
        assert values_of(HARMFUL, model) == HARMFUL


@on_gurobi
def test_threads_memory_and_the_log_file_stay_the_users(inherit, folder, capfd):
    environment = inherit(KEPT)
    capfd.readouterr()
    with holding_environment(environment):
        results()
        with passing_model() as model:
            assert values_of(KEPT, model) == KEPT
    assert "Optimal objective" in (folder / "own.log").read_text()
    assert capfd.readouterr() == ("", "")


@on_gurobi
def test_by_default_a_model_is_silent_and_has_one_thread(inherit):
    with holding_environment(inherit({})), passing_model() as model:
        assert (model.Params.Threads, model.Params.OutputFlag) == (1, 0)


@on_gurobi
def test_the_users_memory_limit_is_named_when_it_ends_a_solve(inherit):
    with (
        holding_environment(inherit({"SoftMemLimit": 1e-9})),
        pytest.raises(SolverError, match="SoftMemLimit"),
    ):
        results()


@on_gurobi
def test_a_solve_in_a_callback_leaves_the_outer_one_the_users_environment(solver, lease):
    lease.close()
    with gurobipy.Env(params={"OutputFlag": 0}) as users, holding_environment(users):
        with holding_environment():
            choose_solver("auto")
        assert lease.environment is users


@pytest.fixture
def no_licence(folder, monkeypatch, lease):
    """None but pip's, as far as the warning can tell."""
    monkeypatch.delenv("GRB_LICENSE_FILE", raising=False)
    monkeypatch.setenv("HOME", str(folder))
    monkeypatch.setenv("USERPROFILE", str(folder))
    monkeypatch.setattr(gurobi_licence, "_SYSTEM_FOLDER", folder)


def assert_warns(licence, cause):
    with pytest.warns(LicenceWarning, match=f"{re.escape(str(licence))} sets up.*{cause}"):
        assert choose_solver("auto") == "highs"


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("TYPE=NODE\nVERSION=14\nEXPIRATION=2020-01-01\nKEY=0\n", "expired 2020-01-01"),
        pytest.param("TOKENSERVER=127.0.0.1\nPORT={port}\n", "token server", marks=pytest.mark.slow),
        (None, "Unable to open"),
    ],
    ids=["expired", "server down", "missing"],
)
def test_auto_warns_of_a_licence_that_gurobi_refuses(no_licence, folder, monkeypatch, text, cause):
    licence = folder / "own.lic"
    monkeypatch.setenv("GRB_LICENSE_FILE", str(licence))
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        if text:
            licence.write_text(text.format(port=deaf.getsockname()[1]))
        assert_warns(licence, cause)


def test_auto_warns_when_gurobi_passes_over_another_versions_licence(no_licence, folder, monkeypatch):
    (licence := folder / "gurobi1003/gurobi.lic").parent.mkdir()
    licence.write_text("TYPE=NODE\nVERSION=10\n")
    monkeypatch.setattr(gurobi_licence, "licence_limit", lambda: 2000)
    assert_warns(licence, "limited to 2,000")


@pytest.mark.parametrize(("name", "text"), [("gurobi.lic", "TYPE=NODE"), ("gurobi.env", "tokenserver here")])
def test_auto_warns_of_a_licence_without_gurobipy(no_licence, folder, monkeypatch, name, text):
    (folder / name).write_text(text)
    monkeypatch.setitem(sys.modules, "gurobipy", None)
    assert_warns(name, "not installed")


@pytest.mark.parametrize("copied", [False, True])
@pytest.mark.parametrize("expired", [False, True])
def test_auto_says_nothing_of_the_licence_that_pip_brings(no_licence, folder, monkeypatch, copied, expired):
    def limit():
        if expired:
            raise SolverError("Gurobi cannot start (License expired).")
        return 2000

    monkeypatch.setattr(gurobi_licence, "licence_limit", limit)
    (folder / "gurobi.env").write_text("Threads 2\n")
    if copied:
        (folder / "gurobi.lic").write_text("# Gurobi pip license\nTYPE=PIP\n")
    with warnings.catch_warnings(action="error"):
        assert choose_solver("auto") == "highs"
