"""Numba's settings, read as Numba reads them but without importing it."""

import os
import sys
from contextlib import suppress
from pathlib import Path

_FILE = Path(".numba_config.yaml")

# Every other setting counts as one that changes code, so that none can be overlooked. The first three go
# into `machine.processor`.
_WITHOUT_EFFECT = {
    *("CPU_NAME", "CPU_FEATURES", "ENABLE_AVX"),
    *("CACHE_DIR", "CACHE_LOCATOR_CLASSES", "DEBUG_CACHE", "DISABLE_JIT", "DISABLE_CUDA", "ENABLE_CUDASIM"),
    *("NUM_THREADS", "THREADING_LAYER", "THREADING_LAYER_PRIORITY"),
    *("COLOR_SCHEME", "DISABLE_PERFORMANCE_WARNINGS", "FULL_TRACEBACKS", "SHOW_HELP"),
    *("CUDA_LOG_LEVEL", "CUDA_LOW_OCCUPANCY_WARNINGS", "CUDA_WARN_ON_IMPLICIT_COPY"),
}


def numba_settings() -> dict[str, str]:
    """By name, without ``NUMBA_``: those of the environment, over those of Numba's file in this folder."""
    settings = {}
    if os.path.isfile(_FILE):
        # Numba, too, reads the file only with PyYAML, and itself reports one that is faulty.
        with suppress(Exception):
            import yaml  # type: ignore[import-untyped, unused-ignore]

            written = yaml.safe_load(_FILE.read_text()) or {}
            settings = {name.upper(): str(value) for name, value in written.items()}
    given = [name for name in os.environ if name.startswith("NUMBA_")]
    return settings | {name.removeprefix("NUMBA_"): os.environ[name] for name in given}


def code_settings() -> list[tuple[str, str]]:
    return sorted(item for item in numba_settings().items() if item[0] not in _WITHOUT_EFFECT)


def flag(name: str) -> bool | None:
    """None if it is not set, or is set to something that Numba ignores."""
    text = numba_settings().get(name, "")
    try:
        return bool(int({"True": "1", "False": "0"}.get(text, text)))
    except ValueError:
        return None


def checks_bounds() -> bool:
    """A program may also set it in `numba.config`."""
    config = getattr(sys.modules.get("numba"), "config", None)
    return bool(flag("BOUNDSCHECK") or getattr(config, "BOUNDSCHECK", False))
