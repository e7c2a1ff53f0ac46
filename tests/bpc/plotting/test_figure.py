from dataclasses import replace

import pytest

from bpc import Depot, InputError, Matrix, Plan, Progress, RoutingProblem, Stop, Vehicle
from bpc.problems.routing.data import Tour
from bpc.problems.routing.schedule import describe

NOT_MATHEMATICS = r"$\nonsense{$"
STOPS = [Stop(NOT_MATHEMATICS, 3, 4, delivery=5), Stop("b", 6, 0, returns=2)]
PROBLEM = RoutingProblem([Depot("W", 0, 0)], STOPS, [Vehicle(NOT_MATHEMATICS, 10)], name=NOT_MATHEMATICS)
HISTORY = (Progress(0.1, None, 20, 0, 1, ""), Progress(0.5, 15, 16, 1, 0, ""))
PLAN = Plan(
    "optimal", 16, 16, (describe(PROBLEM, Tour(0, (0, 1, 2, 0))),), 1.0, history=HISTORY, problem=PROBLEM
)


def titles(figure):
    return [axes.get_title(loc="left") for axes in figure.axes]


def test_the_panels_show_the_plan(tmp_path):
    figure = PLAN.plot(tmp_path / "plan.png")
    routes, loads, bounds = figure.axes
    assert routes.lines[0].get_xydata().tolist() == [[0, 0], [3, 4], [6, 0], [0, 0]]
    heights, _, floor = loads.patches[0].get_data()
    assert (heights - floor) / (heights[0] - floor) == pytest.approx([1, 0, 2 / 5])
    assert [list(line.get_ydata()) for line in bounds.lines] == [[20, 16, 16], [15, 16]]
    assert (tmp_path / "plan.png").read_bytes().startswith(b"\x89PNG")
    assert figure.canvas.manager is None  # pyplot does not know of it


def test_without_coordinates_routes_are_sequences(tmp_path):
    matrix = Matrix([place.id for place in PROBLEM.places], PROBLEM.distance)
    problem = replace(PROBLEM, depots=[Depot("W")], matrix=matrix)
    figure = replace(PLAN, problem=problem, history=()).plot(tmp_path / "plan.svg")
    assert titles(figure) == ["Routes, in order of visit", "Load along each route, and its peak"]
    assert b"<svg" in (tmp_path / "plan.svg").read_bytes()


def test_plans_without_routes(tmp_path):
    figure = Plan("infeasible", None, None, unservable=("b",), problem=PROBLEM).plot(tmp_path / "plan.png")
    marked = {dots.get_label(): dots.get_offsets().tolist() for dots in figure.axes[0].collections}
    assert marked["cannot be served"] == [[6, 0]]
    assert titles(Plan("unknown", None, None).plot(tmp_path / "plan.png")) == []


def test_an_unknown_picture_format_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"not \.doc"):
        PLAN.plot(tmp_path / "plan.doc")
    assert not list(tmp_path.iterdir())
