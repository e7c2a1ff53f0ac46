import functools
import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bpc.cuts import rank_one_search
from bpc.cuts.rank_one import CutTable, separate
from bpc.model.rank_one import coefficients
from tests.effort import examples

seeds = st.integers(0, 10**6)
MULTIPLIERS = [
    ((2, 1, 1, 1), 3),
    ((1, 1, 1, 1, 1), 2),
    ((1, 1, 1, 1, 1), 3),
    ((2, 2, 1, 1, 1), 3),
    ((2, 2, 1, 1, 1), 4),
    ((3, 1, 1, 1, 1), 4),
    ((3, 3, 2, 2, 1), 4),
    ((3, 2, 2, 1, 1), 5),
]


def pack(routes):
    return np.cumsum([0, *map(len, routes)]), np.array([item for route in routes for item in route], np.int32)


def naive_coefficient(route, numerators, denominator, memory):
    stretches = itertools.groupby(route, key=lambda item: memory[item])
    return sum(sum(int(numerators[item]) for item in run) // int(denominator) for _, run in stretches)


def violation(routes, values, numerators, denominator, memory):
    left = values @ [naive_coefficient(route, numerators, denominator, memory) for route in routes]
    return left - int(numerators.sum()) // int(denominator)


@functools.cache
def fractional_solution(seed, size=8):
    """Random routes, some with repeats, raised in small steps until no item has room for more."""
    rng = np.random.default_rng(seed)
    routes = [
        rng.choice(size, rng.integers(2, 6), replace=rng.random() < 0.2) for _ in range(size + size // 2)
    ]
    visits = np.array([np.bincount(route, minlength=size) for route in routes])
    values = np.zeros(len(routes))
    for route in rng.integers(len(routes), size=25 * size):
        values[route] += 0.125 * ((values @ visits + 0.125 * visits[route]).max() <= 1)
    return routes, values, rng.random((size, size))


def cuts_of(routes, values, distance, **options):
    options = {"max_rows": 5, "max_cuts": 1000, "max_per_item": 1000} | options
    return separate(*pack(routes), values, distance, **options)


@functools.cache
def arrangements(numerators):
    return np.array(sorted(set(itertools.permutations(numerators))))


def exhaustive(routes, values, size, multipliers, denominator):
    """Map the numerators of each violated full-memory cut to its violation."""
    padded = multipliers + (0,) * (size - len(multipliers))
    vectors = arrangements(padded)
    visits = np.array([np.bincount(route, minlength=size) for route in routes])
    violations = vectors @ visits.T // denominator @ values - sum(multipliers) // denominator
    return {
        tuple(vector): amount for vector, amount in zip(vectors, violations, strict=True) if amount > 0.02
    }


@examples(25, quick=6)
@given(seeds, st.sampled_from([0, 1, 31, 32, 33, 150]))
def test_coefficients_follow_the_definition_in_both_directions(seed, cuts):
    rng = np.random.default_rng(seed)
    denominators = rng.choice([2, 3, 4, 5, 128], cuts).astype(np.uint8)
    numerators = (rng.integers(0, denominators[:, None], (cuts, 9)) * (rng.random((cuts, 9)) < 0.6)).astype(
        np.uint8
    )
    batch = CutTable(numerators, denominators, (numerators > 0) | (rng.random((cuts, 9)) < 0.5))
    routes = [rng.integers(0, 9, rng.integers(0, 14)) for _ in range(6)]
    expected = [[naive_coefficient(route, *cut) for cut in zip(*batch, strict=True)] for route in routes]
    assert coefficients(batch, *pack(routes)).tolist() == expected
    assert coefficients(batch, *pack([route[::-1] for route in routes])).tolist() == expected


@examples(30, quick=7)
@given(seeds)
def test_cuts_keep_their_full_violation_with_no_memory_to_spare(seed):
    routes, values, distance = fractional_solution(seed)
    batch = cuts_of(routes, values, distance, max_cuts=25, seed=seed)
    amounts = [violation(routes, values, *cut) for cut in zip(*batch, strict=True)]
    assert amounts == sorted(amounts, reverse=True)
    assert len({(tuple(cut[0]), cut[1]) for cut in zip(*batch, strict=True)}) == len(amounts)
    for amount, numerators, denominator, memory in zip(amounts, *batch, strict=True):
        assert 0.02 < amount == violation(routes, values, numerators, denominator, np.ones(8, bool))
        assert memory[numerators > 0].all()
        for item in np.flatnonzero(memory & (numerators == 0)):
            assert (
                violation(routes, values, numerators, denominator, memory & (np.arange(8) != item)) < amount
            )


@examples(15, quick=6)
@given(seeds)
def test_no_plan_violates_a_cut(seed):
    batch = cuts_of(*fractional_solution(seed, size=6))
    orders = list(itertools.permutations(range(6)))
    for breaks in itertools.product([False, True], repeat=5):
        starts = np.flatnonzero([True, *breaks])
        offsets = np.append((6 * np.arange(len(orders))[:, None] + starts).ravel(), 6 * len(orders))
        by_route = coefficients(batch, offsets, np.ravel(orders))
        left = by_route.reshape(len(orders), len(starts), len(batch.memory)).sum(axis=1)
        assert (left <= batch.numerators.sum(axis=1) // batch.denominators).all()


@examples(40, quick=10)
@given(seeds)
def test_every_violated_cut_on_one_or_three_rows_is_found(seed):
    routes, values, distance = fractional_solution(seed, size=7)
    singles, triples = (exhaustive(routes, values, 7, (1,) * rows, 2) for rows in (1, 3))
    for options, expected in [
        ({"max_rows": 1}, singles),
        ({"max_rows": 3}, singles | triples),
        ({"three_only": True}, triples),
    ]:
        assert sorted(map(tuple, cuts_of(routes, values, distance, **options).numerators)) == sorted(expected)
    best = cuts_of(routes, values, distance, max_rows=3, max_cuts=1, full_memory=True, three_only=True)
    assert best.memory.all()
    assert [triples[tuple(row)] for row in best.numerators] == sorted(triples.values())[-1:]


def test_a_flood_of_triples_keeps_the_most_violated(monkeypatch):
    routes, values, distance = fractional_solution(3)
    triples = exhaustive(routes, values, 8, (1, 1, 1), 2)
    monkeypatch.setattr(rank_one_search, "_MAX_TRIPLES", 2)
    batch = cuts_of(routes, values, distance, three_only=True)
    assert len(triples) > 2
    assert triples[tuple(batch.numerators[0])] == max(triples.values())


@pytest.mark.slow
@pytest.mark.parametrize(("multipliers", "denominator"), MULTIPLIERS)
def test_local_search_nearly_always_finds_the_best_cut_of_each_kind(multipliers, denominator):
    hits = []
    for seed in range(80):
        routes, values, distance = fractional_solution(seed, size=7)
        if expected := exhaustive(routes, values, 7, multipliers, denominator):
            batch = cuts_of(routes, values, distance, max_rows=len(multipliers))
            assert (batch.numerators > 0).sum(axis=1).max() <= len(multipliers)
            found = [
                expected.get(tuple(row), 0) for row in batch.numerators[batch.denominators == denominator]
            ]
            hits.append(max(found, default=0) == max(expected.values()))
    assert len(hits) >= 5
    assert np.mean(hits) >= 0.9


def test_the_shorter_gap_is_remembered_and_old_memory_is_kept():
    routes, values = [[0, 3, 4, 1, 5, 2], [0, 1], [1, 2], [2, 0]], np.full(4, 0.3)
    first = cuts_of(routes, values, np.ones((7, 7)), max_rows=3)
    assert first.numerators.tolist() == [[1, 1, 1, 0, 0, 0, 0]]
    assert np.flatnonzero(first.memory).tolist() == [0, 1, 2, 5]
    routes[0] = [0, 6, 1]
    second = cuts_of(routes, values, np.ones((7, 7)), max_rows=3, existing=first)
    assert np.flatnonzero(second.memory).tolist() == [0, 1, 2, 5, 6]


def test_limits_hold_and_a_seed_repeats():
    pairs = [pair for start in range(0, 30, 3) for pair in itertools.combinations(range(start, start + 3), 2)]
    solution = pairs, np.full(30, 0.5), np.ones((30, 30))
    batch = cuts_of(*solution, max_cuts=7, max_per_item=2, seed=5)
    assert len(batch.numerators) == 7
    assert (batch.numerators > 0).sum(axis=0).max() <= 2
    again = cuts_of(*solution, max_cuts=7, max_per_item=2, seed=5)
    assert all(map(np.array_equal, batch, again))


def test_cuts_are_spread_over_items():
    solution = fractional_solution(3)
    assert (cuts_of(*solution).numerators > 0).sum(axis=0).max() > 2
    assert (cuts_of(*solution, max_per_item=2).numerators > 0).sum(axis=0).max() == 2


@pytest.mark.parametrize("routes", [[], [[]], [[0, 1], [2, 3, 4]]])
def test_whole_solutions_have_no_cuts(routes):
    assert cuts_of(routes, np.ones(len(routes)), np.zeros((5, 5))).numerators.shape == (0, 5)


def test_malformed_input_is_refused():
    with pytest.raises(ValueError, match="from 0 to 2"):
        cuts_of([[3]], np.ones(1), np.ones((3, 3)))
    with pytest.raises(ValueError, match="1 routes but 2 values"):
        cuts_of([[0]], np.ones(2), np.ones((3, 3)))
    with pytest.raises(ValueError, match="max_rows"):
        cuts_of([[0]], np.ones(1), np.ones((3, 3)), max_rows=2)
