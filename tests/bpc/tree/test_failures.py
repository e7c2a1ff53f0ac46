"""Whatever fails in a search, and whenever, the plan, a valid bound and the checkpoint are kept."""

import gc
import os
import signal
import threading
import time
import weakref
from contextlib import nullcontext
from itertools import count
from unittest import mock

import numpy as np
import pytest

import bpc
import gpu_pricing as gp
from bpc.cli.main import main
from bpc.model.model import EXTENSION_POINTS
from bpc.tree.tree import Tree
from gpu_pricing.cpu.backend import CpuBackend
from master import SolverError, highs, highs_mip
from master.lp import make_lp
from tests import searches
from tests.bpc.model.samples import PLAIN, pairs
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
@pytest.mark.parametrize("points", [[0], pytest.param([0, 1, 3, 8, 17], marks=pytest.mark.slow)], ids=len)
def test_a_failure_at_any_call_loses_nothing(tmp_path, optimum, owner, name, error, points):
    real, failures = getattr(owner, name), 0
    for point in points:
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


@pytest.mark.parametrize(
    ("error", "stage"),
    [
        (KeyError("a slip"), "first plans"),
        (OSError("a slip"), "done"),
        (OSError(), "pricing"),
        (SystemExit(), "pricing"),
    ],
    ids=repr,
)
def test_an_exception_in_progress_is_raised_once_the_plan_is_saved(
    tmp_path, optimum, error, stage, monkeypatch
):
    path, costs = tmp_path / "search.ckpt", []

    def progress(now):
        costs.append(now.cost)
        if now.cost and now.stage == stage:
            raise error

    monkeypatch.setattr("bpc.search.reporter._REPORT_SECONDS", 0)
    with pytest.raises(type(error)) as caught:
        bpc.solve(PROBLEM, checkpoint=path, progress=progress, **SETTINGS)
    kept = bpc.solve(PROBLEM, checkpoint=path, time_limit=0, without=["greedy", "local_search"])
    assert caught.value is error and kept.lower_bound <= optimum <= kept.cost == costs[-1]
    assert bpc.solve(PROBLEM, checkpoint=path, lp="highs", threads=1).cost == optimum


@pytest.mark.parametrize("interval", [0, 60])
def test_an_interrupt_that_tears_the_tree_saves_no_false_bound(tmp_path, interval):
    graft, path = Tree.graft, tmp_path / "search.ckpt"

    def torn(tree, frontier):
        if tree.run.ledger.counts["nodes"] == 2:
            raise KeyboardInterrupt
        graft(tree, frontier)

    with mock.patch.object(Tree, "graft", torn), pytest.raises(KeyboardInterrupt):
        searches.solve(checkpoint=path, checkpoint_interval=interval)
    assert searches.solve(checkpoint=path, time_limit=0).status == "feasible"
    resumed = searches.solve(checkpoint=path)
    assert (resumed.status, resumed.cost) == ("optimal", searches.optimum(searches.SMALL))


@pytest.mark.parametrize("point", [*EXTENSION_POINTS, "pricing"])
@pytest.mark.parametrize(
    "error", [FileNotFoundError("rules.txt"), SolverError("the user's own LP")], ids=repr
)
def test_an_error_in_an_extension_point_is_the_users_to_see(point, error):
    def failing(*_):
        raise error

    model = pairs(**{"pricing": failing} if point == "pricing" else {})[0]
    if point != "pricing":
        setattr(model, point, failing)
    with pytest.raises(type(error)) as caught:
        bpc.solve(model, lp="highs", threads=1, without=PLAIN)
    assert caught.value is error


@pytest.mark.parametrize(
    ("ending", "status"),
    [
        (lambda: signal.raise_signal(signal.SIGTERM), 0),
        (lambda: [signal.raise_signal(signal.SIGHUP), signal.raise_signal(signal.SIGTERM)], 0),
        (lambda: [signal.raise_signal(signal.SIGINT) for _ in range(2)], 130),
        (lambda: 1 / 0, None),
    ],
    ids=["SIGTERM", "SIGHUP", "Ctrl-C twice", "a bug"],
)
def test_the_command_line_writes_its_plan_however_it_ends(tmp_path, ending, status, capsys):
    usual = {
        signal.SIGINT: signal.default_int_handler,
        signal.SIGTERM: signal.SIG_DFL,
        signal.SIGHUP: signal.SIG_DFL,
    }
    before, ended = {number: signal.signal(number, handler) for number, handler in usual.items()}, []

    def when(run):
        if run.incumbent.best is not None and not ended:
            ended.append(run.incumbent.cost)
            assert signal.getsignal(signal.SIGTERM) != signal.SIG_DFL
            ending()

    arguments = [
        "solve",
        searches.write_instance(PROBLEM, tmp_path / "in.json"),
        "--output",
        str(tmp_path / "plan.json"),
    ]
    try:
        with searches.stopping(when), pytest.raises(ZeroDivisionError) if status is None else nullcontext():
            assert main([*arguments, "--threads", "1"]) == status
        assert {number: signal.getsignal(number) for number in usual} == usual
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
    plan = bpc.read_plan(tmp_path / "plan.json", PROBLEM)
    assert (plan.status, bpc.check(PROBLEM, plan)) == ("feasible", []) and plan.cost <= ended[0]
    assert "feasible" in capsys.readouterr().out


def test_a_solve_frees_its_pricers_without_the_garbage_collector(monkeypatch):
    backends, build = [], CpuBackend.__init__

    def watched(backend, *given):
        backends.append(weakref.ref(backend))
        build(backend, *given)

    monkeypatch.setattr(CpuBackend, "__init__", watched)
    gc.disable()
    try:
        assert bpc.solve(pairs()[0], lp="highs", threads=1).status == "optimal"
        assert backends and not any(backend() for backend in backends)
    finally:
        gc.enable()
