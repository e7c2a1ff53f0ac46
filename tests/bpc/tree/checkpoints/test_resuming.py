import json
import random
import signal
import subprocess
import sys
import time
from dataclasses import replace
from pathlib import Path

import pytest

import bpc
from bench.speed_up import random_cvrp
from bpc.problems.routing.model import Client
from bpc.tree.checkpoints import archive, packing
from tests.effort import slow
from tests.searches import (
    BRANCHING,
    NO_HEURISTICS,
    SMALL,
    after_nodes,
    after_polls,
    optimum,
    solve,
    stopping,
    write_instance,
)

ROOT = Path(__file__).resolve().parents[4]
LASTING = random_cvrp(28, 1)  # hundreds of nodes, so that a run is still searching when its signal comes


@pytest.fixture
def path(tmp_path):
    return tmp_path / "search.ckpt"


def half_done(path, **settings):
    with after_nodes(3):
        plan = solve(checkpoint=path, **settings)
    assert plan.message == "interrupted" and archive.read(path).tree.content["nodes"]
    return plan


def assert_optimal(plan, problem=SMALL):
    assert (plan.status, plan.cost) == ("optimal", optimum(problem))
    assert bpc.check(problem, plan) == []


@pytest.mark.parametrize(
    "without",
    [
        BRANCHING,
        pytest.param((*BRANCHING, "best_bound"), marks=pytest.mark.slow),
        (*NO_HEURISTICS, "capacity_cuts", "finishing_mip"),
        (),
    ],
    ids=["branching", "depth first", "cuts and lists", "default"],
)
def test_a_search_stopped_again_and_again_keeps_valid_bounds_and_ends_at_the_optimum(path, without):
    best, chance, bounds = optimum(SMALL), random.Random(0), []
    for attempt in range(200):
        with after_polls(chance.randrange(1 + 8 * attempt)):
            plan = solve(checkpoint=path, without=without)
        bounds.append(plan.lower_bound or 0)
        if plan.message != "interrupted":
            break
    assert_optimal(plan)
    assert len(bounds) > 2 and bounds == sorted(bounds) and bounds[-1] == best


def test_a_finished_search_is_not_repeated(path):
    solve(checkpoint=path)
    again = solve(replace(SMALL, name="renamed"), checkpoint=path)
    assert_optimal(again)
    assert "pricing_calls" not in again.statistics


def test_the_cuts_of_an_unfinished_root_are_saved(path):
    problem = random_cvrp(16, 3)
    with stopping(lambda run: run.ledger.counts["rank_one_cuts"] > 0):
        solve(problem, checkpoint=path, without=(*NO_HEURISTICS, "rollback", "finishing_mip"))
    tree = archive.read(path).tree
    assert [node["depth"] for node in tree.content["nodes"]] == [0]
    assert "bpc.rows.RankOneRow" in {kind for kind, _ in tree.content["rows"]}
    assert_optimal(solve(problem, checkpoint=path, without=()), problem)


def test_a_run_that_ends_before_its_tree_is_open_loses_nothing(path):
    first = half_done(path)
    second = solve(checkpoint=path, time_limit=0)
    assert (second.cost, second.lower_bound) == (first.cost, first.lower_bound)
    assert solve(checkpoint=path).statistics["resumed_nodes"] > 1


@pytest.mark.parametrize("finished", [False, True])
def test_pruning_under_a_loose_gap_proves_no_optimum(path, finished, caplog):
    dear = solve(time_limit=5, gap=0.5)
    gap = 1 - (optimum(SMALL) - 1) / dear.cost if not finished else 0.5
    with after_nodes(1000 if finished else 1):
        loose = solve(checkpoint=path, gap=gap, start=dear)
    assert loose.status == "feasible" and loose.cost > optimum(SMALL)
    assert_optimal(solve(checkpoint=path))
    assert "the tree starts again" in caplog.text


def test_pruning_under_a_cutoff_proves_no_infeasibility(path):
    best = optimum(SMALL)
    for cutoff in (best - 30, best - 1):
        plan = solve(checkpoint=path, cutoff=cutoff)
        assert plan.status == "unknown" and cutoff < plan.lower_bound <= best
    assert_optimal(solve(checkpoint=path))


def test_a_cutoff_below_the_saved_plan_does_not_erase_it(path):
    first = half_done(path)
    assert solve(checkpoint=path, cutoff=optimum(SMALL) - 1).status == "unknown"
    assert json.loads(archive.read(path).plan)["cost"] == first.cost
    assert_optimal(solve(checkpoint=path))


def test_a_look_under_a_looser_gap_leaves_the_tree_for_later(path):
    half_done(path)
    assert solve(checkpoint=path, gap=0.9).message == "the gap asked for was reached"
    assert solve(checkpoint=path).statistics["resumed_nodes"] > 1


@pytest.mark.parametrize(("first", "second"), [*slow(("default", "paper")), ("paper", "default")])
def test_a_tree_goes_on_under_the_other_preset(path, first, second):
    without = (*BRANCHING, "two_cycles")  # which would need a kernel of its own
    half_done(path, preset=first, without=without)
    plan = solve(checkpoint=path, preset=second, without=without)
    assert_optimal(plan)
    assert plan.statistics["resumed_nodes"] > 1


def test_an_infeasible_instance_stays_so_and_keeps_its_cause(path):
    problem = replace(SMALL, stops=[*SMALL.stops[:4], bpc.Stop("heavy", 1, 1, delivery=41)])
    for _ in range(2):
        plan = solve(problem, checkpoint=path)
        assert (plan.status, plan.unservable) == ("infeasible", ("heavy",))


def test_other_graphs_keep_the_plan_and_the_bound_but_not_the_tree(path, monkeypatch, caplog):
    first, seen = half_done(path), []
    monkeypatch.setattr(packing, "_MEANING", -1)
    plan = solve(checkpoint=path, progress=seen.append)
    assert_optimal(plan)
    assert "resumed_nodes" not in plan.statistics and "the pricing graphs differ" in caplog.text
    assert seen[0].cost == first.cost and all(now.lower_bound >= first.lower_bound for now in seen[1:])


def test_graphs_are_built_again_under_their_first_cutoff(path, monkeypatch):
    cutoffs, build = [], Client.build
    monkeypatch.setattr(Client, "build", lambda *given: cutoffs.append(given[2].cutoff) or build(*given))
    with stopping(lambda run: cutoffs and run.incumbent.cutoff < cutoffs[0]):
        assert solve(checkpoint=path).message == "interrupted"
    assert_optimal(solve(checkpoint=path))
    assert cutoffs[1] == cutoffs[0]


def start_command(tmp_path, path, *flags):
    instance = write_instance(LASTING, tmp_path / "instance.json")
    command = [sys.executable, "-c", "from bpc.cli.main import main; raise SystemExit(main())", "solve"]
    command += [instance, "--json", "--quiet", "--threads", "1", "--lp", "highs", "--checkpoint", str(path)]
    command += ["--without", ",".join(BRANCHING), "--checkpoint-interval", "0", *flags]
    return subprocess.Popen(command, cwd=ROOT, stdout=subprocess.PIPE)


def wait_for_progress(process, path, bound):
    while not (path.exists() and (saved := archive.read(path)).tree and saved.bound > bound):
        assert process.poll() is None
        time.sleep(0.01)
    return saved.bound


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="needs signals")
def test_runs_killed_at_random_moments_resume_to_the_same_optimum(tmp_path, path):
    best, chance, bound = optimum(LASTING), random.Random(0), 0.0
    for ending in (signal.SIGKILL, signal.SIGTERM, signal.SIGKILL):
        with start_command(tmp_path, path) as process:
            try:
                wait_for_progress(process, path, bound)
                time.sleep(chance.uniform(0, 0.2))
            finally:
                process.send_signal(ending)
            printed = process.stdout.read()
        saved = archive.read(path)
        assert bound < saved.bound <= best
        bound = saved.bound
        if ending == signal.SIGTERM:
            assert process.returncode == 0 and json.loads(printed)["cost"] == json.loads(saved.plan)["cost"]
        if bound > best - 1:
            break
    assert_optimal(solve(LASTING, checkpoint=path), LASTING)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_saves_the_search_and_its_handler_is_put_back(path, number):
    usual = signal.default_int_handler if number == signal.SIGINT else signal.SIG_DFL
    before = signal.signal(number, usual)
    try:
        with stopping(
            lambda run: (
                run.ledger.counts["nodes"] and not run.deadline.interruption and signal.raise_signal(number)
            )
        ):
            assert solve(checkpoint=path).message == "interrupted"
        assert signal.getsignal(number) is usual
    finally:
        signal.signal(number, before)
    assert len(archive.read(path).tree.content["nodes"]) == 2
