"""Against a real scheduler and two workers of four threads, on loopback but in this process."""

import threading
import time
from functools import partial
from unittest import mock

import pytest

import bpc
from bpc.tree.cluster.workers import connect
from tests.master.solvers import watch_environments
from tests.searches import optimum, random_cvrp, solve, stopping

distributed = pytest.importorskip("distributed")
coordinator = pytest.importorskip("bpc.tree.cluster.coordinator")
slices = coordinator.slices

PROBLEM = random_cvrp(10, 0)


@pytest.fixture(scope="module")
def client():
    with (
        distributed.LocalCluster(
            n_workers=2,
            threads_per_worker=4,
            processes=False,
            protocol="tcp://",
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
            memory_limit=0,
        ) as cluster,
        connect(cluster.scheduler_address) as client,
    ):
        yield client


@pytest.fixture
def environments(monkeypatch):
    return watch_environments(monkeypatch)


@pytest.fixture(autouse=True)
def _short_slices(monkeypatch):
    monkeypatch.setattr(coordinator, "_SLICE_SECONDS", 0.0)
    monkeypatch.setattr(slices, "gc", mock.Mock())  # it would search all that the other tests have left


def eventually(holds):
    deadline = time.monotonic() + 20
    while not holds():
        assert time.monotonic() < deadline
        time.sleep(0.005)


def before_each_slice(monkeypatch, action):
    work_on = slices._Session.work_on
    monkeypatch.setattr(slices._Session, "work_on", lambda *given: (action(), work_on(*given))[1])


def test_workers_share_a_tree_under_one_licence_each_and_give_it_back(client, environments, monkeypatch):
    used, seen = set(), []
    before_each_slice(monkeypatch, lambda: used.add((distributed.get_worker().name, threading.get_ident())))
    plan = solve(PROBLEM, client=client, lp="gurobi", progress=seen.append)
    assert (plan.status, plan.cost) == ("optimal", optimum(PROBLEM)) and bpc.check(PROBLEM, plan) == []
    assert plan.statistics["nodes_on_workers"] == plan.statistics["nodes"] - 1
    assert max(now.lower_bound or 0 for now in seen) == plan.cost
    assert len(used) > 2 == len(dict(used))
    assert len(environments) == 1 + 2
    eventually(lambda: all(environments.values()))


def test_a_slice_that_outlasts_its_solve_keeps_nothing(client, environments, monkeypatch):
    began, told, released, forget = [], [], threading.Event(), slices._Shelf.forget
    monkeypatch.setattr(slices._Shelf, "forget", lambda *given: (forget(*given), told.append(True))[0])
    before_each_slice(monkeypatch, lambda: (began.append(True), released.wait(20)))
    monkeypatch.setattr(coordinator, "_RECALL_SECONDS", 0.0)
    with stopping(lambda _: len(began) == 2):
        assert solve(PROBLEM, client=client, lp="gurobi").message == "interrupted"
    eventually(lambda: len(told) == 2)
    assert list(environments.values()) == [True, False, False]
    released.set()
    eventually(lambda: all(environments.values()))


def test_a_worker_that_is_paused_at_the_end_gives_its_licence_back(client, environments, monkeypatch, caplog):
    used = set()
    before_each_slice(monkeypatch, lambda: used.add(distributed.get_worker().address))
    monkeypatch.setattr(coordinator, "_CENSUS_SECONDS", 0.0)
    monkeypatch.setattr(coordinator, "paused_workers", lambda _: set(used))
    with stopping(lambda _: caplog.text.count("is paused") == 2):
        solve(PROBLEM, client=client, lp="gurobi")
    assert len(environments) == 1 + 2
    eventually(lambda: all(environments.values()))


def test_two_slices_at_once_leave_one_licence_and_a_late_one_takes_none(client, environments, monkeypatch):
    calls, errand, worker = [], coordinator.Errand, min(client.nthreads())
    monkeypatch.setattr(
        coordinator, "Errand", lambda *given: calls.append(given[2]) or errand(*given[:2], int)
    )
    with stopping(lambda _: calls), mock.patch.object(coordinator.Coordinator, "_collect"):
        solve(PROBLEM, client=client, lp="gurobi")
    job, piece = calls[0].args
    job = job._replace(name="another")
    monkeypatch.setattr(slices, "_LISTEN_SECONDS", 60.0)  # this job has no news

    def on_the_worker(function, *arguments):
        return client.submit(partial(function, *arguments), workers=[worker], pure=False)

    before_each_slice(monkeypatch, partial(threading.Barrier(2).wait, 20))
    client.gather([on_the_worker(slices.work_on, job, piece) for _ in "12"])
    assert sorted(environments.values()) == [False, True, True]
    on_the_worker(slices.forget, job.name).result()
    assert not on_the_worker(slices.work_on, job, piece).result().counts
    assert list(environments.values()) == [True] * 3


def test_a_worker_that_cannot_build_the_graphs_gives_its_licence_back(client, environments, monkeypatch):
    monkeypatch.setattr(slices, "Tree", lambda *_: 1 / 0)
    plan = solve(PROBLEM, client=client, lp="gurobi")
    assert (plan.status, plan.cost) == ("optimal", optimum(PROBLEM)) and "slices" not in plan.statistics
    assert list(environments.values()) == [True] * 3


def test_what_is_no_client_or_no_address_is_refused():
    with pytest.raises(bpc.InputError, match="must be a connected"):
        solve(client="a scheduler")
    with pytest.raises(bpc.InputError, match="address is empty"):
        connect(" ")
