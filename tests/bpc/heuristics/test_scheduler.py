"""Work goes to the steps that pay, and regions improve on a poor solution."""

from collections import Counter
from math import inf
from types import SimpleNamespace

import pytest

import bpc
from bench.speed_up import random_cvrp
from bpc.heuristics.improver import Improver
from bpc.heuristics.regions import Regions
from bpc.heuristics.scheduler import Scheduler
from bpc.search.pricing import Pricing
from bpc.tree.node_solver import NodeSolver
from tests.searches import SMALL, built


def turns(gains, rounds=200):
    """The work of each step over rounds of one unit, if it closes this share of the gap each time."""
    run = built(SMALL, without=())
    improver, spent = Improver(run), Counter()
    scheduler = Scheduler(run, Pricing(run), improver)
    run.incumbent.best, run.incumbent.cost, run.incumbent._cutoff = [], 2000.0, 2000.0

    def step(name):
        def take(*_):
            run.ledger.work += 0.2
            spent[name] += 0.2
            run.incumbent.cost = run.incumbent._cutoff = run.incumbent.cost - gains.get(name, 0) * (
                run.incumbent.cost - 1000
            )
            return True

        return take

    improver.heuristic = None
    scheduler._rounded = scheduler._remember_elite = lambda *_: None
    scheduler._recovery = SimpleNamespace(remember=lambda _: None, recover=step("recovery"))
    scheduler._regions = SimpleNamespace(replan=step("regions"), dive=step("diving"))
    scheduler._width = lambda _: 0.9
    node = SimpleNamespace(
        node=SimpleNamespace(bound=1000.0), cutoff=inf, is_closed=bool, support=lambda: [None]
    )
    for _ in range(rounds):
        run.ledger.work += 1.0
        scheduler.after_convergence(node)
    return spent


@pytest.mark.parametrize("paying", ["diving", "recovery"])
def test_the_step_that_pays_gets_most_turns(paying):
    idle = "recovery" if paying == "diving" else "diving"
    spent = turns({paying: 0.05}, 12)
    assert spent[paying] >= spent[idle] > 0
    assert spent[paying] > 1.5 * turns({}, 12)[paying]


def test_a_solution_that_stands_is_soon_left_alone():
    assert 0.07 * 200 < sum(turns({}).values()) < 0.1 * 200


@pytest.mark.parametrize("shortlist", [(), ("shortlist",)])
def test_regions_alone_improve_a_poor_solution(shortlist):
    problem = random_cvrp(45, 2)
    best = bpc.solve(problem, threads=1, gap=0.01).cost
    run = built(problem, without=("local_search", *shortlist))
    improver = Improver(run)
    improver.construct()
    solver, first = NodeSolver(run, improver), run.incumbent.cost
    relaxation, generation = solver._open(solver.root())
    generation._on_round = lambda _: None
    generation.converge()
    regions = Regions(run, solver.pricing)
    for _ in range(8):
        regions.replan(relaxation)
    assert run.ledger.counts["regions"] and bool(run.ledger.counts["shortlists"]) != bool(shortlist)
    assert run.incumbent.cost - best < 0.2 * (first - best)
