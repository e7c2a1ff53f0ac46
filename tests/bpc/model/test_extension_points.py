from itertools import permutations

import numpy as np
import pytest

import bpc
from tests.bpc.model.samples import PLAIN, best_pairs, pairs, solve


def assert_optimal(solution, best=None):
    assert (solution.status, solution.objective) == ("optimal", best or best_pairs())


def edge(paths, *ends):
    return paths.arcs({ends: 1, ends[::-1]: 1})


def test_presolve_adds_rows_to_a_copy():
    model, paths = pairs()

    def presolve(copy, search):
        assert search.cutoff > best_pairs() - 1 and not search.stop()
        copy.add(paths.count >= 3)
        return copy

    model.presolve = presolve
    assert (
        solve(model, without=PLAIN).statistics["nodes"] < solve(pairs()[0], without=PLAIN).statistics["nodes"]
    )
    assert_optimal(solve(model))
    assert not model._rows


@pytest.mark.parametrize("without", [(), PLAIN])
def test_a_lazy_constraint_holds_in_the_answer(without):
    model, paths = pairs()
    model.lazy_constraints = lambda found: edge(paths, 4, 5) <= 0 if found.value(edge(paths, 4, 5)) else None
    assert_optimal(solve(model, without=without), best_pairs((4, 5)))
    assert best_pairs((4, 5)) > best_pairs()


def test_only_violated_cuts_are_added():
    model, paths = pairs()
    model.cuts = lambda relaxation: [paths.count >= 3, paths.count >= 1]
    assert_optimal(solution := solve(model, without=PLAIN))
    assert solution.statistics["model_cuts"] == 1


def test_the_search_branches_on_what_it_is_given():
    model, paths = pairs()
    seen = []
    model.branching = lambda relaxation: seen.append(relaxation.value(paths.count)) or [paths.count + 1]
    assert_optimal(solution := solve(model, without=PLAIN))
    assert seen[0] == pytest.approx(2.5) and solution.statistics["branches_on_expression"]


def test_a_heuristic_is_heard_only_if_it_is_right(caplog):
    model, paths = pairs()
    best = [paths.path(route) for route in ([0, 1, 2, 0], [0, 3, 0], [0, 4, 5, 0])]
    model.heuristic = lambda relaxation: best
    assert solve(model, without=PLAIN).statistics["plans_from_heuristic"] == 1
    model.heuristic = lambda relaxation: best[:2]
    assert_optimal(solve(model, without=PLAIN))
    assert "the number of visits to 4 is 0, below 1" in caplog.text


def pairs_with_oracle(answer):
    def oracle(request):
        routes = [paths.path([0, *stops, 0]) for size in (1, 2) for stops in permutations(range(1, 6), size)]
        costs = np.array([request.arc_costs[list(route.arcs)].sum() for route in routes])
        return answer([routes[at] for at in np.flatnonzero(costs < request.threshold)], costs.min())

    model, paths = pairs(pricing=oracle)
    return model


@pytest.mark.parametrize("without", [(), PLAIN])
@pytest.mark.parametrize(
    "answer",
    [lambda found, least: (found, least), lambda found, _: (found[:1], None), lambda *_: ([], None)],
    ids=["exact", "heuristic", "idle"],
)
def test_an_oracle_prices_and_the_engine_proves_what_it_does_not(answer, without):
    assert_optimal(solution := solve(pairs_with_oracle(answer), without=without))
    assert solution.statistics["oracle_calls"]


@pytest.mark.parametrize(
    ("answer", "message"),
    [(lambda found, _: (found, 0.0), "returned the bound 0, but a path"), (lambda *_: None, "must return")],
)
def test_an_oracle_that_contradicts_itself_is_an_error(answer, message):
    with pytest.raises(bpc.InputError, match=message):
        solve(pairs_with_oracle(answer))


@pytest.mark.parametrize("name", ["presolve", "lazy_constraints", "cuts", "branching", "heuristic"])
@pytest.mark.parametrize(
    "value", [7, lambda *_: 7, lambda *_: [7]], ids=["no function", "a number", "a list"]
)
def test_an_extension_point_that_gives_nonsense_is_an_error(name, value):
    model, _ = pairs()
    setattr(model, name, value)
    with pytest.raises(bpc.InputError, match="7"):
        solve(model, without=PLAIN)
