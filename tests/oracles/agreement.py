"""What every back end's answers must satisfy, given brute force's list of paths."""

from math import inf

import numpy as np
import pytest

from tests.oracles.paths import all_paths, plain_cost

_TOLERANCE = 1e-8


def _near(case, value):
    return pytest.approx(value, abs=_TOLERANCE * case.scale)


def _assert_real(case, result, truth):
    paths = list(result.paths)
    assert len({path.arcs for path in paths}) == len(paths)
    assert np.all(np.diff(result.paths.reduced_costs) >= 0)
    for path in paths:
        assert abs(path.reduced_cost - truth[path.arcs]) <= _TOLERANCE * case.scale
        assert abs(path.cost - plain_cost(case, path.arcs)) <= _TOLERANCE * case.scale


def _threshold(case, truth):
    """Between two values, so that rounding decides nothing."""
    return min(truth.values(), default=0.0) + 6.013 * case.scale


def assert_best_path(case, pricer, truth):
    best = min(truth.values(), default=inf)
    for count in (1, 7):
        result = pricer.price(case.duals, max_paths=count, threshold=inf)
        _assert_real(case, result, truth)
        assert result.exact
        assert result.lower_bound == _near(case, best)
        assert min(result.paths.reduced_costs, default=inf) == _near(case, best)


def assert_heuristics(case, pricer, truth):
    threshold = -0.013 * case.scale
    for effort in ("quick", "heuristic", "auto"):
        result = pricer.price(case.duals, max_paths=5, threshold=threshold, effort=effort)
        _assert_real(case, result, truth)
        if result.exact:  # as any effort may be, on an acyclic graph
            assert result.lower_bound == _near(case, min([threshold, *truth.values()]))
            assert min(result.paths.reduced_costs, default=threshold) == _near(case, result.lower_bound)
        else:
            assert effort != "auto" or result.paths
        assert result.lower_bound <= min(truth.values(), default=inf) + _TOLERANCE * case.scale
    assert bool(result.paths) == (min(truth.values(), default=inf) < threshold)


def assert_enumeration(case, pricer, truth):
    threshold = _threshold(case, truth)
    result = pricer.enumerate(case.duals, threshold)
    _assert_real(case, result, truth)
    assert result.exact
    assert {path.arcs for path in result.paths} == {arcs for arcs, cost in truth.items() if cost < threshold}

    result = pricer.best_paths(case.duals, 4)
    _assert_real(case, result, truth)
    assert result.exact
    assert result.paths.reduced_costs.tolist() == _near(case, sorted(truth.values())[:4])


def assert_one_per_set(case, pricer, truth):
    graph, threshold = case.graph, _threshold(case, truth)
    signature = ((graph.tails + graph.heads) % 3 == 0).astype(int)

    def kind(arcs):
        items = graph.items[graph.heads[list(arcs)]]
        return tuple(sorted(items[items >= 0].tolist())), signature[list(arcs)].sum()

    result = pricer.enumerate(case.duals, threshold, one_per_set=True, signature=signature)
    _assert_real(case, result, truth)
    assert result.exact
    listed = {path.arcs for path in result.paths}
    rivals = {}
    for arcs in truth:
        items, _ = key = kind(arcs)
        if len(set(items)) == len(items):
            rivals.setdefault(key, []).append((plain_cost(case, arcs), arcs))
    assert all(kind(arcs) in rivals for arcs in listed)
    for same in rivals.values():
        least = min(same)[0]
        cheapest = [arcs for cost, arcs in same if cost <= least + _TOLERANCE * case.scale]
        if all(truth[arcs] < threshold for arcs in cheapest):
            assert listed.intersection(cheapest)


def assert_arc_fixing(case, pricer, truth, *, sharp=False):
    threshold = _threshold(case, truth)
    needed = {arc for arcs, cost in truth.items() if cost < threshold for arc in arcs}
    usable = set(np.flatnonzero(pricer.usable_arcs(case.duals, threshold)).tolist())
    assert usable == needed if sharp else usable >= needed


def assert_agrees(case, **options):
    """Every pricing mode, with memory that is learnt and with memory that is fixed."""
    truth = all_paths(case)
    # Arc fixing relaxes lazy resources, and those with no backward rule.
    sharp = not options.get("lazy") and "battery" not in case.rules
    for decremental in (True, False):
        pricer = case.pricer(decremental=decremental, **options)
        assert_best_path(case, pricer, truth)
        assert_heuristics(case, pricer, truth)
        assert_enumeration(case, pricer, truth)
        assert_one_per_set(case, pricer, truth)
        assert_arc_fixing(case, pricer, truth, sharp=sharp and not decremental)
