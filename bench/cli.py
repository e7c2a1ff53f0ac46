"""The flags of ``python -m bench``."""

import argparse
import math
import sys
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from bench import commands
from bench.studies import STUDIES
from bench.suites import NG_SIZES, SUITES
from bpc import InputError
from bpc.core.options import PRESETS
from gpu_pricing import BackendError
from gpu_pricing_jit.machine import available_cores


def _positive(kind: type) -> Callable[[str], Any]:
    def number(text: str) -> Any:
        if not 0 < kind(text) < math.inf:
            raise argparse.ArgumentTypeError(f"must be positive and finite, not {text}")
        return kind(text)

    return number


def _one_of(*choices: str) -> Callable[[str], str]:
    def choice(text: str) -> str:
        if text not in choices:
            raise argparse.ArgumentTypeError(f"choose from {', '.join(choices)}, not {text!r}")
        return text

    return choice


def _list_of(read: Callable[[str], Any]) -> dict[str, Any]:
    def comma_separated(text: str) -> list[Any]:
        return list(dict.fromkeys(map(read, text.split(","))))

    return {"type": comma_separated, "metavar": "LIST"}


def _flags() -> dict[str, dict[str, Any]]:
    count = {"type": _positive(int), "metavar": "N"}
    return {
        "data": {"type": Path, "metavar": "DIR", "help": "holds data/ and reference/ (default: generate)"},
        "out": {
            "type": Path,
            "metavar": "DIR",
            "default": Path("bench-results"),
            "help": "default: %(default)s",
        },
        "only": {
            "action": "append",
            "default": [],
            "metavar": "PATTERN",
            "help": "as 'R1*'; may be repeated",
        },
        "sample": {**count, "help": "this many evenly spaced instances of each group"},
        "stops": {**_list_of(_positive(int)), "default": [], "help": "sizes, as of omnichannel or networks"},
        "ng": {
            **_list_of(lambda text: None if text == "elementary" else _positive(int)(text)),
            "default": NG_SIZES,
            "help": "for pricing (default: 8,16,24,elementary)",
        },
        "time-limit": {"type": _positive(float), "metavar": "S", "help": "of each run"},
        "backend": {**_list_of(_one_of("cpu", "cuda", "auto")), "help": "default: cpu, and cuda if it works"},
        "threads": {
            **_list_of(_positive(int)),
            "help": f"default: {available_cores()} shared among the jobs",
        },
        "preset": {**_list_of(_one_of(*PRESETS)), "default": ["default"], "help": ", ".join(PRESETS)},
        "lp": {"choices": ("highs", "gurobi"), "default": "highs", "help": "default: %(default)s"},
        "jobs": {**count, "default": 1, "help": "instances at once"},
        "scheduler": {"metavar": "ADDRESS", "help": "run on this Dask scheduler's workers"},
        "instance": {"type": Path, "metavar": "FILE", "help": "default: a generated CVRP with a large tree"},
        "workers": {**count, "default": 2, "help": "local ones, without a scheduler (default: %(default)s)"},
        "peer": {
            "action": "append",
            "default": [],
            "metavar": "NAME=PATH",
            "help": "bgspprc, vrpsolvereasy or release",
        },
        "release": {"type": Path, "metavar": "DIR", "help": "a checkout of the release to compare with"},
        "keep": {**count, "default": 3, "help": "calls of each solve (default: %(default)s)"},
        "calls": {**count, "default": 1000, "help": "default: %(default)s"},
        "tests": {"metavar": "EXPRESSION", "help": "run only these parity tests, as pytest's -k"},
        "rows": {**count, "help": "stop after this many rows"},
    }


_SUITES = {"nargs": "+", "type": _one_of(*SUITES), "metavar": "SUITE", "help": ", ".join(SUITES)}
_CALLS = {"nargs": "*", "type": Path, "metavar": "CALLS", "help": "files or folders of recorded calls"}
_STUDIES = {"nargs": "+", "type": _one_of(*STUDIES), "metavar": "NAME", "help": ", ".join(STUDIES)}
_COMMANDS: dict[str, tuple[Callable[[argparse.Namespace], int], dict[str, Any] | None, str]] = {
    "run": (
        commands.run,
        _SUITES,
        "data only sample stops ng time-limit backend threads preset lp jobs peer scheduler",
    ),
    "record": (commands.record, _SUITES, "data only sample stops time-limit keep"),
    "replay": (commands.replay, _CALLS, "only sample time-limit backend threads"),
    "calibrate": (commands.calibrate, _CALLS, "data only sample ng time-limit threads"),
    "gpu-report": (commands.report_on_gpu, None, "time-limit rows tests"),
    "small-calls": (commands.small_calls, None, "backend threads calls"),
    "speed-up": (commands.speed_up, None, "instance stops workers scheduler time-limit threads lp"),
    "networks": (commands.networks, None, "stops time-limit"),
    "waits": (commands.waits, None, "release rows"),
    "study": (commands.study, _STUDIES, "data time-limit rows"),
}


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="python -m bench", description="Benchmarks. The word `run` may be left out.", allow_abbrev=False
    )
    subparsers, flags = parser.add_subparsers(required=True, metavar="COMMAND"), _flags()
    for name, (command, names, wanted) in _COMMANDS.items():
        subparser = subparsers.add_parser(
            name, help=command.__doc__, description=command.__doc__, allow_abbrev=False
        )
        subparser.set_defaults(
            command=command,
            cluster=None,
            **{flag.replace("-", "_"): flags[flag].get("default") for flag in flags},
        )
        if names:
            subparser.add_argument("names", **names)
        for flag in ("out", *wanted.split()):
            subparser.add_argument(f"--{flag}", **flags[flag])
    return parser


def main(words: Sequence[str] | None = None) -> int:
    """Returns 0; 1 if one of our answers is wrong or missing; 2 for bad input; 130 if interrupted."""
    words = list(sys.argv[1:] if words is None else words)
    if words and words[0] not in (*_COMMANDS, "-h", "--help"):
        words.insert(0, "run")
    arguments = _parser().parse_args(words)
    try:
        return arguments.command(arguments)
    except (InputError, BackendError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print(f"interrupted; the finished runs are in {arguments.out}", file=sys.stderr)
        return 130
