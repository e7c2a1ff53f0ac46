"""What is told of an instance before the search must hold for all its routes and plans."""

from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest
from hypothesis import example, given

import bpc
import gpu_pricing as gp
from bpc.model.translation import task_of
from tests.bpc.model.samples import cvrp, solve
from tests.bpc.search.samples import NO_HEURISTICS, assert_solves, mixed, vans
from tests.effort import examples
from tests.oracles import ranking, rich_routing
from tests.searches import unsolved

DEPOT = bpc.Depot("d", 0, 0)
QUICKER_BY_A_DETOUR = bpc.RoutingProblem.from_arrays(
    [bpc.Vehicle("v", max_distance=4)], distance=np.where(np.roll(np.eye(4), 1, axis=1), 1, 9 - 9 * np.eye(4))
)
TWO_SHIPMENTS = bpc.RoutingProblem(
    [DEPOT],
    [],
    [bpc.Vehicle("v", 5)],
    shipments=[
        bpc.Shipment(name, bpc.ShipmentStop(f"from {name}", 1, 0), bpc.ShipmentStop(f"to {name}", 2, 0), 3)
        for name in "ab"
    ],
)
PICKUPS_SERVE_DELIVERIES = bpc.RoutingProblem(
    [DEPOT],
    [bpc.Stop("a", 1, 0, delivery=4), bpc.Stop("b", 2, 0, pickup=4), bpc.Stop("c", 3, 0, delivery=4)],
    [bpc.Vehicle("v", 5)],
)


@examples(150, quick=20)
@given(rich_routing.rich_problems())
@example(QUICKER_BY_A_DETOUR)
@example(TWO_SHIPMENTS)
@example(PICKUPS_SERVE_DELIVERIES)
def test_every_route_has_its_arcs_and_fits_the_traits_and_the_capacity_cuts(problem):
    costs = {tour: cost for tour, cost in rich_routing.all_tours(problem) if cost < np.inf}
    costs = {tour: cost for tour, cost in costs.items() if problem.vehicles[tour.vehicle].count != 0}
    run = unsolved(problem)
    if not costs or run.translator.pools_vehicles:
        return
    run.presolve(np.inf)
    columns, structure = run.translator.columns(list(costs)), run.network.structure
    assert len(run.translator.tours(columns)) == len(costs)

    penalties = [each.penalty for each in (*problem.stops, *problem.shipments) if each.penalty is not None]
    prices = np.array([*costs.values(), *penalties])
    assert prices.min() >= run.traits.least_path_cost * (1 - 1e-9)
    if step := run.traits.cost_step:
        assert prices / step == pytest.approx(np.rint(prices / step), abs=1e-6)

    offsets, items = columns.visits(run.network.graph)
    for route in np.split(items, offsets[1:-1]):
        for start, end in combinations(range(len(route) + 1), 2):
            assert structure.needs[:, route[start:end]].sum(axis=1).max() <= structure.capacity + 1e-8


@pytest.mark.parametrize(
    "flaw",
    [
        {"fixed_cost": 9},
        {"cost_per_distance": 2},
        {"cost_per_time": 1},
        {"capacity": 1},
        {"max_distance": 1},
        {"max_duration": 1},
        {"close": 1},
        {"skills": []},
    ],
    ids=str,
)
def test_a_vehicle_is_not_pooled_with_a_worse_one(flaw):
    good = bpc.Vehicle("good", 5, count=1, skills=["lift"])
    stop = bpc.Stop("s", 3, 4, delivery=2, needs=["lift"])
    assert_solves(bpc.RoutingProblem([DEPOT], [stop], [replace(good, id="worse", **flaw), good]), 10)


def test_fleet_cuts_leave_no_room_for_what_may_be_left_out():
    problem = mixed(7)
    far = [bpc.Stop(f"far {at}", 900, 900, delivery=20, penalty=1) for at in range(2)]
    wider = replace(problem, stops=[*problem.stops, *far])
    assert assert_solves(wider, ranking.optimum(problem) + 2, without=NO_HEURISTICS).statistics["fleet_cuts"]


def test_capacity_cuts_of_a_model_allow_for_its_largest_paths():
    problem = vans(3)
    model, graph = cvrp(problem), gp.Graph.from_matrix(problem.distance, sources=0, sinks=0)
    model.add_paths(graph, [gp.Capacity(15, [0, *(stop.delivery for stop in problem.stops)])])
    solution = solve(model, without=(*NO_HEURISTICS, "enumeration"))
    assert (solution.status, solution.objective) == ("optimal", ranking.optimum(problem))
    assert solution.statistics["capacity_cuts"]


def test_capacity_cuts_of_a_model_ask_for_no_optional_item():
    problem, model = vans(3), bpc.Model()
    distance = np.pad(problem.distance, (0, 1), constant_values=500)
    load = gp.Capacity(32, [0, *(stop.delivery for stop in problem.stops), 30])
    model.add_paths(gp.Graph.from_matrix(distance, sources=0, sinks=0), [load])
    model.visit(range(1, len(distance) - 1), least=1, most=1)
    model.visit(len(distance) - 1, least=0, most=1)
    solution = solve(model, without=(*NO_HEURISTICS, "enumeration"))
    assert (solution.status, solution.objective) == ("optimal", ranking.optimum(problem))


def test_the_traits_of_a_model_allow_for_cheap_paths_without_items():
    model = bpc.Model()
    graph = gp.Graph([0, 0, 1, 2], [1, 2, 3, 3], [9, 1, 9, 1], sources=0, sinks=3, items=[-1, 0, -1, -1])
    model.add_paths(graph, least=4)
    model.visit_each_item_once()
    traits = task_of(model).traits
    assert traits.most_paths >= 4 and 0 < traits.least_path_cost <= 2
    assert solve(model).objective == 18 + 3 * 2
