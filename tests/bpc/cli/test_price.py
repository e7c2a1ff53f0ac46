import json
import os
import subprocess
import sys

import pytest

from bpc.cli.main import main

# Going between the two customers earns 9 each way, and the capacity allows three visits.
FILE = """NAME : tiny
TYPE : SPPCC
DIMENSION : 3
CAPACITY : {capacity}
EDGE_WEIGHT_TYPE : EXPLICIT
EDGE_WEIGHT_FORMAT : FULL_MATRIX
EDGE_WEIGHT_SECTION
0 4 7
5 0 1
7 1 0
NODE_WEIGHT_SECTION
2 -10 -10
DEMAND_SECTION
1 0
2 {demand}
3 {demand}
DEPOT_SECTION
1
-1
EOF
"""


@pytest.fixture
def write(tmp_path):
    def write(capacity=3, demand=1):
        (tmp_path / "tiny.sppcc").write_text(FILE.format(capacity=capacity, demand=demand))
        return str(tmp_path / "tiny.sppcc")

    return write


@pytest.mark.parametrize(
    ("capacity", "flags", "expected"),
    [
        (3, [], (0, "optimal", -6, [1, 2, 3, 1])),
        (3, ["--ng", "2"], (0, "optimal", -6, [1, 2, 3, 1])),
        (3, ["--ng", "1", "--threads", "1"], (0, "optimal", -17, [1, 2, 3, 2, 1])),
        (1, ["--backend", "cpu"], (0, "optimal", 1, [1, 2, 1])),
        (0.5, [], (1, "infeasible", None, [])),
    ],
)
def test_json_holds_the_best_tour(write, capsys, capacity, flags, expected):
    status = main(["price", write(capacity), "--json", *flags])
    answer = json.loads(capsys.readouterr().out)
    assert (status, answer["status"], answer["cost"], answer["path"]) == expected
    assert answer["seconds"] >= 0


def test_text_says_what_was_solved(write, capsys):
    assert main(["price", write()]) == 0
    lines = capsys.readouterr().out.splitlines()
    assert lines[:4] == [
        "tiny: elementary tours, rounding none",
        "Status: optimal",
        "Cost: -6",
        "Path: 1 2 3 1",
    ]


def test_a_time_limit_proves_nothing(shared, capsys):
    main(["price", str(shared / "data/pricing/spprclib/M-n200-k17-12.sppcc"), "--time-limit", "0", "--json"])
    assert json.loads(capsys.readouterr().out)["status"] in ("feasible", "unknown")


def test_an_endless_cycle_is_bad_input(write, capsys):
    assert main(["price", write(demand=0), "--ng", "1"]) == 2
    assert "raise --ng" in capsys.readouterr().err


def test_cuda_without_its_packages_is_one_line(write, capsys, monkeypatch):
    monkeypatch.setitem(sys.modules, "cupy", None)
    assert main(["price", write(), "--backend", "cuda", "--json"]) == 2
    out, err = capsys.readouterr()
    assert out == "" and err.count("\n") == 1 and "pip install" in err


@pytest.mark.slow
def test_cuda_runs_on_the_simulator(write):
    script = "import sys; from bpc.cli.main import main; sys.exit(main())"
    command = [sys.executable, "-c", script, "price", write(), "--backend", "cuda", "--json"]
    answer = json.loads(subprocess.check_output(command, env=os.environ | {"NUMBA_ENABLE_CUDASIM": "1"}))
    assert (answer["cost"], answer["path"], answer["backend"]) == (-6, [1, 2, 3, 1], "cuda")
