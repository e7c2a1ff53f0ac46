import csv
import json
import os
import sys
import time

import pytest

from bench import machine
from bench.cli import main
from bench.store import Store
from bench.suites import Selection, cases_of
from bench.worker import Worker

# Two full vehicles: one drives 20, and the other 10.
CVRP = """NAME : tiny
TYPE : CVRP
DIMENSION : 4
EDGE_WEIGHT_TYPE : EUC_2D
CAPACITY : 10
NODE_COORD_SECTION
1 0 0
2 3 4
3 6 8
4 -3 4
DEMAND_SECTION
1 0
2 5
3 5
4 10
DEPOT_SECTION
1
-1
EOF
"""


def table(path):
    with path.open() as file:
        return list(csv.DictReader(file))


@pytest.mark.slow
def test_a_suite_is_checked_reported_and_resumed(tmp_path, capsys, monkeypatch):
    (tmp_path / "data/cvrp").mkdir(parents=True)
    (tmp_path / "reference").mkdir()
    (tmp_path / "data/cvrp/tiny.vrp").write_text(CVRP)
    reference, out = tmp_path / "reference/cvrp.csv", tmp_path / "out"
    command = ["cvrp", "--data", str(tmp_path), "--out", str(out), "--threads", "1", "--backend", "cpu"]
    reference.write_text("instance,optimum\ntiny,30\n")
    assert main(command) == 0
    assert "| 1 of 1 |" in (out / "cvrp.md").read_text()
    assert (out / "cvrp.png").read_bytes().startswith(b"\x89PNG")
    assert float(table(out / "cvrp.csv")[0]["cost"]) == 30

    monkeypatch.setattr(Worker, "run", lambda *_: {"status": "crashed", "fault": "ran again"})
    reference.write_text("instance,optimum\ntiny,29\n")
    assert main(command) == 1
    assert "wrong optimum: 30, but 29 is known" in capsys.readouterr().out

    reference.write_text("instance,optimum\ntiny,30\n")
    assert main([*command, "--time-limit", "7"]) == main([*command, "--jobs", "2"]) == 1
    assert main(command) == 0
    monkeypatch.setattr(machine, "describe", lambda: {"cpu": "another"})
    assert main(command) == 1
    assert table(out / "cvrp.csv")[0]["fault"] == "ran again"


@pytest.mark.slow
@pytest.mark.skipif(os.name != "posix", reason="the stand-in peer is a script")
def test_a_peer_runs_beside_us_and_its_wrong_answer_is_not_our_failure(tmp_path):
    peer = tmp_path / "peer"
    peer.write_text(f"#!{sys.executable}\nprint('theta,cost,n_paths,ms\\n-1e-06,0,0,250')\n")
    peer.chmod(0o755)
    flags = ["--only", "*n25-s0", "--ng", "8,elementary", "--threads", "1", "--backend", "cpu"]
    assert main(["pricing", *flags, "--peer", f"bgspprc={peer}", "--out", str(tmp_path)]) == 0
    relaxed, theirs, elementary = table(tmp_path / "pricing.csv")
    assert float(relaxed["cost"]) <= float(elementary["cost"]) < 0
    assert theirs["seconds"] == "0.25" and "that cpu-1t found" in theirs["fault"]


def test_a_worker_survives_an_error_a_crash_and_a_hang():
    worker = Worker()
    try:
        assert worker.run(int, ("x",), 60)["fault"].startswith("ValueError")
        assert worker.run(time.sleep, (60,), 0.1)["status"] == "hung"
        assert worker.run(os._exit, (9,), 60) == {
            "status": "crashed",
            "fault": "the process ended with status 9",
        }
    finally:
        worker.close()


def test_the_store_skips_half_a_line_and_retries_failures(tmp_path):
    path = tmp_path / "results.jsonl"
    Store(path).add({"case": 1}, {"status": "optimal"})
    path.write_text(path.read_text() + '{"key": "cut sho')
    store = Store(path)
    store.add({"case": 2}, {"status": "feasible"})
    store.add({"case": 3}, {"status": "hung"})
    found = [Store(path).find({"case": case}) for case in (1, 2, 3)]
    assert found == [{"status": "optimal"}, {"status": "feasible"}, None]
    assert json.loads(path.read_text().splitlines()[-1])["conditions"] == {"case": 3}


def test_small_calls(tmp_path):
    assert main(["small-calls", "--calls", "3", "--backend", "cpu", "--out", str(tmp_path)]) == 0
    assert [row["effort"] for row in table(tmp_path / "small-calls.csv")] == ["exact", "auto"]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["cvrp", "--data", "absent"], "no *.vrp files"),
        (["cvrp", "--only", "nothing"], "no instance of cvrp matches"),
        (["cvrp", "--peer", "cplex=x"], "--peer takes"),
        (["pricing", "--peer", "bgspprc=absent"], "absent: expected bgspprc-solve"),
        (["replay", "absent.npz"], "no such file"),
    ],
)
def test_bad_input_is_explained(words, message, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert main(words) == 2
    assert message in capsys.readouterr().err


@pytest.mark.parametrize(
    "suite", ["pricing", "omnichannel", "solomon", "cvrp", "cordeau", "split_rebalancing"]
)
def test_every_reference_value_finds_its_instance(suite, shared):
    cases = cases_of(suite, shared, Selection(stops=(25, 50, 100)))
    known = [row for row in table(shared / f"reference/{suite}.csv") if row.get("optimum", "best known")]
    assert sum(case.reference is not None for case in cases) == len(known)


# Customers 2 and 3 have no demand, and a lap between them gains 18.
ENDLESS = """NAME : endless
TYPE : SPPCC
DIMENSION : 3
EDGE_WEIGHT_TYPE : EXPLICIT
EDGE_WEIGHT_FORMAT : FULL_MATRIX
EDGE_WEIGHT_SECTION
0 1 1
1 0 1
1 1 0
NODE_WEIGHT_SECTION
0 -10 -10
CAPACITY : 5
DEMAND_SECTION
1 0
2 0
3 0
EOF
"""


@pytest.mark.slow
def test_an_unbounded_relaxation_is_reported_and_is_no_fault(tmp_path):
    (tmp_path / "data/pricing/own").mkdir(parents=True)
    (tmp_path / "data/pricing/own/endless.sppcc").write_text(ENDLESS)
    flags = ["--ng", "1,elementary", "--threads", "1", "--backend", "cpu", "--out", str(tmp_path)]
    assert main(["pricing", "--data", str(tmp_path), *flags]) == 0
    relaxed, elementary = table(tmp_path / "pricing.csv")
    assert (relaxed["status"], float(elementary["cost"])) == ("unbounded", -17)
