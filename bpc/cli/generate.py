"""``gpu-pricing generate``: write a random instance as JSON."""

import argparse
import importlib
import json
from typing import Any

from bpc.cli.arguments import Subparsers, require_safe_output
from bpc.core.atomic import write_atomically
from bpc.core.fields import Choice, record_of
from bpc.io.solomon import read_solomon
from bpc.io.text import read_text
from bpc.problems import KINDS, Problem, module_of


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
        add_flags(subparser, kind)
    return parser


def add_flags(parser: argparse.ArgumentParser, kind: str) -> None:
    """Add a flag for each field of the problem's recipe."""
    generator = module_of(kind, "generator")
    meanings = {"seed": "of the random numbers", "rounding": "of distances", **generator.MEANINGS}
    if kind == "routing":
        parser.add_argument(
            "--solomon", metavar="FILE", help="take positions, windows and service times from a Solomon file"
        )
    recipe = record_of(generator.Recipe)
    for name, default in recipe.defaults.items():
        rule, flag, meaning = recipe.fields[name], name.replace("_", "-"), meanings.get(name, "")
        if isinstance(default, bool):
            action = "store_false" if default else "store_true"
            parser.add_argument(f"--{'no-' * default}{flag}", dest=name, action=action, help=meaning)
            continue
        shape: dict[str, Any] = {"type": int if getattr(rule, "whole", False) else float, "metavar": "N"}
        if isinstance(rule, Choice):
            shape = {"choices": rule.words}
        elif isinstance(default, tuple):
            shape["nargs"] = len(default)
        usual = " ".join(map(str, default)) if isinstance(default, tuple) else default
        text = meaning if default is None else f"{meaning} (default: {usual})".lstrip()
        parser.add_argument(f"--{flag}", default=default, help=text, **shape)


def generated(kind: str, arguments: argparse.Namespace) -> Problem:
    """The instance that the flags ask for."""
    generator = module_of(kind, "generator")
    recipe = generator.Recipe(**{name: getattr(arguments, name) for name in vars(generator.Recipe())})
    if (base := getattr(arguments, "solomon", None)) is not None:
        return generator.generate(recipe, read_solomon(read_text(base), base))
    return generator.generate(recipe)


def run(arguments: argparse.Namespace) -> int:
    """Generate the instance and write it."""
    if arguments.output is not None:
        require_safe_output(
            arguments.output, *(path for flag, path in vars(arguments).items() if flag != "output")
        )
    text = _laid_out(generated(arguments.problem, arguments).to_json())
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
