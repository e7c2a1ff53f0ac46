"""The report for the first person with a GPU, rehearsed on the stand-in."""

import json
import sys
from pathlib import Path

import pytest

from bench import gpu_report
from bench.cli import main


@pytest.mark.slow
def test_the_report_has_the_versions_the_tests_and_the_table(driver, monkeypatch, tmp_path):
    monkeypatch.setenv("GPU_STAND_IN", "1")
    monkeypatch.setattr("gpu_pricing.engine.calibration.rates", lambda *_: 1 / 0)
    assert main(["gpu-report", "--out", str(tmp_path), "--rows", "4", "--tests", "nothing_to_label"]) == 1
    text = (tmp_path / "gpu-report.md").read_text()
    assert text.startswith("# GPU report: 1 failed") and "ZeroDivisionError" in text
    assert all(
        part in text for part in ("Stand-in", "2 passed", "- numba-cuda: ", "| 25 customers", "speed-up")
    )


def test_optima_that_differ_are_a_failure():
    assert "differ" in gpu_report._compare(lambda backend: (1.0, 5.0 + (backend == "cuda")))["fault"]
    assert not gpu_report._compare(lambda backend: (1.0, None if backend == "cuda" else 5.0))["fault"]


def test_without_a_gpu_the_report_says_what_to_install(tmp_path):
    assert main(["gpu-report", "--out", str(tmp_path)]) == 1
    assert "pip install" in (tmp_path / "gpu-report.md").read_text()


@pytest.mark.slow
def test_the_notebook_finds_the_project_and_runs_the_report(monkeypatch, tmp_path):
    notebook = Path(__file__).parents[3] / "examples" / "gpu_report.ipynb"
    cells = [cell for cell in json.loads(notebook.read_text())["cells"] if cell["cell_type"] == "code"]
    settings, finding, _, reporting = (compile("".join(cell["source"]), "cell", "exec") for cell in cells)
    monkeypatch.chdir(tmp_path)
    exec(settings, scope := {})
    scope |= {"SOURCE": str(notebook.parents[1]), "python": sys.executable, "OPTIONS": ["--rows", "1"]}
    exec(finding, scope)
    exec(reporting, scope)
    assert "| device |" in (tmp_path / "gpu-report.md").read_text()
