import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bpc.cuts.capacity import separate
from tests.effort import examples

CAPACITY = 10


def random_case(seed, size):
    """A blend of plans that ignore capacity, with subtours, uneven inflow and negative needs at times."""
    rng = np.random.default_rng(seed)
    flow = np.zeros((size + 1, size + 1))
    for weight in rng.dirichlet(np.ones(3)) * rng.choice([1, 1, 1.2]):
        order = np.argsort(np.arange(size) + rng.normal(0, 1.5, size))
        for route in np.split(order, np.flatnonzero(rng.random(size - 1) < 0.3) + 1):
            cycle = route if rng.random() < 0.1 else np.append(route, size)
            flow[cycle, np.roll(cycle, -1)] += weight
    return flow, rng.integers(rng.choice([-4, 0]), 6, (rng.integers(1, 3), size))


def entering(flow, sets):
    outside = np.column_stack([~sets, np.ones(len(sets))])
    return np.einsum("si,ij,sj->s", outside, flow[:, :-1], sets)


def required(sets, needs):
    return np.maximum(1, -(-(sets @ needs.T).max(axis=1) // CAPACITY))


def subsets(size):
    return np.array(list(itertools.product([False, True], repeat=size))[1:])


def partitions(members):
    if not members:
        yield []
        return
    for rest in partitions(members[1:]):
        yield [[members[0]], *rest]
        for place, block in enumerate(rest):
            yield [*rest[:place], [members[0], *block], *rest[place + 1 :]]


@examples(60, quick=15)
@given(st.integers(0, 10**6), st.integers(1, 7))
def test_cuts_are_violated_and_no_partition_into_loads_needs_fewer_entries(seed, size):
    flow, needs = random_case(seed, size)
    sets, entries = separate(flow, needs, CAPACITY, max_cuts=6, seed=seed)
    violations = entries - entering(flow, sets)
    assert len(sets) == len(np.unique(sets, axis=0)) <= 6
    assert (violations > 0.02).all()
    assert (np.diff(violations) < 1e-5).all()
    assert (entries == required(sets, needs)).all()
    for members, least in zip(sets, entries, strict=True):
        for blocks in partitions(np.flatnonzero(members).tolist()):
            if all(needs[:, block].sum(axis=1).max() <= CAPACITY for block in blocks):
                assert len(blocks) >= least


@pytest.mark.slow
def test_what_exhaustive_search_finds_is_found():
    every_set, found, best = subsets(11), [], []
    for seed in range(200):
        flow, needs = random_case(seed, 11)
        most = (required(every_set, needs) - entering(flow, every_set)).max()
        sets, entries = separate(flow, needs, CAPACITY, max_cuts=1)
        if most > 0.02:
            found.append(len(sets) == 1)
            best.append((entries - entering(flow, sets)).max(initial=0) > most - 1e-6)
    assert len(found) > 100
    assert all(found)
    assert np.mean(best) >= 0.97


@pytest.mark.parametrize(("needs", "capacity"), [(np.ones((1, 5)), np.inf), (np.zeros((0, 5)), 1.0)])
def test_without_capacity_subtours_are_cut(needs, capacity):
    flow = np.zeros((6, 6))
    flow[[5, 0, 1, 2, 3, 4], [0, 1, 5, 3, 4, 2]] = 1
    sets, entries = separate(flow, needs, capacity, max_cuts=9)
    assert (sets.tolist(), entries.tolist()) == ([[False, False, True, True, True]], [1])


def test_rounding_error_does_not_cut_off_a_full_vehicle():
    flow = np.roll(np.eye(4), 1, axis=1)
    assert len(separate(flow, np.full((1, 3), 0.1), 0.3, max_cuts=9)[0]) == 0
    assert separate(flow, np.full((1, 3), 0.1), 0.2999, max_cuts=9)[1].tolist() == [2]


def test_a_subtour_that_just_fills_a_vehicle_needs_one_entry():
    flow, needs = np.zeros((3, 3)), np.full((1, 2), 0.1 + 0.2)
    flow[[0, 1], [1, 0]] = 1
    assert (needs / 0.6).sum() > 1
    sets, entries = separate(flow, needs, 0.6, max_cuts=9)
    assert (sets.tolist(), entries.tolist()) == ([[True, True]], [1])


def test_a_negative_need_does_not_hide_an_overloaded_stretch():
    sets, entries = separate(np.roll(np.eye(5), 1, axis=1), np.array([[-5, 6, 6, -5]]), CAPACITY, max_cuts=9)
    assert (sets.tolist(), entries.tolist()) == ([[False, True, True, False]], [2])


def test_a_large_network_gives_varied_violated_sets():
    flow, needs = random_case(2, 150)
    sets, entries = separate(flow, needs, CAPACITY, max_cuts=20)
    assert len(sets) == 20
    assert (entries - entering(flow, sets) > 0.02).all()
    for one, other in itertools.combinations(sets, 2):
        assert (one ^ other).sum() > 0.15 * min((one | other).sum(), (~one | ~other).sum())


def test_malformed_input_is_refused():
    with pytest.raises(ValueError, match="shape"):
        separate(np.zeros((4, 4)), np.ones((1, 4)), 1.0, max_cuts=1)
    with pytest.raises(ValueError, match="capacity"):
        separate(np.zeros((4, 4)), np.ones((1, 3)), 0.0, max_cuts=1)
