import json
from dataclasses import replace
from math import inf
from pathlib import Path

import pytest
from hypothesis import given, settings

import bpc
from bench.studies import express_backhaul as study
from bpc.cli.main import main
from bpc.core.geometry import Matrix
from bpc.problems.express_backhaul import (
    ExpressBackhaulProblem,
    Gateway,
    Hub,
    RoadLimit,
    Task,
    Vehicle,
    ruin_recreate,
)
from bpc.problems.express_backhaul.generator import Recipe, generate
from bpc.problems.express_backhaul.local_search import LocalSearch
from bpc.problems.express_backhaul.tables import tables_of
from tests.effort import examples
from tests.oracles.express_backhaul import optimum, problems, timed_trips

EXAMPLE = Path(__file__).resolve().parents[4] / "examples" / "express_backhaul.json"
NO_PLANS = ("greedy", "local_search", "diving", "recovery", "shortlist", "regions")
BRANCHING_ALONE = (*NO_PLANS, "enumeration", "subset_row_cuts", "capacity_cuts")


def assert_solves(problem, best, **settings):
    plan = bpc.solve(problem, threads=1, lp="highs", **settings)
    if best == inf:
        assert plan.status == "infeasible"
    else:
        assert (plan.status, problem.check(plan)) == ("optimal", [])
        assert plan.cost == pytest.approx(best, rel=2e-6)
    return plan


def line(tasks, docks=None, **settings):
    """One hub, at 10 from the gateway."""
    vehicles = [Vehicle("van", 5, gateway_handling=4, hub_handling=2)]
    return ExpressBackhaulProblem(Gateway("G", 0, 0, docks), [Hub("H", 10, 0)], tasks, vehicles, **settings)


@pytest.mark.parametrize("number", range(1, 9))
def test_the_shared_cases(shared, number):
    problem = bpc.read(shared / f"cases/express_backhaul_{number:02}.json")
    expected = bpc.read_plan(shared / f"cases/express_backhaul_{number:02}.expected.json")
    assert problem.check(expected) == []
    assert_solves(problem, expected.cost)
    assert_solves(problem, expected.cost, start=expected, without=NO_PLANS)


@examples(60, quick=20)
@given(problems() | problems(crowded=True))
def test_it_agrees_with_brute_force(problem):
    best = optimum(problem)
    plan = assert_solves(problem, best)
    assert_solves(problem, best, without=BRANCHING_ALONE)
    servable = {task for trip in timed_trips(problem) for task in trip.tasks}
    assert set(plan.unservable) == {task.id for at, task in enumerate(problem.tasks) if at not in servable}


@examples(30, quick=15)
@given(problems(3))
def test_waiting_at_the_ends_of_a_trip_gains_nothing(problem):
    assert_solves(problem, optimum(problem, waits_at_ends=True))


@pytest.mark.slow
@settings(max_examples=15)
@given(problems(4, crowded=True))
def test_no_limit_is_like_a_generous_one(problem):
    def with_limit(limit):
        return replace(
            problem, max_wait=limit, tasks=[replace(task, deadline=limit) for task in problem.tasks]
        )

    generous = bpc.solve(with_limit(500), threads=1, lp="highs")
    assert_solves(with_limit(inf), inf if generous.cost is None else generous.cost, without=NO_PLANS)


def test_a_round_trip_needs_the_wait_that_joins_its_halves():
    tasks = [Task("out", "delivery", "H", 1, 4, 14), Task("back", "pickup", "H", 1, 20, 30)]
    assert_solves(line(tasks, discount=0.25, max_wait=4), 15)
    assert_solves(line(tasks, discount=0.25, max_wait=3), 20)


def test_impossible_tasks_are_named():
    tasks = [
        Task("fine", "pickup", "H", 1),
        Task("heavy", "pickup", "H", 6),
        Task("rush", "delivery", "H", 1, 5, 14),
    ]
    assert assert_solves(line(tasks), inf).unservable == ("heavy", "rush")
    assert assert_solves(line(tasks[1:2]), inf).unservable == ("heavy",)
    assert assert_solves(line(tasks[:1], docks=0), inf).unservable == ("fine",)
    closed = line(tasks[:1], road_limits=[RoadLimit("H", "G", max_capacity=4)])
    assert assert_solves(closed, inf).unservable == ("fine",)


def test_one_stay_too_many_for_a_dock_is_proved_infeasible():
    tasks = [Task(f"t{at}", "delivery", "H", 5, 4, 10 + 4 * 14 + 3) for at in range(15)]
    assert_solves(line(tasks[1:], docks=1), 140)
    assert assert_solves(line(tasks, docks=1), inf).message.startswith("the fleet and the docks")


def test_no_tasks_cost_nothing():
    assert_solves(line([]), 0)


@pytest.mark.slow
def test_tight_docks_give_one_optimum_with_and_without_heuristics():
    problem = generate(Recipe(hubs=15, gateway_docks=1, seed=1))
    cost = bpc.solve(problem, threads=2, lp="highs").cost
    assert_solves(problem, cost, without=(*NO_PLANS, "enumeration"))
    assert bpc.solve(replace(problem, gateway=Gateway("G", 0, 0)), threads=1).cost < cost


@pytest.mark.slow
def test_the_command_line_generates_solves_draws_and_checks(tmp_path, capsys):
    assert main(["generate", "express_backhaul"]) == 0
    assert json.loads(capsys.readouterr().out) == json.loads(EXAMPLE.read_text())
    plan, picture = tmp_path / "plan.json", tmp_path / "plan.svg"
    assert main(["solve", str(EXAMPLE), "--threads", "1", "--output", str(plan), "--plot", str(picture)]) == 0
    assert capsys.readouterr().out.splitlines()[1].split() == ["place", "hub", "arrive", "leave", "load"]
    assert "Docks" in picture.read_text()
    assert main(["check", str(EXAMPLE), str(plan)]) == 0


def test_the_picture_has_a_bar_for_each_stay_and_a_lane_for_each_dock_in_use():
    problem = line([Task(f"t{at}", "delivery", "H", 5, 4, 14) for at in range(2)], docks=3)
    docks, routes, *_ = bpc.solve(problem, threads=1).plot().axes
    outlines = [path.get_extents() for bars in docks.collections[::2] for path in bars.get_paths()]
    assert [(box.x0, box.x1, round(box.y0)) for box in outlines] == [
        (0, 4, 0),
        (0, 4, 1),
        (14, 16, 2),
        (14, 16, 3),
    ]
    assert routes.get_title("left") == "Routes"


@pytest.mark.slow
def test_the_study_finds_savings_from_waiting(tmp_path):
    (folder := tmp_path / "data" / "express_backhaul").mkdir(parents=True)
    (folder / "a.json").write_text(json.dumps(generate(Recipe(hubs=6)).to_json()))
    savings = [row["saving_percent"] for row in study.rows(tmp_path, 60)]
    assert savings == sorted(savings)
    assert savings[0] == 0 < savings[-1]


def test_vehicles_without_capacity_carry_weightless_tasks():
    # Only pairs are in time, and they form an odd cycle, so the root is fractional and cuts are sought.
    matrix = Matrix(["G", *"ABC"], [[0, 10, 10, 10], [10, 0, 1, 50], [10, 50, 0, 1], [10, 1, 50, 0]])
    hubs, tasks = [Hub(hub) for hub in "ABC"], [Task(f"to {hub}", "delivery", hub, 0, 0, 11) for hub in "ABC"]
    problem = ExpressBackhaulProblem(Gateway("G"), hubs, tasks, [Vehicle("bike", 0)], matrix=matrix)
    assert_solves(problem, 21, without=(*NO_PLANS, "enumeration"))


@pytest.mark.parametrize("length", [2**25 + 3, 10**10 + 1001])
def test_very_long_stays_may_fill_a_dock_exactly(length):
    tasks = []
    for at, arrive in enumerate(range(20, 3 * length, length)):
        tasks.append(Task(f"d{at}", "delivery", "H", 1, arrive - 10, arrive))
        tasks.append(Task(f"p{at}", "pickup", "H", 1, arrive + length, arrive + length + 10))
    vans = [Vehicle("van", 1, 3, hub_handling=1)]
    problem = ExpressBackhaulProblem(Gateway("G", 0, 0), [Hub("H", 10, 0, 1)], tasks, vans, discount=0.5)
    assert_solves(problem, 30, without=NO_PLANS, time_limit=60)


def test_local_search_heeds_a_stop_soon_when_many_tasks_fit_nowhere(monkeypatch):
    problem = line([Task(f"t{at}", "delivery", "H", 5, 0, 30) for at in range(200)], docks=1)
    anneal, steps = ruin_recreate.anneal, []

    def counted(*arguments):
        *_, most_removed, temperatures, _ = arguments
        steps.extend(temperatures if most_removed else ())
        anneal(*arguments)

    monkeypatch.setattr(ruin_recreate, "anneal", counted)
    assert LocalSearch(tables_of(problem), 0).improve(None, 10**6, lambda: bool(steps)) is None
    assert len(steps) == 1
