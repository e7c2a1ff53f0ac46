"""Each technique runs on an instance that brute force solves, stops when told to, and changes no optimum."""

from collections import Counter
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from math import inf
from typing import NamedTuple

import pytest

import bpc
from bpc.core.options import TECHNIQUES
from bpc.core.tuning import Tuning
from bpc.model.columns import elementary
from bpc.search.labeler import OutOfRoomError
from gpu_pricing.engine.job import MEET
from tests.bpc.search.samples import NO_CUTS, NO_HEURISTICS, around, jobs, mixed, shops, timed, vans
from tests.oracles import ranking

SEEDS = (5, 3, 4, 2, *range(6, 40))


def routing(make):
    return lambda seed: (make(seed), ranking.optimum(make(seed)))


def spy(name, shows=lambda result, *arguments: True):
    """Counts the calls of a function for which `shows` holds."""

    def watch(seen):
        def watched(function, *arguments, **keywords):
            result = function(*arguments, **keywords)
            seen["spied"] += bool(shows(result, *arguments))
            return result

        return [around(name, watched)]

    return watch


def leaves_its_subtree(seen):
    """Depth first, a node's children come before all other nodes."""
    last = []

    def solve(function, solver, node):
        seen["spied"] += any(node.bound < child.bound for child in last) and not any(
            node is child for child in last
        )
        last[:] = function(solver, node)
        return last.copy()

    return [around("bpc.tree.node_solver.NodeSolver.solve", solve)]


def narrows(windows, problem):
    return any(close < stop.close for stop, close in zip(problem.stops, windows[1][1:], strict=True))


def has_cycles(found, pricing, *_):
    return not elementary(found.columns, pricing.network.graph).all()


def short_memories():
    """These instances are hardly larger than an ng set of the usual size."""
    return around("bpc.search.pricing.Pricing.memory_of", lambda memory_of, self, _: memory_of(self, 2))


def little_room():
    def cramped(price, pricing, node, *arguments):
        if node.active.sum() > 0.93 * len(node.active):
            raise OutOfRoomError("no room")
        return price(pricing, node, *arguments)

    return around("bpc.search.pricing.Pricing.price", cramped)


def some_work_done():
    """The scheduler waits for its share of the work. This much pays for a dive or two."""

    def root(function, solver):
        solver._run.ledger.work += 3.0
        return function(solver)

    return around("bpc.tree.node_solver.NodeSolver.root", root)


class Trial(NamedTuple):
    """`evidence` is a statistic or a spy. The other fields give the technique work on a small instance."""

    evidence: str | Callable
    case: Callable = routing(vans)
    without: tuple[str, ...] = NO_HEURISTICS
    setting: Callable = ExitStack
    preset: str = "default"
    status_without: str = "optimal"
    tuning: Tuning = Tuning()


def only(heuristic):
    return (*(name for name in NO_HEURISTICS if name != heuristic), *NO_CUTS)


LABELING, BRANCHING = (*NO_HEURISTICS, "enumeration"), (*NO_HEURISTICS, *NO_CUTS, "enumeration")
CENTRAL = {
    "without": (*NO_HEURISTICS[1:], "early_exact_pricing", "enumeration"),
    "tuning": Tuning(centring_items=1, centring_paths=(0, 0)),
}
CALL, PRICE = "gpu_pricing.engine.call.Call", "bpc.search.pricing.Pricing.price"
TRIALS = {
    "tightening": Trial(spy("bpc.problems.routing.paths.tighten", narrows), routing(timed)),
    "pooling": Trial(
        spy("bpc.problems.routing.model.Client.__init__", lambda _, client, *__: client.pools_vehicles),
        routing(mixed),
    ),
    "greedy": Trial("plans_from_greedy", without=only("greedy")),
    "local_search": Trial("plans_from_local_search", without=only("local_search")),
    "diving": Trial("dives", without=only("diving")),
    "shortlist": Trial(
        "shortlist_dives",
        without=(*(name for name in only("shortlist") if name not in ("greedy", "diving")), "enumeration"),
        setting=some_work_done,
    ),
    "regions": Trial(
        "regions",
        without=(*(name for name in only("regions") if name not in ("greedy", "recovery")), "enumeration"),
        setting=some_work_done,
    ),
    "recovery": Trial("recovery_mips", without=only("recovery")),
    "flow_bound": Trial(
        spy("bpc.problems.store_fulfilment.model.flow_bound", lambda found, *_: found.bound > 0),
        shops,
    ),
    "route_bound": Trial(
        spy("bpc.problems.routing.fleets.route_bound", lambda bound, *_: bound > 0),
        tuning=Tuning(route_bound_items=1),
    ),
    "bidirectional": Trial(spy(f"{CALL}._advance", lambda _, call, goal: goal == MEET), routing(timed)),
    "heuristic_pricing": Trial(spy(f"{CALL}.guess"), without=(*NO_HEURISTICS, "strong_branching")),
    "early_exact_pricing": Trial(spy(PRICE, lambda *arguments: arguments[-1].effort == "any")),
    "lazy_loads": Trial(spy("gpu_pricing.engine.prepared_graph.idle"), routing(timed)),
    "ng_routes": Trial(spy(PRICE, has_cycles), setting=short_memories),
    "ng_growth": Trial("memory_growths", without=(*NO_HEURISTICS, *NO_CUTS), setting=short_memories),
    "learnt_memory": Trial(
        spy("gpu_pricing.cpu.replay.forbid_cycles", lambda learnt, *_: learnt),
        without=(*NO_HEURISTICS, "ng_routes"),
    ),
    "two_cycles": Trial(spy("gpu_pricing.resources.two_cycles.NoTwoCycles.prepare"), preset="paper"),
    "smoothing": Trial("smoothed_calls"),
    "dual_ascent": Trial("ascent_rounds", jobs, tuning=Tuning(ascent_items=1, ascent_rounds=25)),
    "dual_box": Trial(spy("master.box.Box.binds", lambda binds, *_: binds), without=NO_HEURISTICS[1:]),
    "centring": Trial("centring_rounds", **CENTRAL),
    "core_pricing": Trial("core_calls", **CENTRAL),
    "capacity_cuts": Trial("capacity_cuts"),
    "fleet_cuts": Trial("fleet_cuts", routing(mixed)),
    "early_cuts": Trial("early_cuts", tuning=Tuning(ripe_share=inf, rounds_between_cuts=1)),
    "subset_row_cuts": Trial("rank_one_cuts", without=(*LABELING, "capacity_cuts")),
    "larger_rank_one_cuts": Trial("larger_rank_one_cuts", without=(*LABELING, "capacity_cuts")),
    "limited_memory": Trial(
        spy("bpc.cuts.separation.rank_one_cuts", lambda rows, _: not all(row.memory.all() for row in rows)),
        without=(*LABELING, "capacity_cuts"),
    ),
    "rollback": Trial("rollbacks", without=(*LABELING, "capacity_cuts"), tuning=Tuning(rollback_labels=5)),
    "weakening": Trial(
        "branches_on_halves", routing(partial(vans, stops=7)), (), little_room, status_without="feasible"
    ),
    "cleanup": Trial("cuts_removed", without=(*LABELING, "capacity_cuts")),
    "arc_fixing": Trial("arcs_fixed", without=only("greedy")),
    "enumeration": Trial("enumerations", without=(*only("greedy"), "finishing_mip")),
    "finishing_mip": Trial("finishing_mips", without=only("greedy")),
    "strong_branching": Trial("strong_branchings", without=(*BRANCHING, "provisional_cutoff")),
    "provisional_cutoff": Trial("provisional_cutoffs", without=(*NO_HEURISTICS, *NO_CUTS, "finishing_mip")),
    "best_bound": Trial(leaves_its_subtree, without=(*BRANCHING, "provisional_cutoff")),
}


def runs(trial, seed, without=(), status="optimal"):
    """Whether the technique ran, in a solve that must agree with brute force."""
    (problem, best), seen, is_spied = trial.case(seed), Counter(), callable(trial.evidence)
    with trial.setting(), ExitStack() as stack:
        for patch in trial.evidence(seen) if is_spied else ():
            stack.enter_context(patch)
        found = bpc.solve(
            problem,
            lp="highs",
            threads=1,
            preset=trial.preset,
            without=(*trial.without, *without),
            _tuning=trial.tuning,
        )
    assert (found.status, bpc.check(problem, found)) == (status, [])
    if status == "optimal":
        assert (found.objective if isinstance(problem, bpc.Model) else found.cost) == pytest.approx(best)
    return bool(seen["spied"] if is_spied else found.statistics.get(trial.evidence))


@pytest.mark.parametrize("wanted", [1, pytest.param(4, marks=pytest.mark.slow)])
@pytest.mark.parametrize("technique", TECHNIQUES)
def test_no_technique_changes_an_optimum(technique, wanted):
    assert technique in TRIALS, "a technique needs a trial that shows it at work"
    trial, busy = TRIALS[technique], 0
    for seed in SEEDS:
        if busy < wanted and runs(trial, seed):
            busy += 1
            assert not runs(trial, seed, [technique], trial.status_without)
    assert busy == wanted
