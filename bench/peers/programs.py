"""Running a peer's program."""

import subprocess
from collections.abc import Callable, Sequence

from bench.cases import Row
from bpc import InputError


def ask(command: Sequence[str], expected: str) -> str:
    """The output of a quick command, which shows that the program is the `expected` one."""
    try:
        return subprocess.run(command, capture_output=True, text=True, timeout=60, check=True).stdout.strip()
    except (OSError, subprocess.SubprocessError) as error:
        cause = error.strerror if isinstance(error, OSError) else "it does not give its version"
        raise InputError(f"{command[0]}: expected {expected}: {cause}") from error


def answer(
    command: Sequence[str], timeout: float, read: Callable[[str], Row], folder: str | None = None
) -> Row:
    """What `read` makes of the program's output, or how the program failed. It is ended at the timeout."""
    try:
        done = subprocess.run(
            command, capture_output=True, text=True, errors="replace", timeout=timeout, cwd=folder
        )
    except subprocess.TimeoutExpired:
        return {"status": "stopped", "seconds": timeout}
    if done.returncode:
        return {"status": "crashed", "fault": f"exit status {done.returncode}: {done.stderr.strip()[-200:]}"}
    try:
        return read(done.stdout)
    except (ValueError, LookupError, TypeError, OSError) as error:
        return {"status": "error", "fault": f"its answer cannot be read: {error!r}"}
