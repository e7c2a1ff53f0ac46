import ctypes
import io
import json
import logging
import os
import subprocess
import sys
from pathlib import Path

import pytest

import bpc
from bpc import Plan, Progress
from bpc.cli.main import main
from gpu_pricing.errors import BackendError
from master.lp import SolverError
from tests.effort import slow
from tests.plans import brute_force_plan

ROOT = Path(__file__).resolve().parents[3]
ODD_ID = "[red]:smile:\x1b[2J"
INSTANCE = {
    "format": 1,
    "problem": "routing",
    "depots": [{"id": "D", "x": 0, "y": 0}],
    "stops": [
        {"id": "A", "x": 3, "y": 4, "delivery": 2, "service": 1},
        {"id": ODD_ID, "x": 6, "y": 8, "open": 50},
    ],
    "vehicles": [{"id": "van", "capacity": 5}],
}


@pytest.fixture(autouse=True)
def solves(tmp_path, monkeypatch):
    """Works beside in.json, with a noisy brute force in the solver's place. Lists the calls that it got."""
    calls = []

    def solve(problem, *, progress, **settings):
        calls.append(settings)
        print("a banner from Python")
        ctypes.CDLL(None).printf(b"a banner from C\n")
        logging.getLogger("master.lp").info("using the [bold]test solver")
        if progress:
            progress(Progress(0.1, 18.0, 20.0, 3, 2, "pricing"))
        return brute_force_plan(problem)

    monkeypatch.chdir(tmp_path)
    monkeypatch.setitem(vars(bpc), "solve", solve)
    Path("in.json").write_text(json.dumps(INSTANCE))
    return calls


def run_process(code, **streams):
    environment = {**os.environ, "PYTHONPATH": str(ROOT)}
    return subprocess.run([sys.executable, "-c", code], env=environment, text=True, **streams)


def test_solve_prints_routes_and_keeps_ids_as_text(capfd):
    assert main(["solve", "in.json"]) == 0
    out, err = capfd.readouterr()
    rows = [line.split() for line in out.splitlines()]
    assert ["place", "arrive", "start", "leave", "load", "distance"] in rows
    assert ["A", "44", "44", "45", "0", "5"] in rows
    assert ["Cost", "20"] in rows
    assert "rounding: none" in out
    assert "[red]:smile:\\x1b[2J" in out
    assert "\x1b" not in out + err
    assert "bound 18  best 20  gap 10.00%  nodes 3 (2 open)" in err
    assert "using the [bold]test solver" in err


def test_a_terminal_gets_a_live_line(monkeypatch):
    class Terminal(io.StringIO):
        def isatty(self):
            return True

    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(sys, "stderr", Terminal())
    assert main(["solve", "in.json"]) == 0
    assert "\x1b[2K" in sys.stderr.getvalue()
    assert "gap 10.00%" in sys.stderr.getvalue()
    assert "using the [bold]test solver" in sys.stderr.getvalue()


def test_json_is_all_that_standard_output_holds(capfd):
    assert (
        main(["solve", "in.json", "--json", "--quiet", "--rounding", "nearest", "--output", "plan.json"]) == 0
    )
    ctypes.CDLL(None).fflush(None)
    out, err = capfd.readouterr()
    assert json.loads(out) == json.loads(Path("plan.json").read_text())
    assert json.loads(out)["rounding"] == "nearest"
    assert sorted(err.splitlines()) == ["a banner from C", "a banner from Python"]


def test_flags_reach_the_solver(solves):
    main(["solve", "in.json", "--output", "plan.json"])
    flags = (
        "--time-limit 2.5 --gap 0.01 --cutoff -30 --preset paper --without a,b --without c --seed 7 "
        "--backend cpu --device 1 --lp highs --threads 2 --memory-limit 0.5 --start plan.json"
    )
    assert main(["solve", "in.json", *flags.split()]) == 0
    assert solves[0] == {"start": None, "client": None}
    assert solves[1].pop("start").cost == 20
    assert solves[1] == {
        "time_limit": 2.5,
        "gap": 0.01,
        "cutoff": -30,
        "preset": "paper",
        "without": ["a", "b", "c"],
        "seed": 7,
        "backend": "cpu",
        "device": 1,
        "lp": "highs",
        "threads": 2,
        "memory_limit": 0.5,
        "client": None,
    }


@pytest.mark.parametrize(("status", "expected"), [("infeasible", 1), ("unknown", 1), ("feasible", 0)])
def test_exit_status_follows_the_plan(status, expected, monkeypatch, capfd):
    plan = Plan(status, None, None, message="the reason", unservable=("A",))
    monkeypatch.setitem(vars(bpc), "solve", lambda *_, **__: plan)
    assert main(["solve", "in.json"]) == expected
    out = capfd.readouterr().out
    assert all(text in out for text in (status, "the reason", "Unservable   A"))


@pytest.mark.parametrize(
    ("error", "status"),
    [(BackendError("no GPU"), 2), (SolverError("no licence"), 2), (KeyboardInterrupt(), 130)],
)
def test_a_solve_that_cannot_run_ends_with_one_line(error, status, monkeypatch, capfd):
    def solve(*_, **__):
        raise error

    monkeypatch.setitem(vars(bpc), "solve", solve)
    assert main(["solve", "in.json", "--quiet"]) == status
    (line,) = capfd.readouterr().err.splitlines()
    assert str(error) in line


@pytest.mark.parametrize(
    ("command", "expected"),
    [
        ("", "required: COMMAND"),
        ("solve absent.json", "absent.json: cannot be read"),
        ("solve in.json --output absent/plan.json", "its folder does not exist"),
        ("solve in.json --plot absent/plan.png", "its folder does not exist"),
        ("solve in.json --output plan.ods", "not .ods"),
        ("solve in.json --plot plan.doc", "a picture's name"),
        ("solve in.json --output ./in.json", "would be overwritten"),
        ("solve in.json --time-limit nan", "must be a number"),
        ("solve in.json --threads 0", "at least 1"),
        ("solve in.json --time 3", "unrecognized"),
        ("solve in.json --start in.json", "this is an instance"),
        ("generate routing --stops 0", "stops: must be at least 1"),
    ],
)
def test_bad_input_is_reported_before_solving(command, expected, solves, capfd):
    assert main(command.split()) == 2
    out, err = capfd.readouterr()
    assert expected in err
    assert (out, solves) == ("", [])


def test_check_passes_a_good_plan_and_lists_the_faults_of_a_bad_one(capfd):
    main(["solve", "in.json", "--customers", "1", "--output", "plan.json"])
    capfd.readouterr()
    assert main(["check", "in.json", "plan.json", "--customers", "1"]) == 0
    assert "Passed" in capfd.readouterr().out
    assert main(["check", "in.json", "plan.json"]) == 1
    assert "is not visited" in capfd.readouterr().out
    assert main(["check", "in.json", "plan.json", "--json"]) == 1
    verdict = json.loads(capfd.readouterr().out)
    assert (verdict["passed"], len(verdict["faults"])) == (False, 1)


def test_a_table_takes_its_fleet_from_flags_in_solve_and_check():
    Path("stops.csv").write_text("id,x,y,delivery,note\nD,0,0,,\nA,3,4,2,\nB,6,8,2,gate\n")
    flags = ["--depots", "D", "--ignore", "note", "--fixed-cost", "7", "--max-duration", "90"]
    assert main(["solve", "stops.csv", *flags, "--capacity", "3", "--output", "plan.json"]) == 0
    assert bpc.read_plan("plan.json").cost == 44
    assert main(["check", "stops.csv", "plan.json", *flags, "--capacity", "3"]) == 0
    assert main(["check", "stops.csv", "plan.json", *flags, "--vehicle-count", "1"]) == 1


@pytest.mark.parametrize("output", ["plan.sol", *slow("plan.csv", "plan.json")])
def test_an_infeasible_instance_exits_with_1_whatever_is_to_be_written(output):
    Path("in.json").write_text(json.dumps({**INSTANCE, "vehicles": [{"id": "van", "capacity": 1}]}))
    assert main(["solve", "in.json", "--output", output, "--plot", "plan.svg"]) == 1
    assert Path(output).exists() == (output != "plan.sol")


def test_the_plan_is_printed_even_if_it_cannot_be_saved(monkeypatch, capfd):
    def full_disk(*_):
        raise OSError("No space left on device")

    monkeypatch.setattr(Plan, "plot", full_disk)
    assert main(["solve", "in.json", "--json", "--plot", "plan.png"]) == 2
    out, err = capfd.readouterr()
    assert json.loads(out)["cost"] == 20
    assert "No space" in err


def test_solve_draws_the_plan():
    assert main(["solve", "in.json", "--plot", "plan.png"]) == 0
    assert Path("plan.png").read_bytes().startswith(b"\x89PNG")


def test_the_example_is_what_the_generator_makes():
    assert main(["generate", "routing", "--output", "made.json"]) == 0
    assert Path("made.json").read_text() == (ROOT / "examples" / "omnichannel.json").read_text()


def test_generate_on_a_solomon_file(shared, capfd):
    source = next((shared / "data" / "solomon").glob("R105*"))
    assert main(["generate", "routing", "--solomon", str(source), "--stops", "50", "--ends", "start"]) == 0
    made = json.loads(capfd.readouterr().out)
    assert (made["name"], len(made["depots"])) == ("R105_d5_c50", 5)
    assert [(stop["x"], stop["y"]) for stop in made["stops"]] == [
        (stop.x, stop.y) for stop in bpc.read(source).stops[:50]
    ]


def test_a_closed_pipe_ends_quietly():
    reader, writer = os.pipe()
    os.close(reader)
    code = "from bpc.cli.main import main; raise SystemExit(main(['generate', 'routing']))"
    result = run_process(code, stdout=writer, stderr=subprocess.PIPE)
    os.close(writer)
    assert (result.returncode, result.stderr) == (141, "")


def test_check_loads_no_slow_library():
    main(["solve", "in.json", "--output", "plan.json"])
    code = "import sys, bpc.cli.main as m; m.main(['check', 'in.json', 'plan.json']); print(*sys.modules)"
    words = set(run_process(code, capture_output=True, check=True).stdout.split())
    assert "Passed:" in words
    assert not words & {"numba", "scipy", "matplotlib", "rich", "highspy", "gurobipy", "openpyxl"}
