"""Flags and argument types that subcommands share."""

import argparse
import math
import os
from collections.abc import Callable
from typing import TypeAlias

from bpc.core.atomic import require_writable
from bpc.core.errors import InputError

Subparsers: TypeAlias = "argparse._SubParsersAction[argparse.ArgumentParser]"


def at_least(least: float, kind: type[int] | type[float] = float) -> Callable[[str], float]:
    """An argument type for finite numbers from `least` up."""

    def parse(text: str) -> float:
        try:
            value = kind(text)
        except ValueError:
            value = math.nan
        if not least <= value < math.inf:
            wanted = "a whole number" if kind is int else "a number"
            raise argparse.ArgumentTypeError(f"must be {wanted} of at least {least:g}, not {text!r}")
        return value

    return parse


def comma_separated(text: str) -> list[str]:
    """An argument type for names with commas between them."""
    return [name.strip() for name in text.split(",")]


def require_safe_output(path: str, *inputs: object) -> None:
    """Refuse an output path that cannot be written, or that is one of the input files."""
    require_writable(path)
    for other in inputs:
        if (
            isinstance(other, str)
            and os.path.isfile(other)
            and os.path.isfile(path)
            and os.path.samefile(other, path)
        ):
            raise InputError(f"{path}: this is an input file, and would be overwritten")
