from pathlib import Path

import pytest

from bench import waits
from bench.cases import Ours
from bench.cli import main
from bench.measuring import measure
from bench.peers.release import Release
from bench.suites import Selection, cases_of

ROOT = Path(__file__).parents[2]


@pytest.mark.slow
@pytest.mark.parametrize(("known", "status"), [(7, 0), (8, 1)])
def test_a_profit_is_judged_against_the_known_one(known, status, tmp_path):
    (folder := tmp_path / "data" / "team_orienteering").mkdir(parents=True)
    (folder / "line.txt").write_text("2 1 5  0 0 0  1 0 7  0 9 4  2 0 0")
    (tmp_path / "reference").mkdir()
    (tmp_path / "reference" / "team_orienteering.csv").write_text(f"instance,optimum\nline,{known}\n")
    assert main(["team_orienteering", "--data", str(tmp_path), "--out", str(tmp_path / "out")]) == status


@pytest.mark.slow
def test_a_checkout_measures_itself_as_a_peer():
    case = cases_of("omnichannel", None, Selection(stops=(25,)))[0]
    theirs, ours = Release(str(ROOT), 1).run(case, 60), measure(case, Ours(), 60)
    assert (theirs["status"], theirs["cost"]) == ("optimal", ours["cost"])


def test_waits_are_taken_in_turn_and_a_failure_is_reported(monkeypatch):
    steps = [waits.Step("idle", ("-c", "import rules"), "x = 1"), waits.Step("broken", ("-c", "1 / 0"))]
    monkeypatch.setattr(waits, "steps", lambda _: steps)
    idle, broken = waits.rows(ROOT)
    assert idle["times_shorter"] == idle["release_seconds"] / idle["seconds"]
    assert "ZeroDivisionError" in broken["fault"]


def test_the_hard_set_is_what_its_table_names_of_the_classic_sets(tmp_path):
    for name in ("data/cvrp/a.vrp", "data/cvrp/b.vrp", "reference/vrpsolver.csv"):
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text("folder,instance,optimum\ncvrp,b,7\npdptw,c,9\n")
    assert [(case.name, case.reference.value) for case in cases_of("hard", tmp_path, Selection())] == [
        ("b", 7)
    ]
