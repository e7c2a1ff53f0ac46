"""Levels, timetables, pairs, and pickups before deliveries, against rules that are written out afresh."""

from math import inf

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import gpu_pricing as gp
from gpu_pricing.testing import check_resource
from tests.effort import examples

SIZE = 7  # the source, five items and the sink


def level(random, graph):
    use = random.integers(random.choice([-3, 0]), 4, graph.arc_count)
    least = {at: int(random.integers(-2, 6)) for at in random.choice(range(1, SIZE), random.integers(3))}
    most, resets = random.choice([inf, 6]), {2: 1.0} if random.random() < 0.5 else {}

    def values(arcs, vertices):
        levels = [1]
        for arc, vertex in zip(arcs, vertices[1:], strict=True):
            if not least.get(vertex, -inf) <= levels[-1] + use[arc] <= most:
                return None
            levels.append(resets.get(vertex, levels[-1] + use[arc]))
        return levels

    return gp.Level(use, least=least, most=most, start=1, resets=resets), values


def timetable(random, graph):
    def some():
        return [(opens, opens + int(random.integers(8))) for opens in random.integers(30, size=3).tolist()]

    windows = {at: some() for at in range(1, SIZE) if random.random() < 0.7}
    on_arcs = [some() if random.random() < 0.3 else None for _ in range(graph.arc_count)]
    times, travel = [4, 8, 16], random.integers(1, 6, (graph.arc_count, 3))

    def earliest(time, own):
        return min((max(time, opens) for opens, closes in own or [(0, inf)] if time <= closes), default=inf)

    def values(arcs, vertices):
        starts = [0]
        for arc, vertex in zip(arcs, vertices[1:], strict=True):
            leave = earliest(starts[-1] + 1, on_arcs[arc])
            starts.append(earliest(leave + np.interp(leave, times, travel[arc]), windows.get(vertex)))
        return starts if starts[-1] < inf else None

    return gp.Timetable(travel, windows, on_arcs, 1, times), values


def pairs(random, graph):
    together, apart = (
        [random.choice(range(1, 6), 2, False).tolist() for _ in range(random.integers(3))] for _ in "ab"
    )

    def values(arcs, vertices):
        counts = [[len({*pair} & {*vertices}) for pair in own] for own in (together, apart)]
        return None if 1 in counts[0] or 2 in counts[1] else []

    return gp.Pairs(together * 17, apart), values


def shipments(random, graph):
    travel, amounts = random.integers(0, 5, graph.arc_count), random.integers(1, 4, 2)
    windows = gp.TimeWindows(travel, 0, 12) if random.random() < 0.5 else None

    def values(arcs, vertices):
        own = [[at for at in vertices if at in pair] for pair in ((1, 2), (4, 3))]
        loads = np.cumsum(
            [{1: amounts[0], 2: -amounts[0], 4: amounts[1], 3: -amounts[1]}.get(at, 0) for at in vertices]
        )
        is_late = windows is not None and travel[list(arcs)].sum() > 12
        return (
            loads
            if own[0] in ([], [1, 2]) and own[1] in ([], [4, 3]) and loads.max() <= 4 and not is_late
            else None
        )

    return gp.PickupAndDelivery([(1, 2), (4, 3)], amounts, 4, windows), values


MAKERS = (level, timetable, pairs, shipments)


def random_graph(random):
    is_acyclic = random.random() < 0.3
    arcs = [(a, b) for a in range(SIZE - 1) for b in range(1, SIZE) if a < b or (a > b and not is_acyclic)]
    tails, heads = np.array([arc for arc in arcs if arc[0] == 0 or random.random() < 0.8]).T
    return gp.Graph(
        tails, heads, random.uniform(-6, 4, len(tails)), sources=0, sinks=SIZE - 1, vertex_count=SIZE
    )


def all_paths(graph, arcs=(), vertices=(0,)):
    if vertices[-1] == SIZE - 1:
        yield arcs, vertices
    for arc in np.flatnonzero(graph.tails == vertices[-1]).tolist():
        if graph.heads[arc] not in vertices:
            yield from all_paths(graph, (*arcs, arc), (*vertices, int(graph.heads[arc])))


def assert_matches_brute_force(makers, seed, **options):
    random = np.random.default_rng(seed)
    graph = random_graph(random)
    resources, rules = zip(*(make(random, graph) for make in makers), strict=True)
    extra = [gp.Capacity(4, 1 * (graph.items >= 0))] if random.random() < 0.5 else []
    feasible = {
        arcs: graph.costs[list(arcs)].sum()
        for arcs, vertices in all_paths(graph)
        if all(rule(arcs, vertices) is not None for rule in rules) and not (extra and len(arcs) > 5)
    }
    pricer = gp.Pricer(graph, [*resources, *extra, gp.Elementary()], threads=1, **options)
    result = pricer.price(threshold=inf)
    assert result.exact
    assert result.paths.reduced_costs.tolist() == pytest.approx(sorted(feasible.values())[:1])
    assert {path.arcs for path in pricer.enumerate(0.0, 0.0).paths} == {
        a for a, cost in feasible.items() if cost < 0
    }
    for path in result.paths:
        for found, rule in zip(pricer.values_along(path), rules, strict=False):
            assert ([] if found is None else found.tolist()) == pytest.approx(
                list(rule(path.arcs, path.vertices))
            )


@pytest.mark.parametrize("make", MAKERS)
@examples(80, quick=20)
@given(seed=st.integers(0, 2**32))
def test_pricing_matches_brute_force(make, seed):
    assert_matches_brute_force([make], seed)


@pytest.mark.parametrize("make", MAKERS)
@pytest.mark.parametrize("seed", range(6))
def test_dominance_and_backward_rules_follow_from_the_forward_rule(make, seed):
    random = np.random.default_rng(seed)
    graph = random_graph(random)
    check_resource(make(random, graph)[0], graph, max_arcs=3, max_walks=25)


def test_pairs_change_between_calls():
    graph = gp.Graph([0, 0, 1, 1, 2], [1, 2, 2, 3, 3], [-2, -1, -2, 0, 0], sources=0, sinks=3)
    pricer = gp.Pricer(graph, [gp.Pairs()])
    for rule, best in (
        (gp.Pairs(apart=[(1, 2)]), (0, 1, 3)),
        (gp.Pairs(together=[(1, 2)] * 40), (0, 1, 2, 3)),
    ):
        pricer.set_resource(rule)
        assert pricer.price().paths[0].vertices == best


def test_values_of_the_classic_resources():
    graph = gp.Graph([0, 1, 2], [1, 2, 3], -1, sources=0, sinks=3)
    windows = gp.TimeWindows(2, [0, 0, 9, 0], [20, 3, 20, 20], [0, 1, 1, 0])
    load = gp.Redistribution(9, delivery=[0, 0, 5, 0], pickup=[0, 2, 0, 0])
    pricer = gp.Pricer(
        graph, [windows, gp.Lazy(gp.Duration(windows, 15)), gp.Capacity(9, [0, 2, 3, 0], 1), load]
    )
    values = [each.tolist() for each in pricer.values_along(pricer.price().paths[0])]
    assert values == [
        pytest.approx(row) for row in ([0, 2, 9, 12], [0, 2, 8, 11], [0, 3, 7, 8], [3, 5, 0, 0])
    ]


@pytest.mark.parametrize(
    ("resource", "cause"),
    [
        (gp.Timetable([[9, 1]], times=[0, 5]), "arrive earlier on arc 0"),
        (gp.Timetable(1, {1: [(5, 3)]}), "at vertex 1"),
        (gp.Level(resets={0: 1}), "at a source"),
        (gp.Pairs([(0, 0)]), "different items"),
        (gp.PickupAndDelivery([(0, 1), (1, 0)]), "no item twice"),
    ],
)
def test_bad_data_is_refused(resource, cause):
    with pytest.raises(ValueError, match=cause):
        gp.Pricer(gp.Graph([0], [1], [1], sources=0, sinks=1), [resource])
