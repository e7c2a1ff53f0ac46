import itertools
import runpy
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import linprog

from examples import battery, shift_scheduling, vrptw_gurobi
from gpu_pricing.testing import check_resource


@pytest.mark.parametrize(
    ("capacity", "places", "cost"),
    [
        (70, ["mill", "bridge"], 32),
        (40, ["mill", "cheap charger", "bridge"], 40 + 0.2 * 38),
        (36, ["mill", "dear charger", "bridge"], 33 + 0.6 * 30),
    ],
)
def test_the_battery_decides_where_to_charge(capacity, places, cost):
    assert battery.cheapest_trip(capacity) == (["home", *places, "coast"], pytest.approx(cost))


def test_a_small_battery_reaches_no_coast():
    assert battery.cheapest_trip(30) is None


def test_the_battery_passes_its_check():
    assert check_resource(battery.battery_of(60), battery.GRAPH) is None


def all_routes(distance, demand, opens, closes, route=(0,), leaves=0.0):
    for place in set(range(len(demand))) - set(route[1:]):
        starts = max(leaves + distance[route[-1], place], opens[place])
        longer = (*route, place)
        if starts <= closes[place] + 1e-9 and demand[list(longer)].sum() <= vrptw_gurobi.CAPACITY:
            if place:
                yield from all_routes(distance, demand, opens, closes, longer, starts + 10)
            elif len(route) > 1:
                yield longer


@pytest.mark.parametrize("most_columns", [vrptw_gurobi.MOST_COLUMNS, 80])
def test_vrptw_reaches_the_bound_of_all_routes(most_columns, monkeypatch):
    monkeypatch.setattr(vrptw_gurobi, "MOST_COLUMNS", most_columns)
    instance = vrptw_gurobi.random_instance(18)
    costs = {route: instance[0][route[:-1], route[1:]].sum() for route in all_routes(*instance)}
    visits = [[customer in route for route in costs] for customer in range(1, 19)]
    bound, cost, routes = vrptw_gurobi.solve(*instance)
    assert bound == pytest.approx(linprog(list(costs.values()), A_eq=visits, b_eq=np.ones(18)).fun)
    assert sorted(customer for route in routes for customer in route[1:-1]) == list(range(1, 19))
    assert cost == pytest.approx(sum(costs[route] for route in routes))


def test_vrptw_is_short():
    assert len(Path(vrptw_gurobi.__file__).read_text().splitlines()) < 80


@pytest.mark.slow
def test_rosters_reach_the_bound_of_all_weeks():
    example, costs = shift_scheduling, {}
    for week in itertools.product([None, *example.HOURS], repeat=7):
        roster = tuple((day, kind) for day, kind in enumerate(week) if kind)
        times = np.array([np.add(example.HOURS[kind], 24 * day) for day, kind in roster]).reshape(-1, 2)
        hours, rested = np.diff(times).sum(), (times[1:, 0] - times[:-1, 1] >= example.LEAST_REST).all()
        if rested and hours <= example.MOST_HOURS and week.count("night") <= example.MOST_NIGHTS:
            costs[roster] = example.HIRING_COST + example.HOURLY_WAGE * hours
    shifts = list(itertools.product(range(7), example.HOURS))
    needed = np.array([example.NEEDED[kind] for _, kind in shifts])
    covers = np.array([[shift in roster for roster in costs] for shift in shifts], dtype=float)
    bound, cost, staff = example.solve()
    assert bound == pytest.approx(linprog(list(costs.values()), A_ub=-covers, b_ub=-needed).fun)
    assert cost == pytest.approx(sum(costs[roster] for roster in staff))
    assert all(sum(shift in roster for roster in staff) >= example.NEEDED[shift[1]] for shift in shifts)


@pytest.mark.parametrize("example", [shift_scheduling, vrptw_gurobi])
def test_an_example_runs_as_a_script(example, capsys):
    runpy.run_path(example.__file__, run_name="__main__")
    bound, cost, _ = example.solve(*([] if example is shift_scheduling else example.random_instance()))
    assert f"bound {bound:.2f}, plan {cost:.2f}\n" in capsys.readouterr().out
