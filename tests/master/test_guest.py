"""The caller's process is left as it was, and the caller's own use of a solver does not disturb ours."""

import ctypes
import os
import signal
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import highspy
import numpy as np
import pytest

import bpc
from master import highs
from master.lp import choose_solver
from master.mip import solve_mip
from master.stopping import never
from tests.master.solvers import on_every_version, partitioning
from tests.searches import random_cvrp

on_highs = pytest.mark.parametrize("solver", ["highs", "as highs 1.15"], indirect=True)
on_gurobi = pytest.mark.parametrize("solver", ["gurobi", "as gurobi 12", "as gurobi 11"], indirect=True)
needs_posix = pytest.mark.skipif(os.name != "posix", reason="needs signals")


def on_a_new_thread(work):
    """HiGHS keeps a scheduler for each thread, so this one starts with none, and its own ends with it."""
    with ThreadPoolExecutor(1) as pool:
        return pool.submit(work).result()


def callers_model_solves(threads):
    model = highspy.Highs()
    model.setOptionValue("output_flag", False)
    model.setOptionValue("threads", threads)
    model.addVar(1, 2)
    model.run()
    return model.getModelStatus() == highspy.HighsModelStatus.kOptimal


def use(solver):
    lp, cost, matrix = partitioning(solver, rows=8, columns=20)
    mip = solve_mip(solver, cost, matrix.T, 1, 1, upper_bounds=1, seconds=60, stop=never)
    return lp.solve(primal=True).objective, mip.objective


@on_highs
def test_the_caller_chooses_its_highs_threads_after_us(solver):
    assert on_a_new_thread(lambda: use(solver) and callers_model_solves(2))


@on_highs
@pytest.mark.parametrize("threads", [1, 2])
def test_the_callers_highs_scheduler_is_neither_in_our_way_nor_taken_down(solver, threads, monkeypatch):
    expected = use(solver)
    monkeypatch.setattr(highs.Program, "_rescue", lambda *_: pytest.fail("the first run failed"))

    def take_turns():
        assert callers_model_solves(threads)
        assert use(solver) == expected
        assert not callers_model_solves(3), "its scheduler is gone"
        assert callers_model_solves(threads)

    on_a_new_thread(take_turns)


@pytest.mark.parametrize("ending", ["callback", "exception"])
def test_the_caller_can_use_highs_in_a_callback_and_after_an_exception(ending):
    problem, solved = random_cvrp(8, 0), []

    def progress(now):
        if now.nodes or now.stage not in ("starting", "first plans", "first bound"):
            if ending == "exception":
                raise ZeroDivisionError
            solved.append(callers_model_solves(2))

    def solve():
        try:
            plan = bpc.solve(problem, lp="highs", threads=1, without=["local_search"], progress=progress)
            assert (plan.status, ending) == ("optimal", "callback") and solved
        except ZeroDivisionError:
            pass
        solved.append(callers_model_solves(2))

    on_a_new_thread(solve)
    assert all(solved)


def ctrl_c_ends_a_blocking_read():
    """It does not if the handler has been installed with SA_RESTART, which Python cannot show."""
    (reading, writing), main, is_over = os.pipe(), threading.get_ident(), threading.Event()

    def press():
        for _ in range(100):
            if is_over.wait(0.01):
                return
            signal.pthread_kill(main, signal.SIGINT)
        os.write(writing, b"x")

    (presser := threading.Thread(target=press)).start()
    count = ctypes.CDLL(None).read(reading, ctypes.create_string_buffer(1), 1)
    is_over.set()
    presser.join()
    os.close(reading)
    os.close(writing)
    return count == -1


@pytest.fixture
def presses():
    """The Ctrl-Cs that reach the caller's own handler."""
    heard = []
    usual = signal.signal(signal.SIGINT, lambda number, _: heard.append(number))
    yield heard
    signal.signal(signal.SIGINT, usual)


@needs_posix
@on_every_version
def test_ctrl_c_still_ends_the_callers_blocking_read(solver, lease, presses):
    lease.close()
    use(choose_solver(solver))
    assert ctrl_c_ends_a_blocking_read()


@needs_posix
@on_gurobi
def test_a_ctrl_c_in_a_long_gurobi_solve_reaches_the_callers_handler(solver, presses):
    weights, began = np.random.default_rng(0).integers(0, 100, (7, 60)), []
    side = weights.sum(axis=1) // 2

    def stop():
        began.append(time.monotonic())
        if len(began) == 4:
            os.kill(os.getpid(), signal.SIGINT)
        return bool(presses)

    assert not solve_mip(solver, 0, weights, side, side, upper_bounds=1, seconds=20, stop=stop).proved
    assert presses == [signal.SIGINT]
