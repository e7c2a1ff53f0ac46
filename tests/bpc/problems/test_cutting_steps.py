"""The problems' own dominance rules, bounds and branches, on cases where a wrong one shows at once.

Random draws seldom meet such cases, so some tests here run a property test on a chosen one.
"""

from itertools import product
from math import inf

import numpy as np
import pytest
from hypothesis import example, given

from bpc.model.extensions import Settled
from bpc.model.rows import RowSet
from bpc.problems.crowd_delivery import assignments
from bpc.problems.crowd_delivery import generator as crowd
from bpc.problems.crowd_delivery.arrays import NO_DEPOT
from bpc.problems.crowd_delivery.data import FORMAT
from bpc.problems.crowd_delivery.resource import AHEAD
from bpc.problems.express_backhaul.graphs import PICKUP
from bpc.problems.routing.waiting import Waiting
from bpc.problems.split_rebalancing.branching import Flows
from bpc.problems.store_fulfilment import flow_bound
from bpc.problems.store_fulfilment.amounts import Tour
from gpu_pricing.testing import check_resource
from tests.bpc.problems.express_backhaul import test_backhaul_pricing as backhaul
from tests.bpc.problems.split_rebalancing import test_load_curve as curves
from tests.bpc.problems.split_rebalancing import test_rebalancing_solve as rebalancing
from tests.bpc.problems.store_fulfilment import test_rules as stores
from tests.bpc.search.samples import around, shops
from tests.effort import examples
from tests.oracles import crowd_delivery, express_backhaul, split_rebalancing, store_fulfilment
from tests.searches import built, unsolved

REBALANCING = "bpc.problems.split_rebalancing.model.Client"
IDLE_TASK = {
    "depots": [{"id": "D"}],
    "customers": [{"id": "C", "demand": 1, "due": None, "depots": ["D"]}],
    "tasks": [
        {"id": "T", "demand": 1, "revenue": 0, "pickup": {"id": "Tp"}, "dropoff": {"id": "Td", "due": None}}
    ],
    "vehicles": [{"id": "V", "depot": "D", "capacity": 2, "cost_per_distance": 1, "count": 1}],
    "drivers": [],
    "late_penalty": 0,
    "matrix": {"ids": ["D", "C", "Tp", "Td"], "distance": [[1] * 4] * 4, "time": [[1] * 4] * 4},
}


def on_case(test, *arguments):
    test.hypothesis.inner_test(*arguments)


def test_the_dominance_of_waiting_covers_what_is_still_to_pay():
    rule = Waiting(
        step=np.array([3.0]), low=np.array([0.0, 10]), high=np.array([50.0, 50]), rate=np.full(2, 2.0)
    )
    for first, second in product([[0.0], [2.0], [7.0], [20.0]], repeat=2):
        ends = [0.0], [0.0]
        extra = rule.extend(first, ends[0], 0, 0, 1) - rule.extend(second, ends[1], 0, 0, 1)
        assert extra + rule.dominate(*ends, 1) <= rule.dominate(first, second, 0)


def test_the_flow_bound_holds_while_legs_are_missing(monkeypatch):
    monkeypatch.setattr(flow_bound, "_FIRST_LEGS", 1)
    for seed in range(3):
        on_case(stores.test_the_flow_bound_and_its_reduced_costs_hold_for_every_plan, shops(seed)[0])


@pytest.mark.parametrize("seed", range(2))
def test_the_flow_bound_removes_no_leg_of_a_plan_below_the_cutoff(seed):
    problem, sizes = shops(seed)[0], set()
    for cost, tours in sorted(store_fulfilment.plans(problem))[:40:5]:
        run = unsolved(problem, without=())
        run.presolve(cost + 1e-4)
        assert run.translator.columns([Tour(*tour) for tour in tours]).size == len(tours)
        sizes.add(run.network.graph.arc_count)
    assert len(sizes) > 1


@examples(60, quick=12)
@given(crowd_delivery.instances())
@example(IDLE_TASK)
def test_no_crowd_plan_is_below_the_least_cost(document):
    if (best := crowd_delivery.optimum(document)) is not None:
        assert unsolved(FORMAT.read(document, "")).traits.least_cost <= best + 1e-9 * abs(best)


def test_what_a_crowd_label_was_charged_ahead_cannot_pay_for_cuts():
    """Of two labels that differ in nothing else, the one with less charged ahead ends up no cheaper."""
    run = built(FORMAT.read(IDLE_TASK, ""))
    rule = run.network.parts[0].resources[1]
    first, second = np.zeros((2, rule.width()))
    second[AHEAD] = lead = 5.0
    assert lead - rule.dominate(first, second, 0) <= 0


def test_the_dominance_of_trips_follows_from_their_rules():
    network = built(express_backhaul.random_problem(0, 6)).network
    check_resource(network.parts[0].resources[1], network.graph, max_arcs=4, max_walks=200)


def test_a_trip_with_an_earlier_deadline_aboard_dominates_no_other():
    network = built(express_backhaul.random_problem(0, 6)).network
    rule, graph = network.parts[0].resources[1], network.graph
    relaxed, hurried, after = np.zeros((3, rule.width()))
    arc = next(
        arc
        for arc in np.flatnonzero(rule.role[graph.heads] == PICKUP)
        if rule.start(relaxed, graph.tails[arc]) == 0
        and rule.extend(relaxed, after, arc, graph.tails[arc], graph.heads[arc]) == 0
    )
    hurried[:], hurried[5] = relaxed, 1.0
    assert rule.extend(hurried, after, arc, graph.tails[arc], graph.heads[arc]) == inf
    assert (hurried > relaxed)[: rule.ordered].any() or rule.dominate(
        hurried, relaxed, graph.tails[arc]
    ) == inf


def test_a_trip_that_must_linger_has_its_arcs():
    problem = express_backhaul.random_problem(20)
    on_case(backhaul.test_the_paths_are_the_trips_and_their_stays_have_the_true_bounds, problem)


@pytest.mark.parametrize("seed", [60, 122], ids=["times round down", "a two-cycle is best"])
def test_the_completion_bounds_of_rebalancing_hold(seed):
    on_case(curves.test_pricing_finds_the_best_of_all_patterns, seed, True, True, False)


def test_rebalancing_asks_for_no_more_routes_than_the_durations_need():
    problem = split_rebalancing.random_problem(20)
    on_case(rebalancing.test_the_optimum_is_that_of_brute_force, problem, rebalancing.NO_HEURISTICS)


def solve_by_branches(problem, branches):
    with (
        around(f"{REBALANCING}._branches", branches),
        around(f"{REBALANCING}._plan_near", lambda *_: None),
    ):
        plan = rebalancing.solve(problem, rebalancing.NO_HEURISTICS + rebalancing.NO_CUTS)
    rebalancing.assert_exact(problem, plan, split_rebalancing.least_cost(problem))
    return plan.statistics


def test_a_station_is_served_whole_in_one_branch_and_in_parts_in_the_other():
    def splits_first(usual, client, point):
        found = Flows(client.layout, point).splits()
        return [found] if found else usual(client, point)

    assert solve_by_branches(split_rebalancing.random_problem(7), splits_first)["branches_on_splits"]


def test_a_node_is_settled_only_once_it_allows_no_other_leg():
    def checked(usual, client, point):
        if isinstance(found := usual(client, point), Settled):
            assert set(client.layout.leg[point.active]) == set(client.layout.leg[point.columns.arcs])
        return found

    ones = 1 - np.eye(3)
    problem = split_rebalancing.problem_of([13, -13], ones, ones, 10, count=2, max_duration=4)
    assert solve_by_branches(problem, checked)["last_resorts"]


def test_the_dominance_of_store_loads_follows_from_their_rules():
    network = built(shops(0)[0], without=("flow_bound", "lazy_loads")).network
    check_resource(network.parts[0].resources[1], network.graph, max_arcs=4, max_walks=40)


def test_the_row_of_each_crowd_branch_counts_what_is_fractional():
    run = built(crowd.generate(crowd.Recipe(customers=6, tasks=1, depots=1, drivers=2, seed=0)))
    graph, arrays = run.network.graph, run.translator._arrays
    stops = range(arrays.first_customer, arrays.first_pickup)
    own = [(carrier, (stop,)) for carrier in np.flatnonzero(arrays.home != NO_DEPOT) for stop in stops]
    driven = [(carrier, (0, stop)) for carrier in np.flatnonzero(arrays.home == NO_DEPOT) for stop in stops]
    columns = run.translator.columns(own + driven)
    values = np.random.default_rng(0).random(columns.size)
    families = assignments.candidates(columns, values, graph, arrays.home == NO_DEPOT)
    for family in families:
        counted = values @ RowSet([each.make_row() for each in family], graph).coefficients(columns)
        assert family and counted == pytest.approx([each.value for each in family])
