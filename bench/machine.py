"""The hardware and the versions that a result belongs to."""

import hashlib
import importlib.metadata
import os
import platform
import re
import subprocess
from contextlib import suppress
from pathlib import Path

import gpu_pricing as gp
from gpu_pricing_jit.machine import available_cores

_ROOT = Path(gp.__file__).parents[1]
_LIBRARIES: tuple[str, ...] = (
    "numpy",
    "numba",
    "highspy",
    "gurobipy",
    "numba-cuda",
    "cupy-cuda12x",
    "cupy-cuda13x",
)
_LIBRARIES += ("cuda-bindings", "nvidia-nvjitlink", "nvidia-nvjitlink-cu12")


def describe() -> dict[str, str]:
    """Everything about this machine and this code that can change a time."""
    cpu = ""
    with suppress(OSError):
        cpu = Path("/proc/cpuinfo").read_text()
    model = re.search(r"model name\s*: (.*)", cpu)
    facts = {
        "cpu": model[1] if model else platform.processor() or platform.machine(),
        "vectors": next((name for name in ("avx512f", "avx2", "avx", "asimd") if f" {name} " in cpu), ""),
        "cores": str(available_cores()),
        "gpu": _output("nvidia-smi", "--query-gpu=name,memory.total,driver_version", "--format=csv,noheader"),
        "system": platform.platform(),
        "python": platform.python_version(),
        "source": _source_digest(),
    }
    with suppress(AttributeError, ValueError):
        facts["memory"] = f"{os.sysconf('SC_PAGE_SIZE') * os.sysconf('SC_PHYS_PAGES') / 1e9:.0f} GB"
    for library in _LIBRARIES:
        with suppress(importlib.metadata.PackageNotFoundError):
            facts[library] = importlib.metadata.version(library)
    facts |= {name: os.environ.get(name, "") for name in ("NUMBA_ENABLE_CUDASIM", "CUDA_VISIBLE_DEVICES")}
    return {name: value for name, value in facts.items() if value}


def commit() -> str:
    return _output("git", "-C", str(_ROOT), "describe", "--always", "--dirty")


def gpu_obstacle() -> str:
    """Why the cuda back end cannot run here, or "" if it can."""
    try:
        gp.Pricer(gp.Graph([0], [1], [0.0], sources=0, sinks=1), backend="cuda")
    except gp.BackendError as error:
        return str(error)
    return ""


def _source_digest() -> str:
    """Unlike a commit, this sees uncommitted edits, and is blind to changes in docs and tests."""
    digest = hashlib.sha256()
    for package in ("gpu_pricing", "master", "bpc"):
        for path in sorted((_ROOT / package).rglob("*.py")):
            digest.update(path.read_bytes())
    return digest.hexdigest()[:12]


def _output(*command: str) -> str:
    try:
        done = subprocess.run(command, capture_output=True, text=True, timeout=30, check=True)
    except (OSError, subprocess.SubprocessError):
        return ""
    return "; ".join(done.stdout.strip().splitlines())
