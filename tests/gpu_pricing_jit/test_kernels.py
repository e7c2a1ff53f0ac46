import pickle
import sys
from math import inf
from typing import Annotated, NamedTuple

import numpy as np
import pytest

from gpu_pricing_jit import kernel
from gpu_pricing_jit.arrays import Floats2
from gpu_pricing_jit.fingerprints import fingerprint
from gpu_pricing_jit.kernels import Kernel
from gpu_pricing_jit.machine import cpu_quota

POINT = np.dtype([("weight", np.float64), ("row", np.int32)], align=True)
call_undeclared = Kernel.call_undeclared


class Inner(NamedTuple):
    points: Annotated[np.ndarray, POINT, 1]
    flipped: bool


class Outer(NamedTuple):
    shift: tuple[int, float]
    inner: Inner
    table: Floats2


@kernel("a test")
def weigh(outer: Outer, column: int) -> tuple[float, int, bool]:
    total = outer.shift[1]
    for point in outer.inner.points:
        total += point.weight * outer.table[point.row + outer.shift[0], column]
    outer.table[0, 0] = max(total, 0, -1)
    return -total if outer.inner.flipped else total, outer.table.size, total > 0


def sample(table):
    return Outer((1, 0.5), Inner(np.array([(2.0, 0), (3.0, 1)], POINT), True), table)


def test_nested_tuples_records_and_results_pass_as_in_python():
    outer = pickle.loads(pickle.dumps(sample(np.arange(6.0).reshape(3, 2))))
    weigh(outer, 1)
    held = [sys.getrefcount(part) for part in (outer, outer.table, NotImplemented)]
    result = weigh(outer, np.int32(1))
    assert result == (-21.5, 6, True) and [*map(type, result)] == [float, int, bool]
    assert outer.table[0, 0] == 21.5
    assert held == [sys.getrefcount(part) for part in (outer, outer.table, NotImplemented)]


@pytest.mark.parametrize(
    "table", [np.arange(6).reshape(3, 2), np.asfortranarray(np.arange(6.0).reshape(3, 2))]
)
def test_arguments_that_belie_the_annotations_are_not_misread(table, monkeypatch):
    monkeypatch.setattr(Kernel, "call_undeclared", call_undeclared)
    assert weigh(sample(table), 1) == (-21.5, 6, True)
    with pytest.raises(TypeError, match="not a list"):
        weigh(sample(table.tolist()), 1)


def test_a_fingerprint_sees_closures_defaults_and_inner_functions():
    def made(cell, default, inner):
        scope = {}
        source = f"def make(cell):\n def f(x={default}):\n  return cell + (lambda: {inner})() + x\n return f"
        exec(source, {"__name__": "sample"}, scope)
        return fingerprint(scope["make"](cell))

    prints = [made(1, 1, 1), made(2, 1, 1), made(1, 2, 1), made(1, 1, 2), made(1.0, 1, 1)]
    assert None not in prints and len(set(prints)) == len(prints) and made(1, 1, 1) == prints[0]
    assert made(object(), 1, 1) is None


@pytest.mark.parametrize(
    ("membership", "files", "cores"),
    [
        ("0::/", {"cpu.max": "250000 100000"}, 2.5),
        ("0::/", {"cpu.max": "max 100000"}, inf),
        ("0::/jobs/7", {"jobs/cpu.max": "100000 100000", "jobs/7/cpu.max": "400000 100000"}, 1),
        ("0::/not/mounted/here", {"cpu.max": "50000 100000"}, 0.5),
        ("4:cpu,cpuacct:/docker/1", {"cpu/cpu.cfs_quota_us": "300000", "cpu/cpu.cfs_period_us": "100000"}, 3),
        ("4:cpu:/", {"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100000"}, inf),
        ("3:memory:/", {}, inf),
    ],
)
def test_a_containers_quota_is_read(membership, files, cores, tmp_path):
    for name, content in {"self": membership, **files}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(content + "\n")
    assert cpu_quota(tmp_path / "self", tmp_path) == cores
