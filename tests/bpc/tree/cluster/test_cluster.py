"""Against a real scheduler and two worker processes, on loopback."""

import csv
import json
import os
import signal
import sys
from itertools import count

import pytest

import bpc
from bench import cli as bench_cli
from bench import remote
from bench.speed_up import local_cluster, random_cvrp
from bpc.cli.main import main
from bpc.problems.crowd_delivery import generator as crowd
from bpc.problems.split_rebalancing import generator as bikes
from bpc.tree.checkpoints import archive
from bpc.tree.cluster.workers import Errand, connect
from tests.bpc.model import samples
from tests.searches import BRANCHING, LARGER, NO_HEURISTICS, SMALL, optimum, solve, stopping, write_instance

dask = pytest.importorskip("dask")
pytest.importorskip("distributed")
coordinator = pytest.importorskip("bpc.tree.cluster.coordinator")
pytestmark = [pytest.mark.slow, pytest.mark.skipif(sys.platform == "win32", reason="needs signals")]


@pytest.fixture(scope="module")
def cluster():
    optimum(SMALL)  # compiles once, for all three processes
    # Dask would otherwise give up on a killed worker that is slow to come back.
    with dask.config.set({"distributed.deploy.lost-worker-timeout": "1h"}), local_cluster(2) as cluster:
        yield cluster


@pytest.fixture
def client(cluster):
    with connect(cluster.scheduler_address) as client:
        client.wait_for_workers(2, timeout=120)
        yield client


def kill_during_errand(monkeypatch, module, client, number):
    """Kill the worker that gets this errand, while it has it."""
    pids, numbers = client.run(os.getpid), count(1)

    def fatal(client, worker, call):
        if next(numbers) != number:
            return Errand(client, worker, call)
        os.kill(pids[worker], signal.SIGSTOP)
        try:
            return Errand(client, worker, call)
        finally:
            os.kill(pids[worker], signal.SIGKILL)

    monkeypatch.setattr(module, "Errand", fatal)


def test_a_model_goes_to_the_workers_with_its_functions(client):
    model = samples.cvrp(LARGER)
    model.lazy_constraints = lambda _: [model.path_sets[0].count >= 1]
    solution = samples.solve(model, client=client, without=samples.PLAIN[:-1])
    assert (solution.status, solution.objective) == ("optimal", optimum(LARGER))
    assert solution.statistics["nodes_on_workers"] and bpc.check(model, solution) == []


def test_both_workers_share_a_tree_and_every_bound_is_valid(client, monkeypatch):
    seen, used = [], set()
    monkeypatch.setattr(coordinator, "Errand", lambda *given: used.add(given[1]) or Errand(*given))
    plan = solve(LARGER, client=client, progress=seen.append)
    assert (plan.status, plan.cost) == ("optimal", optimum(LARGER)) and bpc.check(LARGER, plan) == []
    assert len(used) == 2 and plan.statistics["nodes_on_workers"] == plan.statistics["nodes"] - 1
    assert plan.statistics["plans_from_workers"]
    assert max(now.lower_bound or 0 for now in seen) == plan.cost


@pytest.mark.parametrize(
    "problem",
    [
        crowd.generate(crowd.Recipe(customers=11, tasks=3, depots=2, drivers=3, seed=3)),
        bikes.generate(bikes.Recipe(9, seed=6)),
    ],
    ids=lambda problem: problem.kind,
)
def test_problems_with_rows_of_their_own_resume_on_a_cluster(problem, client, tmp_path):
    path, expected = tmp_path / "search.ckpt", optimum(problem)
    without = (*NO_HEURISTICS, "subset_row_cuts", "enumeration")
    with stopping(lambda run: run.ledger.counts["nodes"] >= 1):
        assert solve(problem, checkpoint=path, without=without).status != "optimal"
    plan = solve(problem, checkpoint=path, without=without, client=client)
    assert (plan.status, plan.cost) == ("optimal", pytest.approx(expected))
    assert plan.statistics["nodes_on_workers"] > 0


def test_a_checkpoint_holds_the_lent_nodes_and_goes_on_without_the_cluster(client, tmp_path):
    path = tmp_path / "search.ckpt"
    with stopping(lambda run: run.ledger.counts["slices"] >= 3):
        stopped = solve(client=client, checkpoint=path)
    assert stopped.message == "interrupted" and stopped.lower_bound <= optimum(SMALL)
    assert archive.read(path).tree.content["nodes"]
    plan = solve(checkpoint=path)
    assert (plan.status, plan.cost) == ("optimal", optimum(SMALL))


def test_the_command_takes_a_scheduler(cluster, client, tmp_path, capsys):
    flags = ["--without", ",".join(BRANCHING), "--lp", "highs", "--scheduler", cluster.scheduler_address]
    assert main(["solve", write_instance(SMALL, tmp_path / "instance.json"), "--json", *flags]) == 0
    plan = json.loads(capsys.readouterr().out)
    assert plan["cost"] == optimum(SMALL) and plan["statistics"]["nodes_on_workers"]


def test_workers_that_fail_are_left_out(client, monkeypatch, caplog):
    monkeypatch.setattr(
        coordinator, "Errand", lambda client, worker, _: Errand(client, worker, lambda: 1 / 0)
    )
    plan = solve(client=client)
    assert (plan.status, plan.cost) == ("optimal", optimum(SMALL))
    assert caplog.text.count("ZeroDivisionError") >= 2 and "slices" not in plan.statistics


def test_the_search_outlives_its_connection(client, monkeypatch, caplog):
    monkeypatch.setattr(coordinator, "_CENSUS_SECONDS", 0.0)  # or the search may end before it notices
    with stopping(
        lambda run: run.ledger.counts["slices"] >= 2 and client.status == "running" and client.close()
    ):
        plan = solve(client=client)
    assert (plan.status, plan.cost) == ("optimal", optimum(SMALL))
    assert "the scheduler does not answer" in caplog.text
    with pytest.raises(bpc.InputError, match="must be a connected"):
        solve(client=client)


def test_the_subtree_of_a_killed_worker_is_solved_again(client, monkeypatch):
    # One of the root's two children, and so half of the tree.
    kill_during_errand(monkeypatch, coordinator, client, 2)
    settled, settle = [], coordinator.Tree.settle

    def noting(tree, nodes, left):
        settled.extend((node, left is not None) for node in nodes)
        settle(tree, nodes, left)

    monkeypatch.setattr(coordinator.Tree, "settle", noting)
    plan = solve(client=client)
    assert (plan.status, plan.cost, plan.statistics["slices_lost"]) == ("optimal", optimum(SMALL), 1)
    (lost,) = [node for node, answered in settled if not answered]
    assert any(node is lost and answered for node, answered in settled) or lost.bound > plan.cost - 1


def test_the_harness_spreads_instances_and_repeats_a_lost_run(cluster, client, tmp_path, monkeypatch):
    (tmp_path / "data/omnichannel").mkdir(parents=True)
    problems = [random_cvrp(8, seed) for seed in range(3)]
    for problem in problems:
        write_instance(problem, tmp_path / f"data/omnichannel/{problem.name}.json")
    kill_during_errand(monkeypatch, remote, client, 2)
    flags = ["--data", str(tmp_path), "--out", str(tmp_path), "--scheduler", cluster.scheduler_address]
    assert bench_cli.main(["omnichannel", "--backend", "cpu", *flags]) == 0
    with (tmp_path / "omnichannel.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert [(float(row["cost"]), row["jobs"]) for row in rows] == [(optimum(each), "2") for each in problems]
    assert bench_cli.main(["omnichannel", "--jobs", "3", *flags]) == 2


def test_the_speed_up_is_the_ratio_of_two_proofs(cluster, client, tmp_path):
    flags = ["--stops", "16", "--scheduler", cluster.scheduler_address, "--out", str(tmp_path)]
    assert bench_cli.main(["speed-up", *flags]) == 0
    with (tmp_path / "speed-up.csv").open() as file:
        alone, shared = csv.DictReader(file)
    assert (alone["workers"], shared["workers"], shared["cost"]) == ("0", "2", alone["cost"])
    assert float(shared["speed_up"]) == pytest.approx(float(alone["seconds"]) / float(shared["seconds"]))


def test_a_paused_worker_gives_its_nodes_back(client, caplog):
    def set_status(name, dask_worker):
        from distributed import Status

        dask_worker.memory_manager.memory_pause_fraction = False  # or its monitor would wake it
        dask_worker.status = Status[name]

    worker, done = min(client.nthreads()), []

    def pause(progress):
        if progress.nodes > 2 and not done:
            done.append(client.run(set_status, "paused", workers=[worker]))

    try:
        plan = solve(LARGER, client=client, progress=pause, time_limit=120)
    finally:
        client.run(set_status, "running", workers=[worker])
    assert (plan.status, plan.cost) == ("optimal", optimum(LARGER))
    assert f"{worker} is paused" in caplog.text
