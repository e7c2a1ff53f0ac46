"""The timetable search and the dock rows, against brute force."""

import random
from collections import Counter
from itertools import islice, product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from bpc.model.extensions import NodeSolution
from bpc.model.rows import RowSet
from bpc.problems.express_backhaul.data import Trip
from bpc.problems.express_backhaul.dock_rows import CrowdRow, MomentsRow, TripsRow, moments_held
from bpc.problems.express_backhaul.stays import Stays
from bpc.problems.express_backhaul.timetable import find_timetable
from tests.effort import examples, slow
from tests.oracles.express_backhaul import plans, random_problem, timed_trips
from tests.searches import built


def lone_stays(windows):
    """From rows of handling, first arrival and last arrival."""
    handling, first, last = np.array(windows, dtype=float).T.copy()
    numbers = np.arange(len(first))
    return Stays(
        numbers, 0 * numbers, handling, handling, 0 * first, first, last, first + handling, last + handling
    )


def fits(intervals, docks):
    return max(Counter(t for start, end in intervals for t in range(start, end)).values(), default=0) <= docks


def can_fit(windows, docks):
    options = [[(t, t + length) for t in range(first, last + 1)] for length, first, last in windows]
    return any(fits(choice, docks) for choice in product(*options))


WINDOWS = st.tuples(st.integers(0, 4), st.integers(0, 5), st.integers(0, 3)).map(
    lambda w: (*w[:2], w[1] + w[2])
)


@examples(150, quick=50)
@given(st.lists(WINDOWS, min_size=3, max_size=6), st.integers(1, 2))
def test_the_search_finds_a_timetable_or_true_culprits(windows, docks):
    outcome = find_timetable(lone_stays(windows), np.array([docks]), lambda: None)
    if outcome.times is None:
        assert not can_fit([windows[at] for at in outcome.culprits], docks)
    else:
        times = outcome.times.astype(int).tolist()
        assert fits(times, docks)
        assert all(w[1] <= a <= w[2] and b == a + w[0] for w, (a, b) in zip(windows, times, strict=True))


def test_a_long_search_can_be_ended():
    def check():
        raise TimeoutError

    stays, docks = lone_stays([(3, 0, 32)] * 12), np.array([1])
    assert find_timetable(stays, docks, lambda: None, 50)[:2] == (None, [])
    with pytest.raises(TimeoutError):
        find_timetable(stays, docks, check)


@examples(100, quick=30)
@given(st.integers(0, 7), st.integers(0, 14), st.integers(0, 18))
def test_a_stay_holds_no_fewer_moments_than_it_is_charged_for(handling, late, early):
    stay = lone_stays([(handling, 0, late)])._replace(first_leave=np.array([float(early)]))
    moments = list(product([0], range(0, 18, 2), range(1, 5), range(1, 6)))
    charged = moments_held(stay, 1, np.array(moments, dtype=float))[0]
    for (_, first, step, count), charge in zip(moments, charged, strict=True):
        least = min(
            sum(arrive <= t < max(arrive + handling, early) for t in range(first, first + step * count, step))
            for arrive in range(min(late, early - handling), late + 1)
        )
        assert charge == least if step == 1 else charge <= least


@pytest.mark.parametrize("seeds", [(1, 8, 23, 45), *slow(range(60))], ids=["few", "many"])
def test_lazy_constraints_are_exact_and_their_rows_cut_off_no_plan(seeds):
    kinds = Counter()
    for seed in seeds:
        problem, draw = random_problem(seed, 5, crowded=True), random.Random(seed)
        run, timings = built(problem), {}
        client = run.translator
        for trip in timed_trips(problem):
            tour = Trip(trip.vehicle, trip.tasks, tuple(stay[1:] for stay in trip.stays))
            timings.setdefault(client._path(tour), (tour, []))[1].append(trip)
        tours, timed = zip(*timings.values(), strict=True) if timings else ((), ())
        columns, rows, feasible = client.columns(tours), [], []
        # A trip without stays holds no dock, so these are the plans that are right in all else.
        untimed = [trips[0]._replace(stays=(), cost=at + 1) for at, trips in enumerate(timed)]
        choices = [[trip.cost - 1 for trip in plan] for plan in islice(plans(problem, untimed), 300)]
        for chosen in draw.sample(choices, min(25, len(choices))):
            some = columns.take(np.array(chosen))
            lazy = run.model.lazy_constraints(NodeSolution(run.network, some, np.ones(some.size), run.search))
            assert bool(lazy) != any(plans(problem, [trip for at in chosen for trip in timed[at]]))
            feasible += [] if lazy else [some]
            cuts = RowSet(lazy, run.network.graph)
            assert (cuts.coefficients(some).sum(axis=0) > cuts.upper).all()
            rows += lazy
        cuts = RowSet(rows, run.network.graph)
        for some in feasible:
            assert (cuts.coefficients(some).sum(axis=0) <= cuts.upper).all()
        kinds.update(map(type, rows if feasible else ()))
    assert kinds.keys() == {MomentsRow, CrowdRow, TripsRow}
