"""Odd graphs and bad arguments: a right answer or a clear error."""

import re
from math import inf, nan

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import gpu_pricing as gp

COMPLETE = gp.Graph.from_matrix(np.arange(16).reshape(4, 4), sources=0, sinks=0)


def looped(cost):
    """0 -> 1 -> 3, with a cycle through 2 that costs this much."""
    return gp.Graph([0, 1, 2, 1], [1, 2, 1, 3], [1, cost, 0, 1], sources=0, sinks=3)


@pytest.mark.parametrize("resources", [[], [gp.Capacity(3, 1, np.ones((4, 4))), gp.Elementary()]])
@pytest.mark.parametrize("arcs", [([], []), ([0, 2], [1, 3]), ([3], [0])], ids=["none", "apart", "reversed"])
def test_a_graph_without_a_path_is_proved_to_have_none(arcs, resources):
    pricer = gp.Pricer(gp.Graph(*arcs, -1, sources=0, sinks=3), resources)
    for result in (pricer.price(threshold=inf), pricer.best_paths(0, 3), pricer.enumerate(0, inf)):
        assert (result.status, len(result.paths), result.lower_bound) == ("exact", 0, inf)
    assert not pricer.usable_arcs(0, inf).any()


@pytest.mark.parametrize("count", [16, 1e6, 10**12, inf])
def test_asking_for_more_paths_than_exist_gives_all(count):
    pricer = gp.Pricer(COMPLETE, [gp.Elementary()])
    for result in (pricer.best_paths(0, count), pricer.enumerate(0, inf, max_paths=count)):
        assert result.exact
        assert len({path.arcs for path in result.paths}) == len(result.paths) == 3 + 6 + 6


def test_too_many_paths_leave_the_best():
    pricer = gp.Pricer(COMPLETE, [gp.Elementary()])
    every, some = pricer.enumerate(0, inf).paths, pricer.enumerate(0, inf, max_paths=4)
    assert some.status == "path_limit"
    assert some.paths.costs.tolist() == every[:4].costs.tolist()
    assert list(every[::-1]) == list(every)[::-1]
    assert every[-1] == every[14]
    assert not every[20:]


@pytest.mark.parametrize("resources", [[], [gp.TimeWindows(1)], [gp.Capacity(5, [1, 0, 0, 1])]])
def test_a_negative_cycle_that_nothing_stops_is_named(resources):
    pricer = gp.Pricer(looped(-1), resources)
    for call in (pricer.price, lambda: pricer.best_paths(0, 2), lambda: pricer.usable_arcs(0, 0)):
        with pytest.raises(gp.UnboundedError, match=r"1 -> 2 -> 1|2 -> 1 -> 2"):
            call()
    assert pricer.price([0, 0, -2, 0], threshold=inf).paths[0].vertices == (0, 1, 3)


def test_a_negative_self_loop_is_named_as_the_user_named_it():
    loop = nx.DiGraph()
    loop.add_weighted_edges_from([("s", "a", 1), ("a", "a", -1), ("a", "t", 1)])
    graph = gp.Graph.from_networkx(loop, sources="s", sinks="t")
    with pytest.raises(gp.UnboundedError, match="cycle a -> a "):
        gp.Pricer(graph).price()
    assert gp.Pricer(graph, [gp.Elementary()]).price(threshold=inf).lower_bound == 2
    assert gp.Pricer(graph, [gp.Capacity(4, {"a": 1})]).price().paths[0].vertices == tuple("saaaat")


def test_negative_cycles_in_a_dense_graph_with_open_windows_end_in_an_error():
    costs, times = np.random.default_rng(0).uniform(1, 10, (2, 300, 300))
    pricer = gp.Pricer(gp.Graph.from_matrix(costs, sources=0, sinks=0), [gp.TimeWindows(times)])
    with pytest.raises(gp.UnboundedError):
        pricer.price(8, budget=gp.Budget(labels=1000))


@given(st.integers(0, 2**32))
def test_a_cycle_is_blamed_only_if_it_is_negative(seed):
    random = np.random.default_rng(seed)
    costs = np.where(random.random((7, 7)) < 0.5, random.integers(-3, 9, (7, 7)), inf)
    costs[0, 1:] = costs[1:, 0] = 1
    np.fill_diagonal(costs, inf)
    between = costs[1:, 1:].copy()
    for middle in range(6):
        between = np.minimum(between, between[:, middle, None] + between[middle])
    pricer = gp.Pricer(gp.Graph.from_matrix(costs, sources=0, sinks=0))
    if between.diagonal().min() >= 0:
        assert pricer.price(threshold=inf).lower_bound == 2 + min(0, between.min())
    else:
        with pytest.raises(gp.UnboundedError) as caught:
            pricer.price()
        cycle = [int(vertex) for vertex in re.findall(r"\d", str(caught.value))]
        assert cycle[0] == cycle[-1]
        assert costs[cycle[:-1], cycle[1:]].sum() < 0


def test_countless_ties_do_not_hinder_the_best_paths():
    graph = gp.Graph.from_matrix(np.ones((25, 25)), sources=0, sinks=0)
    result = gp.Pricer(graph, [gp.Capacity(10, 1)], memory_limit=0.1).best_paths(1, 3)
    assert (result.status, result.paths.reduced_costs.tolist()) == ("exact", [0, 0, 0])


def test_a_capacity_that_never_binds_costs_little():
    tight, loose = (
        gp.Pricer(COMPLETE, [gp.Capacity(top, 1), gp.Elementary()]).price(20) for top in (4, 30_000)
    )
    assert loose.lower_bound == tight.lower_bound
    assert loose.statistics.labels < 200


def test_a_cycle_of_no_cost_hinders_only_enumeration():
    pricer = gp.Pricer(looped(0))
    assert pricer.price(threshold=inf).paths[0].vertices == (0, 1, 3)
    with pytest.raises(gp.UnboundedError):
        pricer.enumerate(0, 5)


def test_a_cycle_of_positive_cost_gives_ever_more_paths():
    assert gp.Pricer(looped(3)).best_paths(0, 4).paths.costs.tolist() == [2, 5, 8, 11]


def test_a_lazy_resource_may_be_all_that_stops_a_cycle():
    pricer = gp.Pricer(looped(-3), [gp.Capacity(5, [1, 0, 0, 1]), gp.Lazy(gp.Capacity(2, [0, 0, 1, 0]))])
    assert pricer.price().lower_bound == -4


@pytest.mark.parametrize("start", [0, 1_700_000_000, 1_700_000_000_000])
def test_a_window_closes_on_time_on_any_clock(start):
    graph = gp.Graph([0, 0], [1, 1], [1, 2], sources=0, sinks=1)
    pricer = gp.Pricer(graph, [gp.TimeWindows([61, 60], start, start + 60)])
    assert pricer.price(threshold=inf).paths[0].arcs == (1,)


def test_cuts_are_never_silently_left_out():
    pricer = gp.Pricer(COMPLETE, [gp.Elementary()])
    pricer.set_cuts([gp.Cut([1, 2, 3])])
    with pytest.raises(ValueError, match="the pricer has cuts"):
        pricer.price(20)
    pricer.set_cuts([])
    assert pricer.price(20).paths
    with pytest.raises(ValueError, match=r"one value for each cut \(0\)"):
        pricer.price(gp.Duals(20, cuts=[-1]))


@pytest.mark.parametrize(
    ("resources", "error", "message"),
    [
        (gp.Elementary(), TypeError, "must be a list"),
        (gp.Capacity(3, 1), TypeError, "must be a list"),
        ([gp.Elementary], TypeError, "give an instance"),
        (["capacity"], TypeError, "not a resource"),
        ([gp.Lazy(gp.NoTwoCycles())], TypeError, "Lazy takes"),
        ([gp.Elementary(), gp.Elementary()], ValueError, "not several"),
        ([gp.Capacity(nan)], ValueError, "Capacity.limit is nan"),
        ([gp.Capacity(3, [0, 1, -1, 0])], ValueError, "negative, but is -1.0 at vertex 2"),
        ([gp.TimeWindows(np.ones((3, 3)))], ValueError, r"TimeWindows.travel needs .* arc \(12\)"),
        ([gp.NgMemory([[1], [2]])], ValueError, "one entry for each item"),
        ([gp.NgMemory([[], [], [], [4]])], ValueError, r"neighbours\[3\] holds 4"),
    ],
)
def test_bad_resources_are_named(resources, error, message):
    with pytest.raises(error, match=message):
        gp.Pricer(COMPLETE, resources)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda pricer: pricer.price([0, nan, 0, 0]), "duals is nan at vertex 1"),
        (lambda pricer: pricer.price([0, inf, 0, 0]), "duals is inf at vertex 1"),
        (lambda pricer: pricer.price([1, 2, 3]), r"each vertex \(4\), but has shape \(3,\)"),
        (lambda pricer: pricer.price(gp.Duals(0, [1, 2])), "Duals.arcs needs"),
        (lambda pricer: pricer.price(threshold=nan), "threshold is nan"),
        (lambda pricer: pricer.price(max_paths=0), "at least 1"),
        (lambda pricer: pricer.price(max_paths=nan), "at least 1"),
        (lambda pricer: pricer.price(effort="fast"), "effort must be one of"),
        (lambda pricer: pricer.price(budget=gp.Budget(seconds=-1)), "Budget.seconds"),
        (lambda pricer: pricer.price(budget=gp.Budget(labels=0)), "Budget.labels"),
        (lambda pricer: pricer.set_active_arcs([0, 1, 2]), "one boolean for each arc"),
        (lambda pricer: pricer.set_cuts([gp.Cut([1, 1])]), "distinct items"),
        (lambda pricer: pricer.set_cuts([gp.Cut([1, 2], denominator=9)]), "from 2 to 8"),
        (lambda pricer: pricer.set_resource(gp.Capacity(3)), "a resource of your own"),
        (lambda _: gp.Pricer(COMPLETE, threads=1.5), "threads must be a whole number"),
        (lambda _: gp.Pricer(COMPLETE, memory_limit=nan), "memory_limit must be positive"),
    ],
)
def test_bad_arguments_are_named_and_harm_nothing(call, message):
    pricer = gp.Pricer(COMPLETE, [gp.Elementary()])
    with pytest.raises(ValueError, match=message):
        call(pricer)
    assert pricer.price(threshold=inf).lower_bound == 5
