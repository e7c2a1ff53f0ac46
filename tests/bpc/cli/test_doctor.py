import sys

import pytest

from bpc.cli.main import main
from gpu_pricing.cuda.backend import CudaBackend
from tests.gpu_pricing.cuda import stand_in


def doctor(capsys):
    status = main(["doctor"])
    lines = (line.partition(":") for line in capsys.readouterr().out.splitlines())
    return status, {subject: text.strip() for subject, _, text in lines}


def test_no_gpu_is_no_failure(capsys, monkeypatch):
    monkeypatch.setitem(sys.modules, "cupy", None)
    status, report = doctor(capsys)
    assert (status, report["CPU against brute force"], report["GPU against CPU"]) == (0, "passed", "skipped")
    assert "pip install" in report["cuda back end"] and report["Gurobi licence"]
    assert report["Compiler"] == "gpu-pricing's own" and "llvmlite 0." in report["Packages"]


@pytest.mark.slow
def test_a_gpu_is_named_and_tested(capsys, monkeypatch):
    stand_in.install(monkeypatch)
    status, report = doctor(capsys)
    assert (status, report["GPU against CPU"]) == (0, "passed")
    assert report["cuda back end"] == "Stand-in, compute capability 8.9, 16.0 GB"


@pytest.mark.slow
def test_a_gpu_that_gives_wrong_answers_fails(capsys, monkeypatch):
    def join(*arguments):
        joined = honest(*arguments)
        return joined._replace(reduced_costs=joined.reduced_costs - 0.01)

    honest = CudaBackend.join
    stand_in.install(monkeypatch)
    monkeypatch.setattr(CudaBackend, "join", join)
    status, report = doctor(capsys)
    assert status == 1 and report["GPU against CPU"].startswith("FAILED")
