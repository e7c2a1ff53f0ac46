"""Small instances with real trees, and ways to stop a search at a chosen point."""

import json
from contextlib import contextmanager
from functools import cache, partial
from itertools import count
from math import inf
from unittest import mock

import bpc
from bench.speed_up import TREE_HEAVY, random_cvrp
from bpc.core.options import PRESETS, Options
from bpc.heuristics.local.search import search_in
from bpc.model.translation import task_of
from bpc.problems.client import task_for
from bpc.search.run import Run

# With no heuristics the best plan turns up deep in the tree, so a node that goes missing shows in the cost.
NO_HEURISTICS = ("local_search", "diving", "recovery", "shortlist", "regions", "strong_branching")
BRANCHING = (*NO_HEURISTICS, *TREE_HEAVY)
SMALL, LARGER = random_cvrp(18, 1), random_cvrp(20, 0)


def solve(problem=SMALL, **settings):
    return bpc.solve(problem, **{"threads": 1, "lp": "highs", "without": BRANCHING, **settings})


@cache
def optimum(problem):
    """By the default settings, which take another way to it."""
    plan = solve(problem, without=())
    assert plan.status == "optimal"
    return plan.cost


@contextmanager
def stopping(when):
    """Interrupt searches in this process at the first poll for which `when(run)` holds."""
    poll = Run.poll

    def watched(run):
        if when(run):
            run.deadline.interruption = "interrupted"
        return poll(run)

    with mock.patch.object(Run, "poll", watched):
        yield


def after_polls(most):
    polls = count()
    return stopping(lambda _: next(polls) >= most)


def after_nodes(most):
    return stopping(lambda run: run.ledger.counts["nodes"] >= most)


def unsolved(problem, without=("flow_bound",)):
    """A run of the problem, whose translator is its client."""
    options = Options(lp="highs", backend="cpu", techniques=PRESETS["default"] - set(without))
    return Run(partial(task_for, problem, options), options)


def local_search(problem, seed=0):
    """The general search on a problem or a model, and its run."""
    options = Options(lp="highs", backend="cpu")
    run = (
        Run(partial(task_of, problem), options)
        if isinstance(problem, bpc.Model)
        else unsolved(problem, ("pooling",))
    )
    return search_in(run.task.sketch(), seed), run


def built(problem, **settings):
    """Such a run with its network."""
    run = unsolved(problem, **settings)
    run.presolve(inf)
    return run


def write_instance(problem, path):
    path.write_text(json.dumps(problem.to_json()))
    return str(path)
