"""The resource and the recovery of quantities, against linear programs and against every path."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from scipy.optimize import linprog

from bpc.model.columns import columns_of, cycling
from bpc.model.rows import RowSet
from bpc.problems.split_rebalancing import load_curve
from bpc.problems.split_rebalancing.load_curve import LoadCurve, value_at
from bpc.problems.split_rebalancing.quantities import cheapest_quantities
from bpc.problems.split_rebalancing.rows import BalanceRow, TurnRow
from bpc.search.labeler import Labeler, PricingQuery
from bpc.search.node import Node
from tests.effort import examples
from tests.oracles.split_rebalancing import problem_of
from tests.searches import built

seeds = st.integers(0, 2**32)


def chain(random, visits, whole):
    """A resource on a line of vertices, the first and the last of which are the depot."""
    draw = random.integers if whole else random.uniform
    small, sign = draw(0, 3, visits), np.append(1, random.choice([-1, 1], visits - 1))
    sign[-1] = -1
    ends = np.pad(np.sort([sign * small, sign * (small + draw(0, 7, visits))], axis=0), ((0, 0), (1, 1)))
    size = visits + 2
    rate, room = random.integers(-9, 10, size) / 2, np.pad(np.full(visits, 8.0), 1)
    turnless = np.full(size, -1), np.zeros((1, 1, 1))
    return LoadCurve(
        *ends * 1.0, rate, room, np.arange(size), np.zeros(size), 0.0, *turnless, whole, 1e-12, size
    )


def walk(curve, vertices, back=False):
    """The state and the cost, gains included, after these vertices."""
    state, cost = np.zeros(curve.width()), 0.0
    for vertex in vertices:
        old, state = state, np.zeros(curve.width())
        cost += (
            curve.extend_back(old, state, 0, vertex, 0) if back else curve.extend(old, state, 0, 0, vertex)
        )
        cost += min(curve.rate[vertex] * curve.least[vertex], curve.rate[vertex] * curve.most[vertex])
    return state, cost


def by_lp(curve, end, load=0.0):
    sums = np.tril(np.ones((end, end)))
    limits = np.vstack([sums, -sums]), np.append(curve.room[:end], np.zeros(end))
    bounds = np.column_stack([curve.least, curve.most])[:end]
    found = linprog(curve.rate[:end], *limits, np.ones((1, end)), [load], bounds=bounds)
    return found.fun if found.status == 0 else np.inf


@examples(120, quick=60)
@given(seeds, st.integers(2, 8), st.booleans())
def test_extensions_joins_and_quantities_agree_with_the_lp(seed, visits, whole):
    random = np.random.default_rng(seed)
    curve, size = chain(random, visits, whole), visits + 2
    best = by_lp(curve, size)
    assert walk(curve, range(1, size))[1] == pytest.approx(best, abs=1e-7)
    for middle in range(1, size):
        (forward, first), (backward, second) = (
            walk(curve, range(1, middle)),
            walk(curve, range(size - 2, middle - 1, -1), True),
        )
        assert first + second + curve.join(forward, backward, 0, 0, 0) == pytest.approx(best, abs=1e-7)
    if best < np.inf:
        quantities = cheapest_quantities(np.array([0, size]), curve.least, curve.most, curve.rate, curve.room)
        assert quantities @ curve.rate == pytest.approx(best, abs=1e-7)
        assert (np.abs(np.cumsum(quantities) - curve.room / 2) <= curve.room / 2 + 1e-9).all()
        assert (np.abs(quantities - np.clip(quantities, curve.least, curve.most)) <= 1e-9).all()
        state, cost = walk(curve, range(1, visits))
        load = random.uniform(state[load_curve.LOW], -state[load_curve.MINUS_HIGH])
        assert cost + value_at(state, load) == pytest.approx(by_lp(curve, visits, load), abs=1e-6)


@examples(200, quick=100)
@given(seeds, st.booleans())
def test_a_label_loses_only_loads_at_which_a_rival_is_as_cheap(seed, whole):
    random = np.random.default_rng(seed)
    curves = [chain(random, 5, whole) for _ in range(9)]
    (second, _), *rivals = labels = [
        label for curve in curves if (label := walk(curve, range(1, 4)))[1] < np.inf
    ] * 2
    assume(labels)
    second, low, high = second.copy(), second[0], -second[1]
    loads = np.arange(low, high + 1) if whole else np.linspace(low, high, 41)
    beaten = np.zeros(len(loads), bool)
    for first, _ in rivals:
        margin = random.uniform(0, 6)
        beaten |= [
            first[0] <= load <= -first[1] and value_at(first, load) <= value_at(second, load) + margin + 1e-7
            for load in loads
        ]
        if curves[0].cover(first, second, 0, margin):
            assert beaten.all()
            return
        assert beaten[(loads < second[0]) | (loads > -second[1])].all()
    pytest.fail("a label must be covered by its own copy")


def test_two_labels_dominate_a_third_that_neither_does_alone():
    curve = chain(np.random.default_rng(0), 2, True)

    def line(value, slope):
        return np.array([0, -8, 0, 0, 0, 0, 1, 0, value, 8, slope], dtype=float)

    rising, falling = line(0, 1), line(8, -1)
    assert not curve.cover(falling, line(0, 0), 0, 4.5)
    assert not curve.cover(rising, flat := line(0, 0), 0, 4.5)
    assert curve.cover(falling, flat, 0, 4.5)


def every_path(graph, time, limit):
    heads, time = graph.heads.tolist(), time.tolist()
    leaving = [np.flatnonzero(graph.tails == vertex).tolist() for vertex in range(graph.vertex_count)]
    paths = [([arc], time[arc]) for arc in leaving[0]]
    for path, spent in paths:
        head = heads[path[-1]]
        if head == 0:
            yield path
        else:
            paths += [
                ([*path, arc], spent + time[arc]) for arc in leaving[head] if spent + time[arc] <= limit
            ]


@examples(30, quick=5)
@given(seeds, st.booleans(), st.booleans(), st.booleans())
def test_pricing_finds_the_best_of_all_patterns(seed, bidirectional, looks_ahead, even_times):
    random = np.random.default_rng(seed)
    # Uneven times round down to slots, and the arc from stop 1 to stop 3 takes none.
    time = np.ones((5, 5)) if even_times else random.uniform(1.05, 1.6, (5, 5))
    time[1, 3] = time[1, 3] if even_times else 0.1
    surplus = random.integers(2, 7, 2)[[0, 1, 1, 0]] * [1, 1, -1, -1]
    run = built(problem_of(surplus, random.integers(10, 20, (5, 5)), time * (1 - np.eye(5)), 5, None, 6))
    network, layout = run.network, run.translator.layout
    graph, curve, memory = network.graph, layout.curve, random.random((4, 4)) < 0.6
    turns = [TurnRow(tuple(random.permutation(5)[:3]), layout.stop) for _ in range(8)]
    rows = RowSet([*network.rows, *(row for row in turns if row.turn[1])], graph)
    duals = random.normal(0, 25, len(rows.rows))
    rates = np.zeros(5)
    for row, dual in zip(rows.rows, duals, strict=True):
        if isinstance(row, BalanceRow):
            rates[row.stop] = -dual * row.weight

    def reduced_costs(paths):
        ranges = (
            each[graph.heads[paths.arcs]]
            for each in (curve.least, curve.most, rates[layout.stop], curve.room)
        )
        columns = paths._replace(
            costs=paths.sums(graph.costs), details=cheapest_quantities(paths.offsets, *ranges)
        )
        return columns.costs - rows.coefficients(columns) @ duals

    paths = [
        path
        for path in every_path(graph, run.translator.instance.legs.time[layout.leg], 6)
        if walk(curve, graph.heads[path])[1] < np.inf
    ]
    columns = columns_of(paths, np.zeros(len(paths)))
    best = reduced_costs(columns.take(~cycling(*columns.visits(graph), memory))).min()
    # A threshold just above the optimum lets any bound that is too high lose it.
    query = PricingQuery("exact", best + 1e-6 if looks_ahead else np.inf, 1, None)
    if not bidirectional:
        run.options = replace(run.options, techniques=run.options.techniques - {"bidirectional"})
    node = Node((), columns, np.ones(graph.arc_count, bool), memory, 1.0)
    found = Labeler(run, network.parts[0]).answer(node, rows.prices(duals), query)
    assert found.complete
    assert found.reduced_costs[0] == pytest.approx(best)
    assert (found.columns.costs - rows.coefficients(found.columns) @ duals)[0] == pytest.approx(best)
