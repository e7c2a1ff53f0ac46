"""Plain Numba stands in for the project's compiler when it is asked to, or when that fails."""

import sys

import pytest

from gpu_pricing_jit import choice
from gpu_pricing_jit.kernels import Kernel
from tests.gpu_pricing_jit import samples

# A process that compiled for this one would have a whole Numba.
BROKEN = "import sys; sys.executable = ''; import numba; numba.njit(lambda: 0)(); {}\n"
REPORT = (
    "import kernels; from gpu_pricing_jit import choice, clock;"
    "print(kernels.total(3, 1), clock.compilations(), choice.describe_compiler())"
)
# Whether Numba loads the kernel, rather than compiling it behind the cache's back.
WATCHED = """
from numba.core import event
with event.install_recorder("numba:compile") as recorder:
    {}
print(not recorder.buffer)
"""


def halve(value: int) -> float:
    return value / 2


def test_a_failure_of_the_compiler_costs_one_warning_and_no_answer(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(choice, "_failures", [])
    monkeypatch.setattr("gpu_pricing_jit.workshop.obtain", lambda unit: sys.no_such_thing)
    with pytest.warns(choice.CompilerWarning, match="failed on a test .AttributeError") as caught:
        assert [Kernel(halve, "a test", False, False)(3) for _ in range(2)] == [1.5, 1.5]
    assert len(caught) == 1 and choice.describe_compiler().startswith("numba.njit, where")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        ("sys.modules['numba.core.compiler_machinery'] = None", "ModuleNotFoundError"),
        ("del numba.core.codegen.CodeLibrary", "AttributeError"),
        ("numba.core.compiler_machinery.register_pass = lambda: None", "TypeError"),
    ],
)
def test_it_stands_in_when_numbas_internals_are_not_as_expected(damage, cause, tmp_path):
    samples.write(tmp_path)
    output, errors = samples.run(tmp_path, BROKEN.format(damage) + REPORT)
    assert output.startswith("7 ") and f"own fails ({cause}" in output
    assert errors.count("CompilerWarning: ") == 1


@pytest.mark.slow
def test_its_code_is_kept_until_a_helper_changes_and_never_in_numbas_own_cache(tmp_path):
    def run():
        output, errors = samples.run(tmp_path, WATCHED.format(REPORT), GPU_PRICING_COMPILER="njit")
        assert "Warning" not in errors
        return output

    samples.write(tmp_path)
    assert [run(), run()] == [
        f"7 {count} numba.njit (GPU_PRICING_COMPILER=njit)\n{not count}" for count in (1, 0)
    ]
    (tmp_path / "helpers.py").write_text(samples.HELPERS.replace("= 2", "= 5"))
    assert run().startswith("16 1 ")
    assert [file.suffix for file in (tmp_path / "cache").rglob("*") if file.is_file()] == [".njit"] * 2


@pytest.mark.slow
def test_the_quick_solves_pass_with_every_index_checked(tmp_path):
    process = samples.start(
        tmp_path,
        "from tests.gpu_pricing_jit import solves; solves.main()",
        NUMBA_BOUNDSCHECK="1",
        NUMBA_OPT="0",
    )
    try:
        output, errors = process.communicate(timeout=1200)
    finally:
        process.kill()
    assert process.returncode == 0, errors
    assert output.splitlines()[-1] == "numba.njit (NUMBA_BOUNDSCHECK is set)"
