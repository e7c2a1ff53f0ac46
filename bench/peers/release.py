"""Another release of this project, by the path of its checkout. It runs under this Python."""

import atexit
import os
import pickle
import subprocess
import sys
import threading
from pathlib import Path

from bench.cases import Case, Ours, Row
from bench.peers.programs import ask
from bpc import InputError

# Each release measures itself, with its own harness.
_SERVER = """
import os, pickle, sys
answers, cold = os.fdopen(os.dup(1), "wb"), True
os.dup2(2, 1)
from bench.worker import measure_warm
while sys.stdin.buffer.peek(1):
    pickle.dump(measure_warm(*pickle.load(sys.stdin.buffer), cold), answers)
    answers.flush()
    cold = False
"""


def checkout_at(path: str | Path) -> Path:
    folder = Path(path).absolute()
    if not all((folder / package / "__init__.py").is_file() for package in ("bench", "bpc", "gpu_pricing")):
        raise InputError(f"{path}: expected a checkout of gpu-pricing")
    return folder


class Release:
    """With the default preset and HiGHS, on the CPU."""

    label = "release"

    def __init__(self, path: str, threads: int) -> None:
        self._folder, self._ours, self._local = checkout_at(path), Ours("cpu", threads), threading.local()
        commit = ask(["git", "-C", str(self._folder), "describe", "--always", "--dirty"], "git")
        self.version = f"gpu-pricing {commit}, {self._ours.label}"

    def takes(self, case: Case) -> bool:
        return case.kind != "model" or (self._folder / "examples" / f"{case.suite}.py").is_file()

    def run(self, case: Case, time_limit: float) -> Row:
        process = getattr(self._local, "process", None)
        if process is None or process.poll() is not None:
            process = self._local.process = subprocess.Popen(
                [sys.executable, "-P", "-c", _SERVER],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                env=os.environ | {"PYTHONPATH": str(self._folder)},
            )
            atexit.register(process.kill)
        try:
            process.stdin.write(pickle.dumps((case, self._ours, time_limit)))  # type: ignore[union-attr]
            process.stdin.flush()  # type: ignore[union-attr]
            return pickle.load(process.stdout)  # type: ignore[arg-type]
        except (EOFError, OSError):
            return {"status": "crashed", "fault": f"the process ended with status {process.wait()}"}
