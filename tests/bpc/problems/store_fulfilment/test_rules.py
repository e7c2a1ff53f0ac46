"""Each rule, cut and reduction against brute force."""

from dataclasses import replace
from functools import reduce
from itertools import pairwise, product
from math import inf

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bpc.core.geometry import Matrix
from bpc.model.extensions import NodeSolution
from bpc.model.rows import RowSet
from bpc.problems.store_fulfilment.amounts import Tour, amounts_of, fewest_routes, most_stops
from bpc.problems.store_fulfilment.cuts import violated_capacity_cuts, violated_stock_cuts
from bpc.problems.store_fulfilment.data import (
    Order,
    Return,
    Store,
    StoreFulfilmentProblem,
    Vehicle,
    Warehouse,
)
from bpc.problems.store_fulfilment.flow_bound import flow_bound
from bpc.problems.store_fulfilment.graphs import lay_out, load_rule, possible_legs
from bpc.problems.store_fulfilment.supply import shared_supply, whole_supply
from tests.effort import examples
from tests.oracles.store_fulfilment import bare_plan, is_route, optimum, plans, problems, sequences
from tests.searches import built, local_search, unsolved


def flow_of(problem, tours):
    flow = np.zeros(problem.distance.shape)
    for _, stops in tours:
        for leg in pairwise((0, *stops, 0)):
            flow[leg] += 1
    return flow


@examples(50, quick=10)
@given(problems(5))
def test_the_solver_and_the_checker_accept_just_the_true_routes(problem):
    amounts, capacity = amounts_of(problem), problem.vehicles[0].capacity
    legs, longest = possible_legs(amounts, capacity), most_stops(amounts, len(problem.stores), capacity)
    client = unsolved(problem).translator
    for stops in sequences(problem):
        true = is_route(problem, stops, capacity)
        assert (
            (shared_supply if problem.stock_sharing else whole_supply)(amounts, stops, capacity) is not None
        ) == true
        plan = bare_plan(problem, [(0, stops)])
        assert any(fault.startswith("route") for fault in problem.check(plan)) != true
        if true:
            assert len(stops) <= longest
            assert all(legs[leg] for leg in pairwise((0, *stops, 0)))
            plan = replace(plan, routes=client.describe([Tour(0, stops)]))
            assert not any(fault.startswith("route") for fault in problem.check(plan))


def walked(extend, vertices, back):
    """The state after these vertices, or None."""

    def step(old, vertex):
        new = [0.0] * 4
        ends = (vertex, 0) if back else (0, vertex)
        return None if old is None or extend(old, new, 0, *ends) == inf else new

    return reduce(step, vertices, [0.0] * 4)


@examples(50, quick=10)
@given(problems(5))
def test_the_resource_is_exact_for_shared_stock_wherever_the_halves_meet(problem):
    problem = replace(problem, stock_sharing=True)
    amounts, size = amounts_of(problem), len(problem.places)
    layout = lay_out(problem, amounts, [0], np.ones((size, size), bool))
    light, full = (load_rule(problem, amounts, layout, peaks) for peaks in (False, True))
    client = built(replace(problem, vehicles=[replace(problem.vehicles[0], count=None)])).translator
    for stops in sequences(problem):
        true = is_route(problem, stops, problem.vehicles[0].capacity)
        columns = client.columns([Tour(0, stops)])
        assert columns.size or not true
        path = layout.graph.heads[columns.arcs][:-1].tolist()
        for rule, split in product((light, full), range(len(path) + 1) if path else ()):
            start, rest = (
                walked(rule.extend, path[:split], False),
                walked(rule.extend_back, path[split:][::-1], True),
            )
            accepted = bool(start and rest) and rule.join(start, rest, 0, 0, 0) == 0
            assert accepted == (walked(rule.extend, path, False) is not None)
            assert accepted == true if rule.peaks or client.traits.interchangeable else accepted >= true


@examples(60, quick=15)
@given(problems(), st.randoms(use_true_random=True), st.booleans(), st.booleans())
def test_a_label_that_is_no_greater_in_any_field_stays_so(problem, random, peaks, back):
    amounts, size = amounts_of(problem), len(problem.places)
    rule = load_rule(problem, amounts, lay_out(problem, amounts, [0], np.ones((size, size), bool)), peaks)
    extend = rule.extend_back if back else rule.extend
    # Walks may repeat stops, as ng-routes do.
    walks = [random.choices(range(1, size), k=random.randint(0, 4)) for _ in range(12)]
    for first, second, ending in product(walks, walks, walks[:4]):
        states = (
            walked(extend, first, back),
            walked(extend, second, back),
            walked(extend, second + ending, back),
        )
        if all(states) and np.less_equal(*states[:2]).all():
            assert np.less_equal(walked(extend, first + ending, back), states[2]).all()


def test_cuts_are_violated_by_the_flow_and_met_by_every_plan():
    kinds = set()

    @settings(max_examples=60)
    @given(problems(5), st.randoms(use_true_random=True))
    def run(problem, random):
        amounts, capacity = amounts_of(problem), max(kind.capacity for kind in problem.vehicles)
        stops = list(range(1, len(problem.places)))
        flow = np.zeros(problem.distance.shape)
        for _ in range(2):
            random.shuffle(stops)
            split = random.randint(1, len(stops))
            flow += flow_of(problem, [(0, part) for part in (stops[:split], stops[split:]) if part]) / 2
        cuts = violated_stock_cuts(flow, amounts) + violated_capacity_cuts(flow, amounts, capacity, 0)
        kinds.update(cut.from_home for cut in cuts)
        assert all(flow[cut.legs].sum() < cut.least for cut in cuts)
        for _, tours in plans(problem):
            assert all(flow_of(problem, tours)[cut.legs].sum() >= cut.least for cut in cuts)
            assert len(tours) >= fewest_routes(amounts, capacity)

    run()
    assert kinds == {False, True}


@pytest.mark.slow
def test_a_lazy_constraint_cuts_off_the_false_route_and_no_plan():
    sizes = set()

    @settings(max_examples=60)
    @given(problems(5), st.randoms(use_true_random=True))
    def run(problem, random):
        if unsolved(problem).translator.obstacle():
            return
        solve, routes = built(problem), sequences(problem)
        client, graph, lazy = solve.translator, solve.network.graph, []
        usable = [index for index, kind in enumerate(problem.vehicles) if kind.count != 0]
        for stops in random.sample(routes, min(40, len(routes))):
            vehicle = random.choice(usable)
            if (columns := client.columns([Tour(vehicle, stops)])).size:
                rows = solve.model.lazy_constraints(
                    NodeSolution(solve.network, columns, np.ones(1), solve.search)
                )
                assert bool(rows) != is_route(problem, stops, problem.vehicles[vehicle].capacity)
                assert not rows or RowSet(rows, graph).coefficients(columns)[0, 0] > rows[0].upper
                lazy += rows
                sizes.add(len(rows))
        rows = RowSet([*lazy, *solve.network.rows], graph)
        for _, tours in plans(problem):
            sums = rows.coefficients(client.columns([Tour(*tour) for tour in tours])).sum(axis=0)
            assert ((rows.lower <= sums) & (sums <= rows.upper)).all()

    run()
    assert sizes == {0, 1, 2}


@examples(50, quick=25)
@given(problems(5))
def test_the_flow_bound_and_its_reduced_costs_hold_for_every_plan(problem):
    amounts, capacity = amounts_of(problem), max(kind.capacity for kind in problem.vehicles)
    costs = np.where(possible_legs(amounts, capacity), problem.distance, inf)
    found = flow_bound(unsolved(problem).search, costs, amounts, capacity, fewest_routes(amounts, capacity))
    assert found.bound > -inf
    for _, tours in plans(problem):
        legs = flow_of(problem, tours) > 0
        assert costs[legs].sum() >= found.bound + max(0, found.reduced_costs[legs].max()) - 1e-7


@settings(max_examples=50)
@given(problems(5))
def test_local_search_finds_the_optimum_and_never_a_false_plan(problem):
    (search, run), best = local_search(problem), optimum(problem)
    client = run.translator
    if search is None:
        assert best in (0, inf)
        return
    repeats = [Tour(0, (1, 1))] * 3
    tours = search.improve(repeats, 3000, bool)
    assert (tours is None) == (best == inf)
    if tours:
        assert problem.check(bare_plan(problem, tours)) == []
        assert sum(route.cost for route in client.describe(tours)) == pytest.approx(best)
    assert all(is_route(problem, stops, problem.vehicles[v].capacity) for v, stops in search.elite_tours(50))


@pytest.mark.parametrize("seed", range(8))
def test_local_search_opens_a_route_for_stops_that_pay_for_it_only_together(seed):
    """Each of s1 and r0 is cheapest at an end of the one route, with or without the other."""
    lengths = [
        [8, 9, 12, 9, 13, 6],
        [14, 4, 15, 13, 1, 17],
        [4, 9, 16, 17, 4, 4],
        [7, 13, 14, 5, 2, 12],
        [14, 3, 0, 2, 16, 14],
        [9, 3, 11, 7, 18, 16],
    ]
    problem = StoreFulfilmentProblem(
        Warehouse("w", 0, 0),
        [Store("s0", 0, 0, 1, 23), Store("s1", 0, 0, 1, 4)],
        [Order("o0", 0, 0, 3), Order("o1", 0, 0, 3)],
        [Return("r0", 0, 0, 4)],
        vehicles=[Vehicle("v", 6, 2)],
        stock_sharing=False,
        matrix=Matrix(["w", "s0", "s1", "o0", "o1", "r0"], lengths),
    )
    search, run = local_search(problem, seed)
    tours = search.improve([Tour(0, (2, 1, 4, 3, 5))], 1000, bool)
    assert sum(route.cost for route in run.translator.describe(tours)) == optimum(problem) == 40
