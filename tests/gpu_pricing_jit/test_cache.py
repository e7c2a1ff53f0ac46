"""The cache never costs an answer, and never gives a stale one."""

import errno
import os
import platform
from pathlib import Path

import pytest

from gpu_pricing_jit import cache
from gpu_pricing_jit.machine import Binary
from tests.gpu_pricing_jit import samples

NO_COMPILER = "import sys; sys.modules['gpu_pricing_jit.compiler.entries'] = None; sys.executable = ''; "


@pytest.fixture
def folder(tmp_path, monkeypatch):
    samples.write(tmp_path)
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "home"))
    return tmp_path


@pytest.mark.slow
def test_code_is_reused_until_a_source_changes_or_the_file_is_damaged(folder):
    assert samples.run(folder)[0] == "7 False"
    assert samples.run(folder, NO_COMPILER + samples.CALL) == ("7 False", "")
    (stored,) = (folder / "cache").rglob("*.o")
    stored.write_bytes(b"")
    output, errors = samples.run(folder)
    assert output == "7 False" and "is damaged" in errors and stored.stat().st_size
    (folder / "helpers.py").write_text(samples.HELPERS.replace("= 2", "= 5"))
    assert samples.run(folder)[0] == "16 False"


@pytest.mark.slow
def test_with_nowhere_to_write_and_no_second_process_there_is_still_an_answer(folder):
    for name in ("cache", "home"):
        (folder / name).write_text("a file is in the way")
    output, errors = samples.run(folder, f"import sys; sys.executable = '/no/such/python'; {samples.CALL}")
    assert output == "7 True" and "cannot keep compiled code" in errors and "compiling a sample" in errors


@pytest.mark.slow
def test_a_file_edited_after_its_import_is_not_compiled_in_place_of_what_runs(folder):
    edited = samples.HELPERS.replace("2", "5")
    edit = f"import kernels, pathlib; pathlib.Path(kernels.helpers.__file__).write_text({edited!r})"
    assert samples.run(folder, f"{edit}; {samples.CALL}")[0] == "7 True"


@pytest.mark.skipif(platform.machine() != "x86_64", reason="the names of processors are x86's")
@pytest.mark.slow
def test_processes_on_different_processors_fill_one_cache_at_once(folder):
    processes = [samples.start(folder, NUMBA_CPU_NAME=name) for name in ("x86-64", "x86-64", "x86-64-v2")]
    assert [process.communicate()[0] for process in processes] == ["7 False\n"] * 3
    assert [file.suffix for file in (folder / "cache" / "gpu-pricing").iterdir()] == [".o", ".o"]


def test_a_read_only_cache_is_read_and_new_code_goes_to_the_home_folder(folder, monkeypatch):
    shared, old, new = folder / "cache" / "gpu-pricing", Binary(b"old"), Binary(b"new", needs_numba=True)
    assert cache.write("old.o", old)
    write_bytes, access = Path.write_bytes, os.access

    def refusing(path, content):
        if shared in path.parents:
            raise PermissionError(errno.EROFS, "Read-only file system")
        return write_bytes(path, content)

    # Permissions do not bind root, who runs many a container.
    monkeypatch.setattr(Path, "write_bytes", refusing)
    monkeypatch.setattr(os, "access", lambda path, mode: path != shared and access(path, mode))
    assert cache.write("new.o", new) and (folder / "home" / "gpu-pricing" / "new.o").exists()
    assert (cache.read("old.o"), cache.read("new.o")) == (old, new)


def test_a_full_disk_warns_and_leaves_nothing_behind(folder, monkeypatch, caplog):
    def filling(path, content):
        path.write_text("half")
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(Path, "write_bytes", filling)
    assert not cache.write("some.o", Binary(b"code"))
    assert "No space left on device" in caplog.text
    assert not [file for file in (folder / "cache").rglob("*") if file.is_file()]


@pytest.mark.parametrize(
    "damage", [lambda data: data[:-1], lambda data: data[:-1] + b"x", lambda data: data[:32]]
)
def test_a_damaged_file_is_never_loaded(folder, damage, caplog):
    cache.write("some.o", Binary(b"code"))
    file = folder / "cache" / "gpu-pricing" / "some.o"
    file.write_bytes(damage(file.read_bytes()))
    assert cache.read("some.o") is None and "damaged" in caplog.text
