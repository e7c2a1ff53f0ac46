"""A module of tiny kernels in a temporary folder, and processes that call them."""

import os
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parents[2]
HELPERS = "FACTOR = 2\ndef scaled(value):\n    return FACTOR * value\n"
KERNELS = """
import helpers
from gpu_pricing_jit import kernel

@kernel("a sample")
def total(first: int, second: int) -> int:
    return helpers.scaled(first) + second
"""
CALL = "import kernels, sys; print(kernels.total(3, 1), 'numba' in sys.modules)"


def write(folder):
    (folder / "helpers.py").write_text(HELPERS)
    (folder / "kernels.py").write_text(KERNELS)


def start(folder, script=CALL, **variables):
    places = {"PYTHONPATH": f"{folder}{os.pathsep}{ROOT}", "NUMBA_CACHE_DIR": f"{folder}/cache"}
    places["XDG_CACHE_HOME"] = f"{folder}/home"
    return subprocess.Popen(
        [sys.executable, "-B", "-c", script],
        env=os.environ | places | variables,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
    )


def run(folder, script=CALL, **variables):
    """What the script prints on its two streams. It must succeed."""
    process = start(folder, script, **variables)
    output, errors = process.communicate()
    assert process.returncode == 0, errors
    return output.strip(), errors
