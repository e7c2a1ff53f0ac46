"""Numba's settings reach the names in the cache, and the processor that code is made for."""

import platform
import re

import pytest

from gpu_pricing_jit import choice, machine, units
from gpu_pricing_jit.kernels import Kernel

ADDITION = """
define void @add(<8 x float>* %at) {
  %value = load <8 x float>, <8 x float>* %at
  %sum = fadd <8 x float> %value, %value
  store <8 x float> %sum, <8 x float>* %at
  ret void
}
"""
on_x86 = pytest.mark.skipif(platform.machine() != "x86_64", reason="the features are x86's")


@pytest.fixture(autouse=True)
def _settings_are_read_afresh(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(machine, "processor", machine.processor.__wrapped__)
    monkeypatch.setattr(units, "processor", machine.processor)


def double(value: int) -> int:
    return 2 * value


def names():
    unit = Kernel(double, "a test", False, False).unit()
    return {unit.file_name, choice.plain_file_name(unit)}


@pytest.mark.parametrize(
    "setting",
    [
        *("BOUNDSCHECK=1", "OPT=1", "LOOP_VECTORIZE=0", "SLP_VECTORIZE=1", "DEBUGINFO=1", "YET_TO_COME=1"),
        *("CPU_NAME=generic", "CPU_FEATURES=+sse2", pytest.param("ENABLE_AVX=0", marks=on_x86)),
    ],
)
def test_a_setting_that_may_change_code_changes_its_name(setting, monkeypatch):
    before = names()
    monkeypatch.setenv(*f"NUMBA_{setting}".split("="))
    assert len(before | names()) == 4


def test_numbas_file_of_settings_counts_too(tmp_path):
    pytest.importorskip("yaml")
    before = names()
    (tmp_path / ".numba_config.yaml").write_text("boundscheck: 1")
    assert len(before | names()) == 4 and choice.reason_for_njit()


def test_other_settings_share_the_cache(monkeypatch):
    before = names()
    monkeypatch.setenv("NUMBA_CACHE_DIR", "elsewhere")
    monkeypatch.setenv("NUMBA_DISABLE_PERFORMANCE_WARNINGS", "1")
    assert names() == before


@on_x86
@pytest.mark.parametrize(
    "chosen", [{}, {"NUMBA_CPU_NAME": "x86-64-v4"}, {"NUMBA_CPU_FEATURES": "+fma,+avx2,+avx512f"}]
)
def test_avx_can_be_switched_off(chosen, monkeypatch):
    def additions():
        assembly = machine.target_machine().emit_assembly(machine.llvm().parse_assembly(ADDITION))
        return set(re.findall(r"v?addps", assembly))

    for name, value in chosen.items():
        monkeypatch.setenv(name, value)
    assert not chosen or additions() == {"vaddps"}
    monkeypatch.setenv("NUMBA_ENABLE_AVX", "0")
    assert additions() == {"addps"}


def test_an_unknown_compiler_is_refused(monkeypatch):
    monkeypatch.setenv("GPU_PRICING_COMPILER", "gcc")
    with pytest.raises(ValueError, match="GPU_PRICING_COMPILER must be auto or njit, not 'gcc'"):
        Kernel(double, "a test", False, False)(1)
