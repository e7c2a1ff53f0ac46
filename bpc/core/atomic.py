"""Writing files so that a crash leaves the old content or the new, never a part."""

import os
import shutil
import uuid
from pathlib import Path

from bpc.core.errors import InputError


def write_atomically(path: str | os.PathLike[str], content: str | bytes) -> None:
    """Replace the file at `path` by `content`, text being written as UTF-8.

    Raises
    ------
    InputError
        If the file cannot be written.
    """
    data = content.encode() if isinstance(content, str) else content
    try:
        if _is_stream(path):
            Path(path).write_bytes(data)
        else:
            _replace(Path(os.path.realpath(path)), data)
    except OSError as error:
        raise _unwritable(path, error.strerror) from error


def require_writable(path: str | os.PathLike[str]) -> None:
    """Raise `InputError` now if a later write to `path` would fail. The file is left as it is."""
    try:
        target = Path(os.path.realpath(path))
        if target.is_dir():
            raise _unwritable(path, "it is a folder")
        if target.exists() and not os.access(target, os.W_OK):
            raise _unwritable(path, "it is read-only")
        if _is_stream(path):
            return
        if not target.parent.is_dir():
            raise _unwritable(path, "its folder does not exist")
        draft = _draft_beside(target)
        draft.touch(exist_ok=False)
        draft.unlink()
    except OSError as error:
        raise _unwritable(path, error.strerror) from error


def _replace(target: Path, data: bytes) -> None:
    draft = _draft_beside(target)
    try:
        with draft.open("xb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        if target.is_file():
            shutil.copymode(target, draft)
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)


def _is_stream(path: str | os.PathLike[str]) -> bool:
    """Pipes and devices must be written through: a rename would put a plain file in their place."""
    return Path(path).is_fifo() or Path(path).is_char_device()


def _draft_beside(target: Path) -> Path:
    return target.with_name(f".{uuid.uuid4().hex}.tmp")


def _unwritable(path: str | os.PathLike[str], cause: str | None) -> InputError:
    return InputError(f"{os.fspath(path)}: cannot be written: {cause}")
