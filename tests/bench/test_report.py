import pytest

from bench import calibration, plots, report, tables
from bench.calibration import Timing


def run(solver, instance, seconds, proved=True, fault="", **rest):
    names = {"group": "all", "solver": solver, "instance": instance, "reference": None, "time_limit": 20}
    return names | {"seconds": seconds, "counted_seconds": seconds, "proved": proved, "fault": fault} | rest


def test_capped_and_wrong_runs_count_as_the_cap():
    ours = [run("ours", "a", 1), run("ours", "b", 5), run("ours", "c", 1, fault="wrong")]
    theirs = [run("peer", "a", 4), run("peer", "b", 3, proved=False), run("peer", "c", 10)]
    groups = report.grouped(ours + theirs)
    (line,) = report.speed_ups(groups)
    assert line["speed-up"] == pytest.approx(2) and (line["worst"], line["worst_on"]) == (0.5, "c")
    assert [line["proved"] for line in report.summary(groups)] == ["2 of 3", "2 of 3"]


def test_time_is_split_over_all_runs():
    rows = [run("ours", "a", 1, lp_seconds=1.0), run("ours", "b", 3, lp_seconds=2.0, other_seconds=1.0)]
    (line,) = report.time_split(report.grouped(rows))
    assert line == {"group": "all", "solver": "ours", "lp_%": 75, "other_%": 25}


def test_a_profile_leaves_out_what_was_not_proved():
    times = {"ours": {"a": 1.0, "b": 6.0, "c": None}, "peer": {"a": None, "b": 2.0, "c": None}}
    assert plots.ratios_to_fastest(times) == {"ours": [1, 3], "peer": [1]}


def test_markdown_keeps_a_cell_in_its_column():
    assert tables.markdown([{"name": "a|b\nc", "empty": None}]) == "| name |\n| --- |\n| a\\|b c |"


def test_the_threshold_falls_where_the_gpu_begins_to_win():
    small = [Timing(100, 200, 0.001, 0.05), Timing(5_000, 9_000, 0.02, 0.06)]
    assert calibration.best_threshold([*small, Timing(10**6, 10**6, 5, 0.5)]) == 5_000
    assert calibration.best_threshold(small) is None


def test_calibration_pairs_the_runs_of_each_finished_call():
    counts = {"suite": "pricing", "largest_pass": 7, "labels": 9}
    rows = [run("cpu", "a", 2, **counts), run("gpu", "a", 1, **counts)]
    rows += [run(solver, "b", 20, proved=False, **counts) for solver in ("cpu", "gpu")]
    assert calibration.timings(rows, "cpu", "gpu") == [Timing(7, 9, 2, 1)]
