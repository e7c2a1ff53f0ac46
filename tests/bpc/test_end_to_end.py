"""The command line on the real solver."""

import json
from pathlib import Path

from bpc.cli.main import main

EXAMPLES = Path(__file__).parents[2] / "examples"


def test_the_demo_is_proved_and_its_plan_passes_the_check(tmp_path, capfd):
    instance, plan = str(EXAMPLES / "omnichannel.json"), str(tmp_path / "plan.json")
    assert main(["solve", instance, "--json", "--lp", "gurobi", "--output", plan]) == 0
    assert json.loads(capfd.readouterr().out)["status"] == "optimal"
    assert main(["check", instance, plan]) == 0


def test_clock_times_come_back_as_clock_times(tmp_path, capsys):
    table = tmp_path / "day.csv"
    table.write_text("id,type,x,y,open,close,delivery\nW,depot,0,0,08:00,18:00,\nA,stop,10,0,09:30,10:00,1\n")
    assert main(["solve", str(table), "--capacity", "5", "--speed", "60"]) == 0
    rows = [line.split() for line in capsys.readouterr().out.splitlines()]
    assert ["A", "09:30", "09:30", "09:30", "0", "10"] in rows
