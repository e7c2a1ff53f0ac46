"""``gpu-pricing price``: find the cheapest tour of a single pricing problem."""

import argparse
import json
from math import inf, isfinite
from typing import TYPE_CHECKING, Any

from bpc.cli.arguments import Subparsers, at_least
from bpc.cli.terminal import printable
from bpc.core.errors import InputError
from bpc.core.geometry import ROUNDINGS

if TYPE_CHECKING:
    from gpu_pricing import Result

# The flags that go to `Pricer` under their own names. It has the defaults of those not given.
_SETTINGS = ("backend", "device", "threads", "memory_limit")
_LIMITS = {"stopped": "the time limit", "memory_limit": "the memory limit"}


def add_parser(subparsers: Subparsers) -> argparse.ArgumentParser:
    """Declare the subcommand."""
    parser = subparsers.add_parser(
        "price",
        help="find the cheapest tour of one pricing problem",
        description="Find the cheapest tour from the depot within the capacity, negative or not.",
    )
    add = parser.add_argument
    add("file", metavar="FILE", help="a .sppcc file, or a .vrp file with a PROFIT_SECTION")
    add("--ng", type=at_least(1, int), metavar="K", help="relax to ng-routes (default: elementary)")
    add("--rounding", choices=ROUNDINGS, help="of Euclidean distances (default: none)")
    add("--time-limit", type=at_least(0), metavar="S", help="stop after this many seconds")
    add("--json", action="store_true", help="print the answer as one JSON object, and nothing else")

    add = parser.add_argument_group("machine").add_argument
    add("--backend", choices=("auto", "cpu", "cuda"), help="where pricing runs (default: auto)")
    add("--device", type=at_least(0, int), metavar="N", help="the GPU to use (default: 0)")
    add("--threads", type=at_least(1, int), metavar="N", help="default: all cores")
    add("--memory-limit", type=at_least(0.001), metavar="GB", help="the most memory for labels")
    return parser


def run(arguments: argparse.Namespace) -> int:
    """Price, and return 0 only if there is a tour."""
    from bpc.cli.pricing_instance import pricer_for
    from bpc.io.pricing_file import read_pricing
    from gpu_pricing import Budget, UnboundedError

    instance = read_pricing(arguments.file, arguments.rounding)
    settings = {name: getattr(arguments, name) for name in _SETTINGS if getattr(arguments, name) is not None}
    pricer = pricer_for(instance, arguments.ng, **settings)
    try:
        result = pricer.price(-instance.weight, threshold=inf, budget=Budget(arguments.time_limit))
    except UnboundedError as error:
        raise InputError(
            f"{arguments.file}: with --ng {arguments.ng}, a cycle of customers without demand makes tours "
            "ever cheaper; raise --ng, or leave it out"
        ) from error
    answer = _answer(result)
    if arguments.json:
        print(json.dumps(answer))
    else:
        tours = "elementary tours" if arguments.ng is None else f"ng-routes with {arguments.ng} neighbours"
        print(f"{printable(instance.name)}: {tours}, rounding {arguments.rounding or 'none'}")
        print(_report(answer, _LIMITS.get(result.status)))
    return 0 if result.paths else 1


def _answer(result: "Result") -> dict[str, Any]:
    best = result.paths[0] if result.paths else None
    statuses = ("optimal", "infeasible") if result.exact else ("feasible", "unknown")
    return {
        "status": statuses[best is None],
        "cost": None if best is None else best.reduced_cost,
        # Files number their nodes from 1.
        "path": [] if best is None else [vertex + 1 for vertex in best.vertices],
        "lower_bound": result.lower_bound if isfinite(result.lower_bound) else None,
        "seconds": result.statistics.seconds,
        "backend": result.statistics.backend,
    }


def _report(answer: dict[str, Any], limit: str | None) -> str:
    lines = [f"Status: {answer['status']}" + (f", stopped by {limit}" if limit else "")]
    if answer["path"]:
        lines += [f"Cost: {answer['cost']:.10g}", "Path: " + " ".join(map(str, answer["path"]))]
    if limit and answer["lower_bound"] is not None:
        lines.append(f"Lower bound: {answer['lower_bound']:.10g}")
    return "\n".join([*lines, f"Seconds: {answer['seconds']:.3f}, on the {answer['backend']} back end"])
