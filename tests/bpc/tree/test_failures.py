"""Whatever fails in a search, and whenever, the plan, a valid bound and the checkpoint are kept."""

import os
import signal
import threading
import time
from itertools import count

import numpy as np
import pytest

import bpc
import gpu_pricing as gp
from master import SolverError, highs, highs_mip
from master.lp import make_lp
from tests.bpc.search.test_solver import cvrp
from tests.master.solvers import watch_environments

PROBLEM = cvrp(15, 3)
SETTINGS = {"lp": "highs", "threads": 1, "without": ["local_search", "subset_row_cuts", "capacity_cuts"]}


@pytest.fixture(scope="module")
def optimum():
    return bpc.solve(PROBLEM, lp="highs", threads=1).cost


@pytest.mark.parametrize(
    ("owner", "name", "error"),
    [
        (highs.Program, "solve", SolverError("numerical trouble")),
        (highs.Program, "add_columns", MemoryError()),
        (highs_mip, "search", SolverError("numerical trouble")),
        (gp.Pricer, "price", gp.BackendError("the GPU fell off the bus")),
        (gp.Pricer, "enumerate", MemoryError()),
        (gp.Pricer, "usable_arcs", OSError(28, "No space left on device")),
    ],
    ids=lambda each: each if isinstance(each, str) else "",
)
def test_a_failure_at_any_call_loses_nothing(tmp_path, optimum, owner, name, error):
    real, failures = getattr(owner, name), 0
    for point in (0, 1, 3, 8, 17):
        calls, path = count(), tmp_path / f"{point}.ckpt"

        def failing(*arguments, calls=calls, point=point, **keywords):
            if next(calls) >= point:
                raise error
            return real(*arguments, **keywords)

        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(owner, name, failing)
            plan = bpc.solve(PROBLEM, checkpoint=path, **SETTINGS)
        assert plan.lower_bound <= optimum <= plan.cost
        assert bpc.check(PROBLEM, plan) == []
        if plan.status == "optimal":
            break
        failures += 1
        assert (str(error) or "memory") in plan.message
        assert bpc.solve(PROBLEM, checkpoint=path, time_limit=0).cost <= plan.cost
        resumed = bpc.solve(PROBLEM, checkpoint=path, lp="highs", threads=1)
        assert (resumed.status, resumed.cost) == ("optimal", optimum)
    assert failures


@pytest.fixture
def environments(monkeypatch):
    return watch_environments(monkeypatch)


def test_a_solve_takes_one_gurobi_licence_and_gives_it_back(environments, optimum):
    plan = bpc.solve(PROBLEM, **SETTINGS | {"lp": "gurobi"})
    assert (plan.cost, list(environments.values())) == (optimum, [True])
    assert plan.statistics["finishing_mips"]


def test_a_users_gurobi_environment_is_used_and_left_open(environments, optimum):
    import gurobipy

    own = gurobipy.Env(params={"OutputFlag": 0})
    plan = bpc.solve(PROBLEM, gurobi_env=own, threads=1)
    assert (plan.cost, plan.statistics["lp"], environments) == (optimum, "gurobi", {own: False})


def test_gurobi_swallows_no_ctrl_c():
    random, program, heard = np.random.default_rng(0), make_lp("gurobi"), threading.Semaphore(0)
    program.add_rows(1, np.inf, np.zeros((50, 0)))
    program.add_columns(1, 1.0 * (random.random((300, 50)) < 0.2))
    answers = []

    def interrupt():
        while len(answers) < 30 and all(answers):
            time.sleep(0.003)
            os.kill(os.getpid(), signal.SIGINT)
            answers.append(heard.acquire(timeout=10))

    usual = signal.signal(signal.SIGINT, lambda *_: heard.release())
    try:
        (sender := threading.Thread(target=interrupt)).start()
        while sender.is_alive():
            program.set_costs(np.arange(300), random.random(300))
            assert program.solve(primal=True).status == "optimal"
    finally:
        sender.join()
        signal.signal(signal.SIGINT, usual)
    assert answers == [True] * 30
