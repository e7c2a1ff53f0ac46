"""Keeping what plain Numba compiles in the project's cache.

Numba's own cache sees edits to one file only, and unpickles what it finds, whoever wrote it. So Numba is
shown a private folder for each function, whose files are packed into one entry of ours.
"""

import os
import pickle
import tempfile
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

from numba import config

from gpu_pricing_jit import cache
from gpu_pricing_jit.machine import Binary
from gpu_pricing_jit.marks import Function
from gpu_pricing_jit.trust import objection

_lock = threading.RLock()


def uniquely_named(function: Function) -> Function:
    """Numba tells namesakes apart by a count, which starts again in each process that fills the cache."""
    function.__qualname__ += f"_{os.urandom(6).hex()}"
    return function


def kept(name: str | None, decorate: Callable[[bool], Any], build: Callable[[Any], None]) -> Any:
    """A function that is compiled, or loaded from the entry `name`.

    `decorate` makes it, with Numba's cache on or off, and `build` has it compiled.
    """
    with _lock, _private_folder() as folder:
        function = _cached_in(folder, decorate) if name and folder else None
        if function is None or name is None:
            build(function := decorate(False))
            return function
        place = Path(function.stats.cache_path)
        if entry := cache.read(name):
            with suppress(OSError):
                for file, content in pickle.loads(entry.code).items():
                    (place / f"{file}.part").write_bytes(content)
                    (place / f"{file}.part").rename(place / file)
        with suppress(OSError):  # Numba has the code by the time that it finds the disk full
            build(function)
            files = {file.name: file.read_bytes() for file in place.iterdir()}
            if files and not function.stats.cache_hits:
                cache.write(name, Binary(pickle.dumps(files)))
        return function if function.signatures else kept(None, decorate, build)


@contextmanager
def _private_folder() -> Iterator[Path | None]:
    with ExitStack() as stack:
        folder = None
        with suppress(OSError):
            made = stack.enter_context(tempfile.TemporaryDirectory(ignore_cleanup_errors=True))
            folder = Path(os.path.realpath(made))
        yield None if folder is None or objection(folder) else folder


def _cached_in(folder: Path, decorate: Callable[[bool], Any]) -> Any:
    """None unless Numba takes the folder: the user may have told it to look elsewhere."""
    usual, config.CACHE_DIR = config.CACHE_DIR, str(folder)
    try:
        function = decorate(True)
        return function if Path(function.stats.cache_path).is_relative_to(folder) else None
    except Exception:
        return None
    finally:
        config.CACHE_DIR = usual
