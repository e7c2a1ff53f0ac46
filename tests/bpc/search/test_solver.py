"""Whole solves of routing problems."""

import json
import signal
from collections import Counter
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from hypothesis import given

import bpc
from bpc.core.options import PRESETS
from bpc.core.tuning import Tuning
from bpc.problems.routing.generator import Recipe, generate
from tests.bpc.search.samples import NO_HEURISTICS, assert_solves
from tests.effort import examples
from tests.oracles.routing import optimum, routing_problems

NO_SHORTCUTS = (*NO_HEURISTICS, "enumeration", "subset_row_cuts", "capacity_cuts")
# Instances whose relaxations are fractional enough for every technique to have work.
SEEDS = (7, 3, 0)


def slow(*values):
    return [pytest.param(value, marks=pytest.mark.slow) for value in values]


@pytest.mark.parametrize("lp", ["highs", "gurobi"])
@pytest.mark.parametrize("number", range(1, 9))
def test_cases(shared, number, lp):
    path = shared / "cases" / f"routing_{number:02}.json"
    expected = json.loads(path.with_suffix(".expected.json").read_text())
    assert_solves(bpc.read(path), expected.get("cost"), lp=lp)


@examples(120, quick=12)
@given(routing_problems())
def test_agrees_with_brute_force(problem):
    expected = optimum(problem)
    for without in ((), NO_HEURISTICS, NO_SHORTCUTS):
        assert_solves(problem, expected, without=without)


@examples(40, quick=6)
@given(routing_problems())
def test_agrees_with_brute_force_on_gurobi(problem):
    assert_solves(problem, optimum(problem), lp="gurobi", without=NO_HEURISTICS)


def omnichannel(stops, seed=0, **recipe):
    return generate(Recipe(stops=stops, seed=seed, **recipe))


@cache
def solved_with_windows():
    problem = omnichannel(45, SEEDS[0], window_width=100)
    return problem, bpc.solve(problem, lp="highs", threads=2)


def cvrp(stops, seed):
    random = np.random.RandomState(seed)
    places = random.randint(0, 100, (stops + 1, 2)).tolist()
    served = [bpc.Stop(f"s{at}", *xy, delivery=random.randint(1, 25)) for at, xy in enumerate(places[1:])]
    return bpc.RoutingProblem(
        [bpc.Depot("d", *places[0])], served, [bpc.Vehicle("v", 70)], rounding="nearest"
    )


# What shows that a technique was at work.
EVIDENCE = {
    "local_search": "plans_from_local_search",
    "greedy": "plans_from_greedy",
    "diving": "dives",
    "shortlist": "shortlist_dives",
    "recovery": "recovery_mips",
    "early_cuts": "early_cuts",
    "ng_growth": "memory_growths",
    "capacity_cuts": "capacity_cuts",
    "subset_row_cuts": "rank_one_cuts",
    "larger_rank_one_cuts": "larger_rank_one_cuts",
    "cleanup": "cuts_removed",
    "arc_fixing": "arcs_fixed",
    "enumeration": "enumerations",
    "finishing_mip": "finishing_mips",
    "strong_branching": "strong_branchings",
    "smoothing": "smoothed_calls",
}


@pytest.mark.slow
def test_larger_instances_keep_their_optimum_without_each_technique():
    fired = Counter()
    combined = [NO_HEURISTICS, NO_HEURISTICS[:2], NO_HEURISTICS[:3], ("enumeration", "larger_rank_one_cuts")]
    cases = [*((name,) for name in sorted(PRESETS["default"])), *combined]
    for turn, problem in enumerate((omnichannel(45, SEEDS[0], window_width=100), cvrp(38, SEEDS[1]))):
        reference = bpc.solve(problem, lp="highs", threads=1)
        assert reference.status == "optimal"
        for without in cases[turn::2]:
            statistics = assert_solves(problem, reference.cost, without=without).statistics
            assert not any(statistics.get(EVIDENCE.get(name)) for name in without)
            fired.update({key: value for key, value in statistics.items() if key in EVIDENCE.values()})
    assert set(+fired) | {"dives"} == set(EVIDENCE.values())  # dives have the next test


@pytest.mark.slow
def test_diving_changes_no_optimum():
    problem = cvrp(24, 2)
    expected = bpc.solve(problem, lp="highs", threads=1, without=NO_HEURISTICS).cost
    assert assert_solves(problem, expected, without=NO_HEURISTICS[:2]).statistics["dives"] > 0


@pytest.mark.slow
def test_cuts_that_slow_pricing_are_undone():
    problem = cvrp(38, SEEDS[1])
    expected = bpc.solve(problem, lp="highs", threads=1).cost
    plan = assert_solves(problem, expected, without=["enumeration"], _tuning=Tuning(rollback_labels=50))
    assert plan.statistics["rollbacks"] > 0


@pytest.mark.parametrize("without", [(), *slow(("subset_row_cuts",), ("two_cycles",), ("bidirectional",))])
def test_the_paper_preset_finds_the_same_optimum(without):
    problem = omnichannel(22, SEEDS[2])
    plan = assert_solves(problem, bpc.solve(problem, lp="highs").cost, preset="paper", without=without)
    assert plan.statistics["nodes"] > 1
    assert not {"arcs_fixed", "capacity_cuts", "enumerations", "plans_from_local_search"} & set(
        plan.statistics
    )


@pytest.mark.slow
def test_the_small_gurobi_licence_is_enough_for_a_master_that_outgrows_it():
    problem = omnichannel(60, 1, window_width=100)
    assert_solves(problem, bpc.solve(problem, lp="highs").cost, lp="gurobi", without=["cleanup"])


@pytest.mark.slow
def test_the_same_settings_give_the_same_plan():
    first, second = solved_with_windows()[1], solved_with_windows.__wrapped__()[1]
    assert first.routes == second.routes
    assert first.statistics["labels"] == second.statistics["labels"]


def test_a_cutoff_that_excludes_everything_is_not_infeasibility():
    problem = omnichannel(20)
    best = bpc.solve(problem).cost
    plan = bpc.solve(problem, cutoff=0.99 * best)
    assert (plan.status, plan.cost) == ("unknown", None)
    assert 0.99 * best <= plan.lower_bound <= best
    assert_solves(problem, best, cutoff=best)


def test_a_wide_gap_stops_early_with_a_valid_bound():
    problem, best = solved_with_windows()
    plan = bpc.solve(problem, gap=0.1)
    assert plan.status == "feasible"
    assert plan.gap <= 0.1
    assert plan.lower_bound <= best.cost <= plan.cost


def test_a_starting_plan_is_kept_or_refused():
    problem = omnichannel(20)
    best = bpc.solve(problem)
    assert bpc.solve(problem, start=best, time_limit=0).cost == pytest.approx(best.cost)
    with pytest.raises(bpc.InputError, match="starting plan"):
        bpc.solve(problem, start=replace(best, routes=best.routes[1:]))


def test_no_time_is_not_infeasibility():
    plan = bpc.solve(omnichannel(20), time_limit=0)
    assert plan.status in ("unknown", "feasible")
    assert "time limit" in plan.message


def test_ctrl_c_returns_the_best_plan_and_a_valid_bound():
    (problem, best), sent = solved_with_windows(), []

    def interrupt(progress):
        if progress.lower_bound and not sent:
            sent.append(progress)
            signal.raise_signal(signal.SIGINT)

    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        plan = bpc.solve(problem, progress=interrupt, without=["enumeration", "subset_row_cuts"])
    finally:
        signal.signal(signal.SIGINT, before)
    assert (plan.status, plan.message) == ("feasible", "interrupted")
    assert sent[0].lower_bound <= plan.lower_bound <= best.cost <= plan.cost


def test_running_out_of_label_memory_ends_with_a_plan():
    problem = omnichannel(100, window_width=200)
    plan = bpc.solve(problem, memory_limit=1e-4, threads=1, without=["weakening"])
    assert plan.status == "feasible"
    assert "GB allowed" in plan.message
    assert bpc.check(problem, plan) == []


def test_stops_that_no_route_can_serve_are_named():
    stops = [
        bpc.Stop("fine", 1, 0, delivery=2),
        bpc.Stop("too heavy", 0, 1, delivery=11),
        bpc.Stop("too early", 5, 0, close=4),
    ]
    plan = assert_solves(bpc.RoutingProblem([bpc.Depot("d", 0, 0)], stops, [bpc.Vehicle("v", 10)]), None)
    assert plan.unservable == ("too heavy", "too early")
    assert "too heavy, too early" in plan.message


def test_too_small_a_fleet_is_infeasible_by_phase_one():
    stops = [bpc.Stop(f"s{at}", at, 1, delivery=6) for at in range(3)]
    plan = assert_solves(
        bpc.RoutingProblem([bpc.Depot("d", 0, 0)], stops, [bpc.Vehicle("v", 10, count=2)]), None
    )
    assert plan.unservable == ()
    assert plan.statistics["phase_ones"] > 0


def test_no_stops_cost_nothing():
    assert_solves(bpc.RoutingProblem([bpc.Depot("d", 0, 0)], [], [bpc.Vehicle("v")]), 0.0)


@pytest.mark.parametrize(
    "options",
    [
        {"without": ["enumerate"]},
        {"preset": "best"},
        {"gap": -1},
        {"time_limit": -1},
        {"threads": 0},
        {"lp": "x"},
    ],
)
def test_bad_settings_are_refused(options):
    with pytest.raises(bpc.InputError):
        bpc.solve(omnichannel(10), **options)


@pytest.mark.parametrize(("ends", "cost"), [("last_stop", 5), ("any_depot", 6)])
def test_a_vehicle_may_leave_after_its_depot_has_closed(ends, cost):
    depots = [bpc.Depot("early", 0, 0, close=10), bpc.Depot("late", 6, 0, close=200)]
    vehicle = bpc.Vehicle("v", max_duration=20, depots=["early"], ends=ends)
    problem = bpc.RoutingProblem(depots, [bpc.Stop("a", 5, 0, open=100, close=120)], [vehicle])
    assert_solves(problem, cost, without=NO_HEURISTICS)


@pytest.mark.parametrize("epoch", [0, 1.7e9])
def test_unix_times_allow_no_lateness(epoch):
    stops = [
        bpc.Stop("a", 100, 0, open=epoch, close=epoch + 100),
        bpc.Stop("b", 100, 10, open=epoch, close=epoch + 109),
    ]
    problem = bpc.RoutingProblem([bpc.Depot("d", 0, 0, epoch, epoch + 1000)], stops, [bpc.Vehicle("v")])
    assert_solves(problem, 200 + 2 * np.hypot(100, 10))
    late = bpc.Route("v", None, tuple(map(bpc.Visit, "dabd")))
    assert any("b" in fault for fault in bpc.check(problem, bpc.Plan("feasible", None, None, (late,))))


@pytest.mark.parametrize("seed", [0, *slow(*range(1, 6))])
def test_prohibitive_distances_change_nothing(seed):
    def with_barrier(barrier):
        random = np.random.RandomState(seed)
        distance = random.uniform(1, 10, (15, 15))
        distance[1:, 1:][random.rand(14, 14) < 0.7] = barrier
        stops = [bpc.Stop(f"s{at}", delivery=random.randint(1, 9)) for at in range(14)]
        matrix = bpc.Matrix(["d", *(stop.id for stop in stops)], distance)
        return bpc.RoutingProblem([bpc.Depot("d")], stops, [bpc.Vehicle("v", 20)], matrix=matrix)

    expected = bpc.solve(with_barrier(1e4), lp="highs").cost
    for barrier in (1e9, 1e15):
        assert_solves(with_barrier(barrier), expected, without=["local_search"])
        assert_solves(with_barrier(barrier), expected, without=NO_HEURISTICS, cutoff=10 * barrier)


def test_a_capacity_of_nothing_serves_stops_that_need_nothing():
    corners = [(10, 0), (-5, 8.66), (-5, -8.66)]
    stops = [bpc.Stop(f"s{at}", *corner) for at, corner in enumerate(corners)]
    problem = bpc.RoutingProblem([bpc.Depot("d", 0, 0)], stops, [bpc.Vehicle("v", 0, max_distance=40)])
    assert_solves(problem, optimum(problem), without=["enumeration"])
