import math
import pickle
from dataclasses import replace

import numpy as np
import pytest

from bpc import Depot, InputError, Matrix, RoutingProblem, Stop, Vehicle

FLEET = [Vehicle("van")]


@pytest.mark.parametrize(
    ("rounding", "x", "expected"),
    [
        ("none", 2.56, 2.46),
        ("nearest", 2.6, 3),
        ("nearest", 2.59, 2),
        ("truncate1", 2.59, 2.4),
        ("truncate1", 0.3, 0.2),
    ],
)
def test_rounding_and_speed(rounding, x, expected):
    problem = RoutingProblem([Depot("D", 0.1, 0)], [Stop("A", x, 0)], FLEET, rounding=rounding, speed=2)
    assert problem.distance == pytest.approx(np.array([[0, expected], [expected, 0]]))
    assert problem.time[0, 1] == pytest.approx(expected / 2)


def test_a_matrix_is_matched_by_id_and_may_hold_more_places():
    table = np.arange(9).reshape(3, 3)
    problem = RoutingProblem(
        [Depot("D")], [Stop("A")], FLEET, matrix=Matrix(["A", "X", "D"], table, 10 * table)
    )
    table[:] = 0
    assert problem.distance.tolist() == [[0, 6], [2, 0]]
    assert problem.time.tolist() == [[0, 60], [20, 0]]
    assert pickle.loads(pickle.dumps(problem)) == problem
    assert replace(problem, matrix=Matrix(["A", "X", "D"], problem.matrix.distance)) != problem


def test_numpy_numbers_and_mappings_are_accepted():
    problem = RoutingProblem([Depot("D", np.int32(0), 0)], [{"id": "A", "x": np.float32(1), "y": 0}], FLEET)
    assert problem.stops == (Stop("A", 1, 0),)


@pytest.mark.parametrize(
    ("stop", "expected"),
    [
        (Stop("A", 1, 1, delivery=-1), r"stops\[0\].delivery: must be at least 0, not -1 \(id 'A'\)"),
        (Stop("A", 1, 1, service=math.inf), "service: must be at most"),
        (Stop("A", math.nan, 1), "x: must be a finite number"),
        (Stop("A", 1, 1, open=5, close=4), "closes at 4, before it opens at 5"),
        (Stop("A", 1), "only one of x and y"),
        (Stop("A"), "needs x and y"),
        (Stop("D", 1, 1), r"already used by depots\[0\]"),
        (Stop(7, 1, 1), "must be text"),
    ],
)
def test_bad_stops_are_refused(stop, expected):
    with pytest.raises(InputError, match=expected):
        RoutingProblem([Depot("D", 0, 0)], [stop], FLEET)


def test_from_arrays():
    problem = RoutingProblem.from_arrays(
        FLEET,
        coordinates=[[0, 0], [9, 9], [3, 4]],
        depot_count=2,
        delivery=np.array([0, 0, 5]),
        close=[90, 80, math.inf],
        service=2,
        name="three",
    )
    depots = [Depot("0", 0, 0, close=90), Depot("1", 9, 9, close=80)]
    assert problem == RoutingProblem(depots, [Stop("2", 3, 4, delivery=5, service=2)], FLEET, name="three")


@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        ({"distance": None}, "coordinates or a distance table"),
        ({"distance": [[0, 1], [1]]}, "regular array"),
        ({"distance": np.array([[0, 1], [np.nan, 0]])}, r"distance\[1\]\[0\]"),
        ({"coordinates": [1, 2]}, "a row of x and y"),
        ({"delivery": [1]}, "one entry for each of the 2 places"),
        ({"delivery": [1, 1]}, "must be 0 at the depots"),
        ({"depot_count": 3}, "at most 2"),
        ({"ids": ["a"]}, "1 entries for 2 places"),
    ],
)
def test_bad_arrays_are_refused(arguments, expected):
    with pytest.raises(InputError, match=expected):
        RoutingProblem.from_arrays(FLEET, **{"distance": [[0, 1], [1, 0]], **arguments})
