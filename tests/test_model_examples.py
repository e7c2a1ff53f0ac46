"""The examples of `bpc.Model`, each against another way to the optimum."""

import re
import runpy
import sys
from itertools import pairwise, permutations, product
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint, milp

import bpc
from examples import assignment, cutting_stock, electric_vrptw, team_orienteering
from tests.effort import slow


def printed(example, capsys, monkeypatch, *arguments):
    monkeypatch.setattr(sys, "argv", [example.__file__, *map(str, arguments)])
    runpy.run_path(example.__file__, run_name="__main__")
    return capsys.readouterr().out.splitlines()


def least(costs, *rows, upper=np.inf):
    constraints = [LinearConstraint(np.array(matrix, float), *sides) for matrix, *sides in rows]
    result = milp(
        costs, constraints=constraints, integrality=1, bounds=Bounds(0, upper), options={"mip_rel_gap": 0}
    )
    return result.fun


@pytest.mark.parametrize("example", [assignment, cutting_stock, electric_vrptw, team_orienteering])
def test_an_example_is_short_and_uses_public_names(example):
    text = Path(example.__file__).read_text()
    assert len(text.splitlines()) < 60 and not re.search(r"(from|import) (bpc|gpu_pricing)\.|\._[a-z]", text)


@pytest.mark.parametrize("seed", [*slow(0, 1), 2])
def test_assignment_agrees_with_its_compact_program(seed, tmp_path, capsys, monkeypatch):
    random, agents, jobs = np.random.default_rng(seed), 3, 18
    uses = random.integers(1, 40, (agents, jobs))
    costs, capacities = 50 - uses + random.integers(-5, 5, uses.shape), uses.sum(axis=1) // 4
    (file := tmp_path / "jobs.txt").write_text(
        " ".join(map(str, [agents, jobs, *costs.flat, *uses.flat, *capacities]))
    )
    loads = np.kron(np.eye(agents), np.ones(jobs)) * uses.ravel()
    best = least(costs.ravel(), (np.tile(np.eye(jobs), agents), 1, 1), (loads, 0, capacities))
    lines = printed(assignment, capsys, monkeypatch, file)
    assert lines[-1] == f"optimal {round(best)}"
    given = [
        (int(line.split(":")[0].split()[1]), int(job))
        for line in lines[:-1]
        for job in line.split(":")[1].split()
    ]
    assert sorted(job for _, job in given) == list(range(jobs))
    assert sum(costs[pair] for pair in given) == round(best)


@pytest.mark.parametrize("longest", [5, 16, 22])
def test_team_orienteering_agrees_with_all_routes(longest, tmp_path, capsys, monkeypatch):
    random = np.random.default_rng(1)
    places = np.vstack([(0, 0, 0), random.integers(1, 10, (7, 3)), (9, 9, 0)])
    (file := tmp_path / "team.txt").write_text(
        f"7 2 {longest}\n" + "\n".join(f"{x} {y} {gain}" for x, y, gain in places)
    )
    distance = np.linalg.norm(places[:, None, :2] - places[:, :2], axis=2)
    routes = (route for size in range(8) for route in permutations(range(1, 8), size))
    sets = {
        frozenset(route)
        for route in routes
        if sum(map(distance.__getitem__, pairwise((0, *route, 8)))) <= longest
    }
    best = max(
        (places[list(one | other), 2].sum() for one in sets for other in sets if not one & other), default=0
    )
    assert printed(team_orienteering, capsys, monkeypatch, file)[-1] == f"optimal {best}"


@pytest.mark.parametrize(
    ("example", "file", "best"),
    [*slow((assignment, "assignment/c05100", 1931)), (team_orienteering, "team_orienteering/p4.2.c", 452)],
)
def test_a_published_optimum_is_proved(example, file, best, shared, capsys, monkeypatch):
    assert printed(example, capsys, monkeypatch, shared / "data" / f"{file}.txt")[-1] == f"optimal {best}"


@pytest.mark.parametrize("example", [assignment, team_orienteering])
@pytest.mark.parametrize("text", ["", "2 3 4", "1 x", "0 0", "1.5 2 1 1 1 1 1 1 1 1"])
def test_a_bad_file_is_named(example, text, tmp_path, capsys, monkeypatch):
    (file := tmp_path / "bad.txt").write_text(text)
    with pytest.raises(SystemExit, match=r"bad\.txt: \w"):
        printed(example, capsys, monkeypatch, file)


def test_cutting_stock_agrees_with_all_patterns(capsys, monkeypatch):
    widths, demands = np.array(list(cutting_stock.ORDERS.items())).T
    patterns = np.array([each for each in product(range(8), repeat=4) if widths @ each <= cutting_stock.ROLL])
    best = least(np.ones(len(patterns)), (patterns.T, demands, np.inf))
    assert printed(cutting_stock, capsys, monkeypatch)[-1] == f"optimal {round(best)}"


def electric_routes(instance, route=(0,), time=0.0, used=0.0):
    distance, demand, opens, closes, is_station = instance
    for place in range(len(demand)):
        arrival, spent = (
            max(time + distance[route[-1], place], opens[place]),
            used + distance[route[-1], place],
        )
        fits = arrival <= closes[place] and spent <= electric_vrptw.RANGE
        if not fits or place == route[-1] or demand[[*route, place]].sum() > electric_vrptw.CAPACITY:
            continue
        if place == 0:
            yield (*route, 0)
        elif not is_station[place]:
            if place not in route:
                yield from electric_routes(instance, (*route, place), arrival + electric_vrptw.SERVICE, spent)
        else:
            yield from electric_routes(instance, (*route, place), arrival + electric_vrptw.CHARGING * spent)


def test_electric_routes_agree_with_all_routes():
    visited = set()
    for seed in range(6):
        instance = electric_vrptw.random_instance(6, 1, seed)
        costs = {route: instance[0][route[:-1], route[1:]].sum() for route in electric_routes(instance)}
        best = least(
            list(costs.values()), ([[stop in route for route in costs] for stop in range(1, 7)], 1, 1)
        )
        solution = bpc.solve(electric_vrptw.model_of(*instance))
        assert (solution.status, solution.objective) == (
            ("optimal", pytest.approx(best)) if best else ("infeasible", None)
        )
        visited.update(*(path.vertices for path in solution.paths))
    assert 7 in visited, "the battery should bind"


def test_the_electric_example_runs(capsys, monkeypatch):
    *routes, last = printed(electric_vrptw, capsys, monkeypatch)
    assert last.startswith("optimal ") and set(map(int, " ".join(routes).split())) > set(range(26))
