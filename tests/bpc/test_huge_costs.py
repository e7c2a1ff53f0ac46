"""Constants and huge costs must hide nothing: an "optimal" is the optimum, and a lack of proof is said."""

import json
import math
from collections import Counter
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bpc
import gpu_pricing as gp
from bpc.core.geometry import Matrix
from bpc.core.numbers import spread
from bpc.problems import problem_from_json
from tests.bpc.model.samples import COSTS, best_pairs
from tests.bpc.search.samples import NO_HEURISTICS
from tests.effort import examples
from tests.oracles import crowd_delivery, express_backhaul, rich_routing, split_rebalancing, store_fulfilment
from tests.oracles.models import Surcharge, random_model
from tests.searches import after_nodes

SEEDS = st.integers(0, 2**32)
# Without plans from heuristics, an optimum that the tolerance hides is really missed.
SETTINGS = {}, {"without": ("local_search", "diving", "recovery", "shortlist", "regions", "enumeration")}


def outcome(problem, best, unit, power, seed):
    """Solve, and compare with the optimum to a small share of `unit`, an ordinary cost."""
    with after_nodes(200):
        found = bpc.solve(problem, lp="highs", threads=1, backend="cpu", **SETTINGS[seed % 2])
    is_model = isinstance(problem, bpc.Model)
    cost, bound = (found.objective, found.bound) if is_model else (found.cost, found.lower_bound)
    sense = -1 if getattr(problem, "maximise", False) else 1
    if best in (None, math.inf):
        assert found.status == "infeasible" or found.message == "interrupted"
        return "no solution"
    rounding = 2e-15 * abs(best) + 1e-6 * unit
    assert bound is None or sense * (bound - best) <= rounding
    if found.message == "interrupted":
        return "stopped"
    assert bpc.check(problem, found) == []
    if found.status == "optimal":
        assert abs(cost - best) <= rounding + 1e-3 * unit
    else:
        assert (found.status, found.message[:20]) == ("feasible", "no proof is possible")
        assert abs(cost - best) <= 1e-12 * max(abs(best), power) and max(abs(best), power) >= 1e9 * unit
    return found.status


def power_of_ten(random):
    return 10.0 ** random.choice([3, 5, 7, 8, 9, 9, 10, 11, 12, 12])


def changed(entries, field, change, random):
    """The field of all the entries, or of some."""
    share = random.choice([0.5, 1.0])
    return [
        replace(each, **{field: change(getattr(each, field))}) if random.random() < share else each
        for each in entries
    ]


def with_huge_distances(problem, power, random):
    """On all legs, or as a way to forbid some."""
    ids, table = [place.id for place in problem.places], problem.distance
    time = table if problem.matrix is None or problem.matrix.time is None else problem.matrix.time
    order = ids if problem.matrix is None or problem.matrix.time is None else problem.matrix.ids
    places = [list(order).index(name) for name in ids]
    dear = random.random(table.shape) < random.choice([0.2, 0.7, 1.0])
    np.fill_diagonal(dear, False)
    matrix = Matrix(ids, table + power * dear, np.asarray(time)[np.ix_(places, places)])
    return replace(problem, matrix=matrix, **({"rounding": "none"} if hasattr(problem, "rounding") else {}))


def with_dear_fleet(problem, power, random, way, rates=("fixed_cost", "cost_per_distance")):
    if way == "fixed":
        fleet = changed(problem.vehicles, "fixed_cost", lambda cost: cost + power, random)
    elif way == "all":
        fleet = [replace(v, **{rate: power * getattr(v, rate) for rate in rates}) for v in problem.vehicles]
    else:
        return with_huge_distances(problem, power, random)
    return replace(problem, vehicles=fleet)


def ordinary_rate(problem):
    return max(max(each.cost_per_distance, each.fixed_cost / 15) for each in problem.vehicles) or 1.0


def routing(problem, power, random):
    """Like those below, it returns a changed problem, its optimum, and an ordinary cost in it."""
    way, unit = random.choice(["fixed", "legs", "all", "penalty", "penalty"]), ordinary_rate(problem)
    power = min(power, 1e12 / unit)
    if way == "penalty":
        stops = [replace(each, penalty=power + (each.penalty or 0)) for each in problem.stops]
        problem = replace(problem, stops=stops)
    else:
        problem = with_dear_fleet(
            problem, power, random, way, ("fixed_cost", "cost_per_distance", "cost_per_time")
        )
    if way == "all":
        stops, shipments = (
            [replace(each, penalty=each.penalty and power * each.penalty) for each in entries]
            for entries in (problem.stops, problem.shipments)
        )
        problem, unit = replace(problem, stops=stops, shipments=shipments), power * unit
    return problem, rich_routing.optimum(problem), unit


def fulfilment(problem, power, random):
    way, unit = random.choice(["fixed", "legs", "all"]), ordinary_rate(problem)
    problem = with_dear_fleet(problem, power := min(power, 1e12 / unit), random, way)
    return problem, store_fulfilment.optimum(problem), unit * (power if way == "all" else 1)


def crowd(document, power, random):
    carriers, tasks = document["vehicles"] + document["drivers"], document["tasks"]
    unit = max(each["cost_per_distance"] for each in carriers) or max([1.0, *(t["revenue"] for t in tasks)])
    unit, way = max(unit, document["late_penalty"]), random.choice(["revenue", "late", "legs", "rate", "all"])
    power = min(power, 1e12 / unit)
    if way == "legs":
        table = np.array(document["matrix"]["distance"])
        document["matrix"]["distance"] = (table + power * (random.random(table.shape) < 0.5)).tolist()
    for task in tasks:
        task["revenue"] = {"all": task["revenue"] * power, "revenue": task["revenue"] + power * unit}.get(
            way, task["revenue"]
        )
    for carrier in {"all": carriers, "rate": carriers[:1]}.get(way, ()):
        carrier["cost_per_distance"] *= power
    document["late_penalty"] *= power if way in ("late", "all") else 1
    problem = problem_from_json(
        json.dumps({"format": 1, "problem": "crowd_delivery", **document}), "the test"
    )
    return problem, crowd_delivery.optimum(document), unit * (power if way == "all" else 1)


def backhaul(problem, power, random):
    unit = problem.distance.max() / 11 or 1.0
    power = min(power, 1e12 / unit)
    if random.random() < 0.5:
        problem = with_huge_distances(problem, power * unit, random)
    else:
        fleet = changed(problem.vehicles, "cost_per_distance", lambda rate: rate * power, random)
        problem = replace(problem, vehicles=fleet)
        unit *= min(each.cost_per_distance for each in fleet)
    return problem, express_backhaul.optimum(problem), unit


def rebalancing(problem, power, random):
    if random.random() < 0.7:
        problem, unit = with_huge_distances(problem, power, random), 1.0
    else:
        matrix = problem.matrix
        problem, unit = (
            replace(problem, matrix=Matrix(matrix.ids, matrix.distance * power, matrix.time)),
            power,
        )
    return problem, split_rebalancing.least_cost(problem), unit


PROBLEMS = {
    routing: rich_routing.rich_problems(),
    fulfilment: store_fulfilment.problems(5),
    crowd: crowd_delivery.instances(),
    backhaul: express_backhaul.problems(4),
    rebalancing: split_rebalancing.problems,
}


@examples(80, quick=10)
@pytest.mark.parametrize("distort", PROBLEMS, ids=lambda distort: distort.__name__)
def test_huge_costs_hide_nothing_in_a_problem(distort):
    seen = Counter()

    @given(PROBLEMS[distort], SEEDS)
    def run(problem, seed):
        random = np.random.default_rng(seed)
        power = power_of_ten(random)
        seen[outcome(*distort(problem, power, random), power, seed)] += 1

    run()
    assert seen["optimal"] > seen["feasible"] + seen["stopped"]


@examples(25, quick=3)
@pytest.mark.parametrize("place", [*Surcharge.PLACES, "a factor"])
@given(SEEDS)
def test_huge_costs_hide_nothing_in_a_model(place, seed):
    random = np.random.default_rng([seed, len(place)])
    power = power_of_ten(random)
    if place == "a factor":
        power **= random.choice([1, 1, -1])
        model, best = random_model(seed, scale=power)
        assert outcome(model, best, power, power, seed) != "feasible"
    else:
        status = outcome(
            *random_model(seed, surcharge=Surcharge(place, power, seed), scale=1.0), 1.0, power, seed
        )
        assert status != "feasible" or place != "constant"


def town(penalty):
    """Seven stops, of which the last is too heavy for any van."""
    random = np.random.default_rng(5)
    stops = [bpc.Stop(f"s{at}", *random.random(2) * 50, delivery=4 + at) for at in range(6)]
    heavy = [] if penalty is None else [bpc.Stop("heavy", 9, 9, delivery=99, penalty=penalty)]
    return bpc.RoutingProblem([bpc.Depot("D", 25, 25)], stops + heavy, [bpc.Vehicle("van", 17)])


@pytest.mark.parametrize("penalty", [1e6, 1e9, 1e12])
def test_the_penalty_of_an_unservable_stop_is_a_constant(penalty, tmp_path):
    best = rich_routing.optimum(town(None))
    for settings in ({"gap": 0}, {"checkpoint": tmp_path / "a"}, {"checkpoint": tmp_path / "a"}):
        plan = bpc.solve(town(penalty), lp="highs", threads=1, without=["local_search"], **settings)
        assert (plan.status, plan.skipped, bpc.check(town(penalty), plan)) == ("optimal", ("heavy",), [])
        assert sum(route.cost for route in plan.routes) == pytest.approx(best, abs=1e-9)
        assert (
            plan.lower_bound <= plan.cost == plan.history[-1].cost == pytest.approx(penalty + best, rel=1e-15)
        )
    assert "nodes" not in plan.statistics
    below = bpc.solve(town(penalty), lp="highs", threads=1, cutoff=penalty + best - 1)
    assert (below.status, below.cost) == ("unknown", None)
    assert penalty + best - 1 <= below.lower_bound <= penalty + best


@pytest.mark.parametrize("maximise", [False, True])
def test_extension_points_see_the_objective_with_its_constant(maximise):
    model, sense, seen = bpc.Model(maximise=maximise), -1 if maximise else 1, []
    model.add_paths(
        gp.Graph.from_matrix(sense * COSTS, sources=0, sinks=0), [gp.Capacity(2, [0, 1, 1, 1, 1, 1])]
    )
    model.visit_each_item_once()
    model.add_variable(-1e12, lower=1, upper=1)
    model.heuristic = lambda found: seen.append((found.objective, found.search.cutoff))
    solution = bpc.solve(model, lp="highs", threads=1, cutoff=sense * 100 - 1e12)
    best = sense * best_pairs() - 1e12
    assert (solution.status, solution.objective, solution.bound) == ("optimal", best, best)
    assert seen and all(0 < sense * (each + 1e12) <= 101 for pair in seen for each in pair)


def test_a_huge_fixed_cost_does_not_turn_an_allowed_gap_into_a_proof():
    """The start goes the longer way round two stops, which is within the gap."""
    distance = np.array([[0, 50, 50], [50, 0, 45], [50, 50, 0]])
    problem = bpc.RoutingProblem.from_arrays([bpc.Vehicle("v", fixed_cost=1e9)], distance=distance)
    start = bpc.Plan("feasible", None, None, (bpc.Route("v", None, tuple(map(bpc.Visit, "0210"))),))
    plan = bpc.solve(problem, lp="highs", threads=1, start=start, gap=0.5, without=NO_HEURISTICS)
    assert (plan.status, plan.cost) == ("feasible", 1e9 + 150)
    assert 1e9 <= plan.lower_bound <= 1e9 + 145


def test_a_spread_is_that_of_the_ordinary_costs():
    ordinary = np.random.default_rng(0).random(200) * 100
    for costs in (
        ordinary + 1e9,
        [*ordinary, *[1e12] * 9999],
        [*ordinary, *ordinary * 1e9],
        [*ordinary, 1e-15],
    ):
        assert 50 < spread(costs) < 1000
    assert spread([0.3, 0.1 + 0.2, 0.6]) == pytest.approx(0.6)
    assert (spread([0, 0]), spread([7]), spread([5, 1e9, 2e9, 3e9])) == (math.inf, 7, 5)
