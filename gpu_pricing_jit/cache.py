"""Binaries on disk. No failure here is an error: the worst outcome is to compile again.

A file is named after all that its contents depend on, and appears whole or not at all. So any number of
processes, versions and kinds of processor can share a folder, with no locks. The checksum finds damage
alone: against other users there is `trust`.
"""

import errno
import hashlib
import logging
import os
import sys
from contextlib import suppress
from functools import cache
from pathlib import Path

from gpu_pricing_jit.machine import Binary
from gpu_pricing_jit.trust import objection

logger = logging.getLogger("gpu_pricing")

_CHECKSUM_BYTES = 32
# The umask can only take from these.
_FOLDER_MODE, _FILE_MODE = 0o755, 0o644


def folders() -> list[Path]:
    """Where to look, in order. New binaries go to the first that takes them."""
    chosen = os.environ.get("NUMBA_CACHE_DIR")
    first = Path(chosen) / "gpu-pricing" if chosen else Path(__file__).parent / "__pycache__" / "kernels"
    found = _trusted(first)
    # While the first folder takes new binaries it alone counts, so that emptying it empties the cache.
    if (found and _seems_writable(found[0])) or (home := _home_cache()) is None:
        return found
    return found + _trusted(home / "gpu-pricing")


def describe_folders() -> str:
    return " and ".join(map(str, folders())) or "no folder"


def _trusted(path: Path) -> list[Path]:
    """The path without its links, which could be bent after the check; or nothing, with a warning."""
    real = Path(os.path.realpath(path))
    if reason := objection(real):
        _warn_once(f"compiled code in {path} is not used, since {reason}")
        return []
    return [real]


def _files(name: str) -> list[Path]:
    return [file for folder in folders() if os.path.exists(folder / name) for file in _trusted(folder / name)]


def _home_cache() -> Path | None:
    if named := os.environ.get("LOCALAPPDATA" if os.name == "nt" else "XDG_CACHE_HOME"):
        return Path(named)
    try:
        return Path.home() / ("Library/Caches" if sys.platform == "darwin" else ".cache")
    except RuntimeError:
        return None


def _seems_writable(folder: Path) -> bool:
    nearest = next((place for place in (folder, *folder.parents) if os.path.exists(place)), folder)
    return os.path.isdir(nearest) and os.access(nearest, os.W_OK | os.X_OK)


def holds(name: str) -> bool:
    return bool(_files(name))


def read(name: str) -> Binary | None:
    for file in _files(name):
        folder = file.parent
        try:
            content = file.read_bytes()
        except FileNotFoundError:
            continue
        except OSError as error:
            _warn_once(f"cannot read compiled code in {folder} ({error.strerror}); compiling it again")
            continue
        payload = content[_CHECKSUM_BYTES:]
        if payload and content[:_CHECKSUM_BYTES] == _checksum(name, payload):
            return Binary(payload[1:], needs_numba=bool(payload[0]))
        _warn_once(f"compiled code in {folder} is damaged; compiling it again")
    return None


def write(name: str, binary: Binary) -> bool:
    """Returns whether the binary was kept."""
    payload, causes = bytes([binary.needs_numba]) + binary.code, []
    for folder in folders():
        draft = folder / f"{name}.{os.urandom(8).hex()}.part"
        try:
            _make(folder)
            draft.touch(_FILE_MODE, exist_ok=False)
            draft.write_bytes(_checksum(name, payload) + payload)
            draft.replace(folder / name)
            return True
        except OSError as error:
            causes.append(f"{folder} ({error.strerror})")
            with suppress(OSError):
                draft.unlink()
    _warn_once(
        f"cannot keep compiled code in {' or '.join(causes) or 'any folder'}, so the next run will compile "
        "again; set NUMBA_CACHE_DIR to a folder that you alone can write"
    )
    return False


def _make(folder: Path) -> None:
    """`Path.mkdir` would leave the modes of the folders above it to the umask."""
    for place in (*reversed(folder.parents), folder):
        if not place.is_dir():
            place.mkdir(_FOLDER_MODE, exist_ok=True)
    if reason := objection(folder):  # somebody else was quicker
        raise PermissionError(errno.EACCES, reason)


def _checksum(name: str, payload: bytes) -> bytes:
    return hashlib.sha256(name.encode() + payload).digest()


@cache
def _warn_once(message: str) -> None:
    # Logged, since a filter may turn a warning into an exception.
    logger.warning("%s", message)
