"""Nothing compiles that need not, and one command compiles all that may."""

import json
import subprocess
import sys
from pathlib import Path

import pytest

import bpc
from bpc.cli.main import main
from gpu_pricing_jit import workshop

DEMO = Path(__file__).parents[2] / "examples" / "omnichannel.json"


@pytest.mark.parametrize(
    ("stop", "vehicle", "message"),
    [
        ({"delivery": 11}, {}, "b has a load of 11, over the capacity of 10"),
        ({"pickup": 6, "returns": 5}, {}, "b has a load of 11, over the capacity of 10"),
        ({"close": 7}, {}, "b is reached at 8 at the earliest, and closes at 7"),
        ({"open": 95}, {}, "b is done at 95 at the earliest, but must be left by 92"),
        ({}, {"max_distance": 15}, "b needs a route of 16, over the max_distance of 15"),
        ({"service": 3}, {"max_duration": 18}, "b needs a route that takes 19, over the max_duration of 18"),
        ({"delivery": 7}, {"count": 1}, "there is 12 to deliver, but the fleet has room for 10"),
    ],
)
def test_what_the_data_shows_is_said_before_anything_compiles(stop, vehicle, message, monkeypatch):
    for name in ("order", "obtain"):
        monkeypatch.setattr(workshop, name, lambda *_, **__: pytest.fail("code was asked for"))
    stops = [bpc.Stop("a", 1, 0, delivery=5), bpc.Stop("b", 8, 0, **stop)]
    fleet = [bpc.Vehicle("van", capacity=10, **vehicle)]
    plan = bpc.solve(bpc.RoutingProblem([bpc.Depot("home", 0, 0, close=100)], stops, fleet))
    assert plan.status == "infeasible" and message in plan.message
    assert plan.unservable == (() if "fleet" in message else ("b",))


def test_a_stop_that_only_a_short_cut_reaches_is_not_blamed():
    roads = bpc.Matrix(["home", "a", "b"], [[0, 1, 50], [1, 0, 1], [1, 1, 0]])
    stops, fleet = [bpc.Stop("a"), bpc.Stop("b", close=5)], [bpc.Vehicle("van", max_distance=4)]
    assert bpc.solve(bpc.RoutingProblem([bpc.Depot("home")], stops, fleet, matrix=roads)).cost == 3


def test_after_the_compile_command_a_solve_needs_neither_numba_nor_scipy(capsys):
    assert main(["compile"]) == 0
    kept, _, wanted = capsys.readouterr().out.split()[:3]
    assert kept == wanted
    script = (
        "import bpc, json, sys; from gpu_pricing_jit.clock import compilations;"
        f"plan = bpc.solve(bpc.read({str(DEMO)!r}));"
        "print(json.dumps([plan.status, compilations(), 'numba' in sys.modules, 'scipy' in sys.modules]))"
    )
    assert json.loads(subprocess.check_output([sys.executable, "-c", script])) == ["optimal", 0, False, False]
