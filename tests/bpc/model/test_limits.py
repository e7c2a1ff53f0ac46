"""Every step has a budget and looks at the deadline, and room grows with the arcs."""

import signal
import tracemalloc
from itertools import count
from math import inf

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import LinearConstraint, milp

import bpc
import gpu_pricing as gp
from bpc.core import deadline, geometry
from bpc.core.errors import StoppedError
from bpc.model import assembly
from bpc.model.inference import has_cycles, traits_of
from bpc.problems.split_rebalancing.legs import find_legs
from tests.bpc.model.samples import pairs, solve
from tests.effort import examples
from tests.searches import after_polls, local_search, stopping


def covering(costs, demands, weights, side):
    """Out and back to each item, under one equation on the visits."""
    size, model = len(costs), bpc.Model()
    stops = np.arange(1, size + 1)
    graph = gp.Graph([*0 * stops, *stops], [*stops, *0 * stops], [*costs, *0 * stops], sources=0, sinks=0)
    model.add_paths(graph, [gp.Capacity(10, 1)])
    for item, demand in enumerate(demands, start=1):
        model.visit(item, least=demand)
    model.add(sum(int(weight) * model.visits(item) for item, weight in enumerate(weights, start=1)) == side)
    return model


def test_a_dive_ends_although_each_step_calls_for_another():
    with after_polls(2000):
        solution = solve(covering([1, 1, 9], [2, 2, 0], [-2, 2, 1], 1), without=("greedy", "local_search"))
    assert (solution.status, solution.objective, solution.statistics["dives"] > 0) == ("optimal", 13, True)


@examples(85, quick=8)
@given(st.integers(0, 2**32))
def test_covering_models_with_an_equation_are_solved(seed):
    random = np.random.default_rng(seed)
    costs, demands, weights = random.integers(1, 10, 4), random.integers(0, 3, 4), random.integers(-3, 4, 4)
    side = int(weights @ (demands + random.integers(0, 3, 4)))
    rows = LinearConstraint([*np.eye(4), weights], [*demands, side], [*[inf] * 4, side])
    with after_polls(20_000):
        solution = solve(covering(costs, demands.tolist(), weights, side))
    assert solution.status == "optimal"
    assert solution.objective == pytest.approx(milp(costs, constraints=rows, integrality=1).fun)


def ladder(size, *resources, returning=False):
    """A path takes a run of up to four items. With `returning` it may run either way."""
    stops, model = np.arange(1, size + 1), bpc.Model()
    tails, heads = [0 * stops, stops, stops[:-1]], [stops, 0 * stops + size + 1, stops[1:]]
    tails, heads = (
        np.concatenate(tails + [stops[1:]] * returning),
        np.concatenate(heads + [stops[:-1]] * returning),
    )
    graph = gp.Graph(tails, heads, np.where(tails == 0, 10, 0), sources=0, sinks=size + 1)
    model.add_paths(graph, [gp.Capacity(4, graph.items >= 0), *resources])
    model.visit_each_item_once()
    return model


@pytest.mark.parametrize("resources", [(), pytest.param([gp.Elementary()], marks=pytest.mark.slow)])
@pytest.mark.slow
def test_a_sparse_model_takes_no_room_in_the_square_of_its_items(resources):
    size = 30_000  # the engine's own tables take some 200 MB, up to this size and beyond it
    model = ladder(size, *resources, returning=bool(resources))
    with after_polls(3):
        solve(ladder(2400, *resources, returning=bool(resources)))  # which imports what is needed
    tracemalloc.start()
    try:
        with stopping(lambda run: run.ledger.counts["lp_solves"] >= 2):
            # From a good solution, the first pricing call has to remember many items, as later ones do
            # anyway.
            solution = solve(model, without=("greedy", "local_search"))
        assert local_search(model)[0].greedy(bool)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert solution.statistics["lp_solves"] > 1 and peak < size * size / 2


@pytest.mark.slow
def test_such_a_model_is_solved_and_resumed(tmp_path):
    for _ in range(2):
        solution = solve(ladder(2400), checkpoint=tmp_path / "saved")
        assert (solution.status, solution.objective) == ("optimal", 6000)
    assert "nodes" not in solution.statistics


def test_too_large_a_model_is_refused_before_it_is_built(monkeypatch):
    monkeypatch.setattr(bpc.Model, "_visit_limits", None)
    with pytest.raises(bpc.InputError, match=r"500,001 or more items .* the limit is 500,000"):
        solve(ladder(assembly.MOST_ROWS + 1))


def test_too_large_an_ng_memory_is_refused():
    with pytest.raises(bpc.InputError, match="NgMemory serves up to 30,000 items, not 30,001"):
        solve(ladder(assembly.MOST_NG_ITEMS + 1, gp.NgMemory({})))


@pytest.mark.parametrize("loop", [False, True])
@pytest.mark.parametrize("item", [-1, 0])
def test_deep_graphs_are_read_as_shallow_ones_are(loop, item):
    for depth in (4, 60):
        tails, heads = [0, *range(depth, 0, -1), *[1] * loop], [*range(depth, 0, -1), depth + 1, *[2] * loop]
        graph = gp.Graph(tails, heads, 1, sources=0, sinks=depth + 1, items=[-1, item, *[-1] * depth])
        (model := bpc.Model()).add_paths(graph)
        model.visit_each_item_once()
        assert has_cycles(graph) == loop
        assert traits_of(assembly.assemble(model), False).most_paths == (1 if item == 0 else inf)


@pytest.fixture
def ticks(monkeypatch):
    """The clock gains a second whenever it is read."""
    clock = count()
    monkeypatch.setattr(deadline, "working_time", lambda: next(clock))
    return clock


def many_graphs():
    model, paths = pairs()
    for _ in range(39):
        model.add_paths(paths.graph, paths.resources)
    return model


@pytest.mark.parametrize("limit", [0, 60, 200])
def test_set_up_ends_at_the_deadline(ticks, limit):
    solution = solve(many_graphs(), time_limit=limit)
    assert (solution.status, solution.message) == ("unknown", "the time limit was reached")
    assert "pricing_seconds" not in solution.statistics and solution.seconds < limit + 15


def test_ctrl_c_ends_the_building_of_pricers(ticks, monkeypatch):
    built, build = [], gp.Pricer.__init__

    def interrupted(*given, **named):
        built.append(build(*given, **named))
        if len(built) == 3:
            signal.raise_signal(signal.SIGINT)

    monkeypatch.setattr(gp.Pricer, "__init__", interrupted)
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        assert (solve(many_graphs()).message, len(built)) == ("interrupted", 3)
    finally:
        signal.signal(signal.SIGINT, before)


def test_the_table_of_distances_is_not_finished_after_the_deadline(ticks, monkeypatch):
    monkeypatch.setattr(geometry, "_ROWS", 2)
    stops = [bpc.Stop(f"s{at}", at, at % 3) for at in range(20)]
    problem = bpc.RoutingProblem([bpc.Depot("D", 0, 0)], stops, [bpc.Vehicle("van")])
    plan = solve(problem, time_limit=3)
    assert (plan.status, plan.message, "distance" in vars(problem)) == (
        "unknown",
        "the time limit was reached",
        False,
    )
    assert plan.to_json()["status"] == "unknown" and solve(problem).status == "optimal"


def test_nor_are_shortest_ways_and_detours(ticks):
    table, stops = 1.0 - np.eye(9), np.arange(9)
    for build in (
        lambda: geometry.least_ways(table, stops),
        lambda: find_legs(table, table, stops, 5.0, False),
    ):
        with deadline.Deadline(3).limiting_set_up(), pytest.raises(StoppedError, match="time limit"):
            build()
        assert len(build())


def test_a_start_is_kept_however_late_set_up_ends(ticks):
    model = many_graphs()
    start = [model.path_sets[7].path([0, stop, 0]) for stop in range(1, 6)]
    solution = solve(model, time_limit=0, start=start)
    assert (solution.status, solution.objective) == ("feasible", 90)
