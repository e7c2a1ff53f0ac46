import json
import logging
import math
from dataclasses import replace
from itertools import islice

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bpc
from bench.studies.crowd_delivery import dispatch, rows
from bpc.heuristics.diving import Descent
from bpc.heuristics.scheduler import Scheduler
from bpc.problems.crowd_delivery import (
    CrowdDeliveryProblem,
    Customer,
    Depot,
    Driver,
    Dropoff,
    Pickup,
    Task,
    Vehicle,
    charges,
    program,
    selection,
)
from bpc.problems.crowd_delivery.data import FORMAT
from bpc.problems.crowd_delivery.generator import Recipe, generate
from master.restricted import RestrictedMaster
from tests.effort import examples, slow
from tests.oracles.crowd_delivery import instances, optimum

NO_PLANS = ("greedy", "local_search", "diving", "recovery", "shortlist", "regions")
NO_CUTS = (*NO_PLANS, "subset_row_cuts", "finishing_mip")
ONLY_BRANCHING = (*NO_CUTS, "enumeration")


@pytest.mark.parametrize("number", range(1, 9))
def test_the_shared_cases(shared, number):
    stem = shared / "cases" / f"crowd_delivery_{number:02}"
    problem = bpc.read(f"{stem}.json")
    expected, plan = bpc.read_plan(f"{stem}.expected.json", problem), bpc.solve(problem, threads=1)
    assert problem.check(expected) == problem.check(plan) == []
    assert (plan.status, plan.cost) == ("optimal", pytest.approx(expected.cost))


@examples(150, quick=15)
@given(instances(), st.sampled_from([(), NO_PLANS, NO_CUTS, ONLY_BRANCHING]))
def test_the_optimum_is_that_of_brute_force(document, without):
    problem, best = FORMAT.read(document, ""), optimum(document)
    plan = bpc.solve(problem, threads=1, without=without)
    if best is None:
        assert plan.status == "infeasible"
        assert all(name.startswith("C") for name in plan.unservable)
    else:
        assert (plan.status, plan.cost) == ("optimal", pytest.approx(best, rel=1e-6, abs=1e-12))
        assert problem.check(plan) == []
        assert plan.gap <= 1e-6


@pytest.mark.parametrize("seed", [0, *slow(1, 2)])
def test_branching_cuts_and_enumeration_agree(seed):
    problem = generate(Recipe(customers=11, tasks=3, depots=2, drivers=3, seed=seed))
    settings = ((), NO_CUTS, ONLY_BRANCHING, (*NO_PLANS, "enumeration"))
    plans = [bpc.solve(problem, threads=1, without=without) for without in settings]
    assert {plan.status for plan in plans} == {"optimal"}
    assert [plan.cost for plan in plans] == pytest.approx([plans[0].cost] * len(plans))


@pytest.mark.parametrize("seed", [0, *slow(1)])
def test_a_call_with_too_few_skeletons_is_repeated_with_more(seed, monkeypatch):
    problem = generate(Recipe(customers=8, tasks=7, depots=2, drivers=3, seed=seed))
    monkeypatch.setattr(selection, "_WORK_PER_STEP", 1e12)
    monkeypatch.setattr(selection, "_STEPS_BETWEEN_CHECKS", 1)
    every_set = bpc.solve(problem, threads=1)
    monkeypatch.setattr(selection, "_WORK_PER_STEP", 0.0)
    monkeypatch.setattr(selection, "_STEPS_BETWEEN_CHECKS", 1000)
    monkeypatch.setattr(charges, "_FEW_SKELETONS", 1)
    monkeypatch.setattr(charges, "_WIDENING", 2)
    sizes, select = set(), selection.Selector.select
    monkeypatch.setattr(selection.Selector, "select", lambda *given: sizes.add(given[5]) or select(*given))
    few = bpc.solve(problem, threads=1, without=NO_PLANS)
    assert (few.status, few.cost) == ("optimal", pytest.approx(every_set.cost))
    assert max(sizes) > 4


@pytest.mark.slow
def test_the_shortlist_finds_plans_by_itself():
    problem = generate(Recipe(customers=30, tasks=6, depots=3, drivers=5, seed=1))
    plan = bpc.solve(problem, threads=1, without=["local_search", "diving", "enumeration"], gap=0.02)
    assert plan.statistics["shortlists"] > 0
    assert plan.statistics["plans_from_diving"] > 0
    assert plan.lower_bound <= bpc.solve(problem, threads=1, start=plan).cost <= plan.cost


def test_the_fast_preset_brackets_the_optimum_without_branching():
    problem = generate(Recipe(customers=11, tasks=3, depots=2, drivers=3, seed=1))
    fast = bpc.solve(problem, threads=1, preset="fast", without=["greedy", "local_search"])
    exact = bpc.solve(problem, threads=1, start=fast)
    assert fast.status == "feasible"
    assert fast.statistics["dives"] == 1 <= fast.statistics["backtracks"]
    assert "cut_rounds" not in fast.statistics
    assert fast.lower_bound < exact.cost <= fast.cost


def small(revenue=0.0, demand=1.0, customers=()):
    task = Task("job", Pickup("from", 0, 3), Dropoff("to", 0, 7), demand, revenue)
    depots = [Depot("D", 9, 9), Depot("far", 20, 9)]
    return CrowdDeliveryProblem(depots, customers, tasks=[task], drivers=[Driver("K", 0, 0, capacity=2)])


@pytest.mark.parametrize(("revenue", "cost"), [(0, 0), (5, 0), (7, 0), (7.001, -0.001), (100, -93)])
def test_costs_at_and_below_zero_are_proved(revenue, cost):
    plan = bpc.solve(small(revenue), threads=1)
    assert (plan.status, plan.cost) == ("optimal", pytest.approx(cost))
    assert plan.gap <= 1e-6


def test_an_impossible_task_is_named_and_left_out(caplog):
    with caplog.at_level(logging.WARNING, "bpc"):
        plan = bpc.solve(small(revenue=100, demand=3), threads=1)
    assert (plan.status, plan.routes) == ("optimal", ())
    assert "'job'" in caplog.text


def test_impossible_customers_are_named_and_tasks_are_not_blamed():
    customers = [
        Customer("heavy", 1, 1, 3),
        Customer("fine", 2, 1, 1),
        Customer("rare", 3, 1, 1, depots=["far"]),
    ]
    problem = replace(small(demand=3, customers=customers), drivers=(), vehicles=[Vehicle("van", "D", 2)])
    plan = bpc.solve(problem, threads=1)
    assert (plan.status, plan.unservable) == ("infeasible", ("heavy", "rare"))


def test_the_dispatch_rule_makes_valid_plans_that_the_solver_beats():
    problem = generate(Recipe(customers=10, tasks=2))
    assert problem.check(dispatch(problem)) == []
    rule, fast, full = islice(rows(None, 60), 3)
    assert fast["lower_bound"] <= full["cost"] <= fast["cost"] < rule["cost"]


@pytest.mark.slow
def test_the_command_line_solves_plots_and_checks(tmp_path, capsys):
    from bpc.cli.main import main

    instance, plan, picture = (str(tmp_path / name) for name in ("in.json", "plan.json", "plan.png"))
    assert main(["generate", "crowd_delivery", "--customers", "6", "--output", instance]) == 0
    assert main(["solve", instance, "--threads", "1", "--output", plan, "--plot", picture]) == 0
    assert "arrive" in capsys.readouterr().out
    assert main(["check", instance, plan]) == 0
    assert json.loads((tmp_path / "plan.json").read_text())["status"] == "optimal"
    assert (tmp_path / "plan.png").read_bytes().startswith(b"\x89PNG")


def without_capacity(customers, tasks):
    problem = generate(Recipe(customers=customers, tasks=tasks, depots=2, drivers=3, seed=1))
    return replace(problem, vehicles=[replace(van, capacity=math.inf) for van in problem.vehicles])


@pytest.mark.slow
def test_the_tables_of_long_routes_heed_the_time_limit():
    plan = bpc.solve(without_capacity(200, 45), threads=1, time_limit=1, without=["local_search"])
    assert plan.status == "feasible"
    assert plan.seconds < 3


def test_tables_that_outgrow_their_memory_end_the_search_with_its_plan(monkeypatch):
    monkeypatch.setattr(selection, "MOST_ENTRIES", 1000)
    plan = bpc.solve(without_capacity(8, 3), threads=1, without=["local_search"])
    assert plan.status == "feasible"


def test_a_table_filled_in_parts_gives_the_same_optimum(monkeypatch):
    problem = generate(Recipe(customers=8, tasks=3, depots=2, drivers=3))
    whole = bpc.solve(problem, threads=1)
    monkeypatch.setattr(program, "_WORK_BETWEEN_CHECKS", 1.0)
    parts = bpc.solve(problem, threads=1, without=NO_PLANS)
    assert (parts.status, parts.cost) == ("optimal", pytest.approx(whole.cost))


def test_a_dive_keeps_its_start_in_a_master_that_fills_its_licence(monkeypatch):
    required = []

    def from_the_best_plan(scheduler, relaxation):
        run, node = relaxation.run, relaxation.snapshot()
        start = run.translator.columns(run.incumbent.best)
        others = node.columns.take(np.array([key != start.keys()[0] for key in node.columns.keys()]))  # noqa: SIM118
        with monkeypatch.context() as patch:
            patch.setattr(RestrictedMaster, "most_columns", others.size)
            node = replace(node, columns=others, basis=None)
            descent = Descent(run, node, scheduler._pricing)
            required.append(descent.finish(start).keys() == start.keys())

    monkeypatch.setattr(Scheduler, "after_convergence", from_the_best_plan)
    problem = generate(Recipe(customers=11, tasks=3, depots=2, drivers=3, seed=1))
    assert bpc.solve(problem, threads=1, without=["local_search"]).status == "optimal"
    assert set(required) == {True}
