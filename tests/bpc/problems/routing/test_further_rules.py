"""Shifts, time costs, own roads, skills, units, windows, penalties, groups and shipments."""

import json
import math
from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bpc
from bpc.core.documents import plan_from_json
from bpc.cuts.fleet import fleet_cut
from bpc.model.extensions import Search
from bpc.problems import problem_from_json
from bpc.problems.routing.checker import Checker
from bpc.problems.routing.fleets import route_bound
from bpc.problems.routing.graphs import parts_of
from bpc.problems.routing.schedule import describe, tour_cost
from bpc.problems.routing.sites import sites_of
from tests.effort import examples
from tests.oracles.rich_routing import all_tours, optimum, rich_problems
from tests.oracles.routing import routing_problems
from tests.searches import local_search

NO_HEURISTICS = ("greedy", "local_search", "diving", "recovery", "shortlist", "regions")


def assert_solves(problem, expected, **options):
    plan = bpc.solve(problem, lp="highs", threads=1, **options)
    assert plan.status == ("infeasible" if expected is None else "optimal")
    if expected is not None:
        assert plan.cost == pytest.approx(expected, rel=1e-6)
        assert bpc.check(problem, plan_from_json(json.dumps(plan.to_json()), "plan")) == []
    return plan


@pytest.mark.parametrize("without", [(), NO_HEURISTICS])
@pytest.mark.parametrize("number", range(1, 13))
def test_cases(shared, number, without):
    path = shared / "cases" / f"rich_{number:02}.json"
    problem, expected = bpc.read(path), path.with_suffix(".expected.json")
    assert_solves(problem, json.loads(expected.read_text()).get("cost"), without=without)
    if (plan := bpc.read_plan(expected)).cost is not None:
        assert bpc.check(problem, plan) == []


@examples(130, quick=25)
@given(rich_problems())
def test_solves_agree_with_brute_force(problem):
    expected = optimum(problem)
    for without in (
        (),
        NO_HEURISTICS,
        (*NO_HEURISTICS, "enumeration", "heuristic_pricing", "fleet_cuts", "pooling"),
    ):
        assert_solves(problem, expected, without=without)


@examples(60, quick=10)
@given(rich_problems(most_places=5))
def test_the_checker_and_the_schedule_agree_with_brute_force(problem):
    assert problem_from_json(json.dumps(problem.to_json()), "file").to_json() == problem.to_json()
    checker = Checker(problem)
    for tour, cost in list(all_tours(problem))[::3]:
        ids = [problem.places[at].id for at in tour.places]
        route = bpc.Route(problem.vehicles[tour.vehicle].id, None, tuple(map(bpc.Visit, ids)))
        assert (any(checker.form_faults(route, ids)) or any(checker.rule_faults(route))) == (cost == math.inf)
        if cost < math.inf:
            route = describe(problem, tour)
            assert not list(checker.rule_faults(route))
            assert [route.cost, checker.cost(route)] == pytest.approx([cost, cost], rel=1e-8, abs=1e-9)


@examples(120, quick=20)
def test_local_search_alone_nearly_always_finds_the_optimum():
    hits = []

    @given(rich_problems())
    def attempt(problem):
        expected, sites = optimum(problem), sites_of(problem)
        search = local_search(problem)[0]
        tours = search.improve(None, 1500, bool) if search else [] if expected is not None else None
        if tours is not None:
            cost = sum(tour_cost(problem, tour) for tour in tours)
            cost += sum(sites.requests[at].penalty for at in sites.left_out(tours))
            assert not problem.check(
                bpc.Plan("feasible", cost, None, tuple(describe(problem, t) for t in tours))
            )
        if expected is not None:
            hits.append(tours is not None and cost <= expected * (1 + 1e-9))

    attempt()
    assert np.mean(hits) > 0.85


@examples(200, quick=50)
@given(st.integers(0, 2**32))
def test_a_fleet_cut_keeps_every_mix_that_has_room(seed):
    random = np.random.default_rng(seed)
    capacity, most = random.choice([3, 5, 9, 14, 28, 7.5, np.inf], 3), random.integers(1, 5, 3)
    load, sizes = float(random.integers(1, 60)), most * random.random(3).round(1)
    if cut := fleet_cut(capacity, most, load, sizes):
        assert cut[0] @ sizes < cut[1]
        for mix in map(np.array, product(*(range(each + 1) for each in most))):
            assert np.minimum(capacity, 1e6) @ mix < load or cut[0] @ mix >= cut[1] - 1e-9


def test_a_fleet_cut_rounds_up_a_fraction_of_a_vehicle():
    assert fleet_cut(np.array([9.0, 14, 28]), np.array([2, 1, 1]), 54, np.array([2, 1, 22 / 28])) is not None


def town(*stops, **vehicle):
    return bpc.RoutingProblem([bpc.Depot("d", 0, 0)], stops, [bpc.Vehicle("v", **vehicle)], clock=True)


@pytest.mark.parametrize(
    ("stop", "vehicle", "reason"),
    [
        ({"needs": ["lift"]}, {}, "s needs the skills lift, which no vehicle has"),
        (
            {"delivery": {"pallets": 3}},
            {"capacity": {"pallets": 2}},
            "3 pallets, over the capacity of 2 pallets",
        ),
        ({"close": 390}, {"open": 360}, "s is reached at 06:50 at the earliest, and closes at 06:30"),
        ({}, {"close": 90}, "must be left by 00:40"),
    ],
)
def test_an_unservable_stop_is_explained_and_a_penalty_gives_a_partial_plan(stop, vehicle, reason):
    plan = assert_solves(town(bpc.Stop("s", 50, 0, **stop), bpc.Stop("t", 1, 0), **vehicle), None)
    assert reason in plan.message
    assert "penalty" in plan.message
    plan = assert_solves(town(bpc.Stop("s", 50, 0, **stop, penalty=7), bpc.Stop("t", 1, 0), **vehicle), 9)
    assert (plan.skipped, plan.distance, plan.duration, plan.waiting) == (("s",), 2, 2, 0)


@pytest.mark.parametrize(
    ("stops", "cause"),
    [
        ([{"delivery": {"kg": 1}}, {"delivery": 2}], r"stops\[1\].delivery: must name its unit"),
        ([{"windows": [(5, 3)]}], r"windows\[0\]: must be \[open, close\]"),
        ([{"windows": [(1, 3)], "close": 9}], "cannot have open or close too"),
        ([{"group": "g", "penalty": 1}, {"group": "g"}], "must have the same penalty"),
        ([{"group": "s1"}, {}], "already used"),
    ],
)
def test_contradictions_are_refused(stops, cause):
    with pytest.raises(bpc.InputError, match=cause):
        town(*(bpc.Stop(f"s{at}", 1, 1, **fields) for at, fields in enumerate(stops)))


@examples(150, quick=60)
def test_the_bound_from_walks_is_valid_and_often_close():
    shares = []

    @given(rich_problems() | routing_problems(max_stops=5))
    def compare(problem):
        if expected := optimum(problem):
            shares.append(
                route_bound(problem, parts_of(problem), Search(math.inf, bool, bool, None)) / expected
            )
            assert shares[-1] <= 1 + 1e-9

    compare()
    assert np.quantile(shares, 0.75) > 0.8


def test_a_vehicle_with_no_room_in_one_unit_leaves_the_bound_valid():
    stops = [bpc.Stop(f"s{at}", at, 3, {"kg": 40, "frozen": at % 2}) for at in range(5)]
    fleet = [bpc.Vehicle("dry", {"kg": 100, "frozen": 0}), bpc.Vehicle("cold", {"kg": 50, "frozen": 9})]
    problem = bpc.RoutingProblem([bpc.Depot("d", 0, 0)], stops, fleet)
    assert 0 < route_bound(problem, parts_of(problem), Search(math.inf, bool, bool, None)) <= optimum(problem)


def test_a_fleet_that_cannot_drive_and_a_stop_with_no_road():
    assert_solves(town(bpc.Stop("s", 1, 0, penalty=2), bpc.Stop("t", 2, 0, penalty=3), count=0), 5)
    late = replace(town(bpc.Stop("s", 0, 0, penalty=2), open=20), depots=[bpc.Depot("d", 0, 0, close=10)])
    assert_solves(late, 2, without=NO_HEURISTICS)
    cut_off = replace(
        town(bpc.Stop("s", 1, 0, close=60)), matrix=bpc.Matrix(["d", "s"], [[0, math.inf], [1, 0]])
    )
    assert "s has no road" in assert_solves(cut_off, None).message
