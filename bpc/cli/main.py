"""The entry point of ``gpu-pricing``.

A subcommand is a module in `COMMANDS` with two functions: ``add_parser(subparsers)`` returns its parser, and
``run(arguments)`` returns its exit status. It imports what is slow to load inside ``run``.
"""

import argparse
import io
import os
import sys
from collections.abc import Sequence
from typing import Any

from bpc.cli import check, compile, doctor, generate, price, solve
from bpc.cli.terminal import logging_to, printable, tell
from bpc.core.errors import InputError
from master.stopping import has_stragglers

COMMANDS = (solve, price, check, generate, doctor, compile)

_BAD_INPUT = 2
# What a shell reports for a process that SIGINT or SIGPIPE ended.
_INTERRUPTED = 130
_BROKEN_PIPE = 141


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command line and return its exit status. With the process's own arguments, it may exit."""
    status = _status_of(argv)
    if argv is None and has_stragglers():
        _flush_or_discard_output()
        os._exit(status)
    return status


def _status_of(argv: Sequence[str] | None) -> int:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        status = _run(argv)
        sys.stdout.flush()
    except InputError as error:
        return _refuse(error)
    except KeyboardInterrupt:
        tell("gpu-pricing: interrupted")
        return _INTERRUPTED
    except OSError as error:
        _flush_or_discard_output()
        return _BROKEN_PIPE if isinstance(error, BrokenPipeError) else _refuse(error)
    except MemoryError:
        return _refuse("out of memory")
    except _unavailable_errors() as error:
        return _refuse(error)
    return status


def _run(argv: Sequence[str] | None) -> int:
    try:
        arguments = build_parser().parse_args(argv)
    except SystemExit as stop:
        return int(stop.code or 0)
    with logging_to(tell):
        return arguments.run(arguments)


def build_parser() -> argparse.ArgumentParser:
    """The parser of the whole command line."""
    parser = argparse.ArgumentParser(
        prog="gpu-pricing",
        description="Solve vehicle routing problems to proved optimality.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action=_PrintVersion, nargs=0, help="show the version and exit")
    subparsers = parser.add_subparsers(required=True, metavar="COMMAND")
    for command in COMMANDS:
        subparser = command.add_parser(subparsers)
        # A shortened flag would stop working as soon as a new flag began the same way.
        subparser.allow_abbrev = False
        subparser.set_defaults(run=command.run)
    return parser


class _PrintVersion(argparse.Action):
    """Unlike argparse's own action, this reads the package's metadata only when asked."""

    def __call__(self, parser: argparse.ArgumentParser, *_: Any, **__: Any) -> None:
        from importlib.metadata import version

        print(f"gpu-pricing {version('gpu-pricing')}")
        parser.exit()


def _flush_or_discard_output() -> None:
    try:
        sys.stdout.flush()
    except OSError:
        # Python flushes once more on exit, which would fail again and say so.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def _unavailable_errors() -> tuple[type[Exception], ...]:
    """The errors of a back end or LP solver that cannot run. Their packages are slow to import."""
    from gpu_pricing import BackendError
    from master.lp import SolverError

    return BackendError, SolverError


def _refuse(cause: object) -> int:
    for line in str(cause).split("\n"):
        tell(f"gpu-pricing: error: {printable(line)}")
    return _BAD_INPUT
