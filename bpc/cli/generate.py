"""``gpu-pricing generate``: write a random instance as JSON."""

import argparse
import importlib
import json
from typing import Any

from bpc.cli.arguments import Subparsers, require_safe_output
from bpc.io.atomic import write_atomically
from bpc.problems import KINDS, module_of


def add_parser(subparsers: Subparsers) -> argparse.ArgumentParser:
    """Declare the subcommand, with the flags of each problem's generator under its name."""
    parser = subparsers.add_parser(
        "generate", help="write a random instance", description="Write a random, feasible instance as JSON."
    )
    problems = parser.add_subparsers(dest="problem", required=True, metavar="PROBLEM")
    for kind in KINDS:
        generator = module_of(kind, "generator")
        summary = importlib.import_module(generator.__name__.rpartition(".")[0]).__doc__
        subparser = problems.add_parser(kind, help=summary, description=summary, allow_abbrev=False)
        subparser.add_argument("--output", metavar="FILE", help="where to write (default: standard output)")
        generator.add_generator_arguments(subparser)
    return parser


def run(arguments: argparse.Namespace) -> int:
    """Generate the instance and write it."""
    if arguments.output is not None:
        require_safe_output(
            arguments.output, *(path for flag, path in vars(arguments).items() if flag != "output")
        )
    text = _laid_out(module_of(arguments.problem, "generator").generate_from_arguments(arguments).to_json())
    if arguments.output is None:
        print(text)
    else:
        write_atomically(arguments.output, text + "\n")
    return 0


def _laid_out(document: dict[str, Any]) -> str:
    """JSON with a line for each place and vehicle, which is easy to read and to edit."""

    def entry(value: Any) -> str:
        if not isinstance(value, list):
            return json.dumps(value)
        return "[\n" + ",\n".join(f"    {json.dumps(item)}" for item in value) + "\n  ]"

    return (
        "{\n" + ",\n".join(f"  {json.dumps(key)}: {entry(value)}" for key, value in document.items()) + "\n}"
    )
