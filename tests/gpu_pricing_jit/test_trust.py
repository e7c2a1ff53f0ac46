"""No code is loaded from where another ordinary user could have put it."""

import os
import struct
from types import SimpleNamespace

import pytest

from gpu_pricing_jit import cache, trust
from gpu_pricing_jit.machine import Binary

grp, pwd = pytest.importorskip("grp"), pytest.importorskip("pwd")

CODE, STRANGER = Binary(b"code"), 54321
FILE = "cache/gpu-pricing/some.o"
PLACES = [FILE, "cache/gpu-pricing", "cache"]


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "home"))
    monkeypatch.setattr(trust, "_is_private", trust._is_private.__wrapped__)
    assert cache.write("some.o", CODE)
    return tmp_path


def hand_over(path, monkeypatch):
    """Only root could really give a file away."""

    def seen(place, lstat=os.lstat, **options):
        status = lstat(place, **options)
        return os.stat_result((*status[:4], STRANGER, *status[5:])) if str(place) == str(path) else status

    monkeypatch.setattr(os, "lstat", seen)


def set_group(monkeypatch, name="me", listed=(), strangers_group=-1):
    me = SimpleNamespace(pw_uid=os.geteuid(), pw_gid=os.getegid())
    users = {"me": me, "stranger": SimpleNamespace(pw_uid=STRANGER, pw_gid=strangers_group)}
    monkeypatch.setattr(grp, "getgrgid", lambda _: SimpleNamespace(gr_name=name, gr_mem=listed))
    monkeypatch.setattr(pwd, "getpwnam", users.__getitem__)
    monkeypatch.setattr(pwd, "getpwall", users.values)


@pytest.mark.parametrize("place", PLACES)
def test_what_all_can_write_is_refused_and_new_code_goes_where_they_cannot(place, folder, caplog):
    (folder / place).chmod(0o777)
    assert cache.read("some.o") is None and not cache.holds("some.o")
    assert f"other users can write to {folder / place}" in caplog.text
    assert cache.write("some.o", Binary(b"new")) and cache.read("some.o") == Binary(b"new")
    assert (folder / "home" / "gpu-pricing" / "some.o").exists() == (place != FILE)


@pytest.mark.parametrize("place", PLACES)
def test_what_another_user_owns_is_refused_unless_they_own_the_installation(
    place, folder, monkeypatch, caplog
):
    hand_over(folder / place, monkeypatch)
    assert cache.read("some.o") is None and f"{folder / place} belongs to another user" in caplog.text
    monkeypatch.setattr(trust, "_installers", lambda: {STRANGER})
    assert cache.read("some.o") == CODE


@pytest.mark.parametrize(("place", "found"), [("cache", CODE), ("cache/gpu-pricing", None)])
def test_a_sticky_folder_may_hold_the_cache_but_not_be_it(place, found, folder):
    (folder / place).chmod(0o1777)
    assert cache.read("some.o") == found


@pytest.mark.parametrize(
    ("group", "found"),
    [
        ({}, CODE),
        ({"listed": ["me"]}, CODE),
        ({"name": "users"}, None),
        ({"listed": ["stranger"]}, None),
        ({"strangers_group": os.getegid()}, None),
    ],
)
def test_only_a_users_private_group_may_write(group, found, folder, monkeypatch):
    set_group(monkeypatch, **group)
    (folder / "cache").chmod(0o775)
    assert cache.read("some.o") == found


def test_an_access_list_that_lets_another_user_write_is_seen(folder, monkeypatch):
    set_group(monkeypatch)
    # Linux's form: the owner, a named user, the group, the mask and the others.
    entries = (1, 7, -1), (2, 7, STRANGER), (4, 5, -1), (16, 7, -1), (32, 5, -1)
    listed = struct.pack("<I", 2) + b"".join(struct.pack("<HHi", *entry) for entry in entries)
    try:
        os.setxattr(folder / "cache", "system.posix_acl_access", listed)
    except (AttributeError, OSError):
        pytest.skip("no access lists here")
    assert cache.read("some.o") is None


@pytest.mark.parametrize("place", PLACES)
def test_a_link_is_judged_by_where_it_leads(place, folder):
    (elsewhere := folder / "elsewhere").mkdir(0o755)
    (folder / place).symlink_to((folder / place).rename(elsewhere / "moved"))
    assert cache.read("some.o") == CODE
    elsewhere.chmod(0o777)
    assert cache.read("some.o") is None


def test_with_no_safe_folder_nothing_is_kept(folder, caplog):
    folder.chmod(0o777)
    assert not cache.write("other.o", CODE) and not [*folder.rglob("other*")]
    assert "cannot keep compiled code" in caplog.text


@pytest.mark.parametrize("umask", [0, 0o002, 0o077])
def test_what_is_written_passes_under_any_umask(umask, folder, monkeypatch, caplog):
    set_group(monkeypatch, name="users")
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(folder / "deep" / "down"))
    usual = os.umask(umask)
    try:
        assert cache.write("some.o", CODE)
    finally:
        os.umask(usual)
    assert cache.read("some.o") == CODE and not caplog.text


def test_on_windows_the_place_decides_and_not_the_mode(folder, monkeypatch, caplog):
    monkeypatch.setattr(trust, "_WINDOWS", True)
    monkeypatch.setenv("USERPROFILE", str(folder))
    (folder / "cache").chmod(0o777)
    assert cache.read("some.o") == CODE
    monkeypatch.setenv("USERPROFILE", str(folder / "home"))
    assert cache.read("some.o") is None and "outside your profile" in caplog.text
    assert cache.folders() == [folder / "home" / "gpu-pricing"]
