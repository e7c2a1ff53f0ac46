"""A solve ends when it is asked to, wherever the solver is, and being watched changes nothing."""

import threading
from itertools import count

import numpy as np
import pytest

from master import gurobi_library, highs, highs_mip, stopping
from master.lp import make_lp
from master.mip import solve_mip
from master.restricted import RestrictedMaster
from tests.master.solvers import on_both_solvers, on_every_version, partitioning

ROWS = 1000


@pytest.fixture(scope="module")
def covering():
    """Costs and columns on which a thousand pivots take tenths of a second, and which need more."""
    rng = np.random.default_rng(0)
    return rng.uniform(10, 20, ROWS), 1.0 * (rng.random((ROWS, ROWS)) < 0.1)


def large(solver, covering):
    lp = make_lp(solver)
    lp.add_rows(1, np.inf, np.zeros((ROWS, 0)))
    lp.add_columns(*covering)
    return lp


@on_every_version
def test_a_large_lp_stops_short_of_its_iteration_limit_and_can_go_on(solver, covering):
    lp, threads = large(solver, covering), set()
    stopped = lp.solve(
        primal=False, iteration_limit=1000, stop=lambda: not threads.add(threading.get_ident())
    )
    assert stopped.status == "stopped" and stopped.iterations < 1000
    assert threads == {threading.get_ident()}
    assert (len(lp.basic_columns()), len(lp.basic_rows())) == (ROWS, ROWS)
    lp.add_columns(1.0, np.ones((1, ROWS)))
    lp.start_from(np.arange(ROWS + 1) == ROWS, np.arange(ROWS) > 0)
    assert lp.solve(primal=True).objective == pytest.approx(1.0)


@on_both_solvers
def test_an_exception_from_stop_ends_a_large_lp(solver, covering):
    lp = large(solver, covering)
    with pytest.raises(ZeroDivisionError):
        lp.solve(primal=False, stop=lambda: 1 / 0)
    assert lp.solve(primal=False, iteration_limit=1).status == "stopped"


@on_both_solvers
def test_the_master_is_stopped_between_its_own_polls(solver, covering):
    master, polls = RestrictedMaster(solver, 1.0, 100.0), count()
    master.add_rows(np.ones(ROWS), np.full(ROWS, np.inf), np.zeros((0, ROWS)))
    master.add_columns(*covering)
    assert master.solve(lambda: next(polls) > 0) is None
    assert master.work < master.work_of(1000)


@on_every_version
def test_being_watched_changes_no_pivot(solver, monkeypatch):
    plain = partitioning(solver)[0].solve(primal=True)
    monkeypatch.setattr(stopping, "_BRIEF_SECONDS", 0.0)
    watched = partitioning(solver)[0].solve(primal=True, stop=lambda: False)
    assert watched.iterations == plain.iterations and (watched.duals == plain.duals).all()


@pytest.mark.parametrize("solver", ["gurobi"], indirect=True)
def test_gurobi_has_made_its_changes_before_it_runs_in_the_background(solver, monkeypatch):
    sizes, call = [], gurobi_library.LibraryCalls._call

    def noting(calls, function, *arguments):
        if function == "optimizeasync":
            sizes.append(calls.number("NumVars", np.intc))
        call(calls, function, *arguments)

    monkeypatch.setattr(gurobi_library.LibraryCalls, "_call", noting)
    lp, cost, _ = partitioning(solver)
    lp.solve(primal=True)
    assert sizes == [len(cost)]


@pytest.fixture
def deaf_highs(monkeypatch):
    """HiGHS is in a step that looks at no clock, until the event is set."""
    released, run_once = threading.Event(), highs.run_once
    for module in (highs, highs_mip):
        monkeypatch.setattr(module, "run_once", lambda solver: released.wait(60) and run_once(solver))
        monkeypatch.setattr(module, "GRACE_SECONDS", 0.01)
    yield released
    released.set()


def test_an_lp_that_does_not_listen_is_left_behind_and_not_touched_until_it_ends(deaf_highs, monkeypatch):
    monkeypatch.setattr(stopping, "_BRIEF_SECONDS", 0.0)
    lp, _, _ = partitioning("highs")
    assert lp.solve(primal=True, stop=lambda: True).status == "stopped"
    assert lp.basic_rows().all() and not deaf_highs.is_set()
    threading.Timer(0.05, deaf_highs.set).start()
    lp.add_columns(1.0, np.ones((1, 30)))
    assert deaf_highs.is_set()
    assert lp.solve(primal=True).objective == pytest.approx(1.0)


@pytest.mark.parametrize("step", ["loading", "running"])
def test_a_mip_that_does_not_listen_is_left_behind(deaf_highs, monkeypatch, step):
    loaded, load = threading.Event(), highs_mip._load

    def slowly(*given):
        deaf_highs.wait(10 if step == "loading" else 0)
        load(*given)
        loaded.set()

    monkeypatch.setattr(highs_mip, "_load", slowly)
    polls = count()
    stop = loaded.is_set if step == "running" else lambda: next(polls) > 0
    found = solve_mip("highs", [1], np.ones((1, 1)), 1, 1, upper_bounds=1, seconds=np.inf, stop=stop)
    assert (found.proved, found.bound, loaded.is_set()) == (False, -np.inf, step == "running")
