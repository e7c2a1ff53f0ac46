"""Instances that brute force can solve, yet with fractional relaxations; and a way to watch a solve."""

from functools import cache
from itertools import product
from pkgutil import resolve_name
from unittest import mock

import numpy as np
import pytest

import bpc
from bpc.problems import store_fulfilment as stores
from examples import assignment
from tests.oracles import store_fulfilment as store_oracle

NO_HEURISTICS = ("greedy", "local_search", "diving", "recovery", "shortlist", "regions")
NO_CUTS = ("capacity_cuts", "subset_row_cuts", "fleet_cuts")


def assert_solves(problem, expected, **options):
    plan = bpc.solve(problem, **{"lp": "highs", "threads": 1, **options})
    if expected is None:
        assert (plan.status, plan.cost, plan.routes) == ("infeasible", None, ())
    else:
        assert plan.status == "optimal"
        assert plan.cost == pytest.approx(expected, rel=1e-6)
        assert plan.lower_bound <= expected * (1 + 1e-8)
        assert bpc.check(problem, plan) == []
    return plan


def around(name, wrapper):
    """A patch under which `wrapper` is called for the named function, with that as its first argument."""
    function = resolve_name(name)
    return mock.patch(name, lambda *arguments, **keywords: wrapper(function, *arguments, **keywords))


def _stops(random, count, **fields):
    """Two to four fill a van."""
    return [
        bpc.Stop(
            f"s{at}",
            *random.randint(0, 100, 2).tolist(),
            delivery=random.randint(7, 14),
            **{name: values[at] for name, values in fields.items()},
        )
        for at in range(count)
    ]


@cache
def vans(seed, stops=12, rounding="nearest"):
    served = _stops(np.random.RandomState(seed), stops)
    return bpc.RoutingProblem([bpc.Depot("d", 50, 50)], served, [bpc.Vehicle("v", 32)], rounding=rounding)


@cache
def timed(seed):
    """With windows, a load that rarely binds, and costs that have no common step."""
    random = np.random.RandomState(seed)
    opens = random.randint(0, 120, 11)
    served = _stops(random, 11, open=opens.tolist(), close=(opens + 90).tolist(), service=[25] * 11)
    return bpc.RoutingProblem([bpc.Depot("d", 50, 50, close=400)], served, [bpc.Vehicle("v", 45)])


@cache
def mixed(seed):
    """Two depots, and vehicles with fixed costs of which two are alike."""
    fleet = [bpc.Vehicle(name, 32, count=1, fixed_cost=45) for name in ("one", "other")]
    return bpc.RoutingProblem(
        [bpc.Depot("west", 30, 50), bpc.Depot("east", 70, 50)],
        _stops(np.random.RandomState(seed), 9),
        [bpc.Vehicle("small", 22, fixed_cost=40), *fleet],
        rounding="nearest",
    )


@cache
def jobs(seed):
    """An assignment model, and its optimum."""
    random = np.random.default_rng(seed)
    uses = random.integers(5, 25, (3, 9))
    costs, room = 30 - uses + random.integers(0, 6, uses.shape), uses.sum(axis=1) // 3
    given = np.array(list(product(range(3), repeat=9)))[:, None] == np.arange(3)[:, None]
    fits = ((given * uses).sum(axis=2) <= room).all(axis=1)
    return assignment.model_of(costs, uses, room), (given[fits] * costs).sum(axis=(1, 2)).min()


@cache
def shops(seed):
    """A problem of store fulfilment, and its optimum."""
    spots = iter(np.random.RandomState(seed).randint(0, 20, (6, 2)).tolist())
    problem = stores.StoreFulfilmentProblem(
        stores.Warehouse("w", *next(spots)),
        [stores.Store(f"s{at}", *next(spots), 3, 4) for at in range(2)],
        [stores.Order(f"o{at}", *next(spots), 2) for at in range(3)],
        vehicles=[stores.Vehicle("van", 7)],
    )
    return problem, store_oracle.optimum(problem)
