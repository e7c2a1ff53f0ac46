"""The graphs, the dominance rules and the lazy charges, against every timed trip."""

from dataclasses import dataclass
from math import inf

import numpy as np
import pytest
from hypothesis import given

import gpu_pricing as gp
from bpc.model.columns import Columns
from bpc.model.prices import Prices
from bpc.problems.express_backhaul.data import Trip
from bpc.problems.express_backhaul.dock_rows import DockRow
from bpc.problems.express_backhaul.stays import stays_of
from bpc.problems.express_backhaul.surcharges import KnownTrips
from tests.effort import examples
from tests.oracles.express_backhaul import problems, timed_trips
from tests.searches import built


def paths_of(client, problem):
    """The timed trips of each path, up to the horizon."""
    paths = {}
    for trip in timed_trips(problem):
        if trip.stays[-1][2] > client._tables.horizon:
            continue
        path = client._path(Trip(trip.vehicle, trip.tasks, tuple(stay[1:] for stay in trip.stays)))
        paths.setdefault(path, []).append(trip)
    return paths


@dataclass(frozen=True, eq=False)
class Owing(DockRow):
    by_key: dict

    @classmethod
    def coefficients(cls, rows, graph, columns):
        return np.array([[row.by_key[key] for row in rows] for key in columns.keys()])  # noqa: SIM118


def pricer_of(network):
    return gp.Pricer(network.graph, [*network.parts[0].resources, gp.Elementary()], backend="cpu", threads=1)


def every_column(pricer):
    paths = pricer.enumerate(0.0, inf).paths
    return Columns(paths.offsets, paths.arcs, paths.costs)


@examples(60, quick=10)
@given(problems())
def test_the_paths_are_the_trips_and_their_stays_have_the_true_bounds(problem):
    run = built(problem)
    client = run.translator
    truth, columns = paths_of(client, problem), every_column(pricer_of(run.network))
    assert {tuple(columns.path(at).tolist()) for at in range(columns.size)} == truth.keys()
    stays = stays_of(columns, client._layout)[0]
    for at in range(columns.size):
        trips, own = truth[tuple(columns.path(at).tolist())], stays.take(stays.trip == at)
        times = np.array([[stay[1:] for stay in trip.stays] for trip in trips])
        assert columns.costs[at] == pytest.approx(trips[0].cost)
        assert np.array_equal(times.min(axis=0).T, [own.first_arrive, own.first_leave])
        assert np.array_equal(times.max(axis=0).T, [own.last_arrive, own.last_leave])


@examples(60, quick=15)
@given(problems(6))
def test_dominance_keeps_the_best_trip_under_any_duals_and_charges(problem):
    run, random = built(problem), np.random.default_rng(0)
    pricer, graph = pricer_of(run.network), run.network.graph
    columns, unit = every_column(pricer), graph.costs.max(initial=0) or 1.0
    known = KnownTrips(graph)
    for round_ in range(12):
        duals = unit * random.uniform(-1, 2, graph.arc_count)
        owed = unit * random.choice([0, 1, 5], columns.size) * (round_ % 2)
        by_key = dict(zip(columns.keys(), owed, strict=True))
        charges = Prices(other={Owing: ([Owing(None, by_key)], -np.ones(1))})
        best = (columns.costs - columns.sums(duals) + owed).min(initial=inf)
        while True:
            pricer.set_resource(known.resource(charges))
            result = pricer.price(gp.Duals(0.0, duals), threshold=inf)
            assert result.lower_bound <= best + 1e-9 * unit
            found = Columns(result.paths.offsets, result.paths.arcs, result.paths.costs)
            if not known._learn(found, charges).any():
                break
        assert result.lower_bound == pytest.approx(best, abs=1e-9 * unit)
